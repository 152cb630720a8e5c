//! The query log says what was answered, follows reloads, and loses entries rather than delay an answer.

use std::fs::{self, File};
use std::io::{Read, Write};
use std::net::{TcpStream, UdpSocket};
use std::os::unix::net::UnixListener;

use hickory_proto::rr::Name;
use hickory_proto::rr::rdata::opt::EdnsOption;
use serde_json::{Value, json};

use crate::sites::{self, BOSTON, MAINZ, NAME};
use crate::support::{Folder, Lineage, PATIENCE, Question, Router, wait_for, wait_until};

fn add_config(folder: &Folder, config: &str) {
    folder.write("usher.toml", folder.read("usher.toml") + config);
}

fn logging(settings: &str) -> Router {
    let folder = sites::folder(1_000_000);
    add_config(&folder, &format!("[query_log]\n{settings}\n"));
    Router::start(folder)
}

/// Waits until the file has just `count` lines.
#[track_caller]
fn lines(folder: &Folder, name: &str, count: usize) -> Vec<Value> {
    let text = wait_for("the log's lines", || Some(folder.read(name)).filter(|it| it.matches('\n').count() >= count));
    assert!(text.is_ascii() && text.lines().count() == count, "{text}");
    text.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

fn metric(router: &Router, name: &str, output: &str) -> f64 {
    router.metrics().sum(&format!("usher_query_log_{name}"), &[("output", output)])
}

#[test]
fn lines_tell_the_question_the_answer_and_the_cluster() {
    let router = logging("json_file = 'log'");
    let reply = router.resolve("A212.g.CDN.example", BOSTON);
    let mut line = lines(&router.folder, "log", 1).remove(0);
    let age = humantime::parse_rfc3339(line["time"].take().as_str().unwrap()).unwrap().elapsed().unwrap();
    assert!(age < PATIENCE * 2);
    let expected = json!({
        "version": 1, "time": null, "transport": "udp", "resolver": "127.0.0.1", "subnet": BOSTON,
        "name": "a212.g.cdn.example.", "type": "A", "rcode": "NOERROR", "dropped": null, "truncated": false,
        "service": "web", "cluster": "nyc", "addresses": reply.addresses(), "scope": 24,
    });
    assert_eq!(line, expected);

    let mut odd = Question::a("cdn.example");
    odd.0.queries[0].set_name(Name::from_labels([&b"\"\n\x1b\xff.\\"[..], b"cdn", b"example"]).unwrap());
    odd.tcp(router.dns);
    let line = lines(&router.folder, "log", 2).remove(1);
    assert_eq!(line["name"], r#""\010\027\255\.\\.cdn.example."#);
    assert_eq!(json!([line["transport"], line["rcode"], line["cluster"]]), json!(["tcp", "NXDOMAIN", null]));

    UdpSocket::bind("127.0.0.1:0").unwrap().send_to(b"short", router.dns).unwrap();
    let line = lines(&router.folder, "log", 3).remove(2);
    assert_eq!(json!([line["dropped"], line["name"], line["rcode"]]), json!(["too_short", null, null]));
    wait_until("the count", || metric(&router, "written_total", "json_file") == 3.0);
}

#[test]
fn reload_turns_the_log_on_and_off_and_reopens_it_even_when_refused() {
    let router = sites::roomy();
    let (folder, without) = (&router.folder, router.folder.read("usher.toml"));
    let reload = || router.post("/api/v1/reload", "").status;
    router.resolve(NAME, MAINZ);
    assert!(router.metrics().values("usher_query_log_up", &[]).is_empty());

    add_config(folder, "[query_log]\njson_file = 'log'\n");
    assert_eq!(reload(), 200);
    router.resolve(NAME, BOSTON);
    fs::rename(folder.path().join("log"), folder.path().join("log.1")).unwrap();
    add_config(folder, "mistake = 1\n");
    assert_eq!(reload(), 422);
    wait_until("the new file", || folder.path().join("log").exists());
    router.resolve(NAME, MAINZ);

    folder.write("usher.toml", without);
    assert_eq!(reload(), 200);
    router.resolve(NAME, MAINZ);
    let folder = router.stop();
    assert_eq!(["log.1", "log"].map(|name| lines(&folder, name, 1)[0]["cluster"].clone()), ["nyc", "fra"]);
}

#[test]
fn stalled_reader_and_full_disk_cost_only_their_own_entries() {
    const QUERIES: usize = 200;
    let router = logging("json_file = 'log'\ndnstap_socket = 'tap'\ndnstap_file = '/dev/full'");
    assert_eq!(metric(&router, "up", "dnstap_socket"), 0.0);
    let listener = UnixListener::bind(router.folder.path().join("tap")).unwrap();
    listener.set_nonblocking(true).unwrap();
    let (mut reader, _) = wait_for("a connection", || listener.accept().ok());
    reader.write_all(b"\0\0\0\0\0\0\0\x04\0\0\0\x01").unwrap();
    wait_until("the handshake", || metric(&router, "up", "dnstap_socket") == 1.0);

    // Ten megabytes in all, a little at a time, so that a starved writer does not lose them sooner.
    let large = Question::a(NAME).option(EdnsOption::Unknown(65_001, vec![0; 50_000]));
    for sent in 1..=QUERIES {
        assert_eq!(large.tcp(router.dns).addresses().len(), 2);
        if sent % 20 == 0 {
            lines(&router.folder, "log", sent);
        }
    }
    assert!(metric(&router, "dropped_total", "dnstap_socket") > 0.0);
    assert!(metric(&router, "dropped_total", "dnstap_file") > 0.0 && metric(&router, "up", "dnstap_file") == 0.0);
    assert_eq!(router.process.log().matches("No space left").count(), 1);

    reader.set_nonblocking(true).unwrap();
    wait_until("each entry to be written or counted as dropped", || {
        drop(reader.read_to_end(&mut Vec::new()));
        let counts = ["written_total", "dropped_total"].map(|name| metric(&router, name, "dnstap_socket"));
        counts[0] + counts[1] == QUERIES as f64
    });
}

#[test]
fn reload_that_ends_in_a_replaced_process_leaves_the_dnstap_file_to_the_new_one() {
    let mut router = Lineage::of(logging("dnstap_file = 'tap'"));
    // A writer holds the reload up, and a connection the old process.
    let mut writer = File::options().append(true).open(router.folder.path().join("networks.csv")).unwrap();
    writer.write_all(b"\n").unwrap();
    let connection = TcpStream::connect(router.dns).unwrap();
    router.first.process.signal("HUP");
    router.first.process.wait_for_log("reloading");
    router.upgrade();
    wait_until("the new file", || metric(&router, "up", "dnstap_file") == 1.0);
    drop(writer);
    wait_until("the reload's end", || router.process.log().contains("reloaded") || router.living().len() == 1);
    drop(connection);
    assert_eq!(router.first.process.wait().code(), Some(0));

    router.resolve(NAME, MAINZ);
    wait_until("the entry", || metric(&router, "written_total", "dnstap_file") == 1.0);
    assert!(String::from_utf8_lossy(&fs::read(router.folder.path().join("tap")).unwrap()).contains("cluster=fra"));
}

#[test]
fn another_file_is_never_taken_for_an_old_dnstap_file() {
    let mut router = logging("dnstap_file = 'networks.csv'");
    router.process.wait_for_log("something other than dnstap");
    router.resolve(NAME, MAINZ);
    assert_eq!(router.stop().read("networks.csv").lines().count(), 2);
}

#[test]
fn check_names_mistakes_in_the_settings() {
    for (settings, error) in [
        ("json_file = 'absent/log'", "its folder does not exist"),
        ("dnstap_file = '.'", "it is a folder"),
        ("json_file = 'log'\ndnstap_file = 'log'", "duplicate path"),
        ("json_file = 'log'\nsample = 100", "from 0.000001 to 1"),
        (&format!("dnstap_socket = '{}'", "a".repeat(108)), "107 bytes"),
    ] {
        let message = Folder::with_config(&format!("[query_log]\n{settings}")).run(&["check"]).failure();
        assert!(message.contains(error) && message.contains("usher.toml:"), "{message}");
    }
}
