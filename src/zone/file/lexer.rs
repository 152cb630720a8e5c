//! Splits a zone file into entries, and an entry into fields.

use std::ops::Range;

use encoding_rs::WINDOWS_1252;

use super::Fault;

/// Twice what the longest record needs when each of its hexadecimal digits stands alone.
const MAX_TOKENS: usize = 1 << 18;

/// Where one field lies in the text, with its quotes.
#[derive(Debug, Clone)]
pub struct Token(Range<usize>);

/// A record or a directive: one line, or more within parentheses.
pub struct Entry<'a> {
    /// An indented record has the owner of the one before.
    pub is_indented: bool,
    pub fields: Fields<'a>,
}

/// Text that does not split into fields.
pub struct Malformed {
    pub place: Range<usize>,
    pub cause: &'static str,
}

pub struct Lexer<'a> {
    text: &'a str,
    position: usize,
    /// Set once a parenthesis has stayed open to the end of the text. From then on a line that is not indented starts
    /// a new entry, so that later faults are found and no stretch is read more than twice.
    distrusts_parentheses: bool,
}

impl<'a> Lexer<'a> {
    pub fn new(text: &'a str) -> Self {
        Self { text, position: 0, distrusts_parentheses: false }
    }

    /// Where the last entry ended, with its comment and newline.
    pub fn position(&self) -> usize {
        self.position
    }

    /// The next entry that has a field or a fault. `tokens` is only room to work in.
    pub fn next_entry<'t>(&mut self, tokens: &'t mut Vec<Token>) -> Option<Result<Entry<'t>, Malformed>>
    where
        'a: 't,
    {
        while self.peek().is_some() {
            let is_indented = self.is_at_blank();
            if let Err(malformed) = self.scan_entry(tokens) {
                return Some(Err(malformed));
            }
            if let (Some(first), Some(last)) = (tokens.first(), tokens.last()) {
                let fields = Fields { text: self.text, place: first.0.start..last.0.end, rest: tokens };
                return Some(Ok(Entry { is_indented, fields }));
            }
        }
        None
    }

    /// Moves past a whole entry, even a malformed one.
    fn scan_entry(&mut self, tokens: &mut Vec<Token>) -> Result<(), Malformed> {
        tokens.clear();
        let entry_start = self.position;
        let (mut depth, mut opened_at) = (0_usize, 0);
        let mut first_fault = None;
        while let Some(byte) = self.peek() {
            let start = self.position;
            self.position += 1;
            let mut cause = None;
            match byte {
                b' ' | b'\t' | b'\r' => {}
                b'\n' if depth == 0 => break,
                b'\n' if self.distrusts_parentheses && !self.is_at_blank() && self.peek() != Some(b')') => break,
                b'\n' => {}
                b';' => self.position = self.text[start..].find('\n').map_or(self.text.len(), |end| start + end),
                b'(' if depth == 0 => (depth, opened_at) = (1, start),
                b'(' => depth += 1,
                b')' if depth == 0 => cause = Some("this parenthesis closes nothing"),
                b')' => depth -= 1,
                _ => {
                    cause = if byte == b'"' { self.scan_quoted() } else { self.scan_word(start) }.err();
                    if tokens.len() < MAX_TOKENS {
                        tokens.push(Token(start..self.position));
                    } else {
                        cause = Some("this entry has more fields than any record can hold");
                    }
                }
            }
            if let Some(cause) = cause {
                first_fault.get_or_insert(Malformed { place: start..self.position, cause });
            }
        }
        if depth == 0 {
            return first_fault.map_or(Ok(()), Err);
        }
        if !self.distrusts_parentheses {
            self.distrusts_parentheses = true;
            self.position = entry_start;
            // The second pass only finds where to go on; the fault is known.
            self.scan_entry(tokens).ok();
            first_fault = first_fault.filter(|fault| fault.place.start < self.position);
        }
        let place = opened_at..opened_at + 1;
        Err(first_fault.unwrap_or(Malformed { place, cause: "this parenthesis is never closed" }))
    }

    /// Moves past the closing quote, or else to the end of the line.
    fn scan_quoted(&mut self) -> Result<(), &'static str> {
        while let Some(byte) = self.peek().filter(|byte| *byte != b'\n') {
            self.position += 1;
            match byte {
                b'"' => return Ok(()),
                b'\\' if self.peek().is_some() => self.position += 1,
                _ => {}
            }
        }
        Err("this quote is not closed on its line")
    }

    fn scan_word(&mut self, start: usize) -> Result<(), &'static str> {
        self.position = start;
        while let Some(byte) = self.peek() {
            if matches!(byte, b' ' | b'\t' | b'\r' | b'\n' | b';' | b'(' | b')' | b'"') {
                break;
            }
            self.position += 1;
            if byte == b'\\' {
                if matches!(self.peek(), None | Some(b'\n')) {
                    return Err("a backslash does not continue a line; use parentheses");
                }
                self.position += 1;
            }
        }
        Ok(())
    }

    fn peek(&self) -> Option<u8> {
        self.text.as_bytes().get(self.position).copied()
    }

    fn is_at_blank(&self) -> bool {
        matches!(self.peek(), Some(b' ' | b'\t'))
    }
}

