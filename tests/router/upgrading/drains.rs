//! A drain that is acknowledged before, during or after an upgrade stays in force.

use std::collections::BTreeSet;
use std::thread;
use std::time::Duration;

use crate::reloading::{addresses, tiny_database};
use crate::support::{Folder, Lineage, Process, Router, usher};

/// One cluster, whose servers 192.0.2.1 to 192.0.2.`servers` are named by their addresses.
fn folder(servers: u8) -> Folder {
    let servers: Vec<_> = (1..=servers).map(|host| format!("192.0.2.{host}")).collect();
    let folder = Folder::with_config(&format!(
        "[map]\ngeo = 'geo.mmdb'\n[service.web]\nnames = ['www.cdn.example']\n[cluster.fra]\nservers = {servers:?}"
    ));
    folder.write("geo.mmdb", tiny_database());
    folder
}

fn drained(router: &Router) -> BTreeSet<String> {
    let listed = router.get("/api/v1/drains").json();
    listed["drains"].as_array().unwrap().iter().map(|drain| drain["server"].as_str().unwrap().to_owned()).collect()
}

#[test]
fn every_acknowledged_change_outlives_upgrades_and_then_a_kill() {
    let router = Lineage::of(Router::start(folder(100)));
    let (token, mut expected) = (router.token(), BTreeSet::new());
    thread::scope(|scope| {
        let upgrades = scope.spawn(|| (0..5).map(|_| router.upgrade()).collect::<Vec<_>>());
        for host in (1..100).cycle().take_while(|_| !upgrades.is_finished()) {
            let server = format!("192.0.2.{host}");
            let is_drained = expected.contains(&server);
            let method = if is_drained { "DELETE" } else { "PUT" };
            let response = router.send(&token, method, &format!("/api/v1/drains/fra/{server}"), "");
            match (response.status, is_drained) {
                (200, true) => assert!(expected.remove(&server)),
                (200, false) => assert!(expected.insert(server)),
                (status, _) => assert_eq!(status, 503, "{response:?}"),
            }
            assert_eq!(drained(&router), expected);
            assert!(addresses(&router, "www.cdn.example").split(' ').all(|address| !expected.contains(address)));
            thread::sleep(Duration::from_millis(1));
        }
    });
    assert_eq!(drained(&router), expected);

    router.end_with("KILL");
    let mut process = Process::start(usher().arg("serve").current_dir(router.folder.path()));
    process.wait_for_log("ready zones=");
    let status: serde_json::Value = serde_json::from_str(&router.folder.run(&["status", "--json"]).success()).unwrap();
    assert_eq!(status["drains"].as_array().unwrap().len(), expected.len());
}

#[test]
fn drain_that_comes_while_the_new_process_starts_is_in_its_first_answer() {
    let mut router = Lineage::replaceable(folder(2));
    router.install(r#"while [ ! -e go ]; do sleep 0.05; done; exec "$USHER" "$@""#);
    router.first.process.signal("USR2");
    router.first.process.wait_for_log("upgrading");
    router.folder.run(&["drain", "fra/192.0.2.1"]).success();

    router.folder.write("go", "");
    while router.first.process.is_running() {
        assert_eq!(addresses(&router, "www.cdn.example"), "192.0.2.2");
        thread::sleep(Duration::from_millis(1));
    }
    assert_eq!(addresses(&router, "www.cdn.example"), "192.0.2.2");
}

#[test]
fn no_answer_after_an_acknowledgement_comes_from_a_process_that_missed_the_change() {
    let router = Lineage::of(Router::start(folder(2)));
    let token = router.token();
    thread::scope(|scope| {
        let upgrades = scope.spawn(|| (0..8).map(|_| router.upgrade()).collect::<Vec<_>>());
        let changes = [("PUT", "192.0.2.2"), ("DELETE", "192.0.2.1 192.0.2.2")].into_iter().cycle();
        for (method, expected) in changes.take_while(|_| !upgrades.is_finished()) {
            while router.send(&token, method, "/api/v1/drains/fra/192.0.2.1", "").status == 503 {
                thread::sleep(Duration::from_millis(1));
            }
            (0..4).for_each(|_| assert_eq!(addresses(&router, "www.cdn.example"), expected));
        }
    });
}
