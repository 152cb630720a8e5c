//! Finds a table's header, and in it the columns.

use std::sync::Arc;

use super::Column;
use super::records::{Record, is_address};
use crate::input::{Diagnostic, Source};

/// The row above the data that names most columns. A lone word, such as the title `Demand`, is no header unless
/// one column is enough.
pub fn find(rows: &[Record], columns: &[Column]) -> Option<usize> {
    let shortest = columns.iter().filter(|column| column.needs_heading).count().min(2);
    let named = |row: &Record| columns.iter().filter(|column| row.cells().any(|cell| column.is_named(cell))).count();
    let above_data = rows.iter().take_while(|row| !row.cells().any(is_address)).enumerate();
    above_data
        .filter(|(_, row)| row.width() >= shortest && named(row) > 0)
        .max_by_key(|(_, row)| named(row))
        .map(|(index, _)| index)
}

/// Each column's position in a row.
pub fn positions(header: &Record, columns: &[Column]) -> Result<Vec<Option<usize>>, String> {
    let mut positions = Vec::new();
    for column in columns {
        let mut found: Vec<_> = header.cells().enumerate().filter(|(_, cell)| column.is_named(cell)).collect();
        // Beside a column's own name, an alias is an extra column.
        if found.iter().any(|(_, cell)| column.is_named_exactly(cell)) {
            found.retain(|(_, cell)| column.is_named_exactly(cell));
        }
        if let [(_, first), (_, second), ..] = found[..] {
            return Err(format!("both {first:?} and {second:?} name the column {}", column.name));
        }
        positions.push(found.first().map(|(position, _)| *position));
    }
    let missing = names(absent(columns, &positions).filter(|column| column.needs_heading));
    if missing.is_empty() { Ok(positions) } else { Err(format!("the header lacks {missing}")) }
}

/// A warning for each column that the header lacks, but seems to mean.
pub fn near_misses(
    source: &Arc<Source>,
    header: &Record,
    columns: &[Column],
    positions: &[Option<usize>],
) -> Vec<Diagnostic> {
    let warning = |column: &Column| {
        let extra = (0..header.width()).filter(|position| !positions.contains(&Some(*position)));
        let (_, place) = extra.filter_map(|at| header.cell(at)).find(|(text, _)| column.is_resembled_by(text))?;
        let help = format!("to have it read, name it {}", column.name);
        Some(Diagnostic::warning("this column is ignored").at(&source.span(place)).help(help))
    };
    absent(columns, positions).filter_map(warning).collect()
}

/// A warning if the text before `end` has a comment such as `# prefix,lon,lat`, which the rows may follow.
pub fn contrary_comment(source: &Arc<Source>, end: usize, separator: u8, columns: &[Column]) -> Option<Diagnostic> {
    /// A header is near the top, and short.
    const SEARCHED_BYTES: usize = 64 << 10;
    let text = &source.text[..source.text.floor_char_boundary(end.min(SEARCHED_BYTES))];
    let mut start = 0;
    for line in text.split_inclusive('\n') {
        let cells = line.trim_start().strip_prefix('#').unwrap_or_default().split(char::from(separator));
        let column_of = |cell| columns.iter().position(|column| column.is_named(cell));
        let named: Vec<_> = cells.enumerate().filter_map(|(at, cell)| Some((at, column_of(cell)?))).collect();
        if named.len() > 1 && named.iter().any(|(at, usual)| at != usual) {
            let message = format!("this is a comment, so the columns are read as {}", names(columns.iter()));
            let warning = Diagnostic::warning(message).at(&source.span(start..start + line.trim_end().len()));
            return Some(warning.help("if it is the header, take away the #"));
        }
        start += line.len();
    }
    None
}

pub fn names<'a>(columns: impl Iterator<Item = &'a Column>) -> String {
    columns.map(|column| column.name).collect::<Vec<_>>().join(", ")
}

fn absent<'a>(columns: &'a [Column], positions: &[Option<usize>]) -> impl Iterator<Item = &'a Column> {
    columns.iter().zip(positions).filter(|(_, position)| position.is_none()).map(|(column, _)| column)
}
