//! Decides from local checks and the drain file whether this server should get traffic.

use std::path::PathBuf;
use std::str::FromStr;
use std::time::Duration;

use anyhow::{Context, ensure};
use futures_util::future::try_join_all;
use reqwest::header::CONNECTION;
use reqwest::{Client, Url};
use tokio::net::TcpStream;
use tokio::sync::watch;
use tokio::time::{sleep, timeout};

use super::command;
use super::trouble::one_line;
use crate::fetch::{self, FetchError};

/// A server that takes longer to answer its own host is of no use to clients.
const CHECK_TIMEOUT: Duration = Duration::from_secs(2);
/// One failure takes a server out. Asking more for its return keeps one that is half broken from flapping.
const PASSES_TO_RETURN: u32 = 3;
/// At once to a person or a deploy script, for one system call each time.
const DRAIN_POLL: Duration = Duration::from_millis(200);

#[derive(Debug, Clone)]
pub enum Check {
    Http(Url),
    /// `host:port`.
    Tcp(String),
    Command(String),
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) enum Health {
    Up,
    Down(String),
}

pub(super) struct Monitor {
    probes: Vec<Probe>,
    drain_file: Option<PathBuf>,
    interval: Duration,
}

enum Probe {
    Http(Client, Url),
    Tcp(String),
    Command(String),
}

impl FromStr for Check {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let has_port = |address: &str| {
            address.rsplit_once(':').is_some_and(|(host, port)| !host.is_empty() && matches!(port.parse(), Ok(1_u16..)))
        };
        match text.split_once(':') {
            Some(("http" | "https", rest)) if rest.starts_with("//") => fetch::parse_url(text).map(Self::Http),
            Some(("tcp", address)) if has_port(address) && !address.contains('/') => Ok(Self::Tcp(address.to_owned())),
            Some(("command", script)) if !script.trim().is_empty() => Ok(Self::Command(script.to_owned())),
            _ => Err("expected an http:// or https:// URL, tcp:HOST:PORT or command:COMMAND"),
        }
    }
}

impl Monitor {
    pub(super) fn new(checks: &[Check], drain_file: Option<PathBuf>, interval: Duration) -> anyhow::Result<Self> {
        if let Some(path) = &drain_file {
            path.try_exists().with_context(|| format!("cannot look for the drain file {}", path.display()))?;
        }
        Ok(Self { probes: checks.iter().map(Probe::new).collect::<Result<_, _>>()?, drain_file, interval })
    }

    /// `health` is `None` until the checks have run once.
    pub(super) async fn run(&self, health: &watch::Sender<Option<Health>>) {
        let (verdict, mut checked) = watch::channel(None);
        let publishing = async {
            loop {
                let now = self.drained().or_else(|| checked.borrow_and_update().clone());
                if now != *health.borrow() {
                    match &now {
                        Some(Health::Down(reason)) => tracing::warn!("out of service: {reason}"),
                        _ => tracing::info!("in service"),
                    }
                    health.send_replace(now);
                }
                tokio::select! {
                    _ = checked.changed() => {}
                    () = sleep(DRAIN_POLL), if self.drain_file.is_some() => {}
                }
            }
        };
        tokio::join!(self.check(&verdict), publishing);
    }

    async fn check(&self, verdict: &watch::Sender<Option<Health>>) {
        let mut passes_owed = 0_u32;
        loop {
            if let Err(error) = try_join_all(self.probes.iter().map(Probe::run)).await {
                passes_owed = PASSES_TO_RETURN;
                verdict.send_replace(Some(Health::Down(one_line(&format!("local check failed: {error:#}")))));
            } else {
                passes_owed = passes_owed.saturating_sub(1);
                if passes_owed == 0 {
                    verdict.send_replace(Some(Health::Up));
                }
            }
            sleep(self.interval).await;
        }
    }

    fn drained(&self) -> Option<Health> {
        let path = self.drain_file.as_ref().filter(|path| path.symlink_metadata().is_ok())?;
        Some(Health::Down(one_line(&format!("drained by {}", path.display()))))
    }
}

impl Probe {
    fn new(check: &Check) -> anyhow::Result<Self> {
        Ok(match check.clone() {
            Check::Http(url) => Self::Http(fetch::client(&url, None, CHECK_TIMEOUT)?, url),
            Check::Tcp(address) => Self::Tcp(address),
            Check::Command(script) => Self::Command(script),
        })
    }

    async fn run(&self) -> anyhow::Result<()> {
        match self {
            Self::Http(client, url) => {
                // A connection that is kept would hide a server that accepts no new ones.
                let response = client.get(url.clone()).header(CONNECTION, "close").send().await;
                let status = response.map_err(FetchError::from).with_context(|| fetch::shown(url))?.status();
                ensure!(status.is_success() || status.is_redirection(), "{}: {status}", fetch::shown(url));
            }
            Self::Tcp(address) => {
                let connected = timeout(CHECK_TIMEOUT, TcpStream::connect(address)).await;
                connected.with_context(|| address.clone())?.with_context(|| address.clone())?;
            }
            Self::Command(script) => drop(command::run(script, CHECK_TIMEOUT).await?),
        }
        Ok(())
    }
}
