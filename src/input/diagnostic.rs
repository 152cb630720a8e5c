//! Errors and warnings that point at a place in a file.

use std::fmt;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use annotate_snippets::{AnnotationKind, Group, Level, Origin, Renderer, Snippet};

/// A wrong file can be wrong on each of a million lines; past this many, messages are only counted.
const MAX_KEPT: usize = 50;

/// The decoded text of one file.
pub struct Source {
    pub path: PathBuf,
    pub text: String,
    /// The file was not Unicode, so each of its bytes was taken as a character of Windows-1252.
    pub has_guessed_characters: bool,
}

impl Source {
    pub fn new(path: impl Into<PathBuf>, text: impl Into<String>) -> Arc<Self> {
        Arc::new(Self { path: path.into(), text: text.into(), has_guessed_characters: false })
    }

    /// The bytes `range` of the text, narrowed to whole characters within it.
    pub fn span(self: &Arc<Self>, range: Range<usize>) -> Span {
        let start = self.text.floor_char_boundary(range.start);
        let end = self.text.floor_char_boundary(range.end).max(start);
        Span { source: Arc::clone(self), range: start..end }
    }
}

/// A stretch of a file. It shows as `path:line`.
#[derive(Clone)]
pub struct Span {
    source: Arc<Source>,
    range: Range<usize>,
}

impl Span {
    pub fn path(&self) -> &Path {
        &self.source.path
    }

    /// Counts from the top of the file, so it is for messages and not for loops over rows.
    pub fn line(&self) -> usize {
        1 + self.source.text[..self.range.start].matches('\n').count()
    }
}

impl fmt::Display for Span {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.source.path.display(), self.line())
    }
}

impl fmt::Debug for Span {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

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
}

impl fmt::Display for Diagnostic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let level = if self.is_error { Level::ERROR } else { Level::WARNING };
        let mut group = Group::with_title(level.primary_title(&self.message));
        let mut help = self.help.as_deref().map(printable);
        match &self.place {
            Place::Nowhere => {}
            Place::File(path) => group = group.element(Origin::path(path.to_string_lossy())),
            Place::Span(span @ Span { source, range }) => {
                // The renderer indexes every line that it is given, and a zone can have a million.
                let start = source.text[..range.start].rfind('\n').map_or(0, |newline| newline + 1);
                let end =
                    source.text[range.end..].find('\n').map_or(source.text.len(), |newline| range.end + newline + 1);
                let mark = AnnotationKind::Primary.span(range.start - start..range.end - start).label(help.take());
                let snippet = Snippet::source(&source.text[start..end])
                    .line_start(span.line())
                    .path(source.path.to_string_lossy());
                group = group.element(snippet.annotation(mark));
            }
        }
        if let Some(help) = help {
            group = group.element(Level::HELP.message(help));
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
        let Diagnostic { message, place, .. } = self.kept.iter().find(|diagnostic| diagnostic.is_error)?;
        Some(printable(&match place {
            Place::Nowhere => message.clone(),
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
    fn many_warnings_do_not_hide_an_error() {
        let mut diagnostics = Diagnostics::default();
        (0..60).for_each(|_| diagnostics.push(Diagnostic::warning("odd")));
        diagnostics.push(Diagnostic::error("wrong"));
        assert!(diagnostics.to_string().ends_with("error: wrong\n\n... and 10 more"));
    }
}
