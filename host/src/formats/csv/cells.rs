//! Reads the cells of a row as the arguments of a declaration, each as its declared type.

use super::header::Header;
use super::{Mapping, Table};
use crate::formats::error::{ValueError, quoted};
use crate::input::Args;
use crate::lang::ir::Type;
use crate::value::{Record, Time, Value};
use crate::wire::csv::Row;

impl Table {
    /// A record where the declaration has fields, or an undeclared name has titles to go by. Otherwise a list.
    /// `time` is that of the row.
    pub(super) fn args(
        &mut self,
        row: &Row,
        header: Option<&Header>,
        mapping: Option<&Mapping>,
        time: Option<Time>,
    ) -> Result<Args, ValueError> {
        // A row that is too long keeps all its cells, so that the engine refuses it.
        let mapping = mapping.filter(|mapping| header.is_some() || row.cells.len() <= mapping.columns.len() + 1);
        let (titles, mut columns): (Option<&[String]>, Vec<Option<usize>>) = match (mapping, header) {
            (Some(Mapping { declaration, columns }), _) => {
                (declaration.has_fields().then(|| declaration.parameters()), columns.clone())
            }
            (None, Some(header)) => {
                (Some(&header.titles), (0..row.cells.len()).map(|at| header.is_free(at).then_some(at)).collect())
            }
            (None, None) => (None, (1..row.cells.len()).map(Some).collect()),
        };
        let declared = |position| mapping.map_or(&Type::Any, |mapping| mapping.declaration.type_at(position));
        if header.is_none() {
            // A row that is too short does not fit. Empty cells at its end are padding, unless they have a type.
            let padding = (row.cells.len() - 1)..(row.width - 1).min(columns.len());
            let last = padding.rev().find(|&position| *declared(position) != Type::Any);
            columns.truncate(last.map_or(row.cells.len() - 1, |last| last + 1));
        }
        // Every cell is read before one is refused as ambiguous, since a later one may settle it.
        let read = |(position, column): (usize, &Option<usize>)| {
            let Some(column) = *column else { return Ok(Value::Null) };
            let cell = row.cells.get(column).map_or("", String::as_str);
            let declared = declared(position);
            let value = match time.filter(|_| header.is_some_and(|header| header.time == Some(column))) {
                Some(time) if *declared.required() == Type::Time => Ok(time.into()),
                _ => self.value(cell, declared, header.map(|header| header.titles[column].as_str()))?,
            };
            let Some(Mapping { declaration, .. }) = mapping else { return Ok(value.unwrap_or_default()) };
            let why = match value {
                // An attempt that does not fit is for the gate to deny.
                value if declaration.is_action() => return Ok(value.unwrap_or_else(|_| cell.into())),
                Ok(value) => match declared.misfit_of(&declaration.parameters()[position], &value) {
                    Some((place, problem)) => format!("`{place}` {problem}"),
                    None => return Ok(value),
                },
                Err(why) => why,
            };
            let title = header.map(|header| format!(" ({})", quoted(&header.titles[column]))).unwrap_or_default();
            Err(ValueError::Invalid(format!("column {}{title} holds {}: {why}", column + 1, quoted(cell))))
        };
        let values: Vec<_> = columns.iter().enumerate().map(read).collect();
        let values = values.into_iter().collect::<Result<Vec<_>, _>>()?;
        let Some(titles) = titles else { return Ok(values.into()) };
        let fields = titles.iter().map(String::as_str).zip(values).filter(|(_, value)| *value != Value::Null);
        Ok(fields.collect::<Record>().into())
    }

    /// A cell's value, which may not fit, or why it is no time. The outer error is one of the whole file.
    ///
    /// Only a cell that may be a number says anything of the file's decimal mark, so the text `1.10` does not.
    fn value(&mut self, cell: &str, declared: &Type, title: Option<&str>) -> Result<Result<Value, String>, ValueError> {
        let bare = cell.trim();
        let is_digits = bare.trim_start_matches(['+', '-']).bytes().all(|byte| byte.is_ascii_digit());
        let time = match declared.required() {
            Type::Any => return self.numbers.value(cell).map(Ok),
            // Here `007` is no code.
            Type::Number | Type::Integer if !is_digits => return self.numbers.value(bare).map(Ok),
            Type::Time if !bare.is_empty() => match self.numbers.numeral(bare)? {
                Some(numeral) => self.times.count_in_argument(&numeral, title.is_some_and(super::counts_millis)),
                None => self.times.date_in_argument(bare),
            },
            _ => return Ok(Ok(declared.read_cell(cell, self.times.zone()))),
        };
        match time {
            Ok(time) => Ok(Ok(time.into())),
            Err(ValueError::Invalid(why)) => Ok(Err(why)),
            Err(ambiguity) => Err(ambiguity),
        }
    }
}
