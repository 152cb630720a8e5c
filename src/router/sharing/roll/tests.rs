use std::sync::LazyLock;

use super::*;

const LEASE: Duration = Duration::from_secs(30);
static KEY: LazyLock<String> = LazyLock::new(|| key("fra", "new"));

fn at(seconds: u64) -> Instant {
    static START: LazyLock<Instant> = LazyLock::new(Instant::now);
    *START + Duration::from_secs(seconds)
}

fn restored(ledger: &JoinLedger, present: &[JoinedServer], node: &str) -> Roll {
    let mut roll = Roll::restore(ledger.clone(), present, node, |_| Some(LEASE), at(0));
    roll.absorb(&JoinLedger::default(), at(0));
    roll
}

fn hear(roll: &mut Roll, node: &str, seconds: u64) -> bool {
    let said = Announcement { ipv4: Some([192, 0, 2, 1].into()), ipv6: None, weight: None, pool: None };
    roll.hear(&KEY, &said, LEASE, Stamp::new(node, Duration::from_secs(1000 + seconds)), at(seconds))
}

/// The server has joined at `a`, and `b` knows.
fn pair() -> (Roll, Roll) {
    let [mut a, mut b] = ["a", "b"].map(|node| restored(&JoinLedger::default(), &[], node));
    assert!(hear(&mut a, "a", 0) && b.absorb(&a.ledger, at(0)));
    (a, b)
}

fn is_kept(roll: &mut Roll, seconds: u64) -> bool {
    roll.expire(at(seconds));
    roll.servers().len() == 1
}

#[test]
fn silent_server_is_struck_off_by_the_node_that_it_talked_to() {
    let (mut a, mut b) = pair();
    assert!(!hear(&mut a, "a", 10), "a renewal is not written");
    assert!(is_kept(&mut a, 39) && !is_kept(&mut a, 40) && is_kept(&mut b, 3600));
    b.absorb(&a.ledger, at(3600));
    assert!(!is_kept(&mut b, 3600));
}

#[test]
fn server_of_a_node_that_never_returns_goes_after_a_day_in_touch() {
    let ((_, mut connected), (_, mut cut_off)) = (pair(), pair());
    cut_off.lose_touch();
    assert!(!is_kept(&mut connected, 86_400) && is_kept(&mut cut_off, 86_400));
}

#[test]
fn node_that_is_cut_off_keeps_a_server_that_also_talks_to_others() {
    let (mut a, _) = pair();
    a.hear_of(&KEY, at(1));
    a.lose_touch();
    assert!(is_kept(&mut a, 500));
    a.absorb(&JoinLedger::default(), at(500));
    assert!(is_kept(&mut a, 529) && !is_kept(&mut a, 530));
}

#[test]
fn node_that_is_cut_off_drops_its_own_silent_server_for_itself_alone() {
    let (mut a, mut b) = pair();
    a.lose_touch();
    assert!(is_kept(&mut a, 29) && !is_kept(&mut a, 30));
    a.absorb(&b.ledger, at(55));
    assert!(!is_kept(&mut a, 55) && !b.absorb(&a.ledger, at(55)));
    assert!(a.hear_of(&KEY, at(60)) && is_kept(&mut a, 200));
}

#[test]
fn node_that_stood_still_strikes_nothing_off() {
    let (mut a, b) = pair();
    a.hear_of(&KEY, at(1));
    a.absorb(&b.ledger, at(100));
    assert!(is_kept(&mut a, 100));
}

#[test]
fn server_that_moves_to_another_node_is_written_down_there_once() {
    let (_, mut b) = pair();
    assert_eq!([20, 40, 50].map(|time| hear(&mut b, "b", time)), [false, true, false]);
}

#[test]
fn after_a_restart_a_node_answers_for_the_servers_that_it_wrote_down() {
    let (a, _) = pair();
    let mut from_before_the_fleet = restored(&JoinLedger::default(), &a.servers(), "c");
    let [mut a, mut b] = ["a", "b"].map(|node| restored(&a.ledger, &[], node));
    assert!(is_kept(&mut a, 29) && !is_kept(&mut a, 30) && is_kept(&mut b, 30));
    assert!(is_kept(&mut from_before_the_fleet, 29) && !is_kept(&mut from_before_the_fleet, 30));
}