/// The fields of an entry that are still to be read. Their escapes are as written.
#[derive(Clone)]
pub struct Fields<'a> {
    text: &'a str,
    rest: &'a [Token],
    /// What a fault points at: the whole entry at first, then the field last taken.
    pub place: Range<usize>,
}

impl<'a> Fields<'a> {
    /// The next field as written, with any quotes.
    pub fn peek(&self) -> Option<&'a str> {
        self.rest.first().map(|token| &self.text[token.0.clone()])
    }

    pub fn is_empty(&self) -> bool {
        self.rest.is_empty()
    }

    /// The next field, if it is there and is `wanted`.
    pub fn take_if(&mut self, wanted: impl FnOnce(&str) -> bool) -> Option<&'a str> {
        let field = self.peek().filter(|field| wanted(field))?;
        self.place = self.rest.split_off_first()?.0.clone();
        Some(field)
    }

    /// The next field, quoted or not, without its quotes.
    pub fn string(&mut self, what: &str) -> Result<&'a str, Fault> {
        self.take(what).map(unquote)
    }

    /// The next field, which must not be quoted.
    pub fn word(&mut self, what: &str) -> Result<&'a str, Fault> {
        let field = self.take(what)?;
        if field.starts_with('"') { Err(format!("expected {what}, without quotes").into()) } else { Ok(field) }
    }

    /// The value of the next field, by a `parse` that fails on anything but `what`.
    pub fn parse<T>(&mut self, what: &str, parse: impl FnOnce(&'a str) -> Option<T>) -> Result<T, Fault> {
        parse(self.word(what)?).ok_or_else(|| format!("expected {what}").into())
    }

    /// A quoted string that touches the field before, as in `alpn="h2"`.
    pub fn attached_string(&mut self) -> Option<&'a str> {
        let touches = self.rest.first()?.0.start == self.place.end;
        self.take_if(|field| touches && field.starts_with('"')).map(unquote)
    }

    /// Where the fields that are left lie.
    pub fn remainder(&self) -> Option<Range<usize>> {
        Some(self.rest.first()?.0.start..self.rest.last()?.0.end)
    }

    /// The fields that are left, as written.
    pub fn iter(&self) -> impl Iterator<Item = &'a str> {
        self.rest.iter().map(|token| &self.text[token.0.clone()])
    }

    /// The fields that are left as one line, each with its [`bytes_as_saved`].
    pub fn with_bytes_as_saved(&self) -> String {
        let mut line = String::new();
        let mut previous_end = None;
        for (Token(place), field) in self.rest.iter().zip(self.iter()) {
            if previous_end.replace(place.end).is_some_and(|end| end < place.start) {
                line.push(' ');
            }
            line += &bytes_as_saved(field);
        }
        line
    }

    /// Refuses anything that is left after `what`.
    pub fn finish(&mut self, what: &str) -> Result<(), Fault> {
        let Some(junk) = self.remainder() else { return Ok(()) };
        self.place = junk;
        Err(format!("unexpected text after {what}").into())
    }

    fn take(&mut self, what: &str) -> Result<&'a str, Fault> {
        self.take_if(|_| true).ok_or_else(|| format!("expected {what} after this").into())
    }
}

/// Gives back as `\DDD` each byte of `field` that was taken as Windows-1252.
pub fn bytes_as_saved(field: &str) -> String {
    let (mut spelt, mut is_escaped) = (String::new(), false);
    for &byte in WINDOWS_1252.encode(field).0.iter() {
        match byte {
            0..128 => spelt.push(byte.into()),
            _ if is_escaped => spelt += &byte.to_string(),
            _ => spelt += &format!("\\{byte}"),
        }
        is_escaped = byte == b'\\' && !is_escaped;
    }
    spelt
}

fn unquote(field: &str) -> &str {
    field.strip_prefix('"').and_then(|inner| inner.strip_suffix('"')).unwrap_or(field)
}
