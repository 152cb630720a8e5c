//! The example in `deploy/fleet` is sound as shipped. Its ports are fixed, so it is checked and not started.

use std::collections::BTreeSet;
use std::fs;

use serde_json::Value;

use crate::support::{Finished, Folder, tool};

fn copy() -> Folder {
    let folder = Folder::empty();
    for entry in fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/deploy/fleet")).unwrap() {
        let path = entry.unwrap().path();
        if path.is_file() {
            folder.write(path.file_name().unwrap().to_str().unwrap(), fs::read(&path).unwrap());
        }
    }
    folder
}

#[test]
fn usher_and_nats_accept_their_files() {
    let folder = copy();
    for number in 1..=3 {
        let verdict = folder.run(&["check", "--json", "-c", &format!("ns{number}.toml")]).success();
        assert_eq!(serde_json::from_str::<Value>(&verdict).unwrap()["warnings"], 0, "{verdict}");
        let config = format!("nats{number}.conf");
        Finished::run(tool("nats-server").args(["-t", "-c", &config]).current_dir(folder.path())).success();
    }
}

#[test]
fn nodes_differ_only_in_what_is_their_own_and_name_every_nats_server() {
    let folder = copy();
    let mut configs =
        [1, 2, 3].map(|number| toml::from_str::<Value>(&folder.read(&format!("ns{number}.toml"))).unwrap());
    for own in ["/state_dir", "/dns/listen", "/http/listen", "/fleet/node"] {
        let values = configs.iter_mut().map(|config| config.pointer_mut(own).unwrap().take().to_string());
        assert_eq!(values.collect::<BTreeSet<_>>().len(), 3, "{own}");
    }
    assert_eq!([&configs[1], &configs[2]], [&configs[0]; 2]);
    assert!(configs[0].get("check").is_none(), "its servers are placeholders, which nothing may probe");

    let urls = [1, 2, 3].map(|number| {
        let config = folder.read(&format!("nats{number}.conf"));
        format!(
            "nats://{}",
            config.lines().find_map(|line| line.strip_prefix("listen: ")).unwrap().split('"').nth(1).unwrap()
        )
    });
    assert_eq!(configs[0]["fleet"]["nats"], Value::from(urls.to_vec()));
}
