//! Reads the secrets that the config names, and generates the others once.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use data_encoding::HEXLOWER;

use super::folder::{StateDir, WriteError};
use super::generated::Generated;
use super::keyring::{ClusterSecret, Holder, Keyring};
use super::token::Token;
use crate::answer::CookieSecrets;
use crate::config::{Config, Contact, NamedFile};
use crate::input::{Diagnostic, Diagnostics, ReadError, Source, read_source};

const TOKEN_FILE: &str = "admin.token";
const CLUSTER_FILE: &str = Generated::Cluster.file();
const COOKIE_FILE: &str = Generated::Cookie.file();

/// Twice what makes guessing hopeless.
const TOKEN_BYTES: usize = 32;
/// The key of SipHash (RFC 9018 §4.4).
const COOKIE_BYTES: usize = 16;
/// Room for any amount of comment around a few secrets.
const MAX_FILE_BYTES: u64 = 1 << 20;

/// The secrets in files that the config names.
#[derive(Clone)]
pub struct NamedSecrets {
    token: Option<Token>,
    cookies: Option<CookieSecrets>,
    /// Every cluster, by name.
    clusters: BTreeMap<String, Option<Token>>,
}

pub struct Secrets {
    pub keyring: Keyring,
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
    #[error("the token of cluster \"{0}\" is also the admin's or another cluster's; give each its own")]
    Shared(String),
}

/// Where the admin token is, or will be once the router has started.
pub fn token_path(contact: &Contact) -> PathBuf {
    contact.http.token_file.as_ref().map_or_else(|| contact.state_dir.join(TOKEN_FILE), |file| file.path.clone())
}

/// The token of ACME clients. It is generated if no router has done so yet.
pub fn acme_token(state: &StateDir) -> Result<Token, SecretError> {
    stored::<TOKEN_BYTES, _>(state, Generated::Acme.file(), |source| Token::parse(source))
}

impl NamedSecrets {
    /// A faulty file is left out, so the result must not be used after an error.
    pub fn read(config: &Config, diagnostics: &mut Diagnostics) -> Self {
        let token = config.http.token_file.as_ref().map(|file| Token::parse(&*read_named(file)?));
        let cookies = config.dns.cookie_secret_file.as_ref().map(|file| CookieSecrets::parse(&read_named(file)?));
        let token = token.and_then(|token| token.map_err(|error| diagnostics.push(error)).ok());
        Self {
            clusters: read_cluster_tokens(config, token.as_ref(), diagnostics),
            token,
            cookies: cookies.and_then(|cookies| cookies.map_err(|error| diagnostics.push(error)).ok()),
        }
    }

    /// Those that [`Self::complete`] takes from the state folder, but for the admin token.
    pub fn generated(&self) -> impl Iterator<Item = Generated> + use<> {
        let cluster = self.clusters.values().any(Option::is_none).then_some(Generated::Cluster);
        self.cookies.is_none().then_some(Generated::Cookie).into_iter().chain(cluster).chain([Generated::Acme])
    }

    /// Takes the rest from the state folder, after generating what it lacks.
    pub fn complete(self, state: &StateDir) -> Result<Secrets, SecretError> {
        let token = || stored::<TOKEN_BYTES, _>(state, TOKEN_FILE, |source| Token::parse(source));
        let former = |secret: Generated| read_source(&state.path_of(&secret.former_file()), MAX_FILE_BYTES).ok();
        let cookies = || {
            let former = former(Generated::Cookie).and_then(|source| CookieSecrets::parse(&source).ok());
            stored::<COOKIE_BYTES, _>(state, COOKIE_FILE, CookieSecrets::parse).map(|it| it.accepting(former))
        };
        let former_secret = former(Generated::Cluster).and_then(|source| Token::parse(&source).ok());
        let former_secret = former_secret.as_ref().map(ClusterSecret::new);
        let mut keyring = Keyring::default();
        let secret = self.clusters.values().any(Option::is_none).then(|| cluster_secret(state)).transpose()?;
        keyring.insert(&self.token.map_or_else(token, Ok)?, Holder::Admin);
        for (name, named) in self.clusters {
            if let (None, Some(secret)) = (&named, &former_secret) {
                keyring.insert(&secret.token(&name), Holder::Cluster(name.as_str().into()));
            }
            let token = named.or_else(|| secret.as_ref().map(|secret| secret.token(&name)));
            if token.and_then(|token| keyring.insert(&token, Holder::Cluster(name.as_str().into()))).is_some() {
                return Err(SecretError::Shared(name));
            }
        }
        let acme = match acme_token(state) {
            // A router whose config names all its other secrets needs no state folder that it can write to.
            Err(SecretError::Write(error)) => {
                tracing::warn!(%error, "there is no token for ACME clients");
                None
            }
            acme => Some(acme?),
        };
        let former_acme = former(Generated::Acme).and_then(|source| Token::parse(&source).ok());
        for token in acme.iter().chain(&former_acme) {
            keyring.insert(token, Holder::Acme);
        }
        Ok(Secrets { keyring, cookies: self.cookies.map_or_else(cookies, Ok)? })
    }

