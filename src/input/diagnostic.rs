//! Errors and warnings that point at a place in a file.

use std::fmt;
use std::path::{Path, PathBuf};

use annotate_snippets::{AnnotationKind, Group, Level, Origin, Renderer, Snippet};

use super::secrecy::{holds_private_key, lines_without_secrets, without_secrets};
use super::{Lookalike, Span};

/// A wrong file can be wrong on each of a million lines; past this many, messages are only counted.
const MAX_KEPT: usize = 50;

/// Several screen lines. The renderer lays out all that it is given, and a wrong file can be one line of a gigabyte.
const MAX_QUOTED_BYTES: usize = 2000;

/// What is wrong, where, and what to do about it.
#[derive(Debug, Clone)]
pub struct Diagnostic {
    is_error: bool,
    message: String,
    place: Place,
    help: Option<String>,
}

#[derive(Debug, Clone)]
enum Place {
    Nowhere,
    File(PathBuf),
    Span(Span),
}

impl Diagnostic {
    pub fn error(message: impl Into<String>) -> Self {
        Self { is_error: true, message: message.into(), place: Place::Nowhere, help: None }
    }

    pub fn warning(message: impl Into<String>) -> Self {
        Self { is_error: false, ..Self::error(message) }
    }

    pub fn at(self, span: &Span) -> Self {
        Self { place: Place::Span(span.clone()), ..self }
    }

    /// For a fault of a whole file, such as a missing record.
    pub fn in_file(self, path: &Path) -> Self {
        Self { place: Place::File(path.to_owned()), ..self }
    }

    pub fn help(self, help: impl Into<String>) -> Self {
        Self { help: Some(help.into()), ..self }
    }

    fn fit_to_show(&self) -> Self {
        if let Place::Span(span) = &self.place
            && holds_private_key(&span.source.text)
        {
            let message = format!("line {} has a fault, which is not shown: the file holds a private key", span.line());
            let help = "name the right file here, and keep each key in a file of its own";
            return Self { message, ..self.clone() }.in_file(span.path()).help(help);
        }
        let (message, help) = (without_secrets(&self.message), self.help.as_deref().map(without_secrets));
        Self { message, help, ..self.clone() }
    }
}

impl fmt::Display for Diagnostic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { is_error, message, place, help } = self.fit_to_show();
        let level = if is_error { Level::ERROR } else { Level::WARNING };
        let mut group = Group::with_title(level.primary_title(&message));
        let mut help = help.as_deref().map(printable);
        let mut lookalike = None;
        match &place {
            Place::Nowhere => {}
            Place::File(path) => group = group.element(Origin::path(path.to_string_lossy())),
            Place::Span(span @ Span { source, range }) => {
                let (text, path) = (&source.text, source.path.to_string_lossy());
                let start = text[..range.start].rfind('\n').map_or(0, |newline| newline + 1);
                if range.start - start > MAX_QUOTED_BYTES {
                    let column = 1 + text[start..range.start].chars().count();
                    group = group.element(Origin::path(path).line(span.line()).char_column(column));
                } else {
                    let text = &text[..text.floor_char_boundary(range.start + MAX_QUOTED_BYTES)];
                    let marked_end = range.end.min(text.len());
                    let end = text[marked_end..].find('\n').map_or(text.len(), |newline| marked_end + newline + 1);
                    let mark = AnnotationKind::Primary.span(range.start - start..marked_end - start).label(help.take());
                    let lines = lines_without_secrets(&text[start..end]);
                    let snippet = Snippet::source(lines).line_start(span.line()).path(path);
                    group = group.element(snippet.annotation(mark));
                    // What stands before a fault may be its cause, and so may the character at which it stops.
                    lookalike = Lookalike::first_in(&text[start..text.ceil_char_boundary(marked_end + 1)]);
                }
            }
        }
        if let Some(help) = help {
            group = group.element(Level::HELP.message(help));
        }
        if let Some(lookalike) = lookalike {
            group = group.element(Level::NOTE.message(format!("this line has {lookalike}")));
        }
        f.write_str(&Renderer::plain().render(&[group]))
    }
}

