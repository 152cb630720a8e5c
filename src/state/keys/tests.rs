//! Keys on virtual time.

use std::fs;
use std::os::unix::fs::{MetadataExt, PermissionsExt, chown};
use std::path::PathBuf;
use std::time::Duration;

use data_encoding::BASE64;
use tempfile::TempDir;

use super::*;
use crate::config::{Config, KeyAlgorithm};
use crate::input::Diagnostics;
use crate::samples;
use crate::state::Stamp;
use crate::zone::Catalog;

const START: u64 = 1_800_000_000;
const HOUR: u64 = 3600;
/// The steered name's TTL, which is the longest, and the margin.
const WAIT: u64 = 6 * HOUR;

/// The key of RFC 8080 §6.1, and its DS.
const PUBLIC: &str = "example.com. 3600 IN DNSKEY 257 3 15 (\n l02Woi0iS8Aa25FQkUd9RMzZHJpBoRQwAQEX1SxZJA4= )\n";
const SECRET: &str = "ODIyNjAzODQ2MjgwODAxMjI2NDUxOTAyMDQxNDIyNjI=";
const DS: &str = "example.com. IN DS 3613 15 2 3AA5AB37EFCE57F737FC1627013FEE07BDF241BD10F3B1964AB55C78E79A304B";
const STEM: &str = "state/keys/Kexample.com.+015+03613";

struct Node {
    name: &'static str,
    folder: TempDir,
    config: Config,
    catalog: Catalog,
}

impl Node {
    fn new(name: &'static str) -> Self {
        Self::with_settings(name, "")
    }

    /// `settings` are the zone's.
    fn with_settings(name: &'static str, settings: &str) -> Self {
        let (folder, mut diagnostics) = (tempfile::tempdir().unwrap(), Diagnostics::default());
        let config = format!(
            "[[zone]]\nname = 'example.com'\nfile = 'zone'\ndnssec = true\n{settings}
            [cluster.fra]\nlocation = [0, 0]\nservers = ['192.0.2.1']
            [service.web]\nnames = ['www.example.com']\nttl = '5h'"
        );
        fs::write(folder.path().join("usher.toml"), config).unwrap();
        fs::write(folder.path().join("zone"), "$TTL 2h\n@ SOA ns.other. h 1 1h 1h 1h 1h\n@ NS ns.other.").unwrap();
        let config = Config::load(&folder.path().join("usher.toml"), &mut diagnostics).unwrap();
        Self { name, catalog: Catalog::load(&config, &mut diagnostics), config, folder }
    }

    fn with_key(name: &'static str) -> Self {
        let node = Self::new(name);
        assert!(node.at(START).begin().unwrap());
        node
    }

    fn with_samples() -> Self {
        let node = Self::new("a");
        for folder in ["state/keys", "state/signed"] {
            fs::create_dir_all(node.path(folder)).unwrap();
            for entry in fs::read_dir(samples::path("v1").join(folder)).unwrap().flatten() {
                fs::copy(entry.path(), node.path(folder).join(entry.file_name())).unwrap();
            }
        }
        node
    }

    fn with_files(public: &str, private: &str) -> Self {
        let node = Self::new("a");
        fs::create_dir_all(node.path("state/keys")).unwrap();
        fs::write(node.path(&format!("{STEM}.key")), public).unwrap();
        fs::write(node.path(&format!("{STEM}.private")), private).unwrap();
        node
    }

    fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    fn at(&self, now: u64) -> Operation {
        Operation::new(&self.config, &self.config.zones[0], &self.catalog, now).unwrap()
    }

    /// As a router would.
    fn load(&self, now: u64) -> Result<SignedZone, String> {
        let mut diagnostics = Diagnostics::default();
        let mut zones = SignedZones::read(&self.config, &self.catalog, now, &mut diagnostics);
        zones.zones.pop().ok_or_else(|| diagnostics.to_string())
    }

