//! Reads and writes amounts of traffic.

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
    /// How many of these one `unit` is, such as `Gbps`.
    pub fn scale_of(self, unit: &str) -> Option<f64> {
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
    fn amounts_are_shown_to_three_digits() {
        for (amount, shown) in [(4e10, "40 Gbps"), (1.254e9, "1.25 Gbps"), (999_999.0, "1 Mbps"), (0.0, "0 bps")] {
            assert_eq!(LoadUnit::BitsPerSecond.format(amount), shown);
        }
        for (amount, shown) in [(40_000.4, "40000"), (12.54, "12.5"), (99.99, "100"), (0.0, "0")] {
            assert_eq!(LoadUnit::Plain.format(amount), shown);
        }
    }
}
