//! What is one router's own: its listeners, its query log and its place in a fleet.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use hickory_proto::rr::Name;

use super::NamedFile;
use crate::config::Prefix;
use crate::input::Span;

/// What one /24 or /56 may have over UDP without a valid cookie.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct RateLimit {
    pub replies_per_second: u32,
    /// One in this many queries past the limit gets a truncated reply; with 0, none does.
    pub slip: u32,
    pub exempt: Vec<Prefix>,
}

#[derive(Debug, Clone)]
pub struct Dns {
    pub listen: Vec<SocketAddr>,
    /// UDP workers; `None` is one a core.
    pub threads: Option<usize>,
    /// `None` is off.
    pub rate_limit: Option<RateLimit>,
    /// The TXT name that tells the asker how it is seen, and the place that names it.
    pub whoami: Option<(Name, Span)>,
    /// What NSID (RFC 5001) answers; `None` leaves the option unanswered.
    pub nsid: Option<String>,
    /// Cookie secrets that nodes share; `None` is one generated in the state folder.
    pub cookie_secret_file: Option<NamedFile>,
    /// Whether a CNAME to a steered name in the same zone is followed, or sent alone.
    pub follow_steered_cname: bool,
    /// How many DNSSEC signatures are kept.
    pub signature_cache: usize,
    /// Signatures a second that each thread may make for invented names.
    pub signing_budget: u32,
    /// Peers that must name their client in a PROXY header.
    pub proxies: Vec<Prefix>,
    pub tcp: Tcp,
    /// `None` if there is no such listener.
    pub encrypted: Option<Encrypted>,
}

#[derive(Debug, Clone, Copy)]
pub struct Tcp {
    pub max_connections: usize,
    pub max_connections_per_client: usize,
    pub idle_timeout: Duration,
}

/// The listeners for DNS over TLS, HTTPS and QUIC.
#[derive(Debug, Clone)]
pub struct Encrypted {
    pub tls: Vec<SocketAddr>,
    pub https: Vec<SocketAddr>,
    pub quic: Vec<SocketAddr>,
    pub identity: IdentityFiles,
    /// For all three together.
    pub limits: Tcp,
}

#[derive(Debug, Clone)]
pub struct QueryLog {
    /// At least one, and at most one of each kind.
    pub outputs: Vec<(LogOutput, NamedFile)>,
    /// The share of queries that are logged.
    pub sample: f64,
}

/// `output as usize` is the position in [`LogOutput::ALL`].
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum LogOutput {
    JsonFile,
    DnstapFile,
    DnstapSocket,
}

impl LogOutput {
    pub const ALL: [Self; 3] = [Self::JsonFile, Self::DnstapFile, Self::DnstapSocket];

    /// In the config, and in the metrics.
    pub fn key(self) -> &'static str {
        match self {
            Self::JsonFile => "json_file",
            Self::DnstapFile => "dnstap_file",
            Self::DnstapSocket => "dnstap_socket",
        }
    }
}

#[derive(Debug, Clone)]
pub struct Fleet {
    /// At least one URL, each as `nats://host:port` or `tls://host:port`.
    pub nats: Vec<String>,
    pub node: String,
    /// The first token of its subjects, and the name of its bucket.
    pub name: String,
    /// Of the bucket, when it is made. `None` is three in a NATS cluster, else one.
    pub replicas: Option<usize>,
    /// How long a node keeps the last leader's allocation before it makes its own.
    pub alone_after: Duration,
    pub lease: Duration,
    pub login: Option<Login>,
    /// `None` is the system's authorities.
    pub ca_file: Option<NamedFile>,
    pub identity: Option<IdentityFiles>,
}

/// How a node logs in to NATS.
#[derive(Debug, Clone)]
pub enum Login {
    Credentials(NamedFile),
    Password { user: String, file: NamedFile },
    Token(NamedFile),
}

/// A certificate chain and its private key, in PEM.
#[derive(Debug, Clone)]
pub struct IdentityFiles {
    pub certificate: NamedFile,
    pub key: NamedFile,
}

/// The part of a config that leads a command to the running router.
#[derive(Debug)]
pub struct Contact {
    pub state_dir: PathBuf,
    pub http: Http,
}

#[derive(Debug, Clone)]
pub struct Http {
    pub listen: SocketAddr,
    /// The names by which browsers reach it, in lower case and without a last dot.
    pub hosts: Vec<String>,
    /// `None` is a token generated in the state folder.
    pub token_file: Option<NamedFile>,
    /// `None` is plain HTTP.
    pub identity: Option<IdentityFiles>,
}
