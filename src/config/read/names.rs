//! The names that a config gives to things, and references to them.

use serde_json::{Value, json};

use super::item::{Form, Item};

/// As long as a DNS label, so that a name can stand in one.
const MAX_NAME_BYTES: usize = 63;

/// Takes what needs no escaping in a URL path, a metric label, a log line or a CSV cell.
pub fn parse_name(text: &str) -> Result<String, String> {
    let starts_well = text.starts_with(|first: char| first.is_ascii_alphanumeric());
    let is_plain = text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte));
    if starts_well && is_plain && text.len() <= MAX_NAME_BYTES {
        return Ok(text.to_owned());
    }
    Err(format!(
        "a name is 1 to {MAX_NAME_BYTES} ASCII letters, digits, \"-\", \"_\" or \".\", and starts with a letter or digit"
    ))
}

/// What [`parse_name`] takes.
pub(super) fn name_schema() -> Value {
    json!({"type": "string", "pattern": "^[A-Za-z0-9][A-Za-z0-9_.-]*$", "maxLength": MAX_NAME_BYTES})
}

/// The sorted names of one kind of thing. As a form, it reads a name and gives its id.
pub struct Names<'a, Id> {
    pub(super) what: &'static str,
    pub(super) sorted: Vec<&'a str>,
    pub(super) id: fn(usize) -> Id,
}

impl<'a, Id> Names<'a, Id> {
    /// Adds a name that exists whether or not the file defines it.
    pub fn with(mut self, name: &'a str) -> Self {
        if let Err(index) = self.sorted.binary_search(&name) {
            self.sorted.insert(index, name);
        }
        self
    }

    pub fn get(&self, name: &str) -> Option<Id> {
        self.sorted.binary_search(&name).ok().map(self.id)
    }

    pub fn ids(&self) -> Vec<Id> {
        (0..self.sorted.len()).map(self.id).collect()
    }
}

impl<Id> Form<'_> for &Names<'_, Id> {
    type Value = Id;

    fn read(&self, item: Item) -> Option<Id> {
        let name = item.value().as_str();
        let id = self.get(name.or_else(|| item.invalid(format!("expected the name of a {}, in quotes", self.what)))?);
        if id.is_none() {
            item.unknown(self.what, &self.sorted);
        }
        id
    }

    fn schema(&self) -> Value {
        name_schema()
    }
}
