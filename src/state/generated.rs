//! The generated secrets that all nodes of a fleet must have alike, as the text of their files.

use std::fs;

use super::folder::{StateDir, WriteError};
use super::token::Token;
use crate::answer::CookieSecrets;
use crate::input::{Source, read_source};

/// Eight cookie secrets with comments, or the longest token.
const MAX_FILE_BYTES: u64 = 16 << 10;

/// The admin token is not one: it stays on its node.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Generated {
    Cookie,
    Cluster,
    Acme,
}

impl Generated {
    pub const fn file(self) -> &'static str {
        match self {
            Self::Cookie => "cookie.secret",
            Self::Cluster => "cluster.secret",
            Self::Acme => "acme.token",
        }
    }

    /// Holds the secret that the fleet's has replaced, which this node still accepts.
    pub(super) fn former_file(self) -> String {
        format!("{}.former", self.file())
    }

    pub fn is_valid(self, text: &str) -> bool {
        match self {
            Self::Cookie => CookieSecrets::parse(&Source::new(self.file(), text)).is_ok(),
            Self::Cluster | Self::Acme => Token::from_text(text).is_some(),
        }
    }

    /// `None` if the file is missing or damaged.
    pub fn read(self, state: &StateDir) -> Option<String> {
        let source = read_source(&state.path_of(self.file()), MAX_FILE_BYTES).ok()?;
        Some(source.text.trim().to_owned()).filter(|text| self.is_valid(text))
    }

    /// From then on, `text` is in use, and `former` is the only other secret that is accepted.
    pub fn replace(self, state: &StateDir, text: &str, former: Option<&str>) -> Result<(), WriteError> {
        match former {
            Some(former) => state.write(&self.former_file(), format!("{former}\n").as_bytes())?,
            None => drop(fs::remove_file(state.path_of(&self.former_file()))),
        }
        state.write(self.file(), format!("{text}\n").as_bytes())
    }
}
