//! Reads round trips and retransmissions from the connections that clients have open.

use std::io;
use std::ops::ControlFlow;
use std::time::Duration;

use socket2::Domain;
use tokio::sync::broadcast;
use tokio::{task, time};

use super::options::Options;
use super::round_trips::{self, Batch, Measurement};
use super::trouble::Trouble;
use crate::system::{self, Connection};

/// Of each family. The kernel lists connections in the order of a keyed hash, so these are a fair sample, and a busy
/// server costs no more time or memory than this.
const MAX_CONNECTIONS: usize = 10_000;

pub(super) async fn run(options: &Options, batches: &broadcast::Sender<Batch>) {
    if !options.has_passive_round_trips {
        return;
    }
    let mut trouble = Trouble::new("reading round trips from the kernel".to_owned());
    let interval = options.round_trip_interval;
    loop {
        let ports = options.ports.clone();
        let batch = task::spawn_blocking(move || survey(&ports, interval)).await.unwrap_or_else(|e| Err(e.into()));
        if let Some(batch) = trouble.note(batch).filter(|batch| !batch.is_empty()) {
            batches.send(batch).ok();
        }
        time::sleep(interval).await;
    }
}

fn survey(ports: &[u16], interval: Duration) -> io::Result<Batch> {
    let mut measurements = Vec::new();
    for domain in [Domain::IPV4, Domain::IPV6] {
        let limit = measurements.len() + MAX_CONNECTIONS;
        system::visit_connections(domain, true, |connection| {
            measurements.extend(measure(connection, ports, interval));
            if measurements.len() < limit { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        })?;
    }
    Ok(round_trips::summarise(measurements))
}

/// Connections to origins have other local ports, and one that sent nothing since the last survey has nothing new.
fn measure(connection: Connection, ports: &[u16], interval: Duration) -> Option<Measurement> {
    let path = connection.path.filter(|path| path.sent > 0 && path.since_last_send <= interval)?;
    let network = round_trips::network_of(connection.peer).filter(|_| ports.contains(&connection.local_port))?;
    Some(Measurement { network, round_trip: path.round_trip, sent: path.sent, lost: path.retransmitted })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::system::PathMeasures;

    #[test]
    fn only_active_connections_to_served_ports_count() {
        let counts = |local_port, sent, idle_seconds| {
            let since_last_send = Duration::from_secs(idle_seconds);
            let path = Some(PathMeasures { round_trip: Duration::ZERO, since_last_send, sent, retransmitted: 0 });
            let connection = Connection { local_port, peer: [198, 51, 100, 7].into(), path };
            measure(connection, &[80, 443], Duration::from_secs(10)).is_some()
        };
        assert_eq!(
            [counts(443, 5, 1), counts(50_000, 5, 1), counts(443, 0, 1), counts(443, 5, 11)],
            [true, false, false, false]
        );
    }
}
