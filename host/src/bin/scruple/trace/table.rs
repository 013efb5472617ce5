//! Turns the rows of a CSV file into inputs, by the policy's declarations.

use std::collections::{HashMap, VecDeque};
use std::rc::Rc;

use scruple::{Args, Declaration, Input, Policy, Record, Time, Value};

use super::buffer::{Buffer, MAX_LINE_BYTES};
use super::flags::TimeUnit;
use super::header::{self, Header, SAMPLE_LINES};
use super::numbers::{Numbers, narrowed};
use super::rows::{self, Row, Rows};
use super::{Doubt, Fault, Flags, Placed, quoted, times::Times};

/// How much memory the rows may take that wait for a later one to settle a date or a number.
const MAX_HELD_BYTES: usize = 64 << 20;
/// What a cell that is held costs, apart from its text.
const CELL_BYTES: usize = 48;

/// A declaration, with the cell for each of its parameters.
struct Filling {
    declaration: Declaration,
    columns: Vec<Option<usize>>,
}

pub struct Table {
    flags: Flags,
    policy: Option<Policy>,
    /// The first lines. They are rows to be read once the header has been looked for.
    sample: VecDeque<(u64, String)>,
    is_laid_out: bool,
    header: Option<Rc<Header>>,
    delimiter: Option<char>,
    rows: Rows,
    held: VecDeque<Row>,
    held_bytes: usize,
    fillings: HashMap<String, Rc<Filling>>,
    numbers: Numbers,
    times: Times,
}

impl Table {
    pub fn new(flags: &Flags, policy: Option<&Policy>) -> Table {
        Table {
            flags: flags.clone(),
            policy: policy.cloned(),
            sample: VecDeque::new(),
            is_laid_out: false,
            header: None,
            delimiter: None,
            rows: Rows::default(),
            held: VecDeque::new(),
            held_bytes: 0,
            fillings: HashMap::new(),
            numbers: Numbers::new(flags.decimal),
            times: Times::new(flags, policy),
        }
    }

    pub fn next(&mut self, buffer: &mut Buffer) -> Result<Option<Placed>, Fault> {
        if !self.is_laid_out && !self.lay_out(buffer)? {
            return Ok(None);
        }
        loop {
            let Some(row) = self.held.pop_front().map_or_else(|| self.next_row(buffer), |row| Ok(Some(row)))? else {
                return Ok(None);
            };
            let known = self.known();
            let doubt = match self.input(&row) {
                Ok(input) => return Ok(Some(Placed { input: input.line(row.line), line: row.line, message: None })),
                Err(doubt @ Doubt::Wrong(_)) => return Err(doubt.at(row.line)),
                Err(doubt) => doubt.at(row.line),
            };
            self.held_bytes = if self.held.is_empty() { 0 } else { self.held_bytes };
            self.held.push_front(row);
            while self.known() == known {
                match self.next_row(buffer)? {
                    Some(later) if self.held_bytes <= MAX_HELD_BYTES => {
                        // Only to learn from it. Its own faults are reported in their turn.
                        _ = self.input(&later);
                        self.held_bytes += later.bytes + later.cells.len() * CELL_BYTES;
                        self.held.push_back(later);
                    }
                    None if !buffer.is_exhausted => return Ok(None),
                    _ => return Err(doubt),
                }
            }
            self.times.forget_last();
        }
    }

    fn known(&self) -> [bool; 2] {
        [self.numbers.knows_mark(), self.times.knows_order()]
    }

