//! What an import could not carry over, by file and line.

use std::collections::BTreeSet;
use std::fmt;
use std::path::Path;

use serde::Serialize;

use crate::input::{Lookalike, Span};

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub struct Note {
    file: String,
    /// `None` is the whole file.
    line: Option<usize>,
    message: String,
}

impl Note {
    /// A key or value that the message quotes may differ from the usual one in a way that cannot be seen.
    pub fn at(span: &Span, message: impl Into<String>) -> Self {
        let mut message = message.into();
        if let Some(lookalike) = Lookalike::first_in(&message) {
            message += &format!(" (it has {lookalike})");
        }
        Self { line: Some(span.line()), ..Self::in_file(span.path(), message) }
    }

    pub fn in_file(path: &Path, message: impl Into<String>) -> Self {
        Self { file: path.display().to_string(), line: None, message: message.into() }
    }

    /// Adds what follows from it.
    pub fn so(self, consequence: &str) -> Self {
        Self { message: format!("{}; {consequence}", self.message), ..self }
    }
}

/// On one line, whatever the files held.
impl fmt::Display for Note {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let line = self.line.map(|line| format!(":{line}")).unwrap_or_default();
        f.write_str(&format!("{}{line}: {}", self.file, self.message).replace(char::is_control, "\u{fffd}"))
    }
}

/// In the order of files and lines, each once.
#[derive(Default)]
pub struct Notes(BTreeSet<Note>);

impl Notes {
    pub fn push(&mut self, note: Note) {
        self.0.insert(note);
    }

    pub fn at(&mut self, span: &Span, message: impl Into<String>) {
        self.push(Note::at(span, message));
    }

    /// The value, or else a note that its setting is left out.
    pub fn take<T>(&mut self, result: Result<T, Note>) -> Option<T> {
        result.map_err(|note| self.push(note.so("it is left out"))).ok()
    }

    pub fn into_list(self) -> Vec<Note> {
        self.0.into_iter().collect()
    }
}
