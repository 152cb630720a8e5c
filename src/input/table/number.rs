//! Reads numbers with either decimal mark, and tells which could be read two ways.

/// What groups thousands whichever the decimal mark is.
const GROUPERS: [char; 6] = [' ', '\'', '’', '\u{a0}', '\u{2009}', '\u{202f}'];

const SIGNS: [char; 3] = ['+', '-', '\u{2212}'];

/// What a file shows of how it writes numbers.
#[derive(Debug, Clone, Copy)]
pub enum Marks {
    /// With `has_groups`, the other mark was seen between thousands.
    Seen {
        decimal: char,
        has_groups: bool,
    },
    /// Nothing shows it, but this is the usual one beside the file's separator.
    Assumed {
        decimal: char,
    },
    Mixed,
}

#[derive(Debug)]
pub enum Reading {
    Sure(f64),
    /// The `mark` may start decimals, or group thousands and make it a thousand times as much.
    Doubtful {
        mark: char,
        decimal: f64,
        is_likely: bool,
    },
}

impl Marks {
    pub fn seen_in<'a>(cells: impl Iterator<Item = &'a str>, separator: u8) -> Self {
        let (mut point, mut comma, mut has_groups) = (false, false, false);
        for digits in cells.map(|cell| split_unit(cell).0).filter(|digits| ambiguous_mark(digits).is_none()) {
            match (with_mark(digits, '.', ','), with_mark(digits, ',', '.')) {
                (Some(_), None) => (point, has_groups) = (true, has_groups || digits.contains(',')),
                (None, Some(_)) => (comma, has_groups) = (true, has_groups || digits.contains('.')),
                _ => {}
            }
        }
        match (point, comma, separator) {
            (true, false, _) | (false, false, b',') => Self::Seen { decimal: '.', has_groups },
            (false, true, _) => Self::Seen { decimal: ',', has_groups },
            (true, true, _) => Self::Mixed,
            (false, false, b';') => Self::Assumed { decimal: ',' },
            (false, false, _) => Self::Assumed { decimal: '.' },
        }
    }

    /// `None` unless it is a finite number.
    pub fn read(self, digits: &str) -> Option<Reading> {
        let Some(mark) = ambiguous_mark(digits) else {
            return with_mark(digits, '.', ',').or_else(|| with_mark(digits, ',', '.')).map(Reading::Sure);
        };
        let other = if mark == '.' { ',' } else { '.' };
        let number = with_mark(digits, mark, other)?;
        Some(match self {
            Self::Seen { decimal, .. } if decimal == mark => Reading::Sure(number),
            Self::Seen { has_groups: true, .. } => Reading::Sure(with_mark(digits, other, mark)?),
            _ => {
                let is_likely = matches!(self, Self::Assumed { decimal } if decimal == mark);
                Reading::Doubtful { mark, decimal: number, is_likely }
            }
        })
    }
}

/// `12,5` and `ms` for `12,5 ms`.
pub fn split_unit(text: &str) -> (&str, &str) {
    let digits = text.trim_end_matches(|c: char| c.is_alphabetic() || matches!(c, '%' | '°' | '/'));
    (digits.trim_end(), &text[digits.len()..])
}

/// The mark in a number shaped like `1,234` or `1.234`.
fn ambiguous_mark(text: &str) -> Option<char> {
    let digits = text.trim_start_matches(SIGNS);
    let mark = char::from(digits.bytes().nth_back(3).filter(|mark| matches!(mark, b'.' | b','))?);
    is_grouped(digits, |c| c == mark).then_some(mark).filter(|_| digits.len() <= "123,456".len())
}

fn with_mark(text: &str, decimal: char, thousands: char) -> Option<f64> {
    let finite = |text: &str| text.parse().ok().filter(|number: &f64| number.is_finite());
    if let Some(number) = finite(text).filter(|_| decimal == '.') {
        return Some(number);
    }
    let groupers = |c: char| c == thousands || GROUPERS.contains(&c);
    let (whole, fraction) = text.split_once(decimal).unwrap_or((text, ""));
    if whole.contains(groupers) && !is_grouped(whole.trim_start_matches(SIGNS), groupers) {
        return None;
    }
    let point = if fraction.is_empty() { "" } else { "." };
    finite(&format!("{}{point}{fraction}", whole.replace(groupers, "").replace('\u{2212}', "-")))
}

fn is_grouped(digits: &str, is_mark: impl Fn(char) -> bool) -> bool {
    !digits.starts_with('0')
        && digits.split(is_mark).enumerate().all(|(index, group)| {
            let shortest = if index == 0 { 1 } else { 3 };
            (shortest..=3).contains(&group.len()) && group.bytes().all(|byte| byte.is_ascii_digit())
        })
}
