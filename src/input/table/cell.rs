//! One cell of a row, and the values that it may hold.

use std::fmt::Display;
use std::ops::{Range, RangeInclusive};
use std::str::FromStr;
use std::sync::Arc;

use super::Column;
use super::layout::Layout;
use super::number::{Reading, split_unit};
use super::time::{self, Time};
use crate::input::{Diagnostic, Source, Span};

/// A cell that the row or the file lacks is empty, and points at the row.
pub struct Cell<'a> {
    pub(super) text: &'a str,
    pub(super) place: Range<usize>,
    pub(super) column: &'a Column,
    pub(super) header_unit: &'a str,
    pub(super) source: &'a Arc<Source>,
    pub(super) layout: &'a Layout,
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

    /// A number with the file's decimal mark. A unit may follow it or stand in the header: `scale_of` gives the
    /// size of each that it knows. Any other word in the header, as in `RTT (median)`, is a remark.
    pub fn number(
        &self,
        range: RangeInclusive<f64>,
        scale_of: impl Fn(&str) -> Option<f64>,
    ) -> Result<f64, Diagnostic> {
        self.read_number(range, scale_of, false)
    }

    /// What the header has in brackets after the column's name.
    pub fn header_unit(&self) -> &'a str {
        self.header_unit
    }

    /// A column `is_small` if its numbers seldom reach a thousand.
    fn read_number(
        &self,
        range: RangeInclusive<f64>,
        scale_of: impl Fn(&str) -> Option<f64>,
        is_small: bool,
    ) -> Result<f64, Diagnostic> {
        let (digits, unit) = split_unit(self.text);
        let reading = self.layout.marks.read(digits).ok_or_else(|| self.invalid("expected a number"))?;
        let scale = match unit {
            "" => Some(self.header_unit).filter(|unit| !unit.is_empty()).and_then(scale_of).unwrap_or(1.0),
            _ => scale_of(unit).ok_or_else(|| self.invalid(format!("expected a number without {unit:?}")))?,
        };
        let number = match reading {
            Reading::Sure(number) => number,
            Reading::Doubtful { decimal, .. } if !range.contains(&(decimal * 1000.0 * scale)) => decimal,
            Reading::Doubtful { decimal, is_likely, .. } if is_likely || is_small && scale >= 1.0 => {
                self.layout.first_assumption.get_or_init(|| self.place.clone());
                decimal
            }
            Reading::Doubtful { mark, .. } => {
                let whole = digits.replace(mark, "");
                let cause = format!("\"{mark}\" may start decimals or group thousands; write {whole} or {digits}0");
                return Err(self.invalid(cause));
            }
        };
        let short = |bound: f64| if bound < 1e6 { bound.to_string() } else { format!("{bound:e}") };
        let bounds = || format!("expected a number from {} to {}", short(*range.start()), short(*range.end()));
        Some(number * scale).filter(|number| range.contains(number)).ok_or_else(|| self.invalid(bounds()))
    }

    /// A round trip in milliseconds, unless it has another unit. Here `min` is a minimum, as in ping's summary.
    pub fn milliseconds(&self, range: RangeInclusive<f64>) -> Result<f64, Diagnostic> {
        self.read_number(range, |unit| time::milliseconds_in(unit).filter(|&length| length <= 1000.0), true)
    }

    pub fn time(&self) -> Result<Time, Diagnostic> {
        /// The year 5000 in Unix time. More is in milliseconds.
        const LATEST: f64 = 1e11;
        if self.layout.marks.read(split_unit(self.text).0).is_none() {
            return Time::from_text(self.text).map_err(|cause| self.invalid(cause));
        }
        self.number(0.0..=LATEST, |unit| Some(time::milliseconds_in(unit)? / 1000.0)).map(Time::Count)
    }

    pub fn parse<T: FromStr<Err: Display>>(&self) -> Result<T, Diagnostic> {
        self.text.parse().map_err(|error| self.invalid(error))
    }

    /// An error that names the column, points at the cell and gives `cause`.
    pub fn invalid(&self, cause: impl Display) -> Diagnostic {
        Diagnostic::error(format!("invalid {}", self.column.name)).at(&self.span()).help(cause.to_string())
    }

    pub(super) fn check_filled(&self) -> Result<(), Diagnostic> {
        if self.column.needs_value && self.text.is_empty() {
            let error = Diagnostic::error(format!("this row has no {}", self.column.name)).at(&self.span());
            return Err(error.help(format!("cells are read as separated by {:?}", char::from(self.layout.separator))));
        }
        Ok(())
    }
}
