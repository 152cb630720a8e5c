//! The text of a file, and places in it.

use std::fmt;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};

/// Finding a line counts through at most this much text, and the index is a five-hundredth of the text's size.
const BLOCK_BYTES: usize = 4096;

/// The decoded text of one file.
pub struct Source {
    pub path: PathBuf,
    pub text: String,
    /// The file was not Unicode, so each of its bytes was taken as a character of Windows-1252.
    pub has_guessed_characters: bool,
    /// The line that each block of the text starts in. Most files are never asked for a line.
    block_lines: OnceLock<Vec<usize>>,
}

impl Source {
    pub fn new(path: impl Into<PathBuf>, text: impl Into<String>) -> Arc<Self> {
        Self::decoded(path.into(), text.into(), false)
    }

    pub fn decoded(path: PathBuf, text: String, has_guessed_characters: bool) -> Arc<Self> {
        Arc::new(Self { path, text, has_guessed_characters, block_lines: OnceLock::new() })
    }

    /// The bytes `range` of the text, narrowed to whole characters within it.
    pub fn span(self: &Arc<Self>, range: Range<usize>) -> Span {
        let start = self.text.floor_char_boundary(range.start);
        let end = self.text.floor_char_boundary(range.end).max(start);
        Span { source: Arc::clone(self), range: start..end }
    }

    /// Whether `part` of the text may hold other characters than its writer saw.
    pub fn is_doubtful(&self, part: &str) -> bool {
        !part.is_ascii() && (self.has_guessed_characters || part.contains(char::REPLACEMENT_CHARACTER))
    }
}

/// A stretch of a file. It shows as `path:line`.
#[derive(Clone)]
pub struct Span {
    pub(super) source: Arc<Source>,
    pub(super) range: Range<usize>,
}

impl Span {
    pub fn path(&self) -> &Path {
        &self.source.path
    }

    pub fn line(&self) -> usize {
        let (text, block) = (self.source.text.as_bytes(), self.range.start / BLOCK_BYTES);
        let block_lines = self.source.block_lines.get_or_init(|| {
            let mut lines = vec![1];
            text.chunks(BLOCK_BYTES).for_each(|block| lines.push(lines[lines.len() - 1] + line_breaks(block)));
            lines
        });
        block_lines[block] + line_breaks(&text[block * BLOCK_BYTES..self.range.start])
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

pub(super) fn line_breaks(text: &[u8]) -> usize {
    text.iter().filter(|&&byte| byte == b'\n').count()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lines_are_counted_across_blocks() {
        let source = Source::new("a", "123\n".repeat(BLOCK_BYTES));
        for offset in [0, 3, 4, BLOCK_BYTES - 1, BLOCK_BYTES, 3 * BLOCK_BYTES + 5, 4 * BLOCK_BYTES] {
            assert_eq!(source.span(offset..offset).line(), offset / 4 + 1);
        }
    }
}
