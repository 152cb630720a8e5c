//! Reads and writes amounts of traffic.

use std::ops::RangeInclusive;

use crate::input::{Cell, Diagnostic};

const BIT_RATES: [(&str, f64); 6] =
    [("Pbps", 1e15), ("Tbps", 1e12), ("Gbps", 1e9), ("Mbps", 1e6), ("kbps", 1e3), ("bps", 1.0)];

/// What capacity, demand and load are counted in.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum LoadUnit {
    /// Answers a second, or whatever the load reports count.
    #[default]
    Plain,
    /// Some capacity was written like `40Gbps`.
    BitsPerSecond,
}

impl LoadUnit {
    /// The amount in a table's cell. A rate in its header that is no bit rate is not passed over as a remark.
    pub fn read(self, cell: &Cell, range: RangeInclusive<f64>) -> Result<f64, Diagnostic> {
        let unit = cell.header_unit();
        let is_rate = ["/s", "ps", "bit", "bits"].into_iter().any(|ending| unit.to_lowercase().ends_with(ending));
        if self == Self::BitsPerSecond && is_rate && self.scale_of(unit).is_none() {
            return Err(cell.invalid(format!("the header has {unit:?}; expected a bit rate, such as Gbps or Mbit/s")));
        }
        cell.number(range, |unit| self.scale_of(unit))
    }

    /// How many of these one `unit` is, such as `Gbps`.
    fn scale_of(self, unit: &str) -> Option<f64> {
        parse_bit_rate(&format!("1 {unit}")).filter(|_| self == Self::BitsPerSecond)
    }

    /// `amount` to about three digits, with no whole digit lost: `1.25 Gbps`, `12.5`, `40000`.
    pub fn format(self, amount: f64) -> String {
        match self {
            Self::Plain => rounded(amount),
            Self::BitsPerSecond => {
                // What would round to 1000 of one unit is shown as 1 of the next.
                let fits = |(_, scale): &(&str, f64)| amount >= scale * 0.9995;
                let (unit, scale) = BIT_RATES.into_iter().find(fits).unwrap_or(("bps", 1.0));
                format!("{} {unit}", rounded(amount / scale))
            }
        }
    }
}

fn rounded(amount: f64) -> String {
    let decimals = match amount {
        100.0.. => return format!("{amount:.0}"),
        10.0.. => 1,
        _ => 2,
    };
    format!("{amount:.decimals$}").trim_end_matches('0').trim_end_matches('.').to_owned()
}

/// Reads `40Gbps` or `2.5 Tbit/s` as bits a second. `GBps` is refused, since a capital B means bytes.
pub fn parse_bit_rate(text: &str) -> Option<f64> {
    let text = text.trim();
    let scaled = text.strip_suffix("bps").or_else(|| text.strip_suffix("bit/s"))?;
    let number = scaled.trim_end_matches(|letter: char| letter.is_ascii_alphabetic());
    let unit = format!("{}bps", &scaled[number.len()..]);
    let (_, scale) = BIT_RATES.into_iter().find(|(name, _)| name.eq_ignore_ascii_case(&unit))?;
    Some(number.trim().parse::<f64>().ok()? * scale)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bit_rates_are_decimal_and_never_bytes() {
        assert_eq!(parse_bit_rate("40Gbps"), Some(40_000_000_000.0));
        assert_eq!(parse_bit_rate(" 2.5 Tbit/s"), Some(2_500_000_000_000.0));
        assert_eq!(parse_bit_rate("100 mbps"), Some(100_000_000.0));
        for wrong in ["40GBps", "40G", "Gbps", "40Xbps", "1,5Gbps", "infbps"] {
            assert_eq!(parse_bit_rate(wrong), None, "{wrong}");
        }
    }

    #[test]
    fn rate_in_a_header_counts_or_is_refused() {
        use crate::input::{Column, Diagnostics, Source, read_table};

        for (unit, expected) in [("Gbit/s", Some(5e9)), ("peak", Some(5.0)), ("GB/s", None), ("Mbit", None)] {
            let (source, mut amount) = (Source::new("t.csv", format!("prefix,demand ({unit})\n::1,5")), None);
            let columns = [Column::PREFIX, Column::required("demand", &[])];
            read_table(&source, &columns, &mut Diagnostics::default(), |[_, cell], _| {
                LoadUnit::BitsPerSecond.read(&cell, 0.0..=1e15).map(|read| amount = Some(read))
            });
            assert_eq!(amount, expected, "{unit}");
        }
    }

    #[test]
    fn amounts_are_shown_to_three_digits() {
        for (amount, shown) in [(4e10, "40 Gbps"), (1.254e9, "1.25 Gbps"), (999_999.0, "1 Mbps"), (0.0, "0 bps")] {
            assert_eq!(LoadUnit::BitsPerSecond.format(amount), shown);
        }
        for (amount, shown) in [(40_000.4, "40000"), (12.54, "12.5"), (99.99, "100"), (0.0, "0")] {
            assert_eq!(LoadUnit::Plain.format(amount), shown);
        }
    }
}
