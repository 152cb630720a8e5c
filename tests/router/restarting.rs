//! What a router has learned lasts over a restart, and damaged files never keep it from starting.

use crate::sites::{self, MAINZ, NAME, cluster_of};
use crate::support::{Folder, Router, wait_until};

/// How many of a hundred answers for Mainz name Amsterdam.
fn spilled(router: &Router) -> usize {
    (0..100).filter(|_| cluster_of(&router.resolve(NAME, MAINZ)) == "ams").count()
}

/// The files of a router that was stopped while Frankfurt was overloaded.
fn stopped_in_a_spill() -> Folder {
    let router = sites::roomy();
    assert_eq!(spilled(&router), 0);
    assert_eq!(router.post("/api/v1/reports", r#"{"cluster": "fra", "load": 4e6}"#).status, 204);
    wait_until("a spill to Amsterdam", || spilled(&router) > 10);
    router.stop()
}

#[test]
fn spill_holds_from_the_first_answer_after_a_restart() {
    let router = Router::start(stopped_in_a_spill());
    assert!(spilled(&router) > 10);
    assert_eq!(router.get("/api/v1/status").json()["clusters"][1]["reports"], "never");
}

#[test]
fn damaged_state_files_are_named_and_passed_over() {
    let folder = stopped_in_a_spill();
    let (names, saved) = (["demand.json", "round-trips.json", "joined.json"], folder.read("state/demand.json"));
    for name in names {
        folder.write(&format!("state/{name}"), &saved[..saved.len() / 2]);
    }
    let router = Router::start(folder);
    assert_eq!(spilled(&router), 0);
    wait_until("a warning for each", || names.iter().all(|name| router.process.log().contains(name)));
}
