//! Finds a running router and uses its API.

use std::env;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::{Context, anyhow, bail};
use reqwest::{Method, RequestBuilder, StatusCode, Url};
use serde::de::DeserializeOwned;

use super::config_file::{self, ConfigFile};
use super::output;
use crate::agent::TOKEN_VARIABLE;
use crate::config::{Config, Contact, NamedFile};
use crate::fetch::{self, FetchError};
use crate::http::{self, ErrorBody};
use crate::input::Diagnostics;
use crate::state::{self, StateDir, Token};

/// A router answers in milliseconds; whoever waits for one that does not has other things to try.
const TIMEOUT: Duration = Duration::from_secs(10);
/// A busy router may take long to load a large map. It closes a connection after two minutes.
const CHANGE_TIMEOUT: Duration = Duration::from_secs(110);
/// Before a change that an upgrade has put off is sent again.
const UPGRADE_PAUSE: Duration = Duration::from_millis(200);
/// Several times the status of 100,000 servers.
const MAX_REPLY_BYTES: usize = 256 << 20;

const WANTS_ADMIN: &str = "its admin token, by default admin.token in its state_dir; name the file with --token-file";
const WANTS_FORMER: &str =
    "the admin token that it last loaded; send it SIGHUP to load a changed one, or name the old file with --token-file";
const WANTS_ACME: &str = "the token that `usher acme token` prints; give it in --token-file or $USHER_TOKEN";

/// The options that say which router to ask.
#[derive(Debug, clap::Args)]
pub struct Target {
    #[command(flatten)]
    pub config: ConfigFile,
    /// The router to ask, such as http://127.0.0.1:9353 [default: the config's HTTP listener]
    #[arg(long = "router", env = "USHER_ROUTER", hide_env_values = true, value_name = "URL", value_parser = fetch::parse_url)]
    url: Option<Url>,
    /// The API's token, for a change or a listener that is not on loopback [default: $USHER_TOKEN, or without --router the config's]
    #[arg(long, env = "USHER_TOKEN_FILE", value_name = "FILE")]
    token_file: Option<PathBuf>,
    /// The authorities that vouch for an https --router, in PEM [default: the system's]
    #[arg(long, env = "USHER_CA_FILE", value_name = "FILE")]
    ca_file: Option<PathBuf>,
}

pub struct Client {
    url: Url,
    token: Option<Token>,
    http: reqwest::Client,
    timeout: Duration,
    /// What to say if the token is missing or wrong.
    wants: &'static str,
}

/// Nothing listens where the router should be.
#[derive(Debug, thiserror::Error)]
#[error("no router is running {0}")]
pub struct NotRunning(String);

impl Target {
    /// The router that runs on `config`.
    pub fn of(config: ConfigFile) -> Self {
        Self { config, url: None, token_file: None, ca_file: None }
    }

    pub fn has_url(&self) -> bool {
        self.url.is_some()
    }

    /// For reading.
    pub fn client(&self) -> anyhow::Result<Client> {
        self.connect(false, TIMEOUT)
    }

    /// For changes, which need the token on loopback too.
    pub fn admin_client(&self) -> anyhow::Result<Client> {
        self.connect(true, CHANGE_TIMEOUT)
    }

    /// For the ACME routes, which have a token of their own.
    pub fn acme_client(&self) -> anyhow::Result<Client> {
        Ok(Client { wants: WANTS_ACME, ..self.admin_client()? })
    }

    fn connect(&self, changes: bool, timeout: Duration) -> anyhow::Result<Client> {
        let token = given_token(self.token_file.as_deref())?;
        // The config's token is for the config's router, and is sent to no other.
        if let Some(url) = self.url.clone() {
            let http = fetch::client(&url, self.ca_file.as_deref(), timeout)?;
            return Ok(Client { url, token, http, timeout, wants: WANTS_ADMIN });
        }
        let path = self.config.find().map_err(|error| anyhow!("{error}; or name a running router with --router"))?;
        let contact = contact(&path)?;
        let address = http::local_address(&contact).ok_or_else(|| NotRunning(format!("on {}", path.display())))?;
        let token_path = state::token_path(&contact);
        let wants = if token.is_some() { WANTS_ADMIN } else { WANTS_FORMER };
        let token = match token {
            // A generated token does not exist until the router has run once.
            None if (changes || !contact.http.listen.ip().is_loopback())
                && !matches!(token_path.try_exists(), Ok(false)) =>
            {
                Some(read_token(&token_path)?)
            }
            given => given,
        };
        let scheme = if contact.http.identity.is_some() { "https" } else { "http" };
        let url = format!("{scheme}://{address}").parse()?;
        let http = match &contact.http.identity {
            // The certificate is made for the agents, and need not name the address that this machine uses.
            Some(files) => {
                let path =
                    StateDir::new(&contact.state_dir).noted_certificate().unwrap_or(files.certificate.path.clone());
                fetch::pinned_client(&NamedFile { path, ..files.certificate.clone() }, timeout)?
            }
            None => fetch::client(&url, None, timeout)?,
        };
        Ok(Client { url, token, http, timeout, wants })
    }
}

