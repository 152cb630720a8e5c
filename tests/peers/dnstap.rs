//! BIND's `dnstap-read` reads what usher writes, from files and through `fstrm_capture`.

use std::fs;

use crate::support::{
    Finished, Folder, Process, Question, Router, encrypted_address, encrypted_folder, tool, wait_until,
};

const STEERED: &str = "[cluster.fra]\nlocation = [50.11, 8.68]\nservers = ['192.0.2.1']
    [service.web]\nnames = ['a{serial}.g.cdn.example']\n";

fn read(folder: &Folder, arguments: &[&str]) -> String {
    Finished::run(tool("dnstap-read").args(arguments).current_dir(folder.path())).success()
}

/// The direction and the question of each message.
fn messages(folder: &Folder, file: &str) -> Vec<String> {
    let summary = |line: &str| {
        let words: Vec<_> = line.split(' ').collect();
        format!("{} {}", words[2], words[words.len() - 1])
    };
    read(folder, &[file]).lines().map(summary).collect()
}

fn exchange(serial: u32) -> [String; 2] {
    ["AQ", "AR"].map(|direction| format!("{direction} a{serial}.g.cdn.example/IN/A"))
}

fn ask(router: &Router, serial: u32) {
    router.resolve(&format!("a{serial}.g.cdn.example"), "198.51.100.0/24");
}

#[test]
fn every_transport_is_logged_with_its_cluster() {
    let router =
        Router::start(encrypted_folder(&format!("{STEERED}[query_log]\ndnstap_file = 'tap'\njson_file = 'log'")));
    ask(&router, 1);
    Question::a("a1.g.cdn.example").tcp(router.dns);
    for (protocol, option) in [("TLS", "+tls"), ("HTTPS", "+https"), ("QUIC", "+quic")] {
        let port = encrypted_address(&router, protocol).port().to_string();
        Finished::run(tool("kdig").args(["@127.0.0.1", "-p", &port, "+timeout=20", option, "a1.g.cdn.example"]))
            .success();
    }
    let folder = router.stop();
    assert_eq!(messages(&folder, "tap"), [1; 5].map(exchange).concat());
    let yaml = read(&folder, &["-y", "tap"]);
    for (text, count) in [
        ("type: AUTH_QUERY", 5),
        ("type: AUTH_RESPONSE", 5),
        ("query_address: \"127.0.0.1\"", 10),
        ("socket_protocol: TCP", 2),
        ("; CLIENT-SUBNET: 198.51.100.0/24", 2),
        ("20 IN A 192.0.2.1", 5),
    ] {
        assert_eq!(yaml.matches(text).count(), count, "{text} in {yaml}");
    }
    // `dnstap-read` does not show the field `extra`, whose tag and length these two bytes are.
    let bytes = fs::read(folder.path().join("tap")).unwrap();
    assert_eq!(String::from_utf8_lossy(&bytes).matches("\x1a\x17cluster=fra service=web").count(), 5);
    for (transport, number) in [("udp", 1), ("tcp", 2), ("tls", 3), ("https", 4), ("quic", 7)] {
        // Nor does it know the encrypted protocols. These are the fields for the protocol and the address.
        assert_eq!(bytes.windows(8).filter(|&it| it == [0x18, number, 0x22, 4, 127, 0, 0, 1]).count(), 2);
        assert!(folder.read("log").contains(&format!(r#""transport":"{transport}""#)));
    }
}

#[test]
fn files_stay_whole_over_reloads_rotation_and_restarts() {
    let router = Router::with_config(&format!("{STEERED}[query_log]\ndnstap_file = 'tap'"));
    let reload = || assert_eq!(router.post("/api/v1/reload", "").status, 200);
    ask(&router, 1);
    reload();
    ask(&router, 2);
    fs::rename(router.folder.path().join("tap"), router.folder.path().join("rotated")).unwrap();
    reload();
    wait_until("the new file", || router.folder.path().join("tap").exists());
    ask(&router, 3);
    let router = Router::start(router.stop());
    ask(&router, 4);
    let folder = router.stop();

    let mut names = fs::read_dir(folder.path()).unwrap().map(|entry| entry.unwrap().file_name().into_string().unwrap());
    assert_eq!(messages(&folder, "rotated"), [1, 2].map(exchange).concat());
    assert_eq!(messages(&folder, &names.find(|name| name.starts_with("tap.")).unwrap()), exchange(3));
    assert_eq!(messages(&folder, "tap"), exchange(4));
}

#[test]
fn collector_that_comes_late_or_restarts_gets_what_waited() {
    let router = Router::with_config(&format!("{STEERED}[query_log]\ndnstap_socket = 'socket'"));
    let metric = |name| router.metrics().sum(name, &[("output", "dnstap_socket")]);
    for serial in [1, 2] {
        wait_until("the socket to be down", || metric("usher_query_log_up") == 0.0);
        ask(&router, serial);
        let mut capture = tool("fstrm_capture");
        capture.args(["-t", "protobuf:dnstap.Dnstap", "-u", "socket", "-w", "captured"]);
        let mut capture = Process::start(capture.current_dir(router.folder.path()));
        wait_until("the entry to be sent", || metric("usher_query_log_written_total") == f64::from(serial));
        wait_until("the entry to be captured", || {
            // It makes the collector write its buffer out.
            capture.signal("HUP");
            String::from_utf8_lossy(&fs::read(router.folder.path().join("captured")).unwrap()).contains("cluster=fra")
        });
        drop(capture);
        assert_eq!(messages(&router.folder, "captured"), exchange(serial));
    }
}
