use super::*;

fn at(seconds: u64) -> Duration {
    Duration::from_secs(1_000_000 + seconds)
}

fn fra() -> DrainTarget {
    "fra".parse().unwrap()
}

fn lasting(seconds: Option<u64>) -> Terms {
    Terms { expires_in: seconds.map(Duration::from_secs), ..Terms::default() }
}

fn reach(node: &mut FleetDrains, seconds: u64) -> Option<Reach> {
    node.settle(at(seconds));
    node.drains().listed(at(seconds)).next().map(|(_, drain)| drain.reach())
}

#[test]
fn local_drain_outlasts_an_earlier_undrain_and_ends_with_a_later_one() {
    let (mut here, mut there) = (FleetDrains::default(), FleetDrains::default());
    there.order(&fra(), None, "there", at(1)).unwrap();
    here.order_locally(&fra(), Some(&lasting(None)), "here", at(2)).unwrap();
    here.absorb(there.shared(), "here", at(3));
    assert_eq!(reach(&mut here, 3), Some(Reach::Here));
    assert_eq!(here.shared(), there.shared());

    there.order(&fra(), None, "there", at(4)).unwrap();
    here.absorb(there.shared(), "here", at(4));
    assert_eq!(reach(&mut here, 4), None);
}

#[test]
fn local_undrain_lifts_the_fleets_drain_until_that_is_ordered_again() {
    let mut node = FleetDrains::default();
    node.order(&fra(), Some(&lasting(None)), "here", at(9)).unwrap();
    // The clock has been set back.
    node.order_locally(&fra(), None, "here", at(2)).unwrap();
    assert_eq!(reach(&mut node, 2), Some(Reach::Elsewhere));
    assert_eq!(node.drains().in_force(at(2)).count(), 0);
    node.order(&fra(), Some(&lasting(None)), "here", at(1)).unwrap();
    assert_eq!(reach(&mut node, 2), Some(Reach::All));
}

#[test]
fn fleets_drain_holds_again_when_a_local_one_expires() {
    let mut node = FleetDrains::default();
    node.order(&fra(), Some(&lasting(None)), "here", at(0)).unwrap();
    node.order_locally(&fra(), Some(&lasting(Some(10))), "here", at(1)).unwrap();
    assert_eq!([5, 11].map(|time| reach(&mut node, time)), [Some(Reach::Here), Some(Reach::All)]);
}

#[test]
fn drain_from_before_the_fleet_is_shared_and_shortens_none() {
    let fleets = [(None, Some(at(100))), (Some(lasting(Some(50))), Some(at(100))), (Some(lasting(None)), None)];
    for (theirs, expiry) in fleets {
        let (mut alone, mut there) = (Drains::default(), FleetDrains::default());
        alone.put(fra(), &lasting(Some(100)), at(0)).unwrap();
        let mut here = FleetDrains::bringing(&alone, "here", at(1));
        assert_eq!(reach(&mut here, 1), Some(Reach::Here));
        there.order(&fra(), theirs.as_ref(), "there", at(2)).unwrap();
        here.absorb(there.shared(), "here", at(3));
        assert_eq!(reach(&mut here, 3), Some(Reach::All));
        assert_eq!(here.shared().get(&fra()).unwrap().expiry(), expiry);
    }
}
