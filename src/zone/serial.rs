//! Labels such as `a{serial}`, which stand for up to a million names and so are matched, never expanded.

use std::ops::RangeInclusive;

use crate::config::{Serial, ServiceId};

/// The digits of the largest serial.
const MAX_DIGITS: u32 = u32::MAX.ilog10() + 1;

#[derive(Debug, Clone)]
pub(super) struct SerialLabel {
    pub before: Box<[u8]>,
    pub after: Box<[u8]>,
    pub serials: RangeInclusive<Serial>,
    pub service: ServiceId,
}

impl SerialLabel {
    #[inline]
    pub fn serial_of(&self, label: &[u8]) -> Option<Serial> {
        // Byte by byte, because these are too short to pay for a call of `memcmp`.
        let (before, rest) = label.split_at_checked(self.before.len())?;
        let (digits, after) = rest.split_at_checked(rest.len().checked_sub(self.after.len())?)?;
        if !before.iter().eq(&self.before) || !after.iter().eq(&self.after) || matches!(digits, [] | [b'0', _, ..]) {
            return None;
        }
        let number = digits
            .iter()
            .try_fold(0u32, |number, digit| number.checked_mul(10)?.checked_add(char::from(*digit).to_digit(10)?))?;
        Some(Serial(number)).filter(|serial| self.serials.contains(serial))
    }

    /// Of two ranges of one pattern, one may lie within the other. The narrower then counts.
    pub fn width(&self) -> u32 {
        self.serials.end().0 - self.serials.start().0
    }

    /// A label that both stand for, as `a{serial}` and `a1{serial}` may for `a12`.
    pub fn shared_label(&self, other: &Self) -> Option<Vec<u8>> {
        if !self.before.starts_with(&other.before) && !other.before.starts_with(&self.before) {
            return None;
        }
        self.runs().find_map(|ours| ours.shared_label(&other.runs().find(|run| run.low.len() == ours.low.len())?))
    }

    fn runs(&self) -> impl Iterator<Item = Run> {
        (1..=MAX_DIGITS).filter_map(|digits| {
            let low = u64::from(self.serials.start().0).max(if digits == 1 { 0 } else { 10u64.pow(digits - 1) });
            let high = u64::from(self.serials.end().0).min(10u64.pow(digits) - 1);
            let label = |middle: String| [&self.before, middle.as_bytes(), &self.after].concat();
            (low <= high).then(|| {
                let (zeros, nines) = (label("0".repeat(digits as usize)), label("9".repeat(digits as usize)));
                let places = zeros.into_iter().zip(nines).collect();
                Run { low: label(low.to_string()), high: label(high.to_string()), places }
            })
        })
    }
}

/// The labels of one length: those from `low` to `high` in byte order whose every byte is within its place's bounds.
struct Run {
    low: Vec<u8>,
    high: Vec<u8>,
    places: Vec<(u8, u8)>,
}

impl Run {
    fn shared_label(&self, other: &Self) -> Option<Vec<u8>> {
        let places: Vec<_> = self.places.iter().zip(&other.places).map(|(a, b)| (a.0.max(b.0), a.1.min(b.1))).collect();
        if places.iter().any(|(least, most)| least > most) {
            return None;
        }
        let low = (&self.low).max(&other.low);
        least_from(&places, low).filter(|label| label <= &self.high && label <= &other.high)
    }
}

/// The first label in byte order that fits `places` and is not before `low`.
fn least_from(places: &[(u8, u8)], low: &[u8]) -> Option<Vec<u8>> {
    let Some((&(least, most), later)) = places.split_first() else { return Some(Vec::new()) };
    (least.max(low[0])..=most).find_map(|byte| {
        let rest = if byte == low[0] { least_from(later, &low[1..])? } else { later.iter().map(|p| p.0).collect() };
        Some([vec![byte], rest].concat())
    })
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    fn pattern(before: &str, after: &str, low: u32, high: u32) -> SerialLabel {
        let (before, after) = (before.as_bytes().into(), after.as_bytes().into());
        SerialLabel { before, after, serials: Serial(low)..=Serial(high), service: ServiceId(0) }
    }

    #[test]
    fn each_serial_has_one_spelling() {
        let all = pattern("a", "-x", 0, u32::MAX);
        assert_eq!(all.serial_of(b"a0-x"), Some(Serial(0)));
        assert_eq!(all.serial_of(b"a4294967295-x"), Some(Serial(u32::MAX)));
        for label in ["a-x", "a01-x", "a+1-x", "a4294967296-x", "b1-x", "a1-y", "a1", "a", ""] {
            assert_eq!(all.serial_of(label.as_bytes()), None, "{label}");
        }
    }

    #[test]
    fn shared_label_is_found_exactly_when_the_expanded_patterns_meet() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut draw = || {
            let before = ["a", "a1", "a10", "a2"][random.usize(..4)];
            let after = ["", "0", "1", "x", "1x"][random.usize(..5)];
            let low = random.u32(..130);
            let high = low + random.u32(..130);
            let labels: BTreeSet<_> = (low..=high).map(|n| format!("{before}{n}{after}").into_bytes()).collect();
            (pattern(before, after, low, high), labels)
        };
        for _ in 0..1000 {
            let ((a, of_a), (b, of_b)) = (draw(), draw());
            match a.shared_label(&b) {
                Some(label) => assert!(of_a.contains(&label) && of_b.contains(&label), "{a:?} {b:?}"),
                None => assert!(of_a.is_disjoint(&of_b), "{a:?} {b:?}"),
            }
        }
    }
}
