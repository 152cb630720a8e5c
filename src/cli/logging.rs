//! Sends the log to stderr.

use std::env;
use std::io::{self, IsTerminal};

use tracing::level_filters::LevelFilter;
use tracing::{Level, Metadata};
use tracing_subscriber::EnvFilter;
use tracing_subscriber::filter::filter_fn;
use tracing_subscriber::prelude::*;

/// These warn about what clients send, which would let anyone fill the log, or about each attempt to connect.
const PROTOCOL_LIBRARIES: [&str; 5] = ["async_nats", "h2", "hickory_net", "quinn", "rustls"];

/// Logs at `level` and above, unless `RUST_LOG` says otherwise.
pub fn start(level: LevelFilter) {
    let has_colour = io::stderr().is_terminal() && env::var_os("NO_COLOR").is_none_or(|value| value.is_empty());
    tracing_subscriber::fmt()
        .with_env_filter(filter(level))
        .with_writer(io::stderr)
        .with_ansi(has_colour)
        .with_target(false)
        // It would report a closed stderr on stderr, and panic. The router outlives whatever reads its log.
        .log_internal_errors(false)
        .finish()
        .with(filter_fn(|event| !may_hold_secrets(event)))
        .init();
}

/// The NATS client's finer levels quote what it receives, and so the fleet's secrets. No `RUST_LOG` turns them on.
fn may_hold_secrets(event: &Metadata) -> bool {
    event.target().starts_with("async_nats") && *event.level() > Level::INFO
}

/// The protocol libraries are silent unless `RUST_LOG` names them.
fn filter(level: LevelFilter) -> EnvFilter {
    let asked = env::var(EnvFilter::DEFAULT_ENV).unwrap_or_default();
    let silent = PROTOCOL_LIBRARIES.iter().filter(|name| !asked.contains(**name));
    let filter = EnvFilter::builder().with_default_directive(level.into()).parse_lossy(&asked);
    silent.filter_map(|name| format!("{name}=off").parse().ok()).fold(filter, EnvFilter::add_directive)
}
