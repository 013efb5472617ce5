//! Reads the files that the manifest's `[facts]` names. A ban list that is half understood lets someone through, so one
//! row that cannot be read refuses the whole policy.

use std::path::Path;

use foldhash::HashMap;
use jiff::tz::TimeZone;
use sha2::{Digest, Sha256};

use super::{Bundle, encoding, file_error};
use crate::lang::Diagnostic;
use crate::lang::ir::{Fact, Type, wrong_count};
use crate::value::{Call, Text, Tuple, Value};
use crate::wire::csv::{self, RowError};

const MAX_BYTES: usize = 64 << 20;
const MAX_ROWS: usize = 2_000_000;

/// What a file of facts holds.
pub(super) struct Contents {
    /// In order, each once.
    pub rows: Vec<Tuple>,
    pub warning: Option<Diagnostic>,
}

/// Reads the rows of `fact` from the file at `path`. Its text is added to `version`.
pub(super) fn read(
    bundle: &mut Bundle,
    path: &Path,
    fact: &Fact,
    zone: &TimeZone,
    version: &mut Sha256,
) -> Result<Contents, Diagnostic> {
    let text = text_of(bundle, path)?;
    version.update(Sha256::digest(&text));
    let is_json = text.trim_start().starts_with('{')
        || path.extension().is_some_and(|extension| extension == "jsonl" || extension == "ndjson");
    if !is_json && path.extension().is_some_and(|extension| extension == "json") {
        return Err(file_error(path, "this is neither CSV nor JSON Lines", "write each row on a line of its own"));
    }
    let mut table = Table { fact, rows: Vec::new(), seen: HashMap::default() };
    let outcome = if is_json { table.add_json_lines(&text) } else { table.add_csv(&text, zone) };
    let warning = table.mixed_column().filter(|_| !is_json).map(|column| mixed_column_warning(path, fact, column));
    outcome.map(|()| Contents { rows: table.rows, warning }).map_err(|RowError { line, message }| {
        let before = text.split_inclusive('\n').take(line as usize - 1).map(str::len).sum();
        let length = text[before..].lines().next().unwrap_or_default().len();
        let hint = format!("it has the rows of `fact {}({})`", fact.name, fact.columns.join(", "));
        file_error(path, message, hint).at(&text.as_str().into(), before..before + length)
    })
}

fn mixed_column_warning(path: &Path, fact: &Fact, column: &Text) -> Diagnostic {
    let message = format!("some cells of `{column}` are read as numbers, which equal no text, and others as text");
    let hint = format!("declare `{column}: text` in `fact {}`; for both kinds, use JSON Lines", fact.name);
    Diagnostic::warning(message).with_hint(hint).in_file(path.display().to_string())
}

fn text_of(bundle: &mut Bundle, path: &Path) -> Result<String, Diagnostic> {
    let hint = "a path under `[facts]` is relative to the manifest; check the name and the permissions";
    let bytes =
        bundle.bytes(path, MAX_BYTES).map_err(|error| file_error(path, format!("cannot be read: {error}"), hint))?;
    if bytes.len() > MAX_BYTES {
        let message = format!("a file of facts may have {} MiB", MAX_BYTES >> 20);
        return Err(file_error(path, message, "leave out the columns that no rule reads"));
    }
    let text = encoding::decode_without_comments(&bytes).map_err(|doubt| encoding::error(path, doubt))?;
    if text.trim().is_empty() {
        // It may have been cut short, and would lift every ban.
        return Err(file_error(
            path,
            "this file of facts is empty",
            "for no rows, give a CSV file with just its header",
        ));
    }
    Ok(text)
}

struct Table<'a> {
    fact: &'a Fact,
    rows: Vec<Tuple>,
    /// For each key, its position in `rows` and its line.
    seen: HashMap<Tuple, (usize, u64)>,
}

