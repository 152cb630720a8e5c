//! Reads times and dates as spreadsheets and monitoring systems export them.

use std::time::UNIX_EPOCH;

const EXPECTED: &str = "expected seconds, a time such as 18:30, or a date and time such as 2026-03-01 18:30:00";
const AMBIGUOUS: &str = "the day or the month may be first; write the year first, as in 2026-03-01 18:30:00";

/// In seconds.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Time {
    /// A plain number, from any start.
    Count(f64),
    /// Since midnight.
    OfDay(i64),
    /// Since 1970.
    Dated(i64),
}

impl Time {
    pub fn seconds(self) -> i64 {
        match self {
            Self::Count(seconds) => seconds.round() as i64,
            Self::OfDay(seconds) | Self::Dated(seconds) => seconds,
        }
    }

    /// A date, a time of day, or both. Without an offset it is in UTC.
    pub(super) fn from_text(text: &str) -> Result<Self, &'static str> {
        let (first, rest) = text.split_once(|c: char| c == 'T' || c.is_whitespace()).unwrap_or((text, ""));
        if first.contains(':') {
            return clock(text).map(Self::OfDay).ok_or(EXPECTED);
        }
        let midnight = date(first.trim_end_matches(','))?;
        let since = if rest.is_empty() { Some(0) } else { clock(rest.trim_start()) };
        since.map(|since| Self::Dated(midnight + since)).ok_or(EXPECTED)
    }
}

/// The length of a unit of time.
pub fn milliseconds_in(unit: &str) -> Option<f64> {
    Some(match unit.to_lowercase().as_str() {
        "ns" | "nanoseconds" => 1e-6,
        "us" | "µs" | "μs" | "usec" | "microseconds" => 1e-3,
        "ms" | "msec" | "milliseconds" => 1.0,
        "s" | "sec" | "secs" | "seconds" => 1e3,
        "min" | "mins" | "minutes" => 60e3,
        "h" | "hours" => 3600e3,
        _ => return None,
    })
}

/// Wherever dates have dots, the day is first. With slashes it depends on the country.
fn date(text: &str) -> Result<i64, &'static str> {
    let (year, month, day) = match text.splitn(4, ['-', '/', '.']).collect::<Vec<_>>()[..] {
        [year, month, day] if year.len() == 4 => (year, month, day),
        [day, month, year] if year.len() == 4 && text.contains('.') => (year, month, day),
        [_, month, _] if month.parse::<u8>().is_ok() => return Err(AMBIGUOUS),
        _ => return Err(EXPECTED),
    };
    let midnight = humantime::parse_rfc3339(&format!("{year}-{month:0>2}-{day:0>2}T00:00:00Z")).or(Err(EXPECTED))?;
    midnight.duration_since(UNIX_EPOCH).map(|since| since.as_secs() as i64).or(Err(EXPECTED))
}

/// Reads `18:30`, `6:30:00 PM` or `19:30:00.250+01:00`. Parts of a second are dropped.
fn clock(text: &str) -> Option<i64> {
    let text = text.to_ascii_uppercase();
    let text = text.trim_end_matches("UTC").trim_end_matches('Z');
    let (text, zone) = text.split_at(text.find(['+', '-']).unwrap_or(text.len()));
    let text = text.trim_end();
    let half = [("AM", 0), ("PM", 12)].into_iter().find_map(|(mark, start)| Some((text.strip_suffix(mark)?, start)));
    let (hour, rest) = half.map_or(text, |(text, _)| text.trim_end()).split_once(':')?;
    let (minute, second) = rest.split_once(':').unwrap_or((rest, "0"));
    let (second, fraction) = second.split_once(['.', ',']).unwrap_or((second, ""));
    let hour = match half {
        Some((_, start)) => up_to(12, hour)? % 12 + start,
        None => up_to(24, hour)?,
    };
    let seconds = 3600 * hour + 60 * up_to(59, minute)? + up_to(60, second)? - offset(zone.trim_end())?;
    fraction.bytes().all(|byte| byte.is_ascii_digit()).then_some(seconds)
}

/// Reads `+01:00`, `-0500`, `+01` or nothing.
fn offset(zone: &str) -> Option<i64> {
    let Some((sign, digits)) = zone.split_at_checked(1) else { return Some(0) };
    let (hours, minutes) = digits.split_once(':').or_else(|| digits.split_at_checked(2))?;
    let seconds = 3600 * up_to(14, hours)? + 60 * if minutes.is_empty() { 0 } else { up_to(59, minutes)? };
    Some(if sign == "-" { -seconds } else { seconds })
}

fn up_to(highest: u8, digits: &str) -> Option<i64> {
    digits.parse::<u8>().ok().filter(|&number| number <= highest).map(i64::from)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_moment_has_many_spellings() {
        for text in [
            "2026-03-01 18:30:00",
            "2026-03-01T18:30Z",
            "2026/3/1 18:30 UTC",
            "01.03.2026, 18:30",
            "2026-03-01\u{a0}6:30:00\u{202f}pm",
            "2026-03-01T19:30:00.250+01:00",
            "2026-03-01 13:30:00 -0500",
            "2026-03-02 00:30:00+06",
        ] {
            // From `date -ud '2026-03-01 18:30' +%s`.
            assert_eq!(Time::from_text(text), Ok(Time::Dated(1_772_389_800)), "{text}");
        }
        assert_eq!(Time::from_text("2026-03-01"), Ok(Time::Dated(1_772_323_200)));
        assert_eq!(Time::from_text("12:05 AM"), Ok(Time::OfDay(300)));
    }

    #[test]
    fn doubtful_and_impossible_times_are_refused() {
        for text in ["01/03/2026 18:30", "03-01-2026 18:30", "1.3.26 18:30"] {
            assert_eq!(Time::from_text(text), Err(AMBIGUOUS), "{text}");
        }
        for text in ["noon", "2026-02-30 1:00", "18:61", "13:00 PM", "2026-03-01 18:30 CET", "18:30.5", "18:30+é"] {
            assert_eq!(Time::from_text(text), Err(EXPECTED), "{text}");
        }
    }
}
