//! HTTPS probes of a check that has many addresses.

use std::time::Instant;

use tokio::sync::Semaphore;

use super::*;
use crate::health::Pinger;
use crate::health::keeping::Keeper;

/// 10,000 addresses at 5 s, of which the tests probe the first.
fn fleet(edge: &Edge, descriptors: usize) -> (Probes, Vec<Keeper>) {
    let probes = prepare(
        &format!("kind = 'https'\nport = {}\nverify = false\ninterval = '5s'\ntimeout = '20s'", edge.port),
        LOCAL,
    );
    let descriptors = Arc::new(Semaphore::new(descriptors));
    let keepers: Vec<_> = (0..10_000).filter_map(|_| probes.subjects[0].prober.keeper(&descriptors)).collect();
    // The first lease is of any length.
    drop(keepers[0].lease(Instant::now()));
    (probes, keepers)
}

async fn probe_first((probes, keepers): &(Probes, Vec<Keeper>)) -> Option<String> {
    let subject = &probes.subjects[0];
    subject.prober.probe(&subject.address, keepers.first(), &Pinger::default()).await.err().map(|failure| failure.text)
}

#[tokio::test]
async fn kept_connection_spares_handshakes_and_hides_neither_a_bad_status_nor_a_dead_listener() {
    let (mut edge, _) = Edge::https(OK, "127.0.0.1").await;
    let fleet = fleet(&edge, 1);
    for _ in 0..3 {
        assert_eq!(probe_first(&fleet).await, None);
    }
    assert_eq!(edge.handshakes(), 1);

    edge.respond_with("HTTP/1.1 503 No\r\nContent-Length: 0\r\n\r\n");
    assert_fails(probe_first(&fleet).await, "HTTP status 503");
    edge.respond_with(OK);
    assert_eq!(probe_first(&fleet).await, None);

    // Its open connections go on answering.
    edge.kill().await;
    assert_fails(probe_first(&fleet).await, "cannot connect");
}

#[tokio::test]
async fn certificate_is_seen_again_after_a_turn_and_at_every_probe_if_nothing_can_or_need_be_kept() {
    let (edge, _) = Edge::https(OK, "127.0.0.1").await;
    let large = fleet(&edge, 1);
    assert_eq!(probe_first(&large).await, None);
    assert!(large.1[0].take(Instant::now() + Duration::from_secs(100)).is_none());

    let (mut small, (closing, _)) = (fleet(&edge, 1), Edge::https(OK, "127.0.0.1").await);
    small.1.truncate(500);
    let closing = closing.closing();
    for fleet in [small, fleet(&edge, 0), fleet(&closing, 1)] {
        assert_eq!([probe_first(&fleet).await, probe_first(&fleet).await], [None, None]);
    }
    assert_eq!((edge.handshakes(), closing.handshakes()), (5, 2));
}
