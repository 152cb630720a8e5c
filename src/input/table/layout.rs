//! Works out from its first rows how a table was saved: separator, titles, header and decimal mark.

use std::sync::Arc;

use super::Column;
use super::number::DecimalMarks;
use super::records::{Record, Records, is_address};
use crate::input::{Diagnostic, Diagnostics, Source};

/// Enough to get past any titles and to see how numbers are written.
const SAMPLE_ROWS: usize = 200;

pub struct Layout {
    /// Where the rows start, after any `sep=` line.
    pub start: usize,
    pub separator: u8,
    pub marks: DecimalMarks,
    /// The rows before the data: titles and the header.
    pub skipped: usize,
    pub has_header: bool,
    /// The number of cells that the header names; without one, the number of columns.
    pub width: usize,
    /// Each column's position in a row.
    pub positions: Vec<Option<usize>>,
}

impl Layout {
    pub fn detect(source: &Arc<Source>, columns: &[Column], diagnostics: &mut Diagnostics) -> Option<Self> {
        let (start, separator) =
            declared_separator(&source.text).unwrap_or_else(|| (0, guess_separator(&source.text, columns)));
        let rows = sample(&source.text, start, separator);
        let at = |row: &Record| source.span(row.place());
        let expected = || format!("the columns are {}", names(columns.iter()));

        let header = find_header(&rows, columns);
        let skipped = header.map_or_else(|| rows.iter().take_while(|row| !may_be_data(row)).count(), |row| row + 1);
        let data = rows[skipped..].iter().flat_map(Record::cells);
        let mut layout = Self {
            start,
            separator,
            marks: DecimalMarks::seen_in(data, separator),
            skipped,
            has_header: header.is_some(),
            width: columns.len(),
            positions: (0..columns.len()).map(Some).collect(),
        };

        if let Some(header) = header {
            for row in rows[..header].iter().filter(|row| row.cells().next().is_some_and(resembles_address)) {
                let warning = Diagnostic::warning("this row is skipped as a title, because it is above the header");
                diagnostics.push(warning.at(&at(row)).help("if it is data, move it below the header"));
            }
            layout.width = rows[header].width();
            match positions(&rows[header], columns) {
                Ok(positions) => layout.positions = positions,
                Err(message) => {
                    diagnostics.push(Diagnostic::error(message).at(&at(&rows[header])).help(expected()));
                    return None;
                }
            }
        } else if skipped > 0 && skipped == rows.len() {
            let error = Diagnostic::error("found neither a header nor a row with an address");
            diagnostics.push(error.at(&at(&rows[0])).help(expected()));
            return None;
        } else {
            for row in &rows[..skipped] {
                let warning = Diagnostic::warning("this row is skipped as a title: it has no address or column name");
                diagnostics.push(warning.at(&at(row)).help(expected()));
            }
        }
        Some(layout)
    }
}

/// Excel's `sep=;` line: where it ends, and what it says.
fn declared_separator(text: &str) -> Option<(usize, u8)> {
    let line = text.lines().next()?;
    let (key, value) = line.trim_matches(['"', ' ']).split_once('=')?;
    let separator = value.bytes().next().filter(|byte| b",;\t|".contains(byte))?;
    key.eq_ignore_ascii_case("sep").then_some((line.len(), separator))
}

/// The separator that sets most addresses and column names apart. The last of equals wins.
fn guess_separator(text: &str, columns: &[Column]) -> u8 {
    let is_known = |cell: &str| is_address(cell) || columns.iter().any(|column| column.is_named(cell));
    let score = |separator: &u8| {
        sample(text, 0, *separator).iter().filter(|row| row.cell(1).is_some() && row.cells().any(is_known)).count()
    };
    [b'\t', b';', b','].into_iter().max_by_key(score).unwrap_or(b',')
}

/// A broken row ends the sample; it is reported when the table is read.
fn sample(text: &str, start: usize, separator: u8) -> Vec<Record> {
    let mut records = Records::new(text, start, separator);
    // Which cells may hold a comment is not known before the header is.
    records.comments_from = usize::MAX;
    let mut record = Record::default();
    std::iter::from_fn(|| records.read(&mut record).ok()?.then(|| record.clone())).take(SAMPLE_ROWS).collect()
}

/// The row above the data that names most columns. A lone word, such as the title `Demand`, is no header unless
/// one column is enough.
fn find_header(rows: &[Record], columns: &[Column]) -> Option<usize> {
    let shortest = columns.iter().filter(|column| column.required).count().min(2);
    let named = |row: &Record| columns.iter().filter(|column| row.cells().any(|cell| column.is_named(cell))).count();
    let above_data = rows.iter().take_while(|row| !row.cells().any(is_address)).enumerate();
    above_data
        .filter(|(_, row)| row.width() >= shortest && named(row) > 0)
        .max_by_key(|(_, row)| named(row))
        .map(|(index, _)| index)
}

fn positions(header: &Record, columns: &[Column]) -> Result<Vec<Option<usize>>, String> {
    let mut positions = Vec::new();
    for column in columns {
        let mut found: Vec<_> = header.cells().enumerate().filter(|(_, cell)| column.is_named(cell)).collect();
        // Beside a column's own name, an alias is an extra column.
        if found.iter().any(|(_, cell)| super::same_name(cell, column.name)) {
            found.retain(|(_, cell)| super::same_name(cell, column.name));
        }
        if let [(_, first), (_, second), ..] = found[..] {
            return Err(format!("both {first:?} and {second:?} name the column {}", column.name));
        }
        positions.push(found.first().map(|(position, _)| *position));
    }
    let missing = columns.iter().zip(&positions).filter(|(column, position)| column.required && position.is_none());
    let missing = names(missing.map(|(column, _)| column));
    if missing.is_empty() { Ok(positions) } else { Err(format!("the header lacks {missing}")) }
}

/// Errs towards data, since a bad row gets an error and a title only a warning.
fn may_be_data(row: &Record) -> bool {
    let is_number = |cell: &str| DecimalMarks::default().parse(cell) != Err(super::NumberError::Invalid);
    row.cells().any(|cell| is_address(cell) || is_number(cell))
        || row.cells().next().is_some_and(|cell| cell.split_whitespace().take(1).any(resembles_address))
}

fn resembles_address(cell: &str) -> bool {
    cell.starts_with(|c: char| c.is_ascii_digit()) && cell.contains(['.', ':']) && !cell.contains(' ')
}

fn names<'a>(columns: impl Iterator<Item = &'a Column>) -> String {
    columns.map(|column| column.name).collect::<Vec<_>>().join(", ")
}
