//! Hands out the keys of a table, and reports those that are missing or unknown.

use std::ops::Range;
use std::path::PathBuf;
use std::sync::Arc;

use serde_json::{Value, json};
use toml::de::DeTable;

use super::item::{Form, Item, Reader, quoted};
use super::names::{Names, parse_name};
use super::outline::{Outline, by_names};
use super::syntax;
use crate::config::suggest::nearest;
use crate::input::{Diagnostics, Source};

/// Parses `source` and gives its top table to `read`. Errors come out in the order of the file.
pub fn document<T>(
    source: &Arc<Source>,
    diagnostics: &mut Diagnostics,
    read: impl FnOnce(&mut Table) -> Option<T>,
) -> Option<T> {
    let reader = Reader { source: Arc::clone(source), errors: Default::default() };
    let (top, mistakes) = syntax::parse(&source.text);
    // What is recovered from broken syntax is a guess, and errors about a guess mislead.
    let value = if mistakes.is_empty() {
        syntax::warn_of_doubtful_text(source, &top, diagnostics);
        Table::read(&reader, Some(&top), 0..0, read)
    } else {
        None
    };
    for mistake in mistakes {
        reader.error(mistake.span().unwrap_or_default(), "invalid TOML", mistake.message());
    }
    let mut errors = reader.errors.take();
    errors.sort_by_key(|(offset, _)| *offset);
    let value = value.filter(|_| errors.is_empty());
    errors.into_iter().for_each(|(_, error)| diagnostics.push(error));
    value
}

/// Reads some keys of a document that has mistakes. `None` if one of them is in what `read` asks for.
pub fn excerpt<T>(source: &Arc<Source>, read: impl FnOnce(&mut Table) -> Option<T>) -> Option<T> {
    let reader = Reader { source: Arc::clone(source), errors: Default::default() };
    let (top, _) = syntax::parse(&source.text);
    let value = read(&mut Table::new(&reader, Some(&top), 0..0));
    value.filter(|_| reader.errors.take().is_empty())
}

pub struct Table<'a> {
    reader: &'a Reader,
    /// `None` for a table that the file leaves out.
    entries: Option<&'a DeTable<'a>>,
    header: Range<usize>,
    known: Vec<&'static str>,
    missing: Vec<&'static str>,
    /// Only in a run for the schema.
    outline: Option<Outline>,
}

impl<'a> Table<'a> {
    /// Gives the table that `item` should be to `read`.
    pub fn of<T>(item: Item<'a>, read: impl FnOnce(&mut Self) -> Option<T>) -> Option<T> {
        let entries = item.value().as_table().or_else(|| item.invalid("expected a table of keys"))?;
        Self::read(item.reader, Some(entries), item.value.span(), read)
    }

    /// The JSON Schema of the tables that `read` takes.
    pub fn schema<T>(read: impl FnOnce(&mut Table) -> T) -> Value {
        let reader = Reader { source: Source::new("", ""), errors: Default::default() };
        Table::new(&reader, None, 0..0).schema_within(read)
    }

