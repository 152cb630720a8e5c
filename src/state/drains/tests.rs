//! The stored drains, damaged in every way.

use std::fs;

use tempfile::TempDir;

use super::*;
use crate::control::Terms;

fn drains(targets: &[&str]) -> Drains {
    let (mut drains, ramp) = (Drains::default(), Duration::from_secs(60));
    let terms = Terms { reason: Some("new switches".to_owned()), ramp, expires_in: Some(ramp * 2) };
    for target in targets {
        drains.put(target.parse().unwrap(), &terms, Duration::from_secs(1000)).unwrap();
    }
    drains
}

fn holding(targets: &[&str]) -> (TempDir, StateDir) {
    let folder = tempfile::tempdir().unwrap();
    let state = StateDir::new(&folder.path().join("state"));
    state.write_drains(drains(targets)).unwrap();
    (folder, state)
}

#[test]
fn no_cut_and_no_changed_byte_in_one_copy_alters_the_drains() {
    let targets = ["fra", "ams/ams-1", "lon:video"];
    let (_folder, state) = holding(&targets);
    for path in COPIES.map(|name| state.path_of(name)) {
        let whole = fs::read(&path).unwrap();
        for at in 0..whole.len() - 1 {
            let mut changed = whole.clone();
            changed[at] ^= 1;
            for damaged in [&whole[..at], &changed] {
                fs::write(&path, damaged).unwrap();
                let copies = state.read_drains();
                assert_eq!((copies.latest().unwrap().drains, copies.faults().count()), (drains(&targets), 1), "{at}");
            }
        }
        fs::write(&path, whole).unwrap();
    }
}

#[test]
fn crash_between_the_two_renames_leaves_the_later_drains() {
    for stale in COPIES {
        let (_folder, state) = holding(&["fra"]);
        let earlier = fs::read(state.path_of(stale)).unwrap();
        state.write_drains(drains(&["ams"])).unwrap();
        fs::write(state.path_of(stale), earlier).unwrap();
        assert_eq!(state.read_drains().latest().unwrap().drains, drains(&["ams"]));
    }
}

#[test]
fn damage_without_a_whole_copy_is_not_taken_for_no_drains() {
    let (_folder, state) = holding(&["fra"]);
    fs::remove_file(state.path_of(COPIES[1])).unwrap();
    for (text, cause) in [("", "drains.json is damaged"), (r#"{"version": 3}"#, "has version 3, from a later")] {
        fs::write(state.path_of(COPIES[0]), text).unwrap();
        let error = state.read_drains().latest().unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
    fs::remove_file(state.path_of(COPIES[0])).unwrap();
    assert_eq!(state.read_drains().latest().unwrap(), StoredDrains::default());
}

#[test]
fn copy_of_a_later_release_is_kept_when_the_drains_change() {
    let (_folder, state) = holding(&["fra"]);
    fs::write(state.path_of(COPIES[0]), r#"{"version": 2}"#).unwrap();
    state.write_drains(drains(&["ams"])).unwrap();
    assert_eq!(fs::read_to_string(state.path_of("drains.json.newer-1")).unwrap(), r#"{"version": 2}"#);
}