/// Everything found wrong so far, so that one run reports all of it.
#[derive(Debug, Default)]
pub struct Diagnostics {
    kept: Vec<Diagnostic>,
    errors: usize,
    warnings: usize,
}

impl Diagnostics {
    pub fn push(&mut self, diagnostic: Diagnostic) {
        let count = if diagnostic.is_error { &mut self.errors } else { &mut self.warnings };
        *count += 1;
        if *count <= MAX_KEPT {
            self.kept.push(diagnostic);
        }
    }

    pub fn errors(&self) -> usize {
        self.errors
    }

    /// On one line, with its place.
    pub fn first_error(&self) -> Option<String> {
        let Diagnostic { message, place, .. } = self.kept.iter().find(|diagnostic| diagnostic.is_error)?.fit_to_show();
        Some(printable(&match place {
            Place::Nowhere => message,
            Place::File(path) => format!("{}: {message}", path.display()),
            Place::Span(span) => format!("{span}: {message}"),
        }))
    }

    pub fn warnings(&self) -> usize {
        self.warnings
    }
}

/// Those that are kept to be shown.
impl IntoIterator for Diagnostics {
    type Item = Diagnostic;
    type IntoIter = std::vec::IntoIter<Diagnostic>;

    fn into_iter(self) -> Self::IntoIter {
        self.kept.into_iter()
    }
}

impl fmt::Display for Diagnostics {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut parts: Vec<String> = self.kept.iter().map(Diagnostic::to_string).collect();
        let dropped = self.errors + self.warnings - self.kept.len();
        if dropped > 0 {
            parts.push(format!("... and {dropped} more"));
        }
        f.write_str(&parts.join("\n\n"))
    }
}

impl std::error::Error for Diagnostics {}

/// Keeps text from a file from steering the terminal. The renderer does this for titles and source lines only.
fn printable(text: &str) -> String {
    text.replace(char::is_control, "\u{fffd}")
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::input::Source;

    #[test]
    fn error_names_file_line_and_column() {
        let source = Source::new("usher.toml", "[[rule]]\nprefer = [\"frq\"]\n");
        let error = Diagnostic::error("unknown cluster").at(&source.span(19..24)).help("did you mean \"fra\"?");
        let text = error.to_string();
        assert!(text.contains("usher.toml:2:11"), "{text}");
        assert!(text.contains("^^^^^ did you mean \"fra\"?"), "{text}");
    }

    #[test]
    fn control_characters_never_reach_the_terminal() {
        let source = Source::new("a", "\x1b[2J");
        let text = Diagnostic::error("bad \x1b[2J").at(&source.span(0..99)).help("\x1b[2J").to_string();
        assert!(!text.contains('\x1b'), "{text:?}");
    }

    #[test]
    fn character_that_looks_plain_is_named() {
        let source = Source::new("a", "a\u{a0}= 1\nb = “x”\nc = y # “z”\n");
        let shown = |range| Diagnostic::error("wrong").at(&source.span(range)).to_string();
        assert!(shown(1..1).contains("has a non-breaking space (U+00A0)"));
        assert!(shown(11..18).contains("has a typographic quote (U+201C)"));
        assert!(!shown(23..24).contains("note"));
    }

    #[test]
    fn fault_in_a_very_long_line_is_located_and_shown_short() {
        let source = Source::new("a", format!("\n{}", "é".repeat(1 << 20)));
        for (range, place) in [(3..1 << 21, "a:2:2"), (200_001..200_003, "a:2:100001")] {
            let text = Diagnostic::error("wrong").at(&source.span(range)).help("mend it").to_string();
            assert!(text.contains(place) && text.contains("mend it") && text.len() < 5000, "{text}");
        }
    }

    #[test]
    fn many_warnings_do_not_hide_an_error() {
        let mut diagnostics = Diagnostics::default();
        (0..60).for_each(|_| diagnostics.push(Diagnostic::warning("odd")));
        diagnostics.push(Diagnostic::error("wrong"));
        assert!(diagnostics.to_string().ends_with("error: wrong\n\n... and 10 more"));
    }
}
