//! Sums up measurements for each client network, which is all that routers learn of clients.

use std::cmp::Reverse;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use crate::config::Prefix;

/// The longest prefixes that are routed on the internet, so all addresses in one share a path.
const IPV4_LENGTH: u8 = 24;
const IPV6_LENGTH: u8 = 48;

/// Bounds what a large fleet asks of a router, and stays well under what it takes in one request.
const MAX_NETWORKS: usize = 2000;
/// No connection counts for more packets, so that one long download on bad Wi-Fi does not speak for its network.
const MAX_PACKETS: u32 = 1000;

pub(super) type Batch = Arc<[Summary]>;

/// Of one connection, or of the pings to one address.
#[derive(Debug, Clone, Copy)]
pub(super) struct Measurement {
    pub network: Prefix,
    pub round_trip: Duration,
    /// Not zero.
    pub sent: u32,
    pub lost: u32,
}

#[derive(Debug, PartialEq)]
pub(super) struct Summary {
    pub network: Prefix,
    /// The median.
    pub round_trip: Duration,
    /// From 0 to 1.
    pub loss: f64,
    pub samples: usize,
}

pub(super) fn network_of(address: IpAddr) -> Option<Prefix> {
    let address = address.to_canonical();
    Prefix::new(address, if address.is_ipv4() { IPV4_LENGTH } else { IPV6_LENGTH }).ok()
}

/// The networks with the most measurements, those first.
pub(super) fn summarise(mut measurements: Vec<Measurement>) -> Batch {
    measurements.sort_unstable_by_key(|measurement| (measurement.network, measurement.round_trip));
    let mut networks: Vec<_> = measurements.chunk_by(|one, other| one.network == other.network).collect();
    // Otherwise the limit would always cut off the same high addresses.
    fastrand::shuffle(&mut networks);
    networks.sort_by_key(|network| Reverse(network.len()));
    networks.into_iter().take(MAX_NETWORKS).map(summary).collect()
}

fn summary(measurements: &[Measurement]) -> Summary {
    let (mut sent, mut lost) = (0.0, 0.0);
    for measurement in measurements {
        let weight = f64::from(measurement.sent.min(MAX_PACKETS));
        sent += weight;
        lost += weight * (f64::from(measurement.lost) / f64::from(measurement.sent)).min(1.0);
    }
    let Measurement { network, round_trip, .. } = measurements[(measurements.len() - 1) / 2];
    Summary { network, round_trip, loss: lost / sent, samples: measurements.len() }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn measured(address: &str, milliseconds: u64, sent: u32, lost: u32) -> Measurement {
        let network = network_of(address.parse().unwrap()).unwrap();
        Measurement { network, round_trip: Duration::from_millis(milliseconds), sent, lost }
    }

    #[test]
    fn one_slow_heavy_client_does_not_speak_for_its_network() {
        let batch = summarise(vec![
            measured("2001:db8:1:2::9", 5, 10, 0),
            measured("198.51.100.1", 900, 1_000_000, 500_000),
            measured("::ffff:198.51.100.2", 20, 500, 0),
            measured("198.51.100.3", 22, 500, 0),
        ]);
        let shown = |s: &Summary| format!("{} {:?} {} {}", s.network, s.round_trip, s.loss, s.samples);
        assert_eq!(
            batch.iter().map(shown).collect::<Vec<_>>(),
            ["198.51.100.0/24 22ms 0.25 3", "2001:db8:1::/48 5ms 0 1"]
        );
    }

    #[test]
    fn busiest_networks_are_kept_at_the_limit() {
        let many = (0..3000).chain([2999]).map(|number| measured(&format!("2001:db8:{number}::1"), 1, 1, 0));
        let batch = summarise(many.collect());
        assert_eq!((batch.len(), batch[0].network.to_string().as_str()), (2000, "2001:db8:2999::/48"));
    }
}
