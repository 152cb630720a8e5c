//! Reads gdnsd's config language, with the files that it includes.

use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use foldhash::HashMap;

use super::template;
use super::value::{Entry, Kind, Value};
use crate::import::notes::Notes;
use crate::input::{Diagnostic, ReadError, Source, Span, read_source};

/// Half a million `nets` with long lists, which is about what a config of usher's holds.
const MAX_BYTES: u64 = 64 << 20;
/// Real configs nest about ten deep. This stops a file that includes itself, and bounds the stack.
const MAX_DEPTH: usize = 64;
/// A file for each resource of a very large setup.
const MAX_FILES: usize = 10_000;

const INCLUDE: &str = "$include{";

/// How a glob matches in a shell.
const SHELL: glob::MatchOptions =
    glob::MatchOptions { case_sensitive: true, require_literal_separator: true, require_literal_leading_dot: true };

/// A missing include and a template's statement get a note; any other fault is an error.
pub fn read(path: &Path, notes: &mut Notes) -> Result<Value, Diagnostic> {
    let source = read_source(path, MAX_BYTES).map_err(|error| Diagnostic::error(error.to_string()))?;
    let mut totals = Totals { bytes: source.text.len() as u64, files: 1 };
    Parser { source: &source, position: 0, depth: 0, totals: &mut totals, notes }.file()
}

struct Totals {
    bytes: u64,
    files: usize,
}

struct Parser<'a> {
    source: &'a Arc<Source>,
    position: usize,
    depth: usize,
    totals: &'a mut Totals,
    notes: &'a mut Notes,
}

impl<'a> Parser<'a> {
    /// A file is a list in brackets, or a hash without braces.
    fn file(&mut self) -> Result<Value, Diagnostic> {
        if !self.rest().starts_with('[') {
            return Ok(Value { span: self.here(), kind: Kind::Hash(self.entries(None)?) });
        }
        let value = self.value()?;
        if self.rest().is_empty() { Ok(value) } else { Err(self.error("unexpected text after the list")) }
    }

    fn value(&mut self) -> Result<Value, Diagnostic> {
        let (rest, span) = (self.rest(), self.here());
        self.depth += 1;
        if self.depth > MAX_DEPTH {
            return Err(self.error(&format!("values nest more than {MAX_DEPTH} deep")));
        }
        let kind = if rest.starts_with(INCLUDE) {
            let mut files = self.include()?;
            if files.len() > 1 {
                return Err(Diagnostic::error("an $include that stands for a value must name one file").at(&span));
            }
            files.pop().map_or(Kind::Hash(Vec::new()), |file| file.kind)
        } else if template::leading(rest).is_none() && self.take("{") {
            Kind::Hash(self.entries(Some(&span))?)
        } else if self.take("[") {
            Kind::List(self.items(&span)?)
        } else {
            Kind::Text(self.text("a value")?)
        };
        self.depth -= 1;
        Ok(Value { span, kind })
    }

    fn items(&mut self, opening: &Span) -> Result<Vec<Value>, Diagnostic> {
        let mut items = Vec::new();
        while !self.take("]") {
            if self.rest().is_empty() {
                return Err(Diagnostic::error("this bracket is never closed").at(opening));
            }
            items.push(self.value()?);
            self.take(",");
        }
        Ok(items)
    }

    /// Up to the brace that closes `opening`, or else to the end of the file.
    fn entries(&mut self, opening: Option<&Span>) -> Result<Vec<Entry>, Diagnostic> {
        let mut entries = Vec::new();
        while !(opening.is_some() && self.take("}")) {
            let (rest, span) = (self.rest(), self.here());
            if rest.is_empty() {
                let Some(opening) = opening else { break };
                return Err(Diagnostic::error("this brace is never closed").at(opening));
            } else if rest.starts_with(INCLUDE) {
                for file in self.include()? {
                    let Kind::Hash(included) = file.kind else {
                        return Err(Diagnostic::error("expected keys and values, not a list").at(&file.span));
                    };
                    entries.extend(included);
                }
            } else {
                let key = self.text("a key")?;
                if self.take("=>") || self.take("=") {
                    entries.push(Entry { key, span, value: self.value()? });
                } else if template::leading(&key).is_some() {
                    self.notes.at(&span, format!("{}; it is left out", template::UNRENDERED));
                } else {
                    return Err(self.error("expected => after the key"));
                }
            }
            self.take(",");
        }
        refuse_repeats(&entries)?;
        Ok(entries)
    }

