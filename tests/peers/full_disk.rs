//! Drains on a file system that is really full: a small tmpfs, in a mount namespace of the router's own.

use std::fs;
use std::io::ErrorKind;
use std::path::PathBuf;

use crate::support::{Folder, Process, Router, tool, usher};

#[test]
fn full_disk_refuses_a_change_clearly_and_loses_no_drain() {
    let folder = Folder::with_config(
        "[cluster.fra]\nlocation = [50.11, 8.68]\nservers = ['192.0.2.1', '192.0.2.2', '192.0.2.3']
        [service.web]\nnames = ['cdn.example']\nanswers = { min = 3, max = 3 }",
    );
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
    let token = fs::read_to_string(state.join("admin.token")).unwrap();
    let send = |method, server| router.send(token.trim(), method, &format!("/api/v1/drains/fra/{server}"), "");
    let stored = || ["drains.json", "drains.copy.json"].map(|name| fs::read_to_string(state.join(name)).unwrap());
    let answered = || router.resolve("cdn.example", "198.51.100.0/24").addresses().len();

    assert_eq!(send("PUT", "192.0.2.1").status, 200);
    let before = stored();
    assert_eq!(fs::write(state.join("filler"), vec![1; 2 << 20]).unwrap_err().kind(), ErrorKind::StorageFull);
    for refusal in [send("PUT", "192.0.2.2"), send("DELETE", "192.0.2.1")] {
        let is_clear = ["unchanged", "drains.json", "No space left"].iter().all(|it| refusal.body.contains(it));
        assert!(refusal.status == 507 && is_clear, "{refusal:?}");
        assert_eq!((stored(), answered()), (before.clone(), 2));
    }

    fs::remove_file(state.join("filler")).unwrap();
    assert_eq!((send("PUT", "192.0.2.2").status, answered()), (200, 1));
}