impl<'a> Table<'a> {
    /// An argument that has both numbers and text, which only one with no type can.
    fn mixed_column(&self) -> Option<&'a Text> {
        let has = |position: usize, kind: Type| self.rows.iter().any(|row| kind.fits(&row[position]));
        let position = (0..self.fact.columns.len()).find(|at| has(*at, Type::Number) && has(*at, Type::Text))?;
        Some(&self.fact.columns[position])
    }

    fn add(&mut self, line: u64, mut row: Tuple) -> Result<(), String> {
        self.fact.conform(&mut row)?;
        let key = Tuple::copy_of(&row[..self.fact.key]);
        match self.seen.get(&key) {
            Some((earlier, _)) if self.rows[*earlier] == row => {}
            Some((_, line)) => return Err(format!("line {line} gives {} another value", Call(&self.fact.name, &key))),
            None if self.rows.len() == MAX_ROWS => return Err(format!("a file of facts may have {MAX_ROWS} rows")),
            None => {
                self.seen.insert(key, (self.rows.len(), line));
                self.rows.push(row);
            }
        }
        Ok(())
    }

    fn add_json_lines(&mut self, text: &str) -> Result<(), RowError> {
        for (line, json) in (1..).zip(text.lines()).filter(|(_, json)| !json.trim().is_empty()) {
            let value = Value::from_json(json).map_err(|error| error.to_string());
            let added = value.and_then(|value| self.row_of(value)).and_then(|row| self.add(line, row));
            added.map_err(|message| RowError { line, message })?;
        }
        Ok(())
    }

    /// An object goes by names, and a list by positions. Any other value is a row of one.
    fn row_of(&self, value: Value) -> Result<Tuple, String> {
        let Fact { name, columns, types, .. } = self.fact;
        let row = match value {
            Value::Record(record) => {
                let cell = |(position, column): (usize, &Text)| match record.find(column) {
                    Some(value) => Ok(value.clone()),
                    None if types.at(position).is_optional() => Ok(Value::Null),
                    None => Err(format!("this row has no `{column}`")),
                };
                return columns.iter().enumerate().map(cell).collect();
            }
            Value::List(items) => Tuple::copy_of(&items),
            other => Tuple::One([other]),
        };
        if row.len() == columns.len() { Ok(row) } else { Err(wrong_count(name, columns.len(), row.len())) }
    }

    fn add_csv(&mut self, text: &str, zone: &TimeZone) -> Result<(), RowError> {
        let mut reader = csv::Rows::default();
        let mut delimiter = None;
        let mut header = None;
        for (line, part) in (1..).zip(text.split_inclusive('\n')) {
            if part.trim().is_empty() && !reader.is_in_quotes() {
                continue;
            }
            let delimiter = *delimiter.get_or_insert_with(|| csv::first_delimiter(part).unwrap_or(','));
            let Some(csv::Row { line, cells, .. }) = reader.push(line, part, delimiter)? else { continue };
            let outcome = match &header {
                None => Header::of(self.fact, &cells).map(|found| header = Some(found)),
                // Spreadsheets leave such rows at the end.
                Some(_) if cells.len() > 1 && cells.iter().all(String::is_empty) => Ok(()),
                Some(header) => header.row(self.fact, &cells, zone).and_then(|row| self.add(line, row)),
            };
            outcome.map_err(|message| RowError { line, message })?;
        }
        reader.finish()
    }
}

/// The first row of a CSV file.
struct Header {
    width: usize,
    /// For each argument, its cell.
    positions: Vec<usize>,
}

impl Header {
    fn of(fact: &Fact, titles: &[String]) -> Result<Header, String> {
        let plain = |name: &str| name.to_lowercase().replace([' ', '-'], "_");
        let position = |column: &Text| {
            let mut found = (0..titles.len()).filter(|at| plain(&titles[*at]) == plain(column));
            match (found.next(), found.next()) {
                (Some(at), None) => Ok(at),
                (None, _) => Err(format!("the first line must name the columns, but has no `{column}`")),
                _ => Err(format!("two columns are called `{column}`")),
            }
        };
        Ok(Header { width: titles.len(), positions: fact.columns.iter().map(position).collect::<Result<_, _>>()? })
    }

    fn row(&self, fact: &Fact, cells: &[String], zone: &TimeZone) -> Result<Tuple, String> {
        if cells.len() != self.width {
            return Err(format!("this row has {} cells, but the header has {}", cells.len(), self.width));
        }
        let cell = |(argument, at): (usize, &usize)| fact.types.at(argument).read_cell(&cells[*at], zone);
        Ok(self.positions.iter().enumerate().map(cell).collect())
    }
}
