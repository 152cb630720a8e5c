//! A real agent for each stand-in edge. It reads the edge's metrics and reports over HTTP with its cluster's token.

use std::future::pending;
use std::net::SocketAddr;
use std::time::Duration;

use anyhow::anyhow;
use futures_util::future::try_join_all;

use super::edges::METRIC;
use super::world::{self, SERVERS, SITES};
use crate::agent::{self, Options};
use crate::config::Config;
use crate::input::Diagnostics;
use crate::state::{NamedSecrets, StateDir};

/// The edges' counters never hang, so one that stands still means that nobody came.
const IDLE_AFTER: Duration = Duration::from_secs(1);

/// They report until this is dropped.
pub async fn report(config: &Config, router: SocketAddr, edge_port: u16) -> anyhow::Result<()> {
    let (secrets, state) = (NamedSecrets::read(config, &mut Diagnostics::default()), StateDir::new(&config.state_dir));
    let mut agents = Vec::new();
    for (index, site) in SITES.iter().enumerate() {
        for number in 1..=SERVERS {
            let source = format!("prometheus:http://{}:{edge_port}/metrics#{METRIC}", world::server(index, number));
            let token = secrets.cluster_token(site.name, &state)?;
            let options = Options {
                server: Some(format!("{}-{number}", site.name)),
                load: Some(source.parse().map_err(|error| anyhow!("{error}"))?),
                idle_after: Some(IDLE_AFTER),
                ..Options::new(vec![format!("http://{router}").parse()?], token, site.name.to_owned())
            };
            agents.push(agent::run(options, pending()));
        }
    }
    try_join_all(agents).await.map(drop)
}
