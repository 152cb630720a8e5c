//! What a state file, the fleet's store or an upgrade holds is refused, or can be put in force.
//!
//! The input is the JSON within the version and the checksum, and is tried as each kind of value.

use std::sync::Arc;
use std::time::Duration;

use usher::unstable::{DrainLedger, FleetDrains, FleetView, Holdings, Knowledge, decode_round_trips};

use crate::world::{TIME, WORLD, check_map, check_round, control};

pub fn check(bytes: &[u8]) {
    if let Ok(ledger) = serde_json::from_slice(bytes) {
        check_drains(&ledger);
    }
    if let Ok(knowledge) = serde_json::from_slice::<Knowledge>(bytes) {
        let mut control = control();
        control.inherit(&knowledge, TIME);
        for second in [0, 2] {
            check_round(&control.step(|_, _| true, TIME + Duration::from_secs(second)));
        }
    }
    if let Ok(holdings) = serde_json::from_slice::<Holdings>(bytes) {
        for view in FleetView::all(&holdings, "ns1").values() {
            let _ = view.is_claimed();
            assert!(view.others(TIME.as_secs()).all(|node| node != "ns1"));
        }
    }
    if let Ok(round_trips) = decode_round_trips(bytes, &WORLD.0, TIME) {
        check_map(&round_trips.derive(&WORLD.1, TIME).0);
    }
}

fn check_drains(ledger: &DrainLedger) {
    let mut fleet = FleetDrains::default();
    fleet.absorb(ledger, "ns1", TIME);
    let once = fleet.clone();
    fleet.absorb(ledger, "ns1", TIME);
    assert_eq!(fleet, once, "nodes would write to the store for ever");

    let drains = fleet.drains();
    assert!(drains.next_change(TIME).is_none_or(|next| next > TIME), "a node would wait for a time that is past");
    let mut control = control();
    control.set_drained(Arc::new(drains.at(&WORLD.0, TIME)));
    check_round(&control.step(|_, _| true, TIME));
}