    fn include(&mut self) -> Result<Vec<Value>, Diagnostic> {
        let span = self.here();
        let fail = |message: String| Diagnostic::error(message).at(&span);
        self.position += INCLUDE.len();
        let pattern = self.text("a file name")?;
        if !self.take("}") {
            return Err(self.error("expected } after the file name"));
        }
        let folder = self.source.path.parent().unwrap_or(Path::new(""));
        let paths = matching(folder, &pattern).map_err(fail)?;
        if paths.is_empty() && !folder.join(&pattern).is_dir() {
            let path = folder.join(&pattern);
            self.notes.at(&span, format!("there is no file {}; what it would hold is left out", path.display()));
        }
        let mut files = Vec::new();
        for path in paths {
            self.totals.files += 1;
            if self.depth >= MAX_DEPTH || self.totals.files > MAX_FILES {
                let limits = format!("includes nest more than {MAX_DEPTH} deep or pass {MAX_FILES} files");
                return Err(fail(format!("{limits}; does a file include itself?")));
            }
            let source = match read_source(&path, MAX_BYTES) {
                Err(error) if matches!(&error, ReadError::Io { cause, .. } if cause.kind() == ErrorKind::NotFound) => {
                    self.notes.at(&span, format!("{error}; what it would hold is left out"));
                    continue;
                }
                result => result.map_err(|error| fail(error.to_string()))?,
            };
            self.totals.bytes += source.text.len() as u64;
            if self.totals.bytes > MAX_BYTES {
                return Err(fail(format!("the config passes the limit of {} MiB", MAX_BYTES >> 20)));
            }
            let depth = self.depth + 1;
            files.push(Parser { source: &source, position: 0, depth, totals: self.totals, notes: self.notes }.file()?);
        }
        Ok(files)
    }

    /// A string, quoted or not. A template's marks stay in it, to be refused where it is used.
    fn text(&mut self, what: &str) -> Result<String, Diagnostic> {
        let is_quoted = self.take("\"");
        let (rest, mut length) = (&self.source.text[self.position..], 0);
        let mut bytes = Vec::new();
        while let Some(&byte) = rest.as_bytes().get(length) {
            let mark = rest.get(length..).filter(|_| !is_quoted).and_then(template::leading);
            if let Some(mark) = mark {
                bytes.extend(mark.bytes());
                length += mark.len();
            } else if byte == b'\\' {
                let escaped = unescape(&rest.as_bytes()[length + 1..]);
                let (byte, width) =
                    escaped.ok_or_else(|| self.error("an escape is \\ and a character, or \\000 to \\255"))?;
                bytes.push(byte);
                length += 1 + width;
            } else if byte == b'"' || !is_quoted && (byte.is_ascii_whitespace() || b"[]{};#,=".contains(&byte)) {
                break;
            } else {
                bytes.push(byte);
                length += 1;
            }
        }
        if is_quoted && length == rest.len() {
            return Err(self.error("this quote is never closed"));
        } else if !is_quoted && (length == 0 || rest.starts_with('$')) {
            return Err(self.error(&format!("expected {what}")));
        }
        self.position += length + usize::from(is_quoted);
        Ok(String::from_utf8_lossy(&bytes).into_owned())
    }

    fn take(&mut self, mark: &str) -> bool {
        let is_next = self.rest().starts_with(mark);
        self.position += if is_next { mark.len() } else { 0 };
        is_next
    }

    /// Moves past white space and comments.
    fn rest(&mut self) -> &'a str {
        let text = &self.source.text;
        let mut rest = text[self.position..].trim_ascii_start();
        while rest.starts_with(['#', ';']) {
            rest = rest.split_once('\n').map_or("", |(_, next)| next.trim_ascii_start());
        }
        self.position = text.len() - rest.len();
        rest
    }

    fn here(&self) -> Span {
        self.source.span(self.position..self.position + 1)
    }

    fn error(&self, message: &str) -> Diagnostic {
        Diagnostic::error(message).at(&self.here())
    }
}

/// The byte that follows a backslash, and the length of its spelling.
fn unescape(rest: &[u8]) -> Option<(u8, usize)> {
    match *rest.first()? {
        b'0'..=b'9' => Some((str::from_utf8(rest.get(..3)?).ok()?.parse().ok()?, 3)),
        byte => Some((byte, 1)),
    }
}

fn refuse_repeats(entries: &[Entry]) -> Result<(), Diagnostic> {
    let mut seen = HashMap::default();
    for Entry { key, span, .. } in entries {
        if let Some(first) = seen.insert(key, span) {
            return Err(Diagnostic::error(format!("{key} is set twice"))
                .at(span)
                .help(format!("it is also at {first}")));
        }
    }
    Ok(())
}

/// The files that a name, a glob or a folder stands for, in order of name.
fn matching(folder: &Path, pattern: &str) -> Result<Vec<PathBuf>, String> {
    let whole = Path::new(&glob::Pattern::escape(&folder.to_string_lossy())).join(pattern);
    let whole = if folder.join(pattern).is_dir() { whole.join("*") } else { whole };
    let paths = glob::glob_with(&whole.to_string_lossy(), SHELL).map_err(|error| error.msg.to_owned())?;
    let paths = paths.take(MAX_FILES + 1).collect::<Result<Vec<_>, _>>().map_err(|error| error.to_string())?;
    // A pipe would block. A broken link stays, to be noted.
    Ok(paths.into_iter().filter(|path| path.is_file() || !path.exists()).collect())
}