    /// Generates the secret if no router has done so yet.
    pub fn cluster_token(&self, cluster: &str, state: &StateDir) -> Result<Token, SecretError> {
        match self.clusters.get(cluster) {
            Some(Some(named)) => Ok(named.clone()),
            _ => Ok(cluster_secret(state)?.token(cluster)),
        }
    }
}

impl Token {
    pub fn read(path: &Path) -> Result<Self, Diagnostic> {
        Self::parse(&*read_source(path, MAX_FILE_BYTES).map_err(|error| Diagnostic::error(error.to_string()))?)
    }
}

fn read_cluster_tokens(
    config: &Config,
    admin: Option<&Token>,
    diagnostics: &mut Diagnostics,
) -> BTreeMap<String, Option<Token>> {
    let mut taken = Keyring::default();
    if let Some(admin) = admin {
        taken.insert(admin, Holder::Admin);
    }
    let mut read = |name: &str, file: &NamedFile| {
        let token = Token::parse(&*read_named(file)?)?;
        let message = match taken.insert(&token, Holder::Cluster(name.into())) {
            None => return Ok(token),
            Some(Holder::Admin) => "this is the admin token".to_owned(),
            Some(Holder::Acme) => "this is the token of ACME clients".to_owned(),
            Some(Holder::Cluster(other)) => format!("cluster \"{other}\" has the same token"),
        };
        Err(Diagnostic::error(message).at(&file.span).help("give each cluster its own, or leave token_file out"))
    };
    let tokens = config.clusters.iter().map(|cluster| {
        let token = cluster.token_file.as_ref().map(|file| read(&cluster.name, file));
        (cluster.name.clone(), token.and_then(|token| token.map_err(|error| diagnostics.push(error)).ok()))
    });
    tokens.collect()
}

fn cluster_secret(state: &StateDir) -> Result<ClusterSecret, SecretError> {
    Ok(ClusterSecret::new(&stored::<TOKEN_BYTES, _>(state, CLUSTER_FILE, |source| Token::parse(source))?))
}

pub fn read_named(file: &NamedFile) -> Result<Arc<Source>, Diagnostic> {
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
        state.create(name, format!("{}\n", HEXLOWER.encode(&secret)).as_bytes())?;
        tracing::info!(?path, "generated a secret");
    }
    parse(&read_source(&path, MAX_FILE_BYTES)?).map_err(|_| SecretError::Damaged(path))
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;

    fn generate(folder: &Path) -> Result<Secrets, SecretError> {
        NamedSecrets { token: None, cookies: None, clusters: BTreeMap::new() }.complete(&StateDir::new(folder))
    }

    #[test]
    fn secrets_last_across_starts_and_differ_between_folders() {
        let (here, there) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
        let [first, again, other] = [&here, &here, &there].map(|folder| generate(folder.path()).unwrap());
        let token = Token::read(&here.path().join("admin.token")).unwrap();
        let admits = |secrets: &Secrets| secrets.keyring.holder(token.reveal()) == Some(&Holder::Admin);
        assert!(admits(&first) && admits(&again) && first.cookies == again.cookies);
        assert!(!admits(&other) && first.cookies != other.cookies);
    }

    #[test]
    fn emptied_token_is_an_error_and_not_an_open_door() {
        let folder = tempfile::tempdir().unwrap();
        fs::write(folder.path().join("admin.token"), "").unwrap();
        assert!(matches!(generate(folder.path()), Err(SecretError::Damaged(_))));
    }
}
