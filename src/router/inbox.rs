//! Checks load reports, and holds them until the next step.

use std::collections::BTreeMap;
use std::mem;
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use crate::config::{ClusterId, Config, ServerId, nearest};
use crate::control::Report;

/// The largest capacity that a config may give. More is a fault of the reporter, such as a counter that wrapped.
const MAX_LOAD: f64 = 1e15;

/// Enough of an unknown name to recognise it: no real one is longer.
const MAX_QUOTED_CHARACTERS: usize = 64;

/// A report as it is sent.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct LoadReport {
    pub cluster: String,
    /// `None` is the whole cluster.
    pub server: Option<String>,
    pub load: f64,
}

#[derive(Debug, thiserror::Error)]
pub enum ReportError {
    #[error("load must be a number from 0 to {MAX_LOAD:e}")]
    Load,
    #[error("unknown cluster {0}")]
    Cluster(String),
    #[error("cluster \"{0}\" has no server {1}")]
    Server(String, String),
}

/// Keeps only the latest report of each cluster and server, so no flood of them can fill it.
#[derive(Debug, Default)]
pub(super) struct Inbox(Mutex<BTreeMap<Subject, (Report, Instant)>>);

type Subject = (ClusterId, Option<ServerId>);

impl Inbox {
    pub fn put(&self, report: Report, now: Instant) {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).insert((report.cluster, report.server), (report, now));
    }

    pub fn take(&self) -> impl Iterator<Item = (Report, Instant)> + use<> {
        mem::take(&mut *self.0.lock().unwrap_or_else(PoisonError::into_inner)).into_values()
    }
}

impl LoadReport {
    pub(super) fn resolve(&self, config: &Config) -> Result<Report, ReportError> {
        if !(0.0..=MAX_LOAD).contains(&self.load) {
            return Err(ReportError::Load);
        }
        let clusters = &config.clusters;
        let index = clusters.binary_search_by(|cluster| cluster.name.cmp(&self.cluster)).map_err(|_| {
            ReportError::Cluster(unknown(&self.cluster, clusters.iter().map(|cluster| cluster.name.as_str())))
        })?;
        let servers = clusters[index].servers.iter().map(|&id| (id, config.servers[id.index()].name.as_str()));
        let server = self.server.as_deref().map(|name| match servers.clone().find(|server| server.1 == name) {
            Some((id, _)) => Ok(id),
            None => Err(ReportError::Server(self.cluster.clone(), unknown(name, servers.map(|server| server.1)))),
        });
        // `abs` turns -0 into 0.
        let (cluster, load) = (ClusterId::from_index(index), Some(self.load.abs()));
        Ok(Report { cluster, server: server.transpose()?, load, classes: Vec::new(), age: Duration::ZERO })
    }
}

fn unknown<'a>(name: &str, known: impl Iterator<Item = &'a str>) -> String {
    let quoted: String = name.chars().take(MAX_QUOTED_CHARACTERS).collect();
    match nearest(name, known) {
        Some(meant) => format!("{quoted:?}; did you mean {meant:?}?"),
        None => format!("{quoted:?}"),
    }
}