    /// False until enough lines have arrived.
    fn lay_out(&mut self, buffer: &mut Buffer) -> Result<bool, Fault> {
        let size = |sample: &VecDeque<(u64, String)>| sample.iter().map(|(_, text)| text.len()).sum::<usize>();
        while self.sample.len() < SAMPLE_LINES && size(&self.sample) < MAX_LINE_BYTES {
            let is_exhausted = buffer.is_exhausted;
            match buffer.next_line()? {
                // Spreadsheets take a first line such as `sep=;` to name the delimiter.
                Some((1, text)) if text.trim_start_matches('"').starts_with("sep=") => {}
                Some((line, text)) => self.sample.push_back((line, text.into())),
                None if is_exhausted => break,
                None => return Ok(false),
            }
        }
        let is_blank =
            |text: &str| text.chars().all(|c| c.is_whitespace() || c == '"' || rows::DELIMITERS.contains(&c));
        let lines: Vec<_> = self.sample.iter().filter(|(_, text)| !is_blank(text)).cloned().collect();
        let declares = |name: &str| self.policy.as_ref().is_some_and(|policy| policy.declaration(name).is_some());
        if let Some(header) = header::find(&lines, &self.flags, declares)? {
            self.sample.retain(|(line, _)| *line > header.line);
            if header.time.is_some_and(|time| header::key(&header.titles[time]).ends_with("ms")) {
                self.times.unit.get_or_insert(TimeUnit::Ms);
            }
            self.delimiter = Some(header.delimiter);
            self.header = Some(header.into());
        }
        self.is_laid_out = true;
        Ok(true)
    }

    fn next_row(&mut self, buffer: &mut Buffer) -> Result<Option<Row>, Fault> {
        loop {
            let sampled = self.sample.pop_front();
            let is_exhausted = buffer.is_exhausted;
            let next =
                if let Some((line, text)) = &sampled { Some((*line, text.as_str())) } else { buffer.next_line()? };
            let Some((line, text)) = next else {
                return if is_exhausted { self.rows.finish().map(|()| None) } else { Ok(None) };
            };
            if self.header.is_none() && text.starts_with('#') && !self.rows.is_in_quotes() {
                continue;
            }
            self.delimiter = self.delimiter.or_else(|| rows::first_delimiter(text));
            self.numbers.commas_part_cells = self.delimiter.is_none_or(|delimiter| delimiter == ',');
            let Some(mut row) = self.rows.push(line, text, self.delimiter.unwrap_or(','))? else { continue };
            // Files that were joined end to end repeat their header.
            let is_header = self.header.as_ref().is_some_and(|header| header.titles == row.cells);
            while row.cells.pop_if(|cell| cell.is_empty()).is_some() {}
            if !is_header && !row.cells.is_empty() {
                return Ok(Some(row));
            }
        }
    }

    fn input(&mut self, row: &Row) -> Result<Input, Doubt> {
        let header = self.header.clone();
        let header = header.as_deref();
        let cell = |column: Option<usize>| column.and_then(|column| row.cells.get(column)).map_or("", String::as_str);
        let name = cell(Some(header.map_or(0, |header| header.name))).trim();
        let filling = self.filling(name)?;
        match header {
            Some(header) if row.cells.len() > header.titles.len() => {
                let cells = row.cells.len();
                let titles = header.titles.len();
                let hint = "put quotes around a cell that holds the delimiter";
                return Err(Doubt::Wrong(format!("the row has {cells} cells, and the header {titles}; {hint}")));
            }
            Some(_) if name.is_empty() => return Err(Doubt::Wrong("the row names no event or action".into())),
            None if filling.is_none() && !name.starts_with(|c: char| c.is_alphabetic() || c == '_') => {
                let hint = "a row is `name, arguments…`, unless there is a header that `--name-column` points into";
                return Err(Doubt::Wrong(format!("{} is not a name; {hint}", quoted(name))));
            }
            _ => {}
        }
        let time = self.time(cell(header.and_then(|header| header.time)), cell(header.and_then(|header| header.date)));
        let args = self.args(row, header, filling.as_deref());
        let time = time?;
        let args = args?;
        let input = match filling {
            Some(filling) if filling.declaration.is_action() => Input::attempt(name, args),
            Some(filling) if filling.declaration.is_fact() => Input::assert(name, args),
            _ => Input::event(name, args),
        };
        let input = if let Some(time) = time { input.at(time) } else { input };
        let agent = cell(header.and_then(|header| header.agent)).trim();
        Ok(if agent.is_empty() { input } else { input.agent(agent) })
    }

