//! Reads the secrets that the config names, and generates the others once.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use data_encoding::HEXLOWER;

use super::folder::{StateDir, WriteError};
use super::token::Token;
use crate::answer::CookieSecrets;
use crate::config::{Config, NamedFile};
use crate::input::{Diagnostic, Diagnostics, ReadError, Source, read_source};

const TOKEN_FILE: &str = "admin.token";
const COOKIE_FILE: &str = "cookie.secret";

/// Twice what makes guessing hopeless.
const TOKEN_BYTES: usize = 32;
/// The key of SipHash (RFC 9018 §4.4).
const COOKIE_BYTES: usize = 16;
/// Room for any amount of comment around a few secrets.
const MAX_FILE_BYTES: u64 = 1 << 20;

/// The secrets in files that the config names.
pub struct NamedSecrets {
    token: Option<Token>,
    cookies: Option<CookieSecrets>,
}

pub struct Secrets {
    pub token: Token,
    pub cookies: CookieSecrets,
}

#[derive(Debug, thiserror::Error)]
pub enum SecretError {
    #[error(transparent)]
    Read(#[from] ReadError),
    #[error(transparent)]
    Write(#[from] WriteError),
    #[error("cannot get random bytes for a secret: {0}")]
    Random(getrandom::Error),
    #[error("{} is damaged; delete it, and usher makes a new one when it starts", .0.display())]
    Damaged(PathBuf),
}

/// Where the admin token is, or will be once the router has started.
pub fn token_path(config: &Config) -> PathBuf {
    config.http.token_file.as_ref().map_or_else(|| config.state_dir.join(TOKEN_FILE), |file| file.path.clone())
}

impl NamedSecrets {
    /// A faulty file is left out, so the result must not be used after an error.
    pub fn read(config: &Config, diagnostics: &mut Diagnostics) -> Self {
        let token = config.http.token_file.as_ref().map(|file| Token::parse(&*read_named(file)?));
        let cookies = config.dns.cookie_secret_file.as_ref().map(|file| CookieSecrets::parse(&read_named(file)?));
        Self {
            token: token.and_then(|token| token.map_err(|error| diagnostics.push(error)).ok()),
            cookies: cookies.and_then(|cookies| cookies.map_err(|error| diagnostics.push(error)).ok()),
        }
    }

    /// Takes the rest from the state folder, after generating what it lacks.
    pub fn complete(self, state: &StateDir) -> Result<Secrets, SecretError> {
        let token = || stored::<TOKEN_BYTES, _>(state, TOKEN_FILE, |source| Token::parse(source));
        let cookies = || stored::<COOKIE_BYTES, _>(state, COOKIE_FILE, CookieSecrets::parse);
        Ok(Secrets { token: self.token.map_or_else(token, Ok)?, cookies: self.cookies.map_or_else(cookies, Ok)? })
    }
}

impl Token {
    pub fn read(path: &Path) -> Result<Self, Diagnostic> {
        Self::parse(&*read_source(path, MAX_FILE_BYTES).map_err(|error| Diagnostic::error(error.to_string()))?)
    }
}

fn read_named(file: &NamedFile) -> Result<Arc<Source>, Diagnostic> {
    read_source(&file.path, MAX_FILE_BYTES).map_err(|error| Diagnostic::error(error.to_string()).at(&file.span))
}

fn stored<const BYTES: usize, T>(
    state: &StateDir,
    name: &str,
    parse: impl Fn(&Arc<Source>) -> Result<T, Diagnostic>,
) -> Result<T, SecretError> {
    let path = state.path_of(name);
    if path.symlink_metadata().is_err() {
        let mut secret = [0; BYTES];
        getrandom::fill(&mut secret).map_err(SecretError::Random)?;
        state.write(name, format!("{}\n", HEXLOWER.encode(&secret)).as_bytes())?;
        tracing::info!(?path, "generated a secret");
    }
    parse(&read_source(&path, MAX_FILE_BYTES)?).map_err(|_| SecretError::Damaged(path))
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;

    fn generate(folder: &Path) -> Result<Secrets, SecretError> {
        NamedSecrets { token: None, cookies: None }.complete(&StateDir::new(folder))
    }

    #[test]
    fn secrets_last_across_starts_and_differ_between_folders() {
        let (here, there) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
        let [first, again, other] = [&here, &here, &there].map(|folder| generate(folder.path()).unwrap());
        assert!(first.token.reveal() == again.token.reveal() && first.cookies == again.cookies);
        assert!(first.token.reveal() != other.token.reveal() && first.cookies != other.cookies);
    }

    #[test]
    fn emptied_token_is_an_error_and_not_an_open_door() {
        let folder = tempfile::tempdir().unwrap();
        fs::write(folder.path().join("admin.token"), "").unwrap();
        assert!(matches!(generate(folder.path()), Err(SecretError::Damaged(_))));
    }
}