    /// Of each key: `k` if it signs keys, `d` if it signs data, and `p` if it is for the parent.
    fn duties(&self, now: u64) -> String {
        let letters = |key: &report::KeyReport| -> String {
            let duties = [(key.signs_keys, 'k'), (key.signs_data, 'd'), (key.in_cds, 'p')];
            duties.map(|(has, letter)| if has { letter } else { '-' }).iter().collect()
        };
        self.at(now).report().unwrap().keys.iter().map(letters).collect::<Vec<_>>().join(" ")
    }

    fn copy_keys_from(&self, other: &Self) {
        let _ = fs::remove_dir_all(self.path("state"));
        fs::create_dir_all(self.path("state/keys")).unwrap();
        for entry in fs::read_dir(other.path("state/keys")).unwrap().flatten() {
            fs::copy(entry.path(), self.path("state/keys").join(entry.file_name())).unwrap();
        }
    }

    /// Tells the fleet of its keys, and says where it then stands.
    fn sync(&self, ledger: &mut Holdings, now: u64) -> ZoneReport {
        let (zone, stamp) = (self.load(now).unwrap(), Stamp::new(self.name, Duration::from_secs(now)));
        *ledger = FleetView::told(ledger, &stamp, [(&zone, None)].into_iter(), now);
        zone.report(FleetView::all(ledger, self.name).get("example.com"), now)
    }
}

fn private(more: &str) -> String {
    format!("Private-key-format: v1.2\nAlgorithm: 15 (ED25519)\nPrivateKey: {SECRET}\n{more}")
}

#[track_caller]
fn assert_refused<T>(result: anyhow::Result<T>, words: &str) {
    let error = format!("{:#}", result.err().expect("it should be refused"));
    assert!(error.contains(words), "{error}");
}

#[test]
fn key_of_the_rfc_gives_its_ds_however_the_files_were_saved() {
    let windows = |text: &str| format!("\u{feff}\n{text}").replace('\n', "\r\n");
    for node in [Node::with_files(PUBLIC, &private("")), Node::with_files(&windows(PUBLIC), &windows(&private("")))] {
        assert_eq!(node.at(START).report().unwrap().ds, [DS]);
    }
}

#[test]
fn scalar_without_its_leading_zero_is_read() {
    let node = Node::new("a");
    let (key, secret) = loop {
        let key = KeyFile::generate(&node.config.zones[0].name, KeyAlgorithm::EcdsaP256Sha256, START).unwrap();
        let secret = key.private_text().lines().find_map(|it| it.strip_prefix("PrivateKey: ")).unwrap().to_owned();
        if BASE64.decode(secret.as_bytes()).unwrap()[0] == 0 {
            break (key, secret);
        }
    };
    let short = key.private_text().replace(&secret, &BASE64.encode(&BASE64.decode(secret.as_bytes()).unwrap()[1..]));
    let node = Node::with_files(&key.public_text(&node.config.zones[0].name), &short);
    assert_eq!(node.load(START).unwrap().schedule.keys()[0].id(), key.id());
}

#[test]
fn unfit_files_are_refused_with_the_cause_and_without_the_secret() {
    for (public, private, cause) in [
        (PUBLIC.replace("3 15", "3 8"), private(""), "8 (RSA)"),
        (PUBLIC.replace("257", "385"), private(""), "neither 256 nor 257"),
        (PUBLIC.replace("257", "256"), private(""), "none of its keys with the flags 257 is active"),
        (PUBLIC.replace("example", "other"), private(""), "a key of other.com."),
        (PUBLIC.replace("l02W", "m02W"), private(""), "its secret is not that of"),
        (private(""), private(""), "no DNSKEY record"),
        (PUBLIC.into(), String::new(), "Private-key-format"),
        (PUBLIC.into(), private("").replace("I=", "I"), "line 3"),
        (PUBLIC.into(), private("Activate: 20261301000000"), "Activate on line 4"),
        (PUBLIC.into(), private("Inactive: 20200101000000"), "is active"),
        (PUBLIC.into(), private("Created: 20200101000000"), "is active"),
    ] {
        let error = Node::with_files(&public, &private).load(START).err().unwrap();
        assert!(error.contains(cause) && !error.contains(&SECRET[..8]), "{cause}: {error}");
    }
}