    fn time(&mut self, cell: &str, date: &str) -> Result<Option<Time>, Doubt> {
        let cell = cell.trim();
        let is_clock = cell.split_once(':').is_some_and(|(hour, _)| hour.len() <= 2);
        Ok(Some(match self.numbers.numeral(cell)? {
            Some(numeral) => self.times.count_in_table(&numeral)?,
            None if cell.is_empty() => return Ok(None),
            None if is_clock && !date.is_empty() => self.times.date(&format!("{date} {cell}"))?,
            None => self.times.date(cell)?,
        }))
    }

    fn args(&mut self, row: &Row, header: Option<&Header>, filling: Option<&Filling>) -> Result<Args, Doubt> {
        let (titles, columns): (Option<&[String]>, Vec<Option<usize>>) = match (filling, header) {
            (Some(filling), None) if row.cells.len() > filling.columns.len() + 1 => {
                (None, (1..row.cells.len()).map(Some).collect())
            }
            (Some(Filling { declaration, columns }), _) => {
                (declaration.has_fields().then(|| declaration.parameters()), columns.clone())
            }
            (None, Some(header)) => {
                (Some(&header.titles), (0..row.cells.len()).map(|at| header.is_free(at).then_some(at)).collect())
            }
            (None, None) => (None, (1..row.cells.len()).map(Some).collect()),
        };
        // Every cell is read before one is doubted, since a later one may settle it.
        let read = |column: &Option<usize>| {
            column.and_then(|column| row.cells.get(column)).map_or(Ok(Value::Null), |cell| self.numbers.value(cell))
        };
        let values: Vec<_> = columns.iter().map(read).collect();
        let mut values = values.into_iter().collect::<Result<Vec<_>, _>>()?;
        let Some(titles) = titles else {
            // With no header, a row that is too short does not fit its declaration.
            values.truncate(if header.is_some() { values.len() } else { row.cells.len() - 1 });
            return Ok(values.into());
        };
        let fields = titles.iter().map(String::as_str).zip(values).filter(|(_, value)| *value != Value::Null);
        Ok(fields.collect::<Record>().into())
    }

    fn filling(&mut self, name: &str) -> Result<Option<Rc<Filling>>, Doubt> {
        if let Some(filling) = self.fillings.get(name) {
            return Ok(Some(filling.clone()));
        }
        let Some(declaration) = self.policy.as_ref().and_then(|policy| policy.declaration(name)) else {
            // Taken for an undeclared event, a mistyped action would pass the gate by.
            let plain = narrowed(name).trim_end_matches('.').to_lowercase();
            let meant = self.policy.as_ref().filter(|_| plain != name).and_then(|policy| policy.declaration(&plain));
            return meant.map_or(Ok(None), |_| {
                let name = quoted(name);
                Err(Doubt::Wrong(format!(
                    "{name} is not declared, but `{plain}` is; spell them alike, or declare both"
                )))
            });
        };
        let column = |(position, parameter): (usize, &String)| {
            let Some(header) = &self.header else { return Ok(Some(position)) };
            let named = header::titled(&header.titles, parameter);
            let found =
                if named.is_empty() { header::titled(&header.titles, &format!("arg{position}")) } else { named };
            let wrong =
                |count| Doubt::Wrong(format!("`{name}` takes `{parameter}`, and the header has {count} of that name"));
            match found[..] {
                [column] => Ok(Some(column)),
                [] if declaration.has_fields() => Ok(None),
                [] => Err(wrong("no column")),
                _ => Err(wrong("several columns")),
            }
        };
        let columns = (1..).zip(declaration.parameters()).map(column).collect::<Result<_, _>>()?;
        Ok(Some(self.fillings.entry(name.into()).or_insert(Filling { declaration, columns }.into()).clone()))
    }
}
