//! Lines text up in columns.

use std::fmt;

use unicode_width::UnicodeWidthStr;

#[derive(Debug, Clone, Copy)]
pub enum Column {
    Text(&'static str),
    /// Set flush right.
    Number(&'static str),
}

pub struct Table<const N: usize> {
    columns: [Column; N],
    rows: Vec<[String; N]>,
}

impl<const N: usize> Table<N> {
    pub fn new(columns: [Column; N], rows: impl IntoIterator<Item = [String; N]>) -> Self {
        let titles = columns.map(|(Column::Text(title) | Column::Number(title))| title.to_owned());
        Self { columns, rows: [titles].into_iter().chain(rows).collect() }
    }
}

/// A column that is empty in every row is left out.
impl<const N: usize> fmt::Display for Table<N> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let shown = (0..N).filter(|&at| self.rows[1..].iter().any(|row| !row[at].is_empty()));
        let widths: Vec<_> = shown.map(|at| (at, self.rows.iter().map(|row| row[at].width()).max())).collect();
        for row in &self.rows {
            let cells = widths.iter().map(|&(at, width)| {
                let padding = " ".repeat(width.unwrap_or(0) - row[at].width());
                match self.columns[at] {
                    Column::Text(_) => format!("{}{padding}", row[at]),
                    Column::Number(_) => format!("{padding}{}", row[at]),
                }
            });
            writeln!(f, "{}", cells.collect::<Vec<_>>().join("  ").trim_end())?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::Column::{Number, Text};
    use super::*;

    #[test]
    fn columns_line_up_and_empty_ones_go() {
        let rows = [["東京", "", "7"], ["fra", "", "12000"]].map(|row| row.map(str::to_owned));
        let table = Table::new([Text("AT"), Text("ERROR"), Number("LOAD")], rows);
        assert_eq!(table.to_string(), "AT     LOAD\n東京      7\nfra   12000\n");
    }
}
