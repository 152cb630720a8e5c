//! Reads numbers with either decimal mark, and refuses those that could be read two ways.

/// The decimal marks that a file is seen to use.
#[derive(Debug, Clone, Copy, Default)]
pub struct DecimalMarks {
    point: bool,
    comma: bool,
}

#[derive(Debug, PartialEq, Eq)]
pub enum NumberError {
    Invalid,
    /// This mark may start the decimals or group thousands.
    Ambiguous(char),
}

impl DecimalMarks {
    /// Semicolons between cells suggest decimal commas, unless the cells show otherwise.
    pub fn seen_in<'a>(cells: impl Iterator<Item = &'a str>, separator: u8) -> Self {
        let mut marks = Self::default();
        for cell in cells.filter(|cell| ambiguous_mark(cell).is_none()) {
            match (with_mark(cell, '.', ','), with_mark(cell, ',', '.')) {
                (Some(_), None) => marks.point = true,
                (None, Some(_)) => marks.comma = true,
                _ => {}
            }
        }
        if separator == b';' && !marks.point && !marks.comma {
            return Self { point: true, comma: true };
        }
        marks.comma &= !marks.point;
        marks.point = !marks.comma;
        marks
    }

    /// A finite number.
    pub fn parse(self, text: &str) -> Result<f64, NumberError> {
        match ambiguous_mark(text) {
            Some('.') if !self.point => Err(NumberError::Ambiguous('.')),
            Some(',') if !self.comma => Err(NumberError::Ambiguous(',')),
            Some(',') => with_mark(text, ',', '.').ok_or(NumberError::Invalid),
            _ => with_mark(text, '.', ',').or_else(|| with_mark(text, ',', '.')).ok_or(NumberError::Invalid),
        }
    }
}

/// The mark in a number shaped like `1,234` or `1.234`.
fn ambiguous_mark(text: &str) -> Option<char> {
    let digits = text.trim_start_matches(['-', '+']);
    let mark = char::from(digits.bytes().nth_back(3).filter(|mark| matches!(mark, b'.' | b','))?);
    is_grouped(digits, &[mark]).then_some(mark).filter(|_| digits.len() <= "123,456".len())
}

fn with_mark(text: &str, decimal: char, thousands: char) -> Option<f64> {
    let finite = |text: &str| text.parse().ok().filter(|number: &f64| number.is_finite());
    if let Some(number) = finite(text).filter(|_| decimal == '.') {
        return Some(number);
    }
    let groupers = [thousands, ' ', '\'', '\u{a0}', '\u{202f}'];
    let (whole, fraction) = text.split_once(decimal).unwrap_or((text, ""));
    if whole.contains(groupers) && !is_grouped(whole.trim_start_matches(['-', '+']), &groupers) {
        return None;
    }
    let point = if fraction.is_empty() { "" } else { "." };
    finite(&format!("{}{point}{fraction}", whole.replace(groupers, "")))
}

fn is_grouped(digits: &str, marks: &[char]) -> bool {
    !digits.starts_with('0')
        && digits.split(marks).enumerate().all(|(index, group)| {
            let shortest = if index == 0 { 1 } else { 3 };
            (shortest..=3).contains(&group.len()) && group.bytes().all(|byte| byte.is_ascii_digit())
        })
}
