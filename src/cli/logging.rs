//! Sends the log to stderr.

use std::env;
use std::io::{self, IsTerminal};

use tracing::level_filters::LevelFilter;
use tracing_subscriber::EnvFilter;

/// Logs at `level` and above, unless `RUST_LOG` says otherwise.
pub fn start(level: LevelFilter) {
    let has_colour = io::stderr().is_terminal() && env::var_os("NO_COLOR").is_none_or(|value| value.is_empty());
    tracing_subscriber::fmt()
        .with_env_filter(EnvFilter::builder().with_default_directive(level.into()).from_env_lossy())
        .with_writer(io::stderr)
        .with_ansi(has_colour)
        .with_target(false)
        // It would report a closed stderr on stderr, and panic. The router outlives whatever reads its log.
        .log_internal_errors(false)
        .init();
}