#[test]
fn each_step_of_a_roll_waits_for_the_caches() {
    let node = Node::with_key("a");
    assert_refused(node.at(START).confirm(HOUR, true), "no roll");
    node.at(START).roll(Some(KeyAlgorithm::Ed25519), false).unwrap();
    assert_refused(node.at(START).roll(None, false), "under way");
    assert_eq!([START, START + WAIT - 1, START + WAIT].map(|now| node.duties(now)), ["kdp kd-", "kdp kd-", "kd- kdp"]);
    assert_refused(node.at(START + WAIT - 1).confirm(HOUR, false), "until 2027-01-15T14:00:00Z");
    assert_refused(node.at(START + 9 * WAIT).retire(false), "not confirmed");
    node.at(START + WAIT).confirm(HOUR, false).unwrap();
    let end = START + WAIT + HOUR;
    assert_refused(node.at(end - 1).retire(false), "until 2027-01-15T15:00:00Z");
    node.at(end).retire(false).unwrap();
    assert_eq!(node.duties(end), "--- kdp");
    node.at(end).roll(None, false).unwrap();
    let report = node.at(end).report().unwrap();
    assert_eq!((report.stage, &*report.keys[2].algorithm), (Stage::Introducing, "ed25519"));
}

#[test]
fn lost_key_is_never_replaced_unasked() {
    let node = Node::with_key("a");
    fs::remove_dir_all(node.path("state/keys")).unwrap();
    assert!(node.load(START).err().unwrap().contains("restore its .key and .private"));
    assert_refused(node.at(START).begin(), "--start-over");
    node.at(START).start_over().unwrap();
    assert_eq!(node.duties(START), "kdp");
}

#[test]
fn earliest_keys_stay_the_fleets_when_a_newcomer_finds_the_store_empty() {
    let (first, newcomer) = (Node::with_key("z"), Node::with_key("a"));
    let (mut saved, mut store) = (Holdings::default(), Holdings::default());
    assert_eq!(first.sync(&mut saved, START).refused, None);
    assert_eq!(newcomer.sync(&mut store, START + 1).refused, None);
    store.merge(&saved);
    assert!(newcomer.sync(&mut store, START + 2).refused.unwrap().contains("from the node z"));
    assert_eq!(first.sync(&mut store, START + 2).refused, None);

    newcomer.at(START + 3).start_over().unwrap();
    assert_eq!(newcomer.sync(&mut store, START + 3).refused, None);
    assert!(first.sync(&mut store, START + 3).refused.is_some());
    first.copy_keys_from(&newcomer);
    assert_eq!(first.sync(&mut store, START + 4).refused, None);
}

#[test]
fn roll_in_a_fleet_waits_for_the_last_node_and_leaves_behind_one_that_missed_it() {
    let (a, b, absent, store) = (Node::with_key("a"), Node::new("b"), Node::new("c"), &mut Holdings::default());
    [&b, &absent].iter().for_each(|node| node.copy_keys_from(&a));
    let old = a.sync(store, START).ds;
    b.sync(store, START);
    a.at(START).roll(None, false).unwrap();
    a.sync(store, START);

    let late = START + 2 * WAIT;
    for report in [a.sync(store, late), b.sync(store, late)] {
        assert_eq!(
            (&report.ds, &report.refused, report.lacking.len(), &*report.lacking[0].node),
            (&old, &None, 1, "b")
        );
    }
    b.copy_keys_from(&a);
    b.sync(store, late);
    let report = a.sync(store, late);
    assert_eq!((report.ds, report.safe_time, report.lacking), (old.clone(), Some(late + WAIT), vec![]));
    assert_ne!(a.sync(store, late + WAIT).ds, old);

    a.at(late + WAIT).confirm(0, false).unwrap();
    a.sync(store, late + WAIT);
    assert!(absent.sync(store, late + WAIT).refused.is_some());
    a.at(late + WAIT).retire(false).unwrap();
    assert_eq!([&a, &b].map(|node| node.sync(store, late + WAIT).refused), [None, None]);
}

