//! Probes against real servers on loopback.

mod edge;
mod keeping;
mod lifecycle;
mod protocols;

use std::sync::Arc;
use std::time::Duration;

use self::edge::Edge;
use super::verdict::HealthState;
use super::{Health, Probes};
use crate::config::{Config, Family, ServerId};
use crate::input::Diagnostics;

/// Reached only when a test fails.
const PATIENCE: Duration = Duration::from_secs(20);

/// One probe, which a busy machine cannot make time out.
const ONCE: &str = "interval = \"1h\"\ntimeout = \"20s\"";

const LOCAL: &str = "\"127.0.0.1\"";
const OK: &str = "HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nok";

fn config(check: &str, servers: &str) -> Config {
    let cluster = format!("[cluster.fra]\nlocation = [50.1, 8.7]\ncheck = \"edge\"\nservers = [{servers}]");
    Config::from_toml(&format!("[check.edge]\n{check}\n{cluster}"))
}

fn prepare(check: &str, servers: &str) -> Probes {
    let mut diagnostics = Diagnostics::default();
    let probes = Probes::prepare(&config(check, servers), &mut diagnostics);
    assert_eq!(diagnostics.errors(), 0, "{diagnostics}");
    probes
}

fn start(check: &str, servers: &str, previous: Option<&Health>) -> Health {
    prepare(check, servers).start(previous, Arc::new(|| ())).unwrap()
}

fn state(health: &Health, server: u32) -> HealthState {
    health.state(ServerId(server), Family::V4)
}

/// The error of one probe of `edge`, if it fails.
async fn probe(kind: &str, edge: &Edge, settings: &str) -> Option<String> {
    let health = start(&format!("kind = \"{kind}\"\nport = {}\n{ONCE}\n{settings}", edge.port), LOCAL, None);
    health.first_round().await;
    let state = state(&health, 0);
    assert_eq!(state.healthy, state.last_error.is_none());
    state.last_error
}

#[track_caller]
fn assert_fails(error: Option<String>, expected: &str) {
    assert!(error.as_ref().is_some_and(|error| error.contains(expected)), "{error:?} lacks {expected:?}");
}

async fn wait_for(condition: impl Fn() -> bool) {
    let poll = async {
        while !condition() {
            tokio::time::sleep(Duration::from_millis(2)).await;
        }
    };
    tokio::time::timeout(PATIENCE, poll).await.unwrap();
}
