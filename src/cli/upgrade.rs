//! `usher upgrade`: has a running router hand over to a new process.

use std::ops::RangeInclusive;
use std::time::Duration;

use super::client::{NotRunning, Target};
use super::{output, times};
use crate::router::{Upgraded, Upgrades};

const TIMEOUTS: RangeInclusive<Duration> = Duration::from_millis(1)..=Upgrades::MAX_TIMEOUT;

/// Replace a running router with the binary now at its path, losing no query; after any error the old one stays
#[derive(Debug, clap::Args)]
pub struct Upgrade {
    #[command(flatten)]
    target: Target,
    /// How long the new process has to take over [default: 90s]
    #[arg(long, value_name = "TIME", value_parser = times::within(TIMEOUTS))]
    timeout: Option<Duration>,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

impl Upgrade {
    pub fn run(self) -> anyhow::Result<()> {
        let parameters = self.timeout.map(|timeout| ("timeout_seconds", timeout.as_secs_f64().to_string()));
        let client = self.target.admin_client();
        let upgraded = client.and_then(|client| client.post::<Upgraded>("upgrade", parameters.as_slice()));
        let upgraded = upgraded.map_err(|error| match error.downcast::<NotRunning>() {
            Ok(absent) if self.target.has_url() => absent.into(),
            Ok(absent) => anyhow::anyhow!(
                "{absent}; if http.listen has changed, send SIGUSR2, or give the old address with --router and --token-file"
            ),
            Err(error) => error,
        })?;
        output::note_messages(&upgraded.messages);
        if self.json {
            return output::print_json(&upgraded);
        }
        let Upgraded { previous_version, version, process_id, duration_seconds, .. } = upgraded;
        output::print(&format!(
            "Upgraded from usher {previous_version} to {version} in {duration_seconds:.2} s; the router is now process \
             {process_id}.\n"
        ))
    }
}
