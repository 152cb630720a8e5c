//! Characters that word processors and web pages put in place of plain ones.

use std::fmt;

/// It shows as what it is, and what to do.
#[derive(Debug, Clone, Copy)]
pub struct Lookalike {
    character: char,
    what: &'static str,
    plain: &'static str,
}

impl Lookalike {
    pub fn first_in(text: &str) -> Option<Self> {
        text.chars().find_map(|character| {
            let (what, plain) = match character {
                '\0'..='\u{7f}' => return None,
                '\u{a0}' | '\u{2007}' | '\u{202f}' => ("a non-breaking space", "type a plain space"),
                '“' | '”' | '„' | '«' | '»' => ("a typographic quote", "type a plain \""),
                '‘' | '’' | '‚' => ("a typographic quote", "type a plain '"),
                '\u{2010}'..='\u{2015}' | '\u{2212}' => ("a typographic dash", "type a plain -"),
                '\u{ff01}'..='\u{ff5e}' => ("a full-width character", "type it in ASCII"),
                _ if character.is_whitespace() => ("a typographic space", "type a plain space"),
                _ if is_invisible(character) => ("an invisible character", "delete it"),
                _ => return None,
            };
            Some(Self { character, what, plain })
        })
    }
}

impl fmt::Display for Lookalike {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} (U+{:04X}); {}", self.what, u32::from(self.character), self.plain)
    }
}

/// Soft hyphens, spaces of no width, marks of direction and byte-order marks.
pub(super) fn is_invisible(character: char) -> bool {
    matches!(
        character,
        '\u{ad}' | '\u{200b}' | '\u{200e}' | '\u{200f}' | '\u{202a}'..='\u{202e}' | '\u{2060}' | '\u{feff}'
    )
}
