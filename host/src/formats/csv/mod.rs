//! Turns the rows of a CSV file into inputs, by the policy's declarations.

mod cells;
mod header;
mod numbers;

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;

use self::header::{Header, SAMPLE_LINES};
use self::numbers::{Numbers, narrowed};
use super::error::{LineError, ValueError, quoted};
use super::format::{AnyParser, Parser};
use super::source::Source;
use super::times::Times;
use super::{MAX_LINE_BYTES, Options, TimeUnit};
use crate::input::Input;
use crate::policy::Declaration;
use crate::value::Time;
use crate::wire::csv::{self, Row, Rows};

/// How much memory the rows may take that wait for a later one to settle a date or a number.
const MAX_HELD_BYTES: usize = 64 << 20;
/// What a cell that is held costs, apart from its text.
const CELL_BYTES: usize = 48;

/// A declaration, with the column for each of its parameters.
struct Mapping {
    declaration: Declaration,
    columns: Vec<Option<usize>>,
}

/// Reads a table in two stages: it looks for a header among the first lines, and then makes an input of each row.
///
/// A row with an ambiguous date or number, such as `01/02/2024`, is held with those after it until one settles it.
struct Table {
    options: Options,
    /// The first lines. They are rows to be read once the header has been looked for.
    sample: VecDeque<(u64, String)>,
    is_past_header: bool,
    header: Option<Arc<Header>>,
    delimiter: Option<char>,
    rows: Rows,
    /// An ambiguous row, and those that were read ahead of it.
    held: VecDeque<Row>,
    held_bytes: usize,
    /// For each declared name that a row has had.
    mappings: HashMap<String, Arc<Mapping>>,
    numbers: Numbers,
    times: Times,
}

pub(super) fn start(options: &Options) -> AnyParser {
    AnyParser::boxed(Table {
        options: options.clone(),
        sample: VecDeque::new(),
        is_past_header: false,
        header: None,
        delimiter: None,
        rows: Rows::default(),
        held: VecDeque::new(),
        held_bytes: 0,
        mappings: HashMap::new(),
        numbers: Numbers::new(options.decimal),
        times: Times::new(options),
    })
}

/// Whether the title of a column of times says that they are milliseconds.
fn counts_millis(title: &str) -> bool {
    header::key(title).ends_with("ms")
}

impl Parser for Table {
    fn next(&mut self, source: &mut Source) -> Result<Option<Input>, LineError> {
        if !self.is_past_header && !self.find_header(source)? {
            return Ok(None);
        }
        loop {
            let Some(row) = self.held.pop_front().map_or_else(|| self.next_row(source), |row| Ok(Some(row)))? else {
                return Ok(None);
            };
            let known = self.known();
            let ambiguity = match self.input(&row) {
                Ok(input) => return Ok(Some(input.line(row.line))),
                Err(error @ ValueError::Invalid(_)) => return Err(error.at(row.line)),
                Err(error @ ValueError::Ambiguous(_)) => error.at(row.line),
            };
            if self.held.is_empty() {
                self.held_bytes = 0;
            }
            self.held.push_front(row);
            while self.known() == known {
                match self.next_row(source)? {
                    Some(later) if self.held_bytes <= MAX_HELD_BYTES => {
                        // Only to learn from it. Its own errors are reported in their turn.
                        _ = self.input(&later);
                        self.held_bytes += later.bytes + later.cells.len() * CELL_BYTES;
                        self.held.push_back(later);
                    }
                    None if !source.is_exhausted() => return Ok(None),
                    _ => return Err(ambiguity),
                }
            }
            self.times.forget_last();
        }
    }
}

impl Table {
    /// Whether the decimal mark, and the order of dates, are settled.
    fn known(&self) -> [bool; 2] {
        [self.numbers.knows_mark(), self.times.knows_order()]
    }

    /// False until enough lines have arrived.
    fn find_header(&mut self, source: &mut Source) -> Result<bool, LineError> {
        let size = |sample: &VecDeque<(u64, String)>| sample.iter().map(|(_, text)| text.len()).sum::<usize>();
        while self.sample.len() < SAMPLE_LINES && size(&self.sample) < MAX_LINE_BYTES {
            let is_exhausted = source.is_exhausted();
            match source.next_line()? {
                // Spreadsheets take a first line such as `sep=;` to name the delimiter.
                Some((1, text)) if text.trim_start_matches('"').starts_with("sep=") => {}
                Some((line, text)) => self.sample.push_back((line, text.into())),
                None if is_exhausted => break,
                None => return Ok(false),
            }
        }
        let is_blank = |text: &str| text.chars().all(|c| c.is_whitespace() || c == '"' || csv::DELIMITERS.contains(&c));
        let lines: Vec<_> = self.sample.iter().filter(|(_, text)| !is_blank(text)).cloned().collect();
        let declares =
            |name: &str| self.options.policy.as_ref().is_some_and(|policy| policy.declaration(name).is_some());
        if let Some(header) = header::find(&lines, &self.options, declares)? {
            self.sample.retain(|(line, _)| *line > header.line);
            if header.time.is_some_and(|time| counts_millis(&header.titles[time])) {
                self.times.unit.get_or_insert(TimeUnit::Millis);
            }
            self.delimiter = Some(header.delimiter);
            self.header = Some(header.into());
        }
        self.is_past_header = true;
        Ok(true)
    }

