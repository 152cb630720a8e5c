//! The name and the token of a challenge, as people and ACME clients give them.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::router::QueryName;
use crate::zone::WireName;

const PREFIX: &str = "_acme-challenge.";

/// ACME's own have 43 (RFC 8555 §8.4).
const MAX_TOKEN_CHARACTERS: usize = 64;

/// The owner of the TXT record, in lower case and without the final dot.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct ChallengeName {
    text: String,
    pub(super) wire: WireName,
}

/// The text of the TXT record.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String")]
pub struct ChallengeToken(pub(super) String);

/// Takes the name that is being certified, which may be a wildcard, or the owner itself.
impl FromStr for ChallengeName {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        const EXPECTED: &str = "expected a domain name in ASCII, such as g.cdn.example, *.g.cdn.example or \
                                _acme-challenge.g.cdn.example";
        let given = text.parse::<QueryName>().map_err(|_| EXPECTED)?.to_string();
        let domain = given.strip_prefix("*.").or(given.strip_prefix(PREFIX)).unwrap_or(&given);
        if !domain.bytes().all(|byte| is_base64url(byte) || byte == b'.') {
            return Err(EXPECTED);
        }
        let text = format!("{PREFIX}{domain}");
        let owner: QueryName = text.parse().map_err(|_| "with _acme-challenge before it, the name is too long")?;
        Ok(Self { text, wire: WireName::from(&owner.name) })
    }
}

impl FromStr for ChallengeToken {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        if (1..=MAX_TOKEN_CHARACTERS).contains(&text.len()) && text.bytes().all(is_base64url) {
            return Ok(Self(text.to_owned()));
        }
        Err(format!("expected a token in base64url: 1 to {MAX_TOKEN_CHARACTERS} letters, digits, - and _"))
    }
}

fn is_base64url(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || matches!(byte, b'-' | b'_')
}

impl TryFrom<String> for ChallengeName {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        text.parse()
    }
}

impl TryFrom<String> for ChallengeToken {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}

impl From<ChallengeName> for String {
    fn from(name: ChallengeName) -> Self {
        name.text
    }
}

impl fmt::Display for ChallengeName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}

impl fmt::Display for ChallengeToken {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_spelling_gives_one_owner() {
        for text in ["g.example", "*.G.example.", "_ACME-challenge.g.example."] {
            assert_eq!(&*text.parse::<ChallengeName>().unwrap().wire, b"\x0f_acme-challenge\x01g\x07example\0");
        }
        let too_long = "abc.".repeat(60);
        for wrong in ["", ".", "*", "*.*.example", "_acme-challenge.*.example", "a/b.example", "é.example", &too_long]
        {
            assert!(wrong.parse::<ChallengeName>().is_err(), "{wrong}");
        }
    }
}
