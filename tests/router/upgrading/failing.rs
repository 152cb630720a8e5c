//! Whatever goes wrong with the new process, the old one stays as it was.

use std::fs;
use std::io::{Read, Write};
use std::net::TcpStream;

use super::upgrades;
use crate::reloading::{addresses, edit, reload};
use crate::support::{Folder, Lineage, Router, ZONE, wait_until};

/// Gets as far as the old process's closing itself to changes.
const PREPARES: &str = r#"read -r offer; echo '{"stage": "prepared"}' >&0; read -r legacy"#;

#[track_caller]
fn assert_fails(router: &Lineage, arguments: &[&str], cause: &str) {
    let error = router.folder.run(&[&["upgrade"], arguments].concat()).failure();
    assert!(error.contains(cause) && error.contains("the running router stays"), "{error}");
    assert_eq!(router.living(), [router.process.id()]);
    assert_eq!(router.process_id(), router.process.id());
    assert_eq!(addresses(router, "ns1.cdn.example"), "127.0.0.1");
}

#[test]
fn program_that_is_missing_dies_hangs_or_is_another_is_named_and_ended() {
    let router = Lineage::replaceable(Folder::with_config(""));
    fs::remove_file(router.folder.path().join("usher")).unwrap();
    assert_fails(&router, &[], "cannot start");
    for (script, timeout, cause) in [
        ("echo 'libc is too old' >&2; exit 127", "90s", "libc is too old"),
        ("kill -s KILL $$", "90s", "SIGKILL"),
        ("exec sleep 60", "200ms", "did not take over within 200ms"),
        ("echo hello >&0; exec sleep 60", "90s", "cannot be understood"),
        (r#"USHER_HANDOVER=0 exec "$USHER" "$@""#, "90s", "hands over in version 0"),
        (&format!("{PREPARES}; exit 3"), "90s", "exit status: 3"),
        (&format!("{PREPARES}; exec sleep 60"), "1s", "did not take over within 1s"),
    ] {
        router.install(script);
        assert_fails(&router, &["--timeout", timeout], cause);
        reload(&router);
    }
    assert_eq!((upgrades(&router, "failed"), router.metrics().sum("usher_upgrade_last_successful", &[])), (8.0, 0.0));
    assert!(router.folder.run(&["status"]).success().contains("Upgrade     FAILED"));

    router.install(r#"exec "$USHER" "$@""#);
    router.upgrade();
    assert_eq!((upgrades(&router, "failed"), router.metrics().sum("usher_upgrade_last_successful", &[])), (8.0, 1.0));
}

#[test]
fn files_that_the_new_process_cannot_use_are_located() {
    let router = Lineage::replaceable(Folder::with_config(""));
    router.folder.write("cdn.example.zone", format!("{ZONE}bad A 0.03\n"));
    assert_fails(&router, &[], "cdn.example.zone:5:");
    router.folder.write("cdn.example.zone", ZONE);

    edit(&router.folder, "usher.toml", "[http]", "state_dir = 'other'\n[http]");
    let url = format!("http://{}", router.http);
    assert_fails(&router, &["--router", &url, "--token-file", "state/admin.token"], "needs a restart");
}

#[test]
fn during_an_upgrade_another_is_refused_and_a_hangup_is_kept() {
    let mut router = Lineage::replaceable(Folder::with_config(""));
    router.install(r#"while [ ! -e go ]; do sleep 0.05; done; exec "$USHER" "$@""#);
    router.first.process.signal("USR2");
    router.first.process.wait_for_log("upgrading");
    assert_eq!(router.metrics().sum("usher_upgrade_in_progress", &[]), 1.0);
    assert_eq!(router.post("/api/v1/upgrade", "").status, 409);
    assert_eq!(router.post("/api/v1/reload", "").status, 503);
    router.first.process.signal("HUP");

    router.folder.write("go", "");
    assert_eq!(router.first.process.wait().code(), Some(0));
    wait_until("a reload", || router.metrics().sum("usher_reloads_total", &[("result", "succeeded")]) == 1.0);
}

#[test]
fn reload_command_waits_out_an_upgrade() {
    let mut router = Lineage::replaceable(Folder::with_config(""));
    router.install(r#"sleep 1; exec "$USHER" "$@""#);
    router.first.process.signal("USR2");
    router.first.process.wait_for_log("upgrading");
    router.folder.run(&["reload"]).success();
    assert_eq!(upgrades(&router, "succeeded"), 1.0);
}

#[test]
fn stop_during_an_upgrade_ends_both_processes() {
    let mut router = Lineage::replaceable(Folder::with_config(""));
    router.install("exec sleep 60");
    router.first.process.signal("USR2");
    router.first.process.wait_for_log("upgrading");
    router.first.process.signal("TERM");
    assert_eq!(router.first.process.wait().code(), Some(0));
    assert_eq!(router.living(), [0; 0]);
}

#[test]
fn health_checks_are_answered_while_an_upgrade_waits_for_a_change_in_hand() {
    let mut router = Lineage::of(Router::with_config("[cluster.fra]\nservers = ['192.0.2.1']"));
    let (path, report) = ("/api/v1/reports", r#"{"cluster": "fra", "load": 1}"#);
    let mut slow = TcpStream::connect(router.http).unwrap();
    let head = format!("Authorization: Bearer {}\r\nContent-Length: {}", router.token(), report.len());
    write!(slow, "POST {path} HTTP/1.1\r\nExpect: 100-continue\r\n{head}\r\n\r\n").unwrap();
    slow.read_exact(&mut [0; "HTTP/1.1 100 Continue\r\n\r\n".len()]).unwrap();

    router.first.process.signal("USR2");
    wait_until("changes to be put off", || router.post(path, report).status == 503);
    assert_eq!((router.get("/readyz").status, router.process_id()), (200, router.process.id()));
    drop(slow);
    assert_eq!(router.first.process.wait().code(), Some(0));
}
