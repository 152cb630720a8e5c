//! `usher import gdnsd` as an operator runs it.

use std::collections::BTreeMap;

use crate::support::{Folder, Question, Router, ZONE};

const IMPORT: [&str; 5] = ["import", "gdnsd", "gdnsd", "--out", "."];

fn setup() -> Folder {
    let folder = Folder::empty();
    let members = "big => [192.0.2.1, 6], small => [192.0.2.2, 2], broken => [192.0.2.3, 1]";
    let config = format!(
        "options => {{ listen => 127.0.0.1:0\nlock_mem => true }}\nplugins => {{ weighted => {{ www => {{ {members} }} }} }}"
    );
    folder.write("gdnsd/config", config);
    folder.write("gdnsd/zones/cdn.example", format!("{ZONE}www 300/10 DYNA weighted!www\n"));
    folder.write("gdnsd/admin_state", "192.0.2.3/up => DOWN");
    folder
}

#[test]
fn imported_setup_answers_by_weight_without_what_was_down() {
    let folder = setup();
    let report = folder.run(&IMPORT).success();
    assert!(report.starts_with("gdnsd/config:2: lock_mem") && report.contains("Drained: www/broken."), "{report}");
    assert!(report.starts_with(&folder.read("import-notes.txt")));
    assert_eq!(folder.run(&["check"]).stderr, "");
    folder.write("usher.toml", folder.read("usher.toml") + "[http]\nlisten = '127.0.0.1:0'\n");

    let (router, mut counts) = (Router::start(folder), BTreeMap::new());
    for _ in 0..1000 {
        let [address] = Question::a("www.cdn.example").udp(router.dns).addresses()[..] else {
            panic!("not one address")
        };
        *counts.entry(address.to_string()).or_insert(0) += 1;
    }
    // Seven standard deviations around a quarter.
    assert!(counts.len() == 2 && (150..350).contains(&counts["192.0.2.2"]), "{counts:?}");
}

#[test]
fn nothing_in_the_output_folder_is_overwritten() {
    for name in ["usher.toml", "import-notes.txt", "zones/other.zone", "state/drains.json"] {
        let folder = setup();
        folder.write(name, "mine");
        assert!(folder.run(&IMPORT).failure().contains("already exists"));
        assert_eq!(folder.read(name), "mine");
        assert_eq!(folder.path().read_dir().unwrap().count(), 2);
    }
}

#[test]
fn setup_that_usher_would_refuse_is_not_written() {
    let folder = setup();
    folder.write("gdnsd/zones/cdn.example", format!("{ZONE}www DYNA weighted!www\nwww A 192.0.2.9\n"));
    assert!(folder.run(&IMPORT).failure().contains("also has a static A record"));
    assert_eq!(folder.path().read_dir().unwrap().count(), 1);
}
