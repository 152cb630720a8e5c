//! Reads the secrets and certificates that NATS asks for, without connecting.

use async_nats::ConnectOptions;
use rustls::ClientConfig;

use crate::config::{Fleet, Login, NamedFile};
use crate::input::{Diagnostic, Diagnostics};
use crate::state::{Token, read_named};
use crate::tls::{self, Identity};

/// NATS takes no longer line from a client that has not logged in, unless it is told to.
const MAX_PASSWORD_BYTES: usize = 2048;

/// How a node proves itself to NATS, and whom it takes for NATS.
#[derive(Clone)]
pub struct Access {
    secret: Option<Secret>,
    /// `None` leaves TLS to the URL and the server, with the system's authorities.
    tls: Option<ClientConfig>,
}

#[derive(Clone)]
enum Secret {
    Credentials(String),
    Password { user: String, password: String },
    Token(Token),
}

impl Access {
    /// A fault in one file does not hide those in the others. Errors never quote a file.
    pub fn read(fleet: &Fleet) -> Result<Self, Vec<Diagnostic>> {
        match (fleet.login.as_ref().map(read_secret).transpose(), read_tls(fleet)) {
            (Ok(secret), Ok(tls)) => Ok(Self { secret, tls }),
            (secret, tls) => Err(secret.err().into_iter().chain(tls.err().into_iter().flatten()).collect()),
        }
    }

    pub(super) fn options(&self) -> std::io::Result<ConnectOptions> {
        let options = match self.secret.clone() {
            None => ConnectOptions::new(),
            Some(Secret::Credentials(text)) => ConnectOptions::with_credentials(&text)?,
            Some(Secret::Password { user, password }) => ConnectOptions::with_user_and_password(user, password),
            Some(Secret::Token(token)) => ConnectOptions::with_token(token.reveal().to_owned()),
        };
        Ok(match &self.tls {
            Some(config) => options.tls_client_config(config.clone()),
            None => options,
        })
    }
}

fn read_secret(login: &Login) -> Result<Secret, Diagnostic> {
    match login {
        Login::Credentials(file) => {
            let text = tls::without_blanks(&read_named(file)?.text);
            ConnectOptions::with_credentials(&text).map(|_| Secret::Credentials(text)).map_err(|_| {
                tls::fault(file, "does not hold a user's JWT and seed").help("expected a .creds file, as nsc writes it")
            })
        }
        Login::Password { user, file } => Ok(Secret::Password { user: user.clone(), password: read_password(file)? }),
        Login::Token(file) => Ok(Secret::Token(Token::parse(&*read_named(file)?)?)),
    }
}

fn read_password(file: &NamedFile) -> Result<String, Diagnostic> {
    let password = read_named(file)?.text.trim().to_owned();
    if (1..=MAX_PASSWORD_BYTES).contains(&password.len()) && !password.contains(char::is_control) {
        return Ok(password);
    }
    let help = format!("expected the password alone, on one line of up to {MAX_PASSWORD_BYTES} bytes");
    Err(tls::fault(file, "does not hold a password").help(help))
}

fn read_tls(fleet: &Fleet) -> Result<Option<ClientConfig>, Vec<Diagnostic>> {
    if fleet.ca_file.is_none() && fleet.identity.is_none() && !fleet.nats.iter().any(|url| url.starts_with("tls:")) {
        return Ok(None);
    }
    let mut diagnostics = Diagnostics::default();
    let config = match &fleet.ca_file {
        Some(file) => {
            tls::client_trusting(&file.path).map_err(|error| Diagnostic::error(error.to_string()).at(&file.span))
        }
        None => tls::client_trusting_system("[fleet]"),
    };
    let config = config.map_err(|error| diagnostics.push(error));
    let identity = fleet.identity.as_ref().map(|files| Identity::load(files, &mut diagnostics));
    match (config, identity) {
        (Ok(config), None) => Ok(Some(config)),
        (Ok(config), Some(Some(identity))) => Ok(Some(identity.shown_by(config))),
        _ => Err(diagnostics.into_iter().collect()),
    }
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;
    use crate::config::Config;

    /// Every `FILE` in `settings` is one file with these contents.
    fn read(settings: &str, contents: &str) -> Result<Access, Vec<String>> {
        let file = tempfile::NamedTempFile::new().unwrap();
        fs::write(&file, contents).unwrap();
        let settings = settings.replace("FILE", &format!("{:?}", file.path()));
        let config = Config::from_toml(&format!("[fleet]\nnode = 'a'\nnats = 'nats://127.0.0.1'\n{settings}"));
        Access::read(&config.fleet.unwrap()).map_err(|faults| faults.iter().map(ToString::to_string).collect())
    }

    #[test]
    fn password_reads_as_people_save_it() {
        let access = read("user = 'a'\npassword_file = FILE", "\u{feff}two words\r\n\r\n").unwrap();
        assert!(matches!(access.secret, Some(Secret::Password { password, .. }) if password == "two words"));
    }

    #[test]
    fn every_faulty_file_is_reported_and_none_is_quoted() {
        for login in ["credentials_file", "token_file", "user = 'a'\npassword_file"] {
            let settings = format!("{login} = FILE\nca_file = FILE\ncertificate_file = FILE\nkey_file = FILE");
            let faults = read(&settings, "hunter2\nhunter3").err().unwrap();
            assert!(faults.len() == 4 && !faults.concat().contains("hunter"), "{faults:?}");
        }
    }
}
