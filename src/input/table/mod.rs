//! Reads CSV tables as people save them: any common separator, titles, an optional header, moved and extra columns.
//!
//! Every table has a column of addresses or prefixes.

mod cell;
mod column;
mod header;
mod layout;
mod number;
mod records;
#[cfg(test)]
mod tests;
mod time;

use std::sync::Arc;

pub use self::cell::Cell;
pub use self::column::Column;
use self::layout::Layout;
use self::records::{Record, Records};
pub use self::time::Time;
use super::source::line_breaks;
use super::{Diagnostic, Diagnostics, Source};

/// The size limit to read a table's file with: room for [`MAX_LINES`] rows of 50 bytes.
pub const MAX_TABLE_BYTES: u64 = 1 << 30;

/// More than a row for each /24 of IPv4. Lines can be counted before any row takes memory.
const MAX_LINES: usize = 20_000_000;

/// A file with this many is the wrong file, and reading on would only take time.
const MAX_BAD_ROWS: usize = 10_000;

/// Calls `each_row` with the cells of each data row, in the order of `columns`.
/// Faults of the file, and those that `each_row` returns, go to `diagnostics`.
pub fn read_table<const N: usize>(
    source: &Arc<Source>,
    columns: &[Column; N],
    diagnostics: &mut Diagnostics,
    each_row: impl FnMut([Cell<'_>; N], &mut Diagnostics) -> Result<(), Diagnostic>,
) {
    if line_breaks(source.text.as_bytes()) > MAX_LINES {
        let error = Diagnostic::error(format!("the table has more than the limit of {MAX_LINES} lines"));
        return diagnostics.push(error.in_file(&source.path));
    }
    let Some(layout) = Layout::detect(source, columns, diagnostics) else { return };
    if let Err(diagnostic) = read_rows(source, columns, &layout, diagnostics, each_row) {
        diagnostics.push(diagnostic);
    }
    if let Some(place) = layout.first_assumption.get() {
        let warning = Diagnostic::warning("numbers like this are read as having three decimals");
        diagnostics.push(warning.at(&source.span(place.clone())).help("if the mark groups thousands, take it out"));
    }
}

/// The error is what has ended the reading.
fn read_rows<const N: usize>(
    source: &Arc<Source>,
    columns: &[Column; N],
    layout: &Layout,
    diagnostics: &mut Diagnostics,
    mut each_row: impl FnMut([Cell<'_>; N], &mut Diagnostics) -> Result<(), Diagnostic>,
) -> Result<(), Diagnostic> {
    let mut records = Records::new(&source.text, layout.start, layout.separator);
    let mut next = |record: &mut Record, comments_from| {
        records.comments_from = comments_from;
        records.read(record).map_err(|fault| Diagnostic::error(fault.to_string()).at(&source.span(fault.place())))
    };
    let mut record = Record::default();
    for _ in 0..layout.skipped {
        next(&mut record, usize::MAX)?;
    }
    // Up to the last column that is ignored, a `#` may be a part of a note.
    let ignored = (0..layout.width - 1).rfind(|&position| !layout.positions.contains(&Some(position)));
    let comments_from = ignored.map_or(0, |position| position + 1);
    let units: [&str; N] = std::array::from_fn(|column| layout.unit(column));
    let (mut has_rows, mut bad_rows) = (false, 0);
    while next(&mut record, comments_from)? {
        if layout.is_header(&record) {
            continue;
        }
        has_rows = true;
        let cells = std::array::from_fn(|index| {
            let found = layout.positions[index].and_then(|position| record.cell(position));
            let (text, place) = found.unwrap_or_else(|| ("", record.place()));
            Cell { text, place, column: &columns[index], header_unit: units[index], source, layout }
        });
        let checked = check_width(&record, layout, source).and_then(|()| cells.iter().try_for_each(Cell::check_filled));
        if let Err(diagnostic) = checked.and_then(|()| each_row(cells, diagnostics)) {
            diagnostics.push(diagnostic);
            bad_rows += 1;
            if bad_rows == MAX_BAD_ROWS {
                return Ok(());
            }
        }
    }
    if layout.header.is_some() && !has_rows {
        diagnostics.push(Diagnostic::warning("the table has a header but no rows").in_file(&source.path));
    }
    Ok(())
}

/// An unquoted `1,234` between commas makes two cells, and so a row that is too wide.
fn check_width(record: &Record, layout: &Layout, source: &Arc<Source>) -> Result<(), Diagnostic> {
    let is_wide = record.width() > layout.width;
    // If the surplus cell is empty, it is a stray comma unless the numbers look like thousands.
    let is_split = |(whole, rest): (&str, &str)| {
        whole.parse::<i64>().is_ok()
            && rest.parse::<f64>().is_ok()
            && (is_wide || rest.find('.').unwrap_or(rest.len()) == 3)
    };
    if layout.separator == b','
        && (is_wide || record.length() > layout.length)
        && record.cells().zip(record.cells().skip(1)).any(is_split)
    {
        let error = Diagnostic::error(format!("this row has {} cells for {} columns", record.length(), layout.width));
        let help = "a comma in a number splits it in two; take it out, or name every column in a header";
        return Err(error.at(&source.span(record.place())).help(help));
    }
    Ok(())
}
