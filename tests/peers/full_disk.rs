//! Drains on a file system that is really full: a small tmpfs, in a mount namespace of the router's own.

use std::fs;
use std::io::ErrorKind;
use std::path::PathBuf;

use crate::support::{Folder, Nats, Process, Response, Router, tool, usher, wait_until};

const CONFIG: &str = "[cluster.fra]\nlocation = [50.11, 8.68]\nservers = ['192.0.2.1', '192.0.2.2', '192.0.2.3']
    [service.web]\nnames = ['cdn.example']\nanswers = { min = 3, max = 3 }";

/// A router whose state folder holds a megabyte.
struct Cramped {
    router: Router,
    state: PathBuf,
}

impl Cramped {
    fn start(config: &str) -> Self {
        let folder = Folder::with_config(config);
        fs::create_dir(folder.path().join("state")).unwrap();
        let mut serve = tool("unshare");
        serve.args([
            "--map-root-user",
            "--mount",
            "sh",
            "-c",
            r#"mount -t tmpfs -o size=1m tmpfs state && exec "$0" serve"#,
        ]);
        let process =
            Process::start(serve.arg(usher().get_program()).env_remove("USHER_CONFIG").current_dir(folder.path()));
        let router = Router::listening(folder, process).ready();
        let state = PathBuf::from(format!("/proc/{}/cwd/state", router.process.id()));
        Self { router, state }
    }

    fn send(&self, method: &str, server: &str) -> Response {
        self.router.send(self.read("admin.token").trim(), method, &format!("/api/v1/drains/fra/{server}"), "")
    }

    fn read(&self, name: &str) -> String {
        fs::read_to_string(self.state.join(name)).unwrap_or_default()
    }

    fn copies(&self) -> [String; 2] {
        ["drains.json", "drains.copy.json"].map(|name| self.read(name))
    }

    fn fill(&self) {
        assert_eq!(fs::write(self.state.join("filler"), vec![1; 2 << 20]).unwrap_err().kind(), ErrorKind::StorageFull);
    }

    fn free(&self) {
        fs::remove_file(self.state.join("filler")).unwrap();
    }
}

fn answered(router: &Router) -> usize {
    router.resolve("cdn.example", "198.51.100.0/24").addresses().len()
}

#[track_caller]
fn assert_no_space(response: &Response, outcome: &str) {
    let is_clear = [outcome, "drains.json", "No space left"].iter().all(|it| response.body.contains(it));
    assert!(response.status == 507 && is_clear, "{response:?}");
}

#[test]
fn full_disk_refuses_a_change_clearly_and_loses_no_drain() {
    let node = Cramped::start(CONFIG);
    assert_eq!(node.send("PUT", "192.0.2.1").status, 200);
    let before = node.copies();
    node.fill();
    for refusal in [node.send("PUT", "192.0.2.2"), node.send("DELETE", "192.0.2.1")] {
        assert_no_space(&refusal, "unchanged");
        assert_eq!((node.copies(), answered(&node.router)), (before.clone(), 2));
    }

    node.free();
    assert_eq!((node.send("PUT", "192.0.2.2").status, answered(&node.router)), (200, 1));
}

#[test]
fn node_with_a_full_disk_keeps_up_with_its_fleet_and_stores_it_all_later() {
    let nats = Nats::start();
    let config = |node| format!("{CONFIG}\n[fleet]\nnode = '{node}'\nnats = {:?}", nats.urls());
    let (full, other) = (Cramped::start(&config("ns1")), Router::with_config(&config("ns2")));
    let send = |path: &str| other.send(&other.token(), "PUT", &format!("/api/v1/{path}"), "").status;
    full.fill();

    wait_until("the other node's drain", || send("drains/fra/192.0.2.1") == 200);
    wait_until("the other node's token", || send("acme/cdn.example/sesame") == 200);
    wait_until("both on the full node", || {
        answered(&full.router) == 2 && full.router.metrics().sum("usher_acme_tokens", &[]) == 1.0
    });
    assert_no_space(&full.send("PUT", "192.0.2.2?local=true"), "unchanged");
    assert_eq!(answered(&full.router), 2);
    assert_no_space(&full.send("PUT", "192.0.2.2"), "shared with the fleet");
    wait_until("its drain on both", || [&full.router, &other].map(answered) == [1, 1]);

    full.free();
    wait_until("all on the disk", || {
        let has_both = |copy: &String| copy.contains("192.0.2.1") && copy.contains("192.0.2.2");
        full.copies().iter().all(has_both) && full.read("acme.json").contains("sesame")
    });
}
