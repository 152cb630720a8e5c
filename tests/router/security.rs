//! The guards of `docs/security.md` that no other subject's tests hold.

use std::fs;
use std::io::Write;
use std::net::{Ipv4Addr, TcpStream};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use serde_json::json;

use crate::support::{BINARY, Folder, Process, Router, request, tool, wait_until, with_plain_settings};

const SITES: &str = "
[cluster.ams]
servers = ['192.0.2.1']
[cluster.fra]
servers = ['192.0.2.2']
join = ['192.0.2.0/24']";

#[test]
fn listener_off_loopback_shows_only_its_metrics_without_a_token() {
    let folder = Folder::with_config(SITES);
    folder.write("usher.toml", folder.read("usher.toml").replacen("127.0.0.1", "0.0.0.0", 1));
    let mut router = Router::start_unready(folder);
    router.http.set_ip(Ipv4Addr::LOCALHOST.into());
    let router = router.ready();
    let status = |path| request(router.http, "GET", path, &[("Host", "usher:9353")], b"").status;
    assert_eq!(["/metrics", "/api", "/api/v1/status"].map(status), [200, 401, 401]);
}

#[test]
fn hostile_agent_forges_no_log_line_or_label_and_shuts_out_no_other() {
    let mut router = Router::with_config(SITES);
    let token = router.cluster_token("fra");
    let report = json!({"cluster": "fra", "healthy": false, "reason": "marker\nforged\x1b[2J\"} 1"});
    assert_eq!(router.send(&token, "POST", "/api/v1/reports", &report.to_string()).status, 204);
    for name in ["a%0Aforged", "forged%22%7D", "forged%2Fb", "forged%40b.example"] {
        let reply = router.send(&token, "PUT", &format!("/api/v1/servers/fra/{name}"), r#"{"ipv4": "192.0.2.7"}"#);
        assert_eq!(reply.status, 422, "{name}");
    }
    assert!(router.process.wait_for_log("marker").contains("forged"));
    assert!(!router.process.log().contains('\x1b') && !router.metrics().0.contains("forged"));

    let head =
        format!("POST /api/v1/latency HTTP/1.1\r\nAuthorization: Bearer {token}\r\nContent-Length: 4000000\r\n\r\n");
    let mut unfinished = Vec::new();
    wait_until("a refusal", || {
        assert!(unfinished.len() < 500);
        unfinished.push(TcpStream::connect(router.http).unwrap());
        unfinished.last().unwrap().write_all(head.as_bytes()).unwrap();
        router.send(&token, "POST", "/api/v1/latency", "[]").status == 429
    });
    assert_eq!(router.post("/api/v1/latency", "[]").status, 204);
}

#[test]
fn state_and_query_log_are_private_whatever_the_umask() {
    let folder = Folder::with_config(&format!("[query_log]\njson_file = 'queries'\n{SITES}"));
    folder.write("usher.toml", folder.read("usher.toml") + "dnssec = true\n");
    let mut shell = with_plain_settings(tool("sh"));
    let process = Process::start(shell.args(["-c", "umask 0 && exec \"$0\" serve", BINARY]).current_dir(folder.path()));
    let router = Router::listening(folder, process).ready();
    assert_eq!(router.send(&router.token(), "PUT", "/api/v1/drains/fra?force=true", "").status, 200);
    let (queries, state) = (router.folder.path().join("queries"), router.folder.path().join("state"));
    wait_until("the query log", || queries.exists());
    let _folder = router.stop();

    let mode = |path: &Path| path.metadata().unwrap().permissions().mode() & 0o777;
    assert_eq!(mode(&queries), 0o640);
    let paths = all_within(&state);
    assert!(paths.iter().any(|path| path.extension().is_some_and(|ending| ending == "private")), "{paths:?}");
    for path in paths {
        assert_eq!(mode(&path), if path.is_dir() { 0o700 } else { 0o600 }, "{path:?}");
    }
}

#[test]
fn every_test_that_the_threat_model_names_exists() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let files = ["src", "tests/router", "tests/peers"].into_iter().flat_map(|folder| all_within(&root.join(folder)));
    let sources = files.filter(|path| path.extension().is_some_and(|ending| ending == "rs"));
    let code: String = sources.map(|path| fs::read_to_string(path).unwrap()).collect();
    let manual = fs::read_to_string(root.join("docs/security.md")).unwrap();
    let last_cells =
        manual.split_once("## Threats and guards").unwrap().1.lines().filter_map(|line| line.split('|').nth(3));
    let named: Vec<_> = last_cells.flat_map(|cell| cell.split('`').skip(1).step_by(2)).collect();
    assert!(named.len() > 30);
    for name in named {
        assert!(root.join(name).exists() || code.contains(&format!("fn {name}()")), "{name}");
    }
}

/// With `path` itself.
fn all_within(path: &Path) -> Vec<PathBuf> {
    let entries = fs::read_dir(path).into_iter().flatten();
    entries.flat_map(|entry| all_within(&entry.unwrap().path())).chain([path.to_owned()]).collect()
}
