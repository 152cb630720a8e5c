//! One value of the document, and the means to complain about it.

use std::cell::RefCell;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use toml::Spanned;
use toml::de::DeValue;

use crate::config::suggest::suggestion;
use crate::input::{Diagnostic, Source, Span};

/// A suggestion compares against every name and a line number takes a count, so only the first errors get them.
const MAX_SUGGESTIONS: usize = 200;

/// A kind of value: what TOML it takes, and what it becomes.
pub trait Form<'a> {
    type Value;

    /// `None` means that an error was reported.
    fn read(&self, item: Item<'a>) -> Option<Self::Value>;

    /// A JSON Schema that allows all that `read` takes. It may allow more.
    fn schema(&self) -> serde_json::Value;
}

/// The file being read, and its errors with their offsets.
pub(super) struct Reader {
    pub source: Arc<Source>,
    pub errors: RefCell<Vec<(usize, Diagnostic)>>,
}

impl Reader {
    pub fn beside_file(&self, path: &str) -> PathBuf {
        self.source.path.parent().unwrap_or(Path::new("")).join(path)
    }

    pub fn error(&self, range: Range<usize>, message: impl Into<String>, help: impl Into<String>) {
        let error = Diagnostic::error(message).at(&self.source.span(range.clone())).help(help);
        self.errors.borrow_mut().push((range.start, error));
    }

    pub fn unknown(&self, range: Range<usize>, what: &str, written: &str, known: &[&str]) {
        let help =
            if self.errors.borrow().len() < MAX_SUGGESTIONS { suggestion(written, known) } else { String::new() };
        self.error(range, format!("unknown {what} {}", quoted(written)), help);
    }
}

#[derive(Clone, Copy)]
pub struct Item<'a> {
    pub(super) reader: &'a Reader,
    /// The key that it stands under, also when it is one of a list.
    pub key: &'a str,
    pub(super) value: &'a Spanned<DeValue<'a>>,
}

impl<'a> Item<'a> {
    pub fn value(self) -> &'a DeValue<'a> {
        self.value.get_ref()
    }

    pub fn span(self) -> Span {
        self.reader.source.span(self.value.span())
    }

    pub fn error(self, message: impl Into<String>, help: impl Into<String>) {
        self.reader.error(self.value.span(), message, help);
    }

    /// Reports that the value is not what its key takes.
    pub fn invalid<T>(self, help: impl Into<String>) -> Option<T> {
        self.error(format!("invalid value for {}", quoted(self.key)), help);
        None
    }

    /// Reports that the value repeats `first`.
    pub fn repeats(self, what: &str, first: Self) {
        let is_early = self.reader.errors.borrow().len() < MAX_SUGGESTIONS;
        let help = if is_early { format!("the first is on line {}", first.span().line()) } else { String::new() };
        self.error(format!("duplicate {what}"), help);
    }

    /// Reports that the value, a string, is none of the `known` names of a `what`.
    pub fn unknown(self, what: &str, known: &[&str]) {
        self.reader.unknown(self.value.span(), what, self.value().as_str().unwrap_or_default(), known);
    }
}

/// The start of `text` in quotes, for a message of one line.
pub(super) fn quoted(text: &str) -> String {
    /// A whole DNS label.
    const MAX_SHOWN_BYTES: usize = 63;
    let shown = &text[..text.floor_char_boundary(MAX_SHOWN_BYTES)];
    format!("{shown:?}{}", if shown.len() < text.len() { "..." } else { "" })
}
