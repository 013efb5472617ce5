//! Cuts lines of CSV into cells. Unlike most readers it refuses a quote that is never closed, which would hide rows.

pub(crate) const DELIMITERS: [char; 4] = [',', ';', '\t', '|'];
const MAX_CELLS: usize = 16_384;
const MAX_ROW_BYTES: usize = 16 << 20;

/// What is wrong with a row, and the line where it is.
pub(crate) struct RowError {
    pub line: u64,
    pub message: String,
}

impl RowError {
    fn at(line: u64, message: impl Into<String>) -> RowError {
        RowError { line, message: message.into() }
    }
}

#[derive(Default)]
pub(crate) struct Row {
    pub line: u64,
    /// Trimmed, unless they were in quotes.
    pub cells: Vec<String>,
    /// How many cells it had before the empty ones at its end were dropped.
    pub width: usize,
    pub bytes: usize,
}

/// Gathers lines into rows, since a cell in quotes may hold line breaks.
#[derive(Default)]
pub(crate) struct Rows {
    row: Row,
    /// A cell whose quotes are still open.
    open: Option<String>,
}

impl Rows {
    /// Takes a line with its line break, and gives the row that it completes.
    pub fn push(&mut self, line: u64, mut rest: &str, delimiter: char) -> Result<Option<Row>, RowError> {
        if self.open.is_none() {
            self.row = Row { line, ..Row::default() };
        }
        self.row.bytes += rest.len();
        let is_padding = |c: char| c.is_whitespace() && c != delimiter;
        loop {
            if self.row.bytes > MAX_ROW_BYTES || self.row.cells.len() == MAX_CELLS {
                let most = format!("{} MiB or {MAX_CELLS} cells", MAX_ROW_BYTES >> 20);
                return Err(RowError::at(self.row.line, format!("the row has over {most}; a quote may be left open")));
            }
            if let Some(cell) = &mut self.open {
                let Some((inside, after)) = rest.split_once('"') else {
                    cell.push_str(&rest.replace("\r\n", "\n"));
                    return Ok(None);
                };
                cell.push_str(inside);
                if let Some(after) = after.strip_prefix('"') {
                    cell.push('"');
                    rest = after;
                    continue;
                }
                self.row.cells.extend(self.open.take());
                rest = after.trim_start_matches(is_padding);
                match rest.strip_prefix(delimiter) {
                    Some(after) => rest = after,
                    None if rest.is_empty() => break,
                    None => {
                        return Err(RowError::at(line, "text follows a closing quote; double a quote inside a cell"));
                    }
                }
            } else if let Some(after) = rest.trim_start_matches(is_padding).strip_prefix('"') {
                self.open = Some(String::new());
                rest = after;
            } else {
                let (cell, after) =
                    rest.split_once(delimiter).map_or((rest, None), |(cell, after)| (cell, Some(after)));
                self.row.cells.push(cell.trim().into());
                let Some(after) = after else { break };
                rest = after;
            }
        }
        Ok(Some(std::mem::take(&mut self.row)))
    }

    pub fn is_in_quotes(&self) -> bool {
        self.open.is_some()
    }

    /// Checks that the file may end here.
    pub fn finish(&self) -> Result<(), RowError> {
        if self.is_in_quotes() {
            return Err(RowError::at(self.row.line, "a quote in this row is never closed"));
        }
        Ok(())
    }
}

/// The cells of a line by itself, or none.
#[cfg(feature = "formats")]
pub(crate) fn cells(line: &str, delimiter: char) -> Vec<String> {
    Rows::default().push(0, line, delimiter).ok().flatten().map(|row| row.cells).unwrap_or_default()
}

/// The delimiter that ends the first cell.
pub(crate) fn first_delimiter(line: &str) -> Option<char> {
    let after_quotes = line.trim_start().strip_prefix('"').and_then(|rest| rest.split_once('"'));
    after_quotes.map_or(line, |(_, after)| after).trim_end().chars().find(|c| DELIMITERS.contains(c))
}