#[test]
fn two_nodes_that_each_rolled_are_both_told_and_keep_the_old_cds() {
    let (a, b, store) = (Node::with_key("a"), Node::new("b"), &mut Holdings::default());
    b.copy_keys_from(&a);
    let old = a.sync(store, START).ds;
    for node in [&a, &b] {
        node.at(START).roll(None, false).unwrap();
        node.sync(store, START);
    }
    for report in [&a, &b].map(|node| node.sync(store, START + WAIT)) {
        let shortfall = report.shortfall().unwrap();
        assert!(shortfall.contains("a lacks key") && shortfall.contains("b lacks key"), "{shortfall}");
        assert_eq!((&report.ds, report.refused), (&old, None));
    }
}

#[test]
fn roll_of_version_1_goes_on_and_its_keys_are_missed() {
    let (node, now) = (Node::with_samples(), samples::TIME);
    let SignedZone { schedule, memory, .. } = node.load(now).unwrap();
    let (day, confirmed) = (24 * HOUR, schedule.confirmation(now).unwrap());
    assert_eq!((confirmed.at, confirmed.settled_at), (now - HOUR, now + day));
    assert_eq!((schedule.progress.withdrawn_at, memory.started_over_at), (Some(now + 2 * day), now - 90 * day));
    let keys =
        Vec::from_iter(schedule.keys().iter().map(|it| (it.key.tag(), it.timing.activate, it.timing.sync_delete)));
    assert_eq!(keys, [(55648, Some(now - 90 * day), Some(now - day)), (3613, Some(now - 2 * day), None)]);

    for ending in ["key", "private"] {
        fs::remove_file(node.path(&format!("state/keys/Kexample.com.+013+55648.{ending}"))).unwrap();
    }
    assert!(node.load(now + 3 * day - 1).err().unwrap().contains("was signed with Kexample.com.+013+55648"));
    assert!(node.load(now + 3 * day).is_ok());
}

#[test]
fn file_of_a_later_release_stops_the_router_and_every_command() {
    for name in ["state/keys/Kexample.com.+steps.json", "state/signed/Kexample.com.json"] {
        let node = Node::with_samples();
        fs::write(node.path(name), r#"{"version": 2}"#).unwrap();
        assert!(node.load(START).err().unwrap().contains("has version 2, from a later release"));
        assert!(Operation::new(&node.config, &node.config.zones[0], &node.catalog, START).is_err());
    }
}

/// Only root can give the state folder away. For any other user this checks that nothing is opened to others.
#[test]
fn keys_are_for_the_owner_of_the_state_folder_wherever_they_lie() {
    for (settings, folder) in [("", "state/keys"), ("key_dir = 'new/keys'", "new/keys"), ("key_dir = 'old'", "old")] {
        let node = Node::with_settings("a", settings);
        ["state", "old"].iter().for_each(|name| fs::create_dir(node.path(name)).unwrap());
        let _ = chown(node.path("state"), Some(65_534), None);
        node.at(START).begin().unwrap();
        node.at(START).roll(None, false).unwrap();
        node.at(START).withdraw(true).unwrap();

        let access = |path: PathBuf| fs::metadata(path).map(|it| (it.uid(), it.mode() & 0o777)).unwrap();
        let files = [folder, "state/signed"].into_iter().flat_map(|name| fs::read_dir(node.path(name)).unwrap());
        let (user, _) = access(node.path("state"));
        assert_eq!(Vec::from_iter(files.map(|entry| access(entry.unwrap().path()))), [(user, 0o600); 6], "{folder}");
        for made in ["state/signed", folder].into_iter().filter(|&name| name != "old") {
            assert_eq!(access(node.path(made)), (user, 0o700), "{made}");
        }
    }
}

#[test]
fn keys_that_their_group_may_read_stay_so_through_a_roll() {
    let node = Node::with_key("a");
    let files = || fs::read_dir(node.path("state/keys")).unwrap().map(|entry| entry.unwrap().path());
    files().for_each(|path| fs::set_permissions(path, fs::Permissions::from_mode(0o640)).unwrap());
    node.at(START).roll(None, false).unwrap();
    assert_eq!(Vec::from_iter(files().map(|path| fs::metadata(path).unwrap().mode() & 0o777)), [0o640; 4]);
}
