//! A bearer token of the HTTP API.

use std::fmt;

use crate::input::{Diagnostic, Source};

/// Longer than a signed web token, and short enough for any proxy's header limit.
const MAX_TOKEN_BYTES: usize = 4096;

#[derive(Clone)]
pub struct Token(pub(super) String);

impl Token {
    /// `None` unless `text` is one word of printable ASCII.
    pub fn from_text(text: &str) -> Option<Self> {
        let text = text.trim();
        let is_word = (1..=MAX_TOKEN_BYTES).contains(&text.len()) && text.bytes().all(|byte| byte.is_ascii_graphic());
        is_word.then(|| Self(text.to_owned()))
    }

    /// Errors do not show the text, as they end up in logs.
    pub fn parse(source: &Source) -> Result<Self, Diagnostic> {
        if let Some(token) = Self::from_text(&source.text) {
            return Ok(token);
        }
        let message = format!("a token file holds one word of 1 to {MAX_TOKEN_BYTES} printable ASCII characters");
        Err(Diagnostic::error(message).in_file(&source.path).help("make one with: openssl rand -hex 32"))
    }

    pub fn reveal(&self) -> &str {
        &self.0
    }
}

impl fmt::Debug for Token {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Token(..)")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn blanks_around_a_token_are_not_part_of_it() {
        assert_eq!(Token::parse(&Source::new("token", " sesame\n")).unwrap().reveal(), "sesame");
    }

    #[test]
    fn malformed_token_is_refused_without_being_shown() {
        for text in ["", "\n", "open sesame", "sesame\nsesame"] {
            let error = Token::parse(&Source::new("admin.token", text)).unwrap_err().to_string();
            assert!(error.contains("admin.token") && !error.contains("sesame"), "{error}");
        }
    }
}