fn contact(path: &Path) -> anyhow::Result<Contact> {
    let mut diagnostics = Diagnostics::default();
    if let Some(Config { state_dir, http, .. }) = Config::load(path, &mut diagnostics) {
        return Ok(Contact { state_dir, http });
    }
    let refusal = config_file::refusal(path, diagnostics);
    let Some(contact) = Contact::salvage(path) else {
        let summary = format!("{refusal}; --router and --token-file reach a running router without it");
        return Err(refusal.context(summary));
    };
    output::note_messages(&format!("warning: {refusal}, as `usher check` shows; asking the running router"));
    Ok(contact)
}

impl Client {
    /// Without any user name or password.
    pub fn origin(&self) -> String {
        self.url.origin().ascii_serialization()
    }

    /// `endpoint` is the path after `/api/v1/`.
    pub fn get<T: DeserializeOwned>(&self, endpoint: &str, parameters: &[(&str, String)]) -> anyhow::Result<T> {
        self.call(Method::GET, endpoint, parameters, Vec::new())
    }

    pub fn post<T: DeserializeOwned>(&self, endpoint: &str, parameters: &[(&str, String)]) -> anyhow::Result<T> {
        self.call(Method::POST, endpoint, parameters, Vec::new())
    }

    /// A conflict that comes with a whole `T`, such as the preview of a refused drain, is the caller's to report.
    pub fn call<T: DeserializeOwned>(
        &self,
        method: Method,
        endpoint: &str,
        parameters: &[(&str, String)],
        body: Vec<u8>,
    ) -> anyhow::Result<T> {
        let mut url = self.url.clone();
        url.set_path(&format!("{}/api/v1/{endpoint}", self.url.path().trim_end_matches('/')));
        if !parameters.is_empty() {
            url.query_pairs_mut().extend_pairs(parameters);
        }
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let (status, body) = runtime.block_on(self.fetch(method, url, body))?;
        let origin = self.origin();
        if status.is_success() {
            let foreign = || format!("the reply from {origin} is not that of usher {}", env!("CARGO_PKG_VERSION"));
            return serde_json::from_slice(&body).with_context(foreign);
        }
        if let (StatusCode::CONFLICT, Ok(reply)) = (status, serde_json::from_slice(&body)) {
            return Ok(reply);
        }
        match (status, serde_json::from_slice(&body)) {
            (StatusCode::UNAUTHORIZED, _) => bail!("{origin} wants {}", self.wants),
            (_, Ok(ErrorBody { error, messages })) => {
                output::note_messages(&messages.unwrap_or_default());
                bail!(error)
            }
            (_, Err(_)) => bail!("{origin} replied {status}; is it usher's HTTP listener?"),
        }
    }

    async fn fetch(&self, method: Method, url: Url, body: Vec<u8>) -> anyhow::Result<(StatusCode, Vec<u8>)> {
        let mut request = self.http.request(method, url).header(http::COMMAND_HEADER, "1").body(body);
        if let Some(token) = &self.token {
            request = request.bearer_auth(token.reveal());
        }
        let begun = Instant::now();
        loop {
            let (status, body) = self.send(request.try_clone().expect("its body is no stream")).await?;
            let is_put_off = status == StatusCode::SERVICE_UNAVAILABLE
                && serde_json::from_slice(&body).is_ok_and(|body: ErrorBody| body.is_due_to_upgrade());
            if !is_put_off || begun.elapsed() > self.timeout {
                return Ok((status, body));
            }
            tokio::time::sleep(UPGRADE_PAUSE).await;
        }
    }

    async fn send(&self, request: RequestBuilder) -> anyhow::Result<(StatusCode, Vec<u8>)> {
        let response = request.send().await.map_err(|error| self.describe(error.into()))?;
        let status = response.status();
        Ok((status, fetch::read_body(response, MAX_REPLY_BYTES).await.map_err(|error| self.describe(error))?))
    }

    fn describe(&self, error: FetchError) -> anyhow::Error {
        let origin = self.origin();
        match error {
            FetchError::Refused => NotRunning(format!("at {origin}")).into(),
            FetchError::TimedOut => anyhow!("{origin} did not reply within {} s", self.timeout.as_secs()),
            FetchError::Untrusted => anyhow!("cannot ask {origin}: {error}; name whom to trust with --ca-file"),
            error => anyhow!("cannot ask {origin}: {error}"),
        }
    }
}

fn read_token(path: &Path) -> anyhow::Result<Token> {
    config_file::load(path, |diagnostics| Token::read(path).map_err(|error| diagnostics.push(error)).ok())
}

/// From `--token-file`, or else the environment. No flag takes the token itself, as every user can read a process's arguments.
pub fn given_token(file: Option<&Path>) -> anyhow::Result<Option<Token>> {
    if let Some(path) = file {
        return read_token(path).map(Some);
    }
    let malformed = || anyhow!("${TOKEN_VARIABLE} must hold one word of printable ASCII characters");
    env::var_os(TOKEN_VARIABLE).map(|text| Token::from_text(&text.to_string_lossy()).ok_or_else(malformed)).transpose()
}
