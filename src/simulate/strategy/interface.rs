//! What the world tells a strategy, and asks of it. Clients and serials are positions in the stage's lists.

use std::time::Duration;

use crate::config::{ClusterId, ServerId};
use crate::control::Report;

pub trait Strategy {
    fn record(&mut self, report: Report, now: Duration);

    /// Returns the clusters in which some serial may have other servers than before.
    fn decide(&mut self, heard: &Heard, now: Duration) -> Vec<ClusterId>;

    /// Appends the clusters that answers now name, each with its share of them.
    fn clusters(&self, clients: usize, shares: &mut Vec<(usize, f64)>);

    /// Appends the servers that answers in a cluster now name, each with its share of the requests.
    fn servers(&self, cluster: ClusterId, serial: usize, shares: &mut Vec<(ServerId, f64)>);

    /// The clusters that answers for one serial now name, unless they are the same for all serials.
    fn serial_clusters(&self, _clients: usize, _serial: usize) -> Option<Vec<(ClusterId, f64)>> {
        None
    }

    /// Each serial's share of a cluster's answers, unless it is the same in all clusters.
    fn serial_mix(&self, _cluster: ClusterId) -> Option<&[f64]> {
        None
    }
}

/// What a router has seen since it last decided.
pub struct Heard<'a> {
    /// By server, as the probes have it.
    pub healthy: &'a [bool],
    /// By clients.
    pub queries: &'a [u32],
    pub serial_shares: &'a [f64],
}
