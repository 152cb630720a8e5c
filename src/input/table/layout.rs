//! Works out from its first rows how a table was saved: separator, titles, header and decimal mark.

use std::cell::OnceCell;
use std::ops::Range;
use std::sync::Arc;

use super::column::{Column, unit_in};
use super::header;
use super::number::Marks;
use super::records::{Record, Records, is_address};
use crate::input::{Diagnostic, Diagnostics, Source};

/// Enough to get past any titles and to see how numbers are written.
const SAMPLE_ROWS: usize = 200;

/// The last of equals wins.
const SEPARATORS: [u8; 4] = *b"|\t;,";

pub struct Layout {
    /// Where the rows start, after any `sep=` line.
    pub start: usize,
    pub separator: u8,
    pub marks: Marks,
    /// The first number that was read by an assumed decimal mark.
    pub first_assumption: OnceCell<Range<usize>>,
    /// The rows before the data: titles and the header.
    pub skipped: usize,
    pub header: Option<Record>,
    /// The number of cells that the header names; without one, the number of columns.
    pub width: usize,
    /// The number of cells that a row may have, with empty ones at its end.
    pub length: usize,
    /// Each column's position in a row.
    pub positions: Vec<Option<usize>>,
}

impl Layout {
    pub fn detect(source: &Arc<Source>, columns: &[Column], diagnostics: &mut Diagnostics) -> Option<Self> {
        let (start, separator) =
            declared_separator(&source.text).unwrap_or_else(|| (0, guess_separator(&source.text, columns)));
        let rows = sample(&source.text, start, separator);
        let found = header::find(&rows, columns);
        let skipped = found.map_or_else(|| rows.iter().take_while(|row| !may_be_data(row)).count(), |row| row + 1);
        let (header, data) = (found.map(|index| rows[index].clone()), &rows[skipped..]);
        let at = |row: &Record| source.span(row.place());
        let expected = || format!("the columns are {}", header::names(columns.iter()));

        let positions = if let Some(header) = &header {
            for row in rows[..skipped - 1].iter().filter(|row| row.cells().next().is_some_and(resembles_address)) {
                let warning = Diagnostic::warning("this row is skipped as a title, because it is above the header");
                diagnostics.push(warning.at(&at(row)).help("if it is data, move it below the header"));
            }
            let refuse =
                |message: String| diagnostics.push(Diagnostic::error(message).at(&at(header)).help(expected()));
            let positions = header::positions(header, columns).map_err(refuse).ok()?;
            header::near_misses(source, header, columns, &positions).into_iter().for_each(|it| diagnostics.push(it));
            positions
        } else if skipped > 0 && data.is_empty() {
            let error = Diagnostic::error("found neither a header nor a row with an address");
            diagnostics.push(error.at(&at(&rows[0])).help(expected()));
            return None;
        } else {
            for row in &rows[..skipped] {
                let warning = Diagnostic::warning("this row is skipped as a title: it has no address or column name");
                diagnostics.push(warning.at(&at(row)).help(expected()));
            }
            let end = data.first().map_or(0, |row| row.place().start);
            if let Some(warning) = header::contrary_comment(source, end, separator, columns) {
                diagnostics.push(warning);
            }
            (0..columns.len()).map(Some).collect()
        };

        // An address such as 198.151.100.200 would pass for a number with thousands.
        let read = data.iter().flat_map(|row| positions.iter().filter_map(|&position| Some(row.cell(position?)?.0)));
        let marks = Marks::seen_in(read.filter(|cell| !is_address(cell)), separator);
        let shortest = data.iter().map(Record::length).min().unwrap_or(0);
        let (width, length) =
            header.as_ref().map_or((columns.len(), usize::MAX), |it| (it.width(), it.length().max(shortest)));
        let first_assumption = OnceCell::new();
        Some(Self { start, separator, marks, first_assumption, skipped, header, width, length, positions })
    }

    /// What the header gives as the unit of the column at this index.
    pub fn unit(&self, column: usize) -> &str {
        let heading = self.header.as_ref().zip(self.positions[column]).and_then(|(header, at)| header.cell(at));
        heading.map_or("", |(text, _)| unit_in(text))
    }

    /// Files that were joined have their header again, further down.
    pub fn is_header(&self, row: &Record) -> bool {
        self.header.as_ref().is_some_and(|header| header.cells().eq(row.cells()))
    }
}

/// Excel's `sep=;` line: where it ends, and what it says.
fn declared_separator(text: &str) -> Option<(usize, u8)> {
    let line = text.lines().next()?;
    let (key, value) = line.trim_matches(['"', ' ']).split_once('=')?;
    let separator = value.bytes().next().filter(|byte| SEPARATORS.contains(byte))?;
    key.eq_ignore_ascii_case("sep").then_some((line.len(), separator))
}

/// The separator that sets most addresses and column names apart.
fn guess_separator(text: &str, columns: &[Column]) -> u8 {
    let is_known = |cell: &str| is_address(cell) || columns.iter().any(|column| column.is_named(cell));
    let score = |separator: &u8| {
        sample(text, 0, *separator).iter().filter(|row| row.cell(1).is_some() && row.cells().any(is_known)).count()
    };
    SEPARATORS.into_iter().max_by_key(score).unwrap_or(b',')
}

/// A broken row ends the sample; it is reported when the table is read.
fn sample(text: &str, start: usize, separator: u8) -> Vec<Record> {
    let mut records = Records::new(text, start, separator);
    // Which cells may hold a comment is not known before the header is.
    records.comments_from = usize::MAX;
    let mut record = Record::default();
    std::iter::from_fn(|| records.read(&mut record).ok()?.then(|| record.clone())).take(SAMPLE_ROWS).collect()
}

/// Errs towards data, since a bad row gets an error and a title only a warning.
fn may_be_data(row: &Record) -> bool {
    let is_number = |cell: &str| Marks::Mixed.read(cell).is_some();
    row.cells().any(|cell| is_address(cell) || is_number(cell))
        || row.cells().next().is_some_and(|cell| cell.split_whitespace().take(1).any(resembles_address))
}

fn resembles_address(cell: &str) -> bool {
    cell.starts_with(|c: char| c.is_ascii_digit()) && cell.contains(['.', ':']) && !cell.contains(' ')
}
