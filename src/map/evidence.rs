//! Tells what placed an address, and what its scores rest on.

use std::net::IpAddr;

use super::citations::Citation;
use super::network::{NetworkId, Origin};
use super::score::{self, Measurement, Score};
use super::sphere::Point;
use super::view::Map;
use crate::config::ClusterId;

/// What a cluster's score for one network was worked out from.
#[derive(Debug, Clone, Copy)]
pub struct Evidence<'a> {
    pub measurement: Option<Measurement>,
    /// The row of a latency file, unless posted round trips have changed what it says.
    pub row: Option<Citation<'a>>,
    pub kilometres: Option<f64>,
    /// Whether other clusters are measured, which corrects the estimate from the distance.
    pub is_corrected: bool,
    pub cost: Score,
}

impl Map {
    /// With the line, if a row placed it. `address` lies in `network`.
    pub fn origin(&self, network: NetworkId, address: IpAddr) -> String {
        let origin = &self.network(network).origin;
        // One network may hold many rows of a geofeed.
        let row = self.base.citations.find(address, None).filter(|_| matches!(origin, Origin::Geofeed(_)));
        row.map_or_else(|| origin.to_string(), |row| format!("geofeed {row}"))
    }

    /// `address` lies in `network`.
    pub fn evidence(&self, network: NetworkId, address: IpAddr, cluster: ClusterId) -> Evidence<'_> {
        let filed = self.base.measurements(self.home(network));
        let measured = self.ranked.get(&network).map_or(filed, |ranked| &ranked.measurements);
        let measurement = score::find(measured, cluster);
        let is_filed = measurement.is_some() && measurement == score::find(filed, cluster);
        Evidence {
            measurement,
            row: is_filed.then(|| self.base.citations.find(address, Some(cluster))).flatten(),
            kilometres: self.base.ranker.kilometres(self.network(network).place.location.map(Point::new), cluster),
            is_corrected: measurement.is_none() && !measured.is_empty(),
            cost: self.base.ranker.cost(cluster),
        }
    }
}
