use std::sync::atomic::{AtomicU64, Ordering};

use super::*;

fn often(edge: &Edge) -> String {
    format!("kind = \"http\"\nport = {}\ninterval = \"100ms\"\nrise = 2\nfall = 2", edge.port)
}

fn once(edge: &Edge) -> String {
    format!("kind = \"http\"\nport = {}\n{ONCE}", edge.port)
}

#[tokio::test]
async fn edge_that_hangs_recovers_and_dies_is_followed_and_announced() {
    let mut edge = Edge::http(OK).await;
    let changes = Arc::new(AtomicU64::new(0));
    let announced = Arc::clone(&changes);
    let on_change = Arc::new(move || _ = announced.fetch_add(1, Ordering::Relaxed));
    let health = prepare(&often(&edge), LOCAL).start(None, on_change).unwrap();
    let is_down_with = |text| !state(&health, 0).healthy && state(&health, 0).last_error.unwrap().contains(text);

    wait_for(|| state(&health, 0).healthy).await;
    edge.respond_with("HTTP/1.1 200");
    wait_for(|| is_down_with("timed out after 100ms")).await;
    edge.respond_with(OK);
    wait_for(|| state(&health, 0).healthy).await;
    edge.kill().await;
    wait_for(|| is_down_with("refused")).await;

    let counts = health.counts();
    assert!(counts.transitions >= 3 && counts.passed >= 3 && counts.failed >= 4, "{counts:?}");
    assert_eq!(changes.load(Ordering::Relaxed), counts.transitions + 1);
}

#[tokio::test]
async fn first_round_ends_though_a_server_never_answers() {
    let edge = Edge::http("").await;
    let health = start(&often(&edge), LOCAL, None);
    assert!(!health.is_healthy(ServerId(0), Family::V4));
    tokio::time::timeout(PATIENCE, health.first_round()).await.unwrap();
    assert!(!health.is_healthy(ServerId(0), Family::V4));
}

#[tokio::test]
async fn server_without_a_check_is_healthy() {
    let config = Config::from_toml("[cluster.fra]\nlocation = [50.1, 8.7]\nservers = [\"127.0.0.1\"]");
    let health = Probes::prepare(&config, &mut Diagnostics::default()).start(None, Arc::new(|| ())).unwrap();
    health.first_round().await;
    assert_eq!(state(&health, 0), HealthState { healthy: true, last_error: None, since: None });
}

#[tokio::test]
async fn families_have_their_own_verdicts_unless_one_address_is_probed_for_both() {
    let edge = Edge::http(OK).await;
    for (extra, expected, probes) in [("", [false, false], 2), (", probe_address = \"127.0.0.1\"", [true, true], 1)] {
        let server = format!(r#"{{ name = "a", ipv4 = "127.0.0.2", ipv6 = "::1"{extra} }}"#);
        let health = start(&once(&edge), &server, None);
        health.first_round().await;
        assert_eq!([Family::V4, Family::V6].map(|family| health.is_healthy(ServerId(0), family)), expected);
        assert_eq!(health.counts().passed + health.counts().failed, probes);
    }
    let health = start(&once(&edge), r#"{ name = "a", ipv4 = "127.0.0.1", ipv6 = "::1" }"#, None);
    health.first_round().await;
    assert_eq!([Family::V4, Family::V6].map(|family| health.is_healthy(ServerId(0), family)), [true, false]);
}

#[tokio::test]
async fn reload_keeps_the_state_of_a_target_that_moved_in_the_list() {
    let edge = Edge::http(OK).await;
    let old = start(&once(&edge), LOCAL, None);
    old.first_round().await;
    let new = start(&once(&edge), r#""127.0.0.2", { name = "renamed", ipv4 = "127.0.0.1" }"#, Some(&old));
    assert!(state(&new, 1).healthy);
    assert_eq!(state(&new, 1), state(&old, 0));
    new.first_round().await;
    assert_eq!((new.counts().passed, new.counts().failed), (1, 1));
}

#[tokio::test]
async fn reload_that_asks_another_question_starts_afresh() {
    let edge = Edge::http(OK).await;
    let old = start(&once(&edge), LOCAL, None);
    old.first_round().await;
    let new = start(&format!("{}\nbody = \"ready\"", once(&edge)), LOCAL, Some(&old));
    new.first_round().await;
    assert_fails(state(&new, 0).last_error, "lacks");
}

#[tokio::test]
async fn dropping_health_ends_its_probes() {
    let edge = Edge::http(OK).await;
    let on_change = Arc::new(|| ());
    let health = prepare(&often(&edge), LOCAL).start(None, on_change.clone()).unwrap();
    health.first_round().await;
    assert_eq!(Arc::strong_count(&on_change), 2);
    drop(health);
    // Every probing task holds the callback.
    wait_for(|| Arc::strong_count(&on_change) == 1).await;
}
