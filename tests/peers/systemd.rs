//! The units pass systemd's own checks, and the router keeps to its protocols. No systemd runs as process 1 here: its
//! tool passes the sockets, and a socket of the test's takes the notices.

use std::fs;
use std::net::SocketAddr;
use std::os::unix::net::UnixDatagram;
use std::path::{Path, PathBuf};
use std::time::Duration;

use crate::support::{
    BINARY, Finished, Folder, Lineage, PATIENCE, Process, Question, Router, free_port, tool, wait_for,
    with_plain_settings,
};

const UNITS: [&str; 3] = ["usher.service", "usher.socket", "usher-agent.service"];

/// Stands in for systemd's end of `NOTIFY_SOCKET`.
struct Notices(UnixDatagram);

impl Notices {
    /// Passes over all before the first line that starts so, and returns the rest of that notice.
    #[track_caller]
    fn expect(&self, start: &str) -> String {
        wait_for(start, || {
            let mut buffer = [0; 4096];
            let length = self.0.recv(&mut buffer).unwrap_or_else(|error| panic!("no {start}: {error}"));
            Some(String::from_utf8_lossy(&buffer[..length]).strip_prefix(start)?.trim().to_owned())
        })
    }
}

/// With the binary under test in place of the installed one.
fn copy_units(folder: &Folder) -> [PathBuf; 3] {
    let source = Path::new(env!("CARGO_MANIFEST_DIR")).join("deploy/systemd");
    UNITS.map(|name| {
        folder.write(name, fs::read_to_string(source.join(name)).unwrap().replace("/usr/bin/usher", BINARY))
    })
}

/// Has the sockets at `address` passed to a router once a query comes, with a watchdog of 2 s.
fn activate(folder: &Folder, address: SocketAddr) -> Process {
    let (activate, address) = ("systemd-socket-activate", address.to_string());
    let script =
        r#"NOTIFY_SOCKET=$PWD/notify WATCHDOG_USEC=2000000 WATCHDOG_PID=$$ SYSTEMD_EXEC_PID=$$ exec "$0" serve"#;
    let mut command = tool(activate);
    // It makes sockets of one kind only, but passes on those that it was given.
    command.args(["--datagram", "--listen", &address, activate, "--listen", &address, "sh", "-c", script, BINARY]);
    let mut process = Process::start(command.current_dir(folder.path()));
    process.wait_for_log("Listening on");
    process
}

fn folder_listening_at(address: SocketAddr) -> Folder {
    let folder = Folder::with_config("threads = 2");
    folder.write("usher.toml", folder.read("usher.toml").replace(r#"["127.0.0.1:0"]"#, &format!("['{address}']")));
    folder
}

fn free_address() -> SocketAddr {
    ([127, 0, 0, 1], free_port()).into()
}

#[test]
fn units_pass_verification_without_a_warning_and_are_hardened() {
    let folder = Folder::empty();
    let units = copy_units(&folder);
    let verified = Finished::run(tool("systemd-analyze").arg("verify").args(&units));
    // An unknown key is only a warning.
    assert!(!verified.stderr.contains("usher"), "{verified:?}");
    verified.success();
    for service in [&units[0], &units[2]] {
        // An exposure of 2.0 on its scale to 10.
        Finished::run(tool("systemd-analyze").args(["security", "--offline=true", "--threshold=20"]).arg(service))
            .success();
    }
}

#[test]
fn activated_router_answers_the_waking_query_and_keeps_systemd_informed_through_upgrades() {
    let (address, question) = (free_address(), Question::a("ns1.cdn.example"));
    let folder = folder_listening_at(address);
    let notices = Notices(UnixDatagram::bind(folder.path().join("notify")).unwrap());
    notices.0.set_read_timeout(Some(PATIENCE)).unwrap();
    let process = activate(&folder, address);
    assert_eq!(question.udp(address).addresses().len(), 1);
    let router = Lineage::of(Router::listening(folder, process));
    notices.expect("READY=1");
    notices.expect("WATCHDOG=1");

    std::thread::scope(|scope| {
        scope.spawn(|| router.folder.run(&["reload"]).success());
        assert!(notices.expect("RELOADING=1").starts_with("MONOTONIC_USEC="));
        notices.expect("READY=1");
    });
    for _ in 0..2 {
        std::thread::scope(|scope| {
            let upgrade = scope.spawn(|| router.upgrade());
            let main = notices.expect("MAINPID=");
            notices.expect("READY=1");
            assert_eq!(main, upgrade.join().unwrap().to_string());
        });
        // Each but the first shows that every thread has gone round since the one before.
        (0..3).for_each(|_| drop(notices.expect("WATCHDOG=1")));
        assert_eq!([question.udp(address).addresses().len(), question.tcp(address).addresses().len()], [1, 1]);
    }
    std::thread::scope(|scope| {
        scope.spawn(|| router.end_with("TERM"));
        notices.expect("STOPPING=1");
    });
}

#[test]
fn activated_socket_that_the_config_does_not_name_is_an_error() {
    let (folder, address) = (Folder::with_config(""), free_address());
    let mut process = activate(&folder, address);
    assert!(Question::a("ns1.cdn.example").try_udp(address, Duration::from_millis(1)).is_none());
    assert_eq!(process.wait().code(), Some(1));
    assert!(process.log().contains(&format!("socket on {address}, where the config has no listener")));
}

#[test]
fn upgrade_is_refused_where_the_end_of_the_old_process_would_end_the_new() {
    let as_process_1 = |script: &str| {
        let mut command = with_plain_settings(tool("unshare"));
        command.args(["--map-root-user", "--pid", "--mount-proc", "--kill-child", "sh", "-c", script, BINARY]);
        command
    };
    let mut simple_service = with_plain_settings(tool("sh"));
    simple_service.env_remove("NOTIFY_SOCKET").args(["-c", r#"SYSTEMD_EXEC_PID=$$ exec "$0" serve"#, BINARY]);
    for (mut command, cause) in [
        (as_process_1(r#"exec "$0" serve"#), "the router is process 1"),
        (as_process_1(r#"printf tini >/proc/1/comm; "$0" serve & wait"#), "the container's init"),
        (simple_service, "Type=notify"),
    ] {
        let folder = Folder::with_config("");
        let process = Process::start(command.current_dir(folder.path()));
        let mut router = Router::listening(folder, process).ready();
        let error = router.folder.run(&["upgrade"]).failure();
        assert!(error.contains(cause), "{error}");
        assert_eq!(Question::a("ns1.cdn.example").udp(router.dns).addresses().len(), 1);
        // `unshare` does not pass SIGTERM on.
        router.process.signal("KILL");
    }
}