    /// The value of `key`; `None` if it is left out or wrong.
    pub fn optional<F: Form<'a>>(&mut self, key: &'static str, form: F) -> Option<F::Value> {
        self.outline(key, |_| form.schema());
        form.read(self.declare(key)?)
    }

    pub fn required<F: Form<'a>>(&mut self, key: &'static str, form: F) -> Option<F::Value> {
        self.require(key);
        self.optional(key, form)
    }

    /// Makes it an error to leave out `key`.
    pub fn require(&mut self, key: &'static str) {
        if self.item(key).is_none() {
            self.missing.push(key);
        }
    }

    /// What the file has under `key`, right or wrong. This does not make the key known.
    pub fn item(&self, key: &'static str) -> Option<Item<'a>> {
        Some(Item { reader: self.reader, key, value: self.entries?.get(key)? })
    }

    /// Whether the file has `key`. The schema is for any file, so there it may.
    pub fn may_have(&self, key: &'static str) -> bool {
        self.outline.is_some() || self.item(key).is_some()
    }

    /// Reads `[key]`, which is empty if it is left out.
    pub fn section<T>(&mut self, key: &'static str, read: impl FnOnce(&mut Self) -> T) -> Option<T> {
        if let Some(outline) = &self.outline {
            outline.add(key, self.schema_within(read));
            return None;
        }
        match self.declare(key) {
            Some(item) => Self::of(item, |table| Some(read(table))),
            None => Self::read(self.reader, None, self.header.clone(), |table| Some(read(table))),
        }
    }

    /// Reads each `[[key]]`.
    pub fn sections<T>(
        &mut self,
        key: &'static str,
        limit: usize,
        mut read: impl FnMut(&mut Self) -> Option<T>,
    ) -> Option<Vec<T>> {
        self.outline(key, |table| json!({"type": "array", "items": table.schema_within(&mut read), "maxItems": limit}));
        let Some(item) = self.declare(key) else { return Some(Vec::new()) };
        let tables = item.value().as_array().or_else(|| item.invalid(format!("start each {key} with [[{key}]]")))?;
        if let Some(value) = tables.get(limit) {
            self.reader.error(value.span(), format!("too many [[{key}]] tables"), format!("the limit is {limit}"));
            return None;
        }
        let values: Vec<_> = tables.iter().map(|value| Self::of(Item { value, ..item }, &mut read)).collect();
        values.into_iter().collect()
    }

    /// The names of all `[key.NAME]`, so that they can be referred to before they are read.
    pub fn names<Id>(&mut self, key: &'static str, limit: usize, id: fn(usize) -> Id) -> Names<'a, Id> {
        let help = format!("start each {key} with [{key}.NAME]");
        let tables = self.declare(key).and_then(|item| item.value().as_table().or_else(|| item.invalid(&help)));
        let mut sorted = Vec::new();
        for (name, value) in tables.into_iter().flatten() {
            if sorted.len() == limit {
                self.reader.error(
                    name.span(),
                    format!("too many [{key}.NAME] tables"),
                    format!("the limit is {limit}"),
                );
                break;
            }
            if !value.get_ref().is_table() {
                self.reader.error(name.span(), format!("{} is not a {key}", quoted(name.get_ref())), &help);
            } else if let Err(help) = parse_name(name.get_ref()) {
                self.reader.error(name.span(), format!("invalid {key} name {}", quoted(name.get_ref())), help);
            }
            sorted.push(name.get_ref().as_ref());
        }
        sorted.sort_unstable();
        Names { what: key, sorted, id }
    }

    /// Reads the table of each of `names`, in the order of their ids.
    pub fn named_sections<Id, T>(
        &self,
        names: &Names<'a, Id>,
        mut read: impl FnMut(Id, &str, &mut Self) -> Option<T>,
    ) -> Option<Vec<T>> {
        self.outline(names.what, |table| by_names(table.schema_within(|table| read((names.id)(0), "", table))));
        let tables = self.item(names.what).and_then(|item| item.value().as_table());
        let read_one = |(index, &name): (usize, &&str)| {
            let (entries, header) = match tables.and_then(|tables| tables.get(name)) {
                Some(value) => (Some(value.get_ref().as_table()?), value.span()),
                None => (None, self.header.clone()),
            };
            Self::read(self.reader, entries, header, |table| read((names.id)(index), name, table))
        };
        let values: Vec<_> = names.sorted.iter().enumerate().map(read_one).collect();
        values.into_iter().collect()
    }

    /// Reads `key = { NAME = value, ... }`, in the order of the names' ids.
    pub fn by_name<Id: Ord, F: Form<'a>>(
        &mut self,
        key: &'static str,
        names: &Names<Id>,
        form: F,
    ) -> Vec<(Id, F::Value)> {
        self.outline(key, |_| by_names(form.schema()));
        let Some(item) = self.declare(key) else { return Vec::new() };
        let entries = item.value().as_table();
        let entries = entries.or_else(|| item.invalid(format!("expected a table with a key for each {}", names.what)));
        let mut values = Vec::new();
        for (name, value) in entries.into_iter().flatten() {
            let id = names.get(name.get_ref());
            if id.is_none() {
                self.reader.unknown(name.span(), names.what, name.get_ref(), &names.sorted);
            }
            values.extend(id.zip(form.read(Item { value, ..item })));
        }
        values.sort_by(|(one, _), (other, _)| one.cmp(other));
        values
    }

    /// Reports an error at the value of `key`, or at the table if the key is left out.
    pub fn error(&self, key: &'static str, message: impl Into<String>, help: impl Into<String>) {
        let range = self.item(key).map_or(self.header.clone(), |item| item.value.span());
        self.reader.error(range, message, help);
    }

    /// `path` as seen from the config file's folder.
    pub fn beside_file(&self, path: &str) -> PathBuf {
        self.reader.beside_file(path)
    }

    /// How many errors the whole document has so far.
    pub fn errors(&self) -> usize {
        self.reader.errors.borrow().len()
    }

    fn new(reader: &'a Reader, entries: Option<&'a DeTable<'a>>, header: Range<usize>) -> Self {
        Self { reader, entries, header, known: Vec::new(), missing: Vec::new(), outline: None }
    }

    fn outline(&self, key: &'static str, schema: impl FnOnce(&Self) -> Value) {
        if let Some(outline) = &self.outline {
            outline.add(key, schema(self));
        }
    }

    /// Gives `read` an empty table. The keys that it then misses are the required ones.
    fn schema_within<T>(&self, read: impl FnOnce(&mut Self) -> T) -> Value {
        let mut table = Self { outline: Some(Outline::default()), ..Self::new(self.reader, None, 0..0) };
        read(&mut table);
        table.outline.unwrap_or_default().into_schema(&table.missing)
    }

    fn declare(&mut self, key: &'static str) -> Option<Item<'a>> {
        self.known.push(key);
        self.item(key)
    }

    fn read<T>(
        reader: &'a Reader,
        entries: Option<&'a DeTable<'a>>,
        header: Range<usize>,
        read: impl FnOnce(&mut Self) -> Option<T>,
    ) -> Option<T> {
        let mut table = Self::new(reader, entries, header);
        let value = read(&mut table);
        table.finish();
        value
    }

    fn finish(mut self) {
        for (key, _) in self.entries.into_iter().flatten() {
            let written = key.get_ref().as_ref();
            if !self.known.contains(&written) {
                self.reader.unknown(key.span(), "key", written, &self.known);
                // A misspelt key is one mistake, not an unknown key and a missing one.
                let meant = nearest(written, self.known.iter().copied());
                self.missing.retain(|&missing| Some(missing) != meant);
            }
        }
        for key in self.missing {
            self.reader.error(self.header.clone(), format!("missing key \"{key}\""), format!("add {key} = ... here"));
        }
    }
}
