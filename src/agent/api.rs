//! The requests that an agent makes of one router.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::time::Duration;

use reqwest::{Client, Method, RequestBuilder, StatusCode, Url};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::health::Health;
use super::load::Load;
use super::options::{Announcement, Options};
use super::round_trips::Summary;
use super::trouble::one_line;
use crate::fetch::{self, FetchError};
use crate::http::ErrorBody;

/// Five minutes of pings at the default rate.
pub(super) const MAX_TARGETS: usize = 1000;

/// Allows for a TLS handshake across the world with a lost packet or two.
const TIMEOUT: Duration = Duration::from_secs(5);
/// Ten times the longest list of targets.
const MAX_REPLY_BYTES: usize = 1 << 20;
/// Loopback can measure as zero, which is no round trip.
const LEAST_ROUND_TRIP: Duration = Duration::from_micros(10);

pub(super) struct Api<'a> {
    url: &'a Url,
    client: Client,
    options: &'a Options,
}

#[derive(Debug, thiserror::Error)]
pub(super) enum ApiError {
    #[error(transparent)]
    Fetch(#[from] FetchError),
    #[error(
        "the token is refused ({0}); `usher token CLUSTER` on a router prints it, and routers must share cluster.secret"
    )]
    Token(String),
    /// The router understood, and would say the same again.
    #[error("{0}")]
    Refused(String),
    #[error("{0}")]
    Other(String),
}

#[derive(Debug, Clone, Deserialize)]
pub(super) struct Target {
    pub prefix: String,
    pub address: IpAddr,
}

#[derive(Serialize)]
struct Report<'a> {
    cluster: &'a str,
    #[serde(skip_serializing_if = "Option::is_none")]
    server: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    load: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    classes: Option<&'a BTreeMap<String, f64>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    age_seconds: Option<f64>,
    healthy: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    reason: Option<&'a str>,
}

#[derive(Serialize)]
struct Latency<'a> {
    prefix: String,
    cluster: &'a str,
    rtt_ms: f64,
    loss: f64,
    samples: usize,
}

impl<'a> Api<'a> {
    pub(super) fn new(url: &'a Url, options: &'a Options) -> anyhow::Result<Self> {
        Ok(Self { url, client: fetch::client(url, options.ca_file.as_deref(), TIMEOUT)?, options })
    }

    pub(super) async fn report(&self, load: Option<&Load>, health: &Health) -> Result<(), ApiError> {
        let reason = match health {
            Health::Up => None,
            Health::Down(reason) => Some(reason.as_str()),
        };
        let report = Report {
            cluster: &self.options.cluster,
            server: self.options.server.as_deref(),
            load: load.and_then(|load| load.total),
            classes: load.map(|load| &load.classes).filter(|classes| !classes.is_empty()),
            age_seconds: load.map(|load| load.middle.elapsed().as_secs_f64()),
            healthy: reason.is_none(),
            reason,
        };
        send(self.request(Method::POST, &["reports"]).json(&report)).await.map(drop)
    }

    pub(super) async fn report_round_trips(&self, summaries: &[Summary]) -> Result<(), ApiError> {
        let row = |summary: &Summary| Latency {
            prefix: summary.network.to_string(),
            cluster: &self.options.cluster,
            rtt_ms: summary.round_trip.max(LEAST_ROUND_TRIP).as_micros() as f64 / 1e3,
            loss: summary.loss,
            samples: summary.samples,
        };
        let request = self.request(Method::POST, &["latency"]).json(&summaries.iter().map(row).collect::<Vec<_>>());
        send(request).await.map(drop)
    }

    /// Returns for how many seconds the router keeps the server.
    pub(super) async fn announce(&self, announcement: &Announcement) -> Result<f64, ApiError> {
        #[derive(Deserialize)]
        struct Lease {
            expires_in_seconds: f64,
        }
        let lease: Lease = parse(&send(self.about_server(Method::PUT).json(announcement)).await?)?;
        Ok(lease.expires_in_seconds)
    }

    pub(super) async fn leave(&self) -> Result<(), ApiError> {
        send(self.about_server(Method::DELETE)).await.map(drop)
    }

    pub(super) async fn ping_targets(&self) -> Result<Vec<Target>, ApiError> {
        #[derive(Deserialize)]
        struct List {
            targets: Vec<Target>,
        }
        let mut url = self.endpoint(&["ping-targets", &self.options.cluster]);
        url.set_query(Some(&format!("limit={MAX_TARGETS}")));
        let list: List = parse(&send(self.client.get(url).bearer_auth(self.options.token.reveal())).await?)?;
        Ok(list.targets)
    }

    fn about_server(&self, method: Method) -> RequestBuilder {
        self.request(method, &["servers", &self.options.cluster, self.options.server.as_deref().unwrap_or_default()])
    }

    fn request(&self, method: Method, path: &[&str]) -> RequestBuilder {
        self.client.request(method, self.endpoint(path)).bearer_auth(self.options.token.reveal())
    }

    fn endpoint(&self, path: &[&str]) -> Url {
        let mut url = self.url.clone();
        if let Ok(mut segments) = url.path_segments_mut() {
            segments.pop_if_empty().extend(["api", "v1"]).extend(path);
        }
        url
    }
}

async fn send(request: RequestBuilder) -> Result<Vec<u8>, ApiError> {
    let response = request.send().await.map_err(FetchError::from)?;
    let status = response.status();
    let body = fetch::read_body(response, MAX_REPLY_BYTES).await?;
    if status.is_success() {
        return Ok(body);
    }
    let Ok(ErrorBody { error, .. }) = serde_json::from_slice(&body) else {
        return Err(ApiError::Other(format!("the reply is {status}; is this usher's HTTP listener?")));
    };
    let error = one_line(&error);
    Err(match status {
        StatusCode::UNAUTHORIZED => ApiError::Token(error),
        // An address that a crashed server had is free again when its lease ends.
        StatusCode::CONFLICT | StatusCode::REQUEST_TIMEOUT | StatusCode::TOO_MANY_REQUESTS => ApiError::Other(error),
        _ if status.is_client_error() => ApiError::Refused(error),
        _ => ApiError::Other(error),
    })
}

fn parse<T: DeserializeOwned>(body: &[u8]) -> Result<T, ApiError> {
    serde_json::from_slice(body).map_err(|error| ApiError::Other(format!("the reply is not usher's: {error}")))
}
