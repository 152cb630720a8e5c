//! Reads CSV tables as people save them: any common separator, titles, an optional header, moved and extra columns.
//!
//! Every table has a column of addresses or prefixes.

mod layout;
mod number;
mod records;

use std::fmt::Display;
use std::ops::Range;
use std::str::FromStr;
use std::sync::Arc;

use self::layout::Layout;
use self::number::NumberError;
use self::records::{Record, Records};
use super::{Diagnostic, Diagnostics, Source, Span};

/// The size limit to read a table's file with: room for [`MAX_ROWS`] rows of 50 bytes.
pub const MAX_TABLE_BYTES: u64 = 1 << 30;

/// More than a row for each /24 of IPv4.
const MAX_ROWS: usize = 20_000_000;

/// A file without a header has its columns in the order that the caller lists them.
#[derive(Debug, Clone, Copy)]
pub struct Column {
    name: &'static str,
    aliases: &'static [&'static str],
    required: bool,
}

impl Column {
    /// The column that every table has.
    pub const PREFIX: Self = Self::required("prefix", &["ip_prefix", "network", "subnet", "cidr", "ip", "address"]);

    /// A row in which it is empty is reported, and never reaches the caller.
    pub const fn required(name: &'static str, aliases: &'static [&'static str]) -> Self {
        Self { name, aliases, required: true }
    }

    pub const fn optional(name: &'static str, aliases: &'static [&'static str]) -> Self {
        Self { name, aliases, required: false }
    }

    /// A unit in brackets or a comment may follow the name, as in `Latitude (deg)`.
    fn is_named(&self, cell: &str) -> bool {
        let bare = cell.split(['(', '[', '#']).next().unwrap_or(cell);
        let is = |name: &&str| same_name(cell, name) || same_name(bare, name);
        is(&self.name) || self.aliases.iter().any(is)
    }
}

/// Calls `each_row` with the cells of each data row, in the order of `columns`.
/// Faults of the file, and those that `each_row` returns, go to `diagnostics`.
pub fn read_table<const N: usize>(
    source: &Arc<Source>,
    columns: &[Column; N],
    diagnostics: &mut Diagnostics,
    mut each_row: impl FnMut([Cell<'_>; N], &mut Diagnostics) -> Result<(), Diagnostic>,
) {
    let Some(layout) = Layout::detect(source, columns, diagnostics) else { return };
    let mut records = Records::new(&source.text, layout.start, layout.separator);
    let mut record = Record::default();
    // A header says which cell is the last; without one, a comment may follow any.
    let comments_from = if layout.has_header { layout.width - 1 } else { 0 };
    for index in 0.. {
        records.comments_from = if index < layout.skipped { usize::MAX } else { comments_from };
        match records.read(&mut record) {
            Ok(true) if index < layout.skipped => continue,
            Ok(true) => {}
            Ok(false) if layout.has_header && index == layout.skipped => {
                return diagnostics
                    .push(Diagnostic::warning("the table has a header but no rows").in_file(&source.path));
            }
            Ok(false) => return,
            Err(fault) => {
                return diagnostics.push(Diagnostic::error(fault.to_string()).at(&source.span(fault.place())));
            }
        }
        if index - layout.skipped == MAX_ROWS {
            let error = Diagnostic::error(format!("the table has more than the limit of {MAX_ROWS} rows"));
            return diagnostics.push(error.in_file(&source.path));
        }
        let cells = std::array::from_fn(|column| {
            let found = layout.positions[column].and_then(|position| record.cell(position));
            let (text, place) = found.unwrap_or_else(|| ("", record.place()));
            Cell { text, place, column: &columns[column], source, layout: &layout }
        });
        let checked =
            check_width(&record, &layout, source).and_then(|()| cells.iter().try_for_each(Cell::check_filled));
        if let Err(diagnostic) = checked.and_then(|()| each_row(cells, diagnostics)) {
            diagnostics.push(diagnostic);
        }
    }
}

/// One cell of a row. A cell that the row or the file lacks is empty, and points at the row.
pub struct Cell<'a> {
    text: &'a str,
    place: Range<usize>,
    column: &'a Column,
    source: &'a Arc<Source>,
    layout: &'a Layout,
}

impl<'a> Cell<'a> {
    /// Without quotes and surrounding space.
    pub fn text(&self) -> &'a str {
        self.text
    }

    /// `None` if it is empty.
    pub fn filled(&self) -> Option<&Self> {
        (!self.text.is_empty()).then_some(self)
    }

    pub fn span(&self) -> Span {
        self.source.span(self.place.clone())
    }

    /// Where it starts in the file's text.
    pub fn offset(&self) -> usize {
        self.place.start
    }

    /// A finite number, with the file's decimal mark.
    pub fn number(&self) -> Result<f64, Diagnostic> {
        self.layout.marks.parse(self.text).map_err(|error| match error {
            NumberError::Invalid => self.invalid("expected a number"),
            NumberError::Ambiguous(mark) => self.invalid(format!(
                "\"{mark}\" may start decimals or group thousands; write {} or {}0",
                self.text.replace(mark, ""),
                self.text
            )),
        })
    }

    pub fn parse<T: FromStr<Err: Display>>(&self) -> Result<T, Diagnostic> {
        self.text.parse().map_err(|error| self.invalid(error))
    }

    /// An error that names the column, points at the cell and gives `cause`.
    pub fn invalid(&self, cause: impl Display) -> Diagnostic {
        Diagnostic::error(format!("invalid {}", self.column.name)).at(&self.span()).help(cause.to_string())
    }

    fn check_filled(&self) -> Result<(), Diagnostic> {
        if self.column.required && self.text.is_empty() {
            let error = Diagnostic::error(format!("this row has no {}", self.column.name)).at(&self.span());
            return Err(error.help(format!("cells are read as separated by {:?}", char::from(self.layout.separator))));
        }
        Ok(())
    }
}

/// An unquoted `1,234` between commas makes two cells, and so a row that is too wide.
fn check_width(record: &Record, layout: &Layout, source: &Arc<Source>) -> Result<(), Diagnostic> {
    let is_split = |(whole, rest): (&str, &str)| whole.parse::<i64>().is_ok() && rest.parse::<f64>().is_ok();
    if layout.separator == b','
        && record.width() > layout.width
        && record.cells().zip(record.cells().skip(1)).any(is_split)
    {
        let error = Diagnostic::error(format!("this row has {} cells for {} columns", record.width(), layout.width));
        let help = "a comma in a number splits it in two; take it out, or name every column in a header";
        return Err(error.at(&source.span(record.place())).help(help));
    }
    Ok(())
}

/// `RTT (ms)` is `rtt_ms`.
fn same_name(one: &str, other: &str) -> bool {
    fn letters(text: &str) -> impl Iterator<Item = char> {
        text.chars().filter(|c| c.is_alphanumeric()).map(|c| c.to_ascii_lowercase())
    }
    letters(one).eq(letters(other))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    const COLUMNS: [Column; 3] = [Column::PREFIX, Column::required("demand", &["qps"]), Column::optional("class", &[])];

    /// The rows as `prefix demand class`, and the messages.
    fn read(text: &str) -> (Vec<String>, String) {
        let (mut rows, mut diagnostics) = (Vec::new(), Diagnostics::default());
        read_table(&Source::new("t.csv", text), &COLUMNS, &mut diagnostics, |[prefix, demand, class], _| {
            prefix.parse::<ipnetwork::IpNetwork>()?;
            rows.push(format!("{} {} {}", prefix.text(), demand.number()?, class.text()));
            Ok(())
        });
        (rows, diagnostics.to_string())
    }

    #[test]
    fn saved_files_read_like_the_clean_one() {
        for text in [
            "10.0.0.0/8,1.5,web\n2001:db8::/32,2000\n",
            "prefix,demand,class\n10.0.0.0/8,1.5,web\n2001:db8::/32,2000,",
            "10.0.0.0/8;1,5;web\n2001:db8::/32;2.000,0\n",
            "sep=;\nPrefix;Demand;Class\n10.0.0.0/8;1,5;web\n;;\n2001:db8::/32;2 000;\n",
            "Demand\nMarch, 2026\t\t\n\n IP Prefix \tQPS (peak)\tCLASS\n10.0.0.0/8\t1,5\tweb\n2001:db8::/32\t2e3\n",
            "class,note,demand,prefix\nweb,Rack #4,1.5,10.0.0.0/8\n,\"two\n\"\"lines\"\"\",\"2,000.0\",2001:db8::/32\n",
            "# it's,\"open\n  # so,\"is this\n10.0.0.0/8, \"1.5\" , \"web\" # a,\"b\n2001:db8::/32,2000# c\n# end",
            "\"# quoted, by a spreadsheet\",,\n\"10.0.0.0/8\",\"1,5\",\"web\"\n   \n2001:db8::/32,2000,,extra\n",
        ] {
            assert_eq!(
                read(text),
                (vec!["10.0.0.0/8 1.5 web".into(), "2001:db8::/32 2000 ".into()], "".into()),
                "{text}"
            );
        }
    }

    #[test]
    fn three_decimals_follow_the_files_mark() {
        for text in ["::1;1,234", "::1;1.234", "::1,1.234", "::1\t1,234\n::2\t0,5"] {
            assert_eq!(read(text).0[0], "::1 1.234 ", "{text}");
        }
    }

    #[test]
    fn doubtful_input_is_named_and_located() {
        for (text, message, place) in [
            ("::1,\"1,234\"", "write 1234 or 1,2340", ":1:5"),
            ("::1;1,5\n::2;1.234", "may start decimals or group thousands", ":2:5"),
            ("prefix,demand\n::1,1,234", "3 cells for 2 columns", ":2:1"),
            ("10.0.0.x/8,5\n::1,1", "invalid prefix", ":1:1"),
            ("oops,5\n::1,1", "invalid prefix", ":1:1"),
            ("Our demand\n::1,1", "skipped as a title", ":1:1"),
            ("10.0.0/8,5\nprefix,demand\n::1,1", "above the header", ":1:1"),
            ("prefix,demnd\n::1,1", "the header lacks demand", ":1:1"),
            ("prefix,demand,Demand\n::1,1,2", "name the column demand", ":1:1"),
            ("::1,1,\"web\n::2,2\n", "quote is not closed", ":1:7"),
            ("::1,1,\"web\n::2,2\n::3,3,\"web\n", "quote is not closed", ":1:7"),
            ("::1,1\n::2\n", "this row has no demand", ":2:1"),
            ("::1,#N/A", "expected a number", ":1:5"),
            ("::1,NaN", "expected a number", ":1:5"),
            ("<html>\n<body>", "neither a header nor a row", ":1:1"),
            (&format!("::1,{}", "1".repeat(70_000)), "longer than the limit", ":1:5"),
            (&format!("::1{}", ",1".repeat(20_000)), "limit of 16384 cells", ":1:"),
        ] {
            let (_, messages) = read(text);
            assert!(messages.contains(message) && messages.contains(&format!("t.csv{place}")), "{text}\n{messages}");
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn any_text_gives_at_most_a_row_a_line(text in "(::1|prefix|demand|sep=|[,;\t\n\"# 1.é\u{feff}]){0,30}") {
            prop_assert!(read(&text).0.len() <= text.lines().count());
        }
    }
}