    fn next_row(&mut self, source: &mut Source) -> Result<Option<Row>, LineError> {
        loop {
            let sampled = self.sample.pop_front();
            let is_exhausted = source.is_exhausted();
            let next =
                if let Some((line, text)) = &sampled { Some((*line, text.as_str())) } else { source.next_line()? };
            let Some((line, text)) = next else {
                return if is_exhausted { Ok(self.rows.finish().map(|()| None)?) } else { Ok(None) };
            };
            if self.header.is_none() && text.starts_with('#') && !self.rows.is_in_quotes() {
                continue;
            }
            self.delimiter = self.delimiter.or_else(|| csv::first_delimiter(text));
            self.numbers.is_comma_delimited = self.delimiter.is_none_or(|delimiter| delimiter == ',');
            let Some(mut row) = self.rows.push(line, text, self.delimiter.unwrap_or(','))? else { continue };
            // Files that were joined end to end repeat their header.
            let is_header = self.header.as_ref().is_some_and(|header| header.titles == row.cells);
            row.width = row.cells.len();
            while row.cells.pop_if(|cell| cell.is_empty()).is_some() {}
            if !is_header && !row.cells.is_empty() {
                return Ok(Some(row));
            }
        }
    }

    fn input(&mut self, row: &Row) -> Result<Input, ValueError> {
        let header = self.header.clone();
        let header = header.as_deref();
        let cell = |column: Option<usize>| column.and_then(|column| row.cells.get(column)).map_or("", String::as_str);
        let name = cell(Some(header.map_or(0, |header| header.name))).trim();
        let mapping = self.mapping(name)?;
        match header {
            Some(header) if row.cells.len() > header.titles.len() => {
                let cells = row.cells.len();
                let titles = header.titles.len();
                let hint = "put quotes around a cell that holds the delimiter";
                return Err(ValueError::Invalid(format!("the row has {cells} cells, and the header {titles}; {hint}")));
            }
            Some(_) if name.is_empty() => return Err(ValueError::Invalid("the row names no event or action".into())),
            None if mapping.is_none() && !name.starts_with(|c: char| c.is_alphabetic() || c == '_') => {
                let hint = "a row is `name, arguments…`, unless there is a header that `--name-column` points into";
                return Err(ValueError::Invalid(format!("{} is not a name; {hint}", quoted(name))));
            }
            _ => {}
        }
        // Both are read before either fails, since each may settle something for a row that is held.
        let time = self.time(cell(header.and_then(|header| header.time)), cell(header.and_then(|header| header.date)));
        let args = self.args(row, header, mapping.as_deref(), time.as_ref().ok().copied().flatten());
        let time = time?;
        let args = args?;
        let input = match mapping {
            Some(mapping) if mapping.declaration.is_action() => Input::attempt(name, args),
            Some(mapping) if mapping.declaration.is_fact() => Input::assert(name, args),
            _ => Input::event(name, args),
        };
        let input = if let Some(time) = time { input.at(time) } else { input };
        let agent = cell(header.and_then(|header| header.agent)).trim();
        Ok(if agent.is_empty() { input } else { input.agent(agent) })
    }

    /// `date` is the cell of the day, for a time that has only the hour.
    fn time(&mut self, cell: &str, date: &str) -> Result<Option<Time>, ValueError> {
        let cell = cell.trim();
        let is_clock = cell.split_once(':').is_some_and(|(hour, _)| hour.len() <= 2);
        Ok(Some(match self.numbers.numeral(cell)? {
            Some(numeral) => self.times.count_in_table(&numeral)?,
            None if cell.is_empty() => return Ok(None),
            None if is_clock && !date.is_empty() => self.times.date(&format!("{date} {cell}"))?,
            None => self.times.date(cell)?,
        }))
    }

    /// `None` if the policy does not declare the name.
    fn mapping(&mut self, name: &str) -> Result<Option<Arc<Mapping>>, ValueError> {
        if let Some(mapping) = self.mappings.get(name) {
            return Ok(Some(mapping.clone()));
        }
        let Some(declaration) = self.options.policy.as_ref().and_then(|policy| policy.declaration(name)) else {
            // Taken for an undeclared event, a mistyped action would pass the gate by.
            let plain = narrowed(name).trim_end_matches('.').to_lowercase();
            let meant =
                self.options.policy.as_ref().filter(|_| plain != name).and_then(|policy| policy.declaration(&plain));
            return meant.map_or(Ok(None), |_| {
                let name = quoted(name);
                Err(ValueError::Invalid(format!(
                    "{name} is not declared, but `{plain}` is; spell them alike, or declare both"
                )))
            });
        };
        let column = |(position, parameter): (usize, &String)| {
            let Some(header) = &self.header else { return Ok(Some(position)) };
            let named = header::titled(&header.titles, parameter);
            let found =
                if named.is_empty() { header::titled(&header.titles, &format!("arg{position}")) } else { named };
            let wrong = |count| {
                ValueError::Invalid(format!("`{name}` takes `{parameter}`, and the header has {count} of that name"))
            };
            match found[..] {
                [column] => Ok(Some(column)),
                [] if declaration.has_fields() => Ok(None),
                [] => Err(wrong("no column")),
                _ => Err(wrong("several columns")),
            }
        };
        let columns = (1..).zip(declaration.parameters()).map(column).collect::<Result<_, _>>()?;
        Ok(Some(self.mappings.entry(name.into()).or_insert(Mapping { declaration, columns }.into()).clone()))
    }
}
