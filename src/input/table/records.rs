//! Splits a table's text into records and cells, leaving out comments and blank rows.
//!
//! It drives the `csv` crate's core one cell at a time, which tells where each cell is and lets a comment end before
//! a quote in it can open a cell.

use std::ops::Range;

use csv_core::ReadFieldResult;

use crate::input::lookalike::is_invisible;

/// Twice what a spreadsheet allows in a cell.
const MAX_CELL_BYTES: usize = 64 * 1024;

/// What a spreadsheet allows in a row.
const MAX_CELLS: usize = 16_384;

/// Sixteen of the longest cells. The first rows are all held at once.
const MAX_ROW_BYTES: usize = 1 << 20;

/// What spreadsheets save after a `#` for a failed formula, in English and some other languages. These are bad
/// values, not comments.
const FORMULA_ERRORS: [&str; 19] = [
    "N/A", "REF!", "DIV/0!", "VALUE!", "NAME?", "NUM!", "NULL!", "SPILL!", "CALC!", "ERROR!", "NV", "WERT!", "BEZUG!",
    "ZAHL!", "VALEUR!", "NOM?", "N/D", "¡VALOR!", "¡REF!",
];

#[derive(Debug, Clone, Default)]
pub struct Record {
    text: String,
    /// Each cell's place in `text`, and in the file.
    cells: Vec<(Range<usize>, Range<usize>)>,
}

impl Record {
    /// The number of cells up to the last that is not empty.
    pub fn width(&self) -> usize {
        self.cells.iter().rposition(|(text, _)| !text.is_empty()).map_or(0, |last| last + 1)
    }

    /// The number of cells, with empty ones at the end.
    pub fn length(&self) -> usize {
        self.cells.len()
    }

    pub fn cells(&self) -> impl Iterator<Item = &str> {
        self.cells.iter().map(|(text, _)| &self.text[text.clone()])
    }

    pub fn cell(&self, position: usize) -> Option<(&str, Range<usize>)> {
        self.cells.get(position).map(|(text, place)| (&self.text[text.clone()], place.clone()))
    }

    pub fn place(&self) -> Range<usize> {
        self.cells.first().zip(self.cells.last()).map_or(0..0, |((_, first), (_, last))| first.start..last.end)
    }

    fn push(&mut self, text: &str, place: Range<usize>) {
        let start = self.text.len();
        self.text.push_str(text.trim_matches(is_blank));
        self.cells.push((start..self.text.len(), place));
    }
}

/// A fault after which the start of the next row is unknown.
#[derive(Debug, thiserror::Error)]
pub enum Broken {
    #[error("this quote is not closed, so the rows after it would be lost")]
    Quote(usize),
    #[error("this cell is longer than the limit of {MAX_CELL_BYTES} bytes, or its quote is not closed")]
    LongCell(usize),
    #[error("this row has more than the limit of {MAX_CELLS} cells or {MAX_ROW_BYTES} bytes")]
    LongRow(usize),
}

impl Broken {
    pub fn place(&self) -> Range<usize> {
        let (Self::Quote(start) | Self::LongCell(start) | Self::LongRow(start)) = *self;
        start..start + 1
    }
}

pub struct Records<'a> {
    text: &'a str,
    position: usize,
    separator: u8,
    parser: csv_core::Reader,
    buffer: Vec<u8>,
    /// In cells before this one, a `#` that does not start the row is text, as in `Rack #4`.
    pub comments_from: usize,
}

impl<'a> Records<'a> {
    pub fn new(text: &'a str, position: usize, separator: u8) -> Self {
        let parser = csv_core::ReaderBuilder::new().delimiter(separator).build();
        Self { text, position, separator, parser, buffer: vec![0; MAX_CELL_BYTES], comments_from: 0 }
    }

    /// Fills `record` with the next row that holds anything; false at the end.
    pub fn read(&mut self, record: &mut Record) -> Result<bool, Broken> {
        while self.position < self.text.len() {
            record.text.clear();
            record.cells.clear();
            self.parser.reset();
            while self.read_cell(record).inspect_err(|_| self.position = self.text.len())? {}
            // A spreadsheet puts quotes around a comment that holds a separator.
            if record.width() > 0 && !record.cells().next().is_some_and(is_comment) {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// True if the row has another cell.
    fn read_cell(&mut self, record: &mut Record) -> Result<bool, Broken> {
        let is_padding = |c: char| is_blank(c) && c != '\n' && c != char::from(self.separator);
        let rest = self.text[self.position..].trim_start_matches(is_padding);
        let start = self.text.len() - rest.len();
        if record.cells.len() == MAX_CELLS || record.text.len() > MAX_ROW_BYTES {
            return Err(Broken::LongRow(start));
        }
        if rest.is_empty() || rest.starts_with('\n') || (record.cells.is_empty() && is_comment(rest)) {
            record.push("", start..start);
            self.skip_line(start);
            return Ok(false);
        }

        let (result, read, written) = self.parser.read_field(rest.as_bytes(), &mut self.buffer);
        let (length, more) = match result {
            ReadFieldResult::Field { record_end } => (read - 1, !record_end),
            ReadFieldResult::InputEmpty | ReadFieldResult::End => (read, false),
            ReadFieldResult::OutputFull => return Err(Broken::LongCell(start)),
        };
        let raw = &rest[..length];
        let text = String::from_utf8_lossy(&self.buffer[..written]);
        let quoted = if raw.starts_with('"') { self.quoted_length(raw).ok_or(Broken::Quote(start))? } else { 0 };

        let tail = &raw[quoted..];
        let may_comment = record.cells.len() >= self.comments_from;
        if let Some(mark) = tail.find('#').filter(|&mark| may_comment && is_comment(&tail[mark..])) {
            record.push(text.strip_suffix(&tail[mark..]).unwrap_or(&text), start..start + quoted + mark);
            self.skip_line(start + quoted);
            return Ok(false);
        }
        record.push(&text, start..start + raw.trim_end().len());
        self.position = start + read;
        Ok(more)
    }

    /// The bytes up to the closing quote. A note may span lines, but not lines that are rows of the table.
    fn quoted_length(&self, raw: &str) -> Option<usize> {
        let mut quotes = raw.match_indices('"').map(|(at, _)| at).skip(1).peekable();
        let closing = loop {
            let quote = quotes.next()?;
            if quotes.next_if_eq(&(quote + 1)).is_none() {
                break quote;
            }
        };
        let separator = char::from(self.separator);
        let is_row = |line: &str| line.contains(separator) && line.split(separator).any(is_address);
        (!raw[..closing].lines().skip(1).any(is_row)).then_some(closing + 1)
    }

    fn skip_line(&mut self, from: usize) {
        self.position = self.text[from..].find('\n').map_or(self.text.len(), |end| from + end + 1);
    }
}

/// Every table has a column of addresses or prefixes, which tells its rows from titles.
pub fn is_address(cell: &str) -> bool {
    let (address, length) = cell.split_once('/').unwrap_or((cell, "0"));
    address.trim().parse::<std::net::IpAddr>().is_ok() && length.trim().parse::<u8>().is_ok()
}

fn is_blank(character: char) -> bool {
    character.is_whitespace() || is_invisible(character)
}

fn is_comment(text: &str) -> bool {
    let is_error = |rest: &str, error: &str| {
        rest.strip_prefix(error).is_some_and(|it| !it.trim_start_matches(' ').starts_with(char::is_alphanumeric))
    };
    text.strip_prefix('#').is_some_and(|rest| !FORMULA_ERRORS.into_iter().any(|error| is_error(rest, error)))
}
