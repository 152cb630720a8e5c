//! The values of gdnsd's config language, each with its place.

use std::str::FromStr;

use crate::import::notes::{Note, Notes};
use crate::input::Span;

#[derive(Debug)]
pub struct Value {
    pub span: Span,
    pub kind: Kind,
}

#[derive(Debug)]
pub enum Kind {
    Text(String),
    List(Vec<Value>),
    Hash(Vec<Entry>),
}

#[derive(Debug)]
pub struct Entry {
    pub key: String,
    /// Of the key.
    pub span: Span,
    pub value: Value,
}

impl Value {
    pub fn text(&self) -> Result<&str, Note> {
        if let Kind::Text(text) = &self.kind { Ok(text) } else { Err(self.expected("a single value")) }
    }

    pub fn parse<T: FromStr>(&self, what: &str) -> Result<T, Note> {
        self.text()?.parse().map_err(|_| self.expected(what))
    }

    pub fn flag(&self) -> Result<bool, Note> {
        self.text()?.to_ascii_lowercase().parse().map_err(|_| self.expected("true or false"))
    }

    /// Reads a state: `UP` or `DOWN`, perhaps with a slash and a TTL.
    pub fn is_down(&self) -> Result<bool, Note> {
        match self.text()?.split('/').next().unwrap_or_default().to_ascii_uppercase().as_str() {
            "DOWN" => Ok(true),
            "UP" => Ok(false),
            _ => Err(self.expected("UP or DOWN")),
        }
    }

    /// A lone value is a list of one.
    pub fn list(&self) -> &[Self] {
        if let Kind::List(items) = &self.kind { items } else { std::slice::from_ref(self) }
    }

    pub fn texts(&self) -> Result<Vec<&str>, Note> {
        self.list().iter().map(Self::text).collect()
    }

    pub fn is_hash(&self) -> bool {
        matches!(self.kind, Kind::Hash(_))
    }

    pub fn hash(&self) -> Result<&[Entry], Note> {
        if self.is_hash() { Ok(self.entries()) } else { Err(self.expected("keys and values in braces")) }
    }

    /// None unless it is a hash.
    pub fn entries(&self) -> &[Entry] {
        if let Kind::Hash(entries) = &self.kind { entries } else { &[] }
    }

    pub fn entry(&self, key: &str) -> Option<&Entry> {
        self.entries().iter().find(|entry| entry.key == key)
    }

    pub fn get(&self, key: &str) -> Option<&Self> {
        self.entry(key).map(|entry| &entry.value)
    }

    pub fn require(&self, key: &str) -> Result<&Self, Note> {
        self.get(key).ok_or_else(|| Note::at(&self.span, format!("{key} is missing here")))
    }

    /// Notes each key that is not `known`.
    pub fn note_others(&self, known: &[&str], notes: &mut Notes) {
        for entry in notes.take(self.hash()).unwrap_or_default() {
            if !known.contains(&entry.key.as_str()) {
                notes.at(&entry.span, format!("{} has no counterpart in usher; it is left out", entry.key));
            }
        }
    }

    pub fn expected(&self, what: &str) -> Note {
        let found = if let Kind::Text(text) = &self.kind { format!(", not \"{text:.60}\"") } else { String::new() };
        Note::at(&self.span, format!("expected {what}{found}"))
    }
}

/// Hashes around each other, whose settings the inner ones inherit.
#[derive(Clone, Default)]
pub struct Scope<'a>(Vec<&'a Value>);

impl<'a> Scope<'a> {
    pub fn with(&self, inner: &'a Value) -> Self {
        Self([&self.0[..], &[inner]].concat())
    }

    pub fn get(&self, key: &str) -> Option<&'a Value> {
        self.0.iter().rev().find_map(|hash| hash.get(key))
    }

    /// `place` is blamed if there is none.
    pub fn require(&self, key: &str, place: &'a Value) -> Result<&'a Value, Note> {
        self.get(key).map_or_else(|| place.require(key), Ok)
    }

    pub fn flag(&self, key: &str) -> Result<bool, Note> {
        self.get(key).map_or(Ok(false), Value::flag)
    }
}
