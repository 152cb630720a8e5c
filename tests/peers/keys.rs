//! DNSSEC keys in a running router: from BIND's tools and back, over losses, and in a fleet.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::PathBuf;

use hickory_proto::op::ResponseCode;
use hickory_proto::rr::RecordType;

use crate::support::{Finished, Folder, Nats, Question, Router, ZONE, tool, wait_until};

const NAME: &str = "cdn.example";

fn signed(config: &str) -> Folder {
    let folder = Folder::with_config(config);
    folder.write("usher.toml", folder.read("usher.toml") + "dnssec = true\n");
    folder
}

/// Runs one of BIND's tools in `folder`.
fn bind(folder: &Folder, command: &str) -> String {
    let mut words = command.split(' ');
    Finished::run(tool(words.next().unwrap()).args(words).current_dir(folder.path())).success().trim().to_owned()
}

fn records(router: &Router, kind: RecordType) -> Vec<String> {
    let reply = Question::new(NAME, kind).edns(1232).udp(router.dns);
    reply.message.answers.iter().map(|record| record.data.to_string()).collect()
}

fn is_refused(router: &Router) -> bool {
    Question::new(NAME, RecordType::SOA).udp(router.dns).code() == ResponseCode::ServFail
}

fn key_files(folder: &Folder) -> Vec<PathBuf> {
    fs::read_dir(folder.path().join("state/keys")).into_iter().flatten().map(|entry| entry.unwrap().path()).collect()
}

#[test]
fn binds_pair_imports_and_bind_reads_the_key_that_replaces_it() {
    let folder = signed("");
    let ksk = bind(&folder, "dnssec-keygen -q -a ECDSAP256SHA256 -f KSK cdn.example");
    let zsk = bind(&folder, "dnssec-keygen -q -a ECDSAP256SHA256 cdn.example");
    let rsa = bind(&folder, "dnssec-keygen -q -a RSASHA256 -b 1024 cdn.example");
    assert!(folder.run(&["dnssec", "import", NAME, &ksk, &rsa]).failure().contains("8 (RSA)"));
    assert!(folder.run(&["dnssec", "import", NAME, &zsk]).failure().contains("all of them at once"));
    let shown = folder.run(&["dnssec", "import", NAME, &format!("{ksk}.key"), &format!("{zsk}.private")]).success();
    assert!(shown.contains(" keys ") && shown.contains(" data\n"), "{shown}");
    assert_eq!(
        folder.run(&["dnssec", "ds", NAME]).success().trim(),
        bind(&folder, &format!("dnssec-dsfromkey -2 {ksk}"))
    );

    for step in ["roll", "confirm", "retire"] {
        folder.run(&["dnssec", step, NAME, "--force"]).success();
    }
    let ds = folder.run(&["dnssec", "ds", NAME]).success();
    let new = format!("state/keys/Kcdn.example.+013+{:0>5}", ds.split(' ').nth(3).unwrap());
    assert_eq!(ds.trim(), bind(&folder, &format!("dnssec-dsfromkey -2 {new}")));
    bind(&folder, &format!("dnssec-settime -p all {new}"));
    assert_eq!(records(&Router::start(folder), RecordType::DNSKEY).len(), 1);
}

#[test]
fn key_comes_at_its_time_without_a_reload() {
    let router = Router::start(signed(""));
    bind(&router.folder, "dnssec-keygen -q -K state/keys -a ECDSAP256SHA256 -P +3 -A +1d cdn.example");
    router.folder.run(&["reload"]).success();
    wait_until("the second key", || records(&router, RecordType::DNSKEY).len() == 2);
    assert_eq!(router.metrics().sum("usher_dnssec_key_info", &[("state", "published")]), 1.0);
}

#[test]
fn router_generates_one_private_key_and_keeps_it_when_its_files_are_lost() {
    let folder = signed("");
    folder.run(&["check"]).success();
    assert!(!folder.path().join("state").exists());
    let mut router = Router::start(folder);
    let (keys, files) = (records(&router, RecordType::DNSKEY), key_files(&router.folder));
    assert_eq!((keys.len(), files.len()), (1, 2));
    assert!(files.iter().all(|file| file.metadata().unwrap().permissions().mode() & 0o777 == 0o600));

    for lost in ["state/keys", "state/signed"] {
        fs::remove_dir_all(router.folder.path().join(lost)).unwrap();
        assert!(router.folder.run(&["reload"]).failure().contains("which is no longer in"));
        assert_eq!(records(&router, RecordType::DNSKEY), keys);
    }
    router.folder.run(&["dnssec", "ds", NAME, "--start-over"]).success();
    assert_ne!(records(&router, RecordType::DNSKEY), keys);

    router.folder.write_config("");
    router.folder.run(&["reload"]).success();
    router.process.wait_for_log("no longer signed");
    assert!(records(&router, RecordType::DNSKEY).is_empty());
}

#[test]
fn check_names_an_empty_key_dir_and_the_line_of_another_signers_record() {
    let folder = signed("");
    folder.write("usher.toml", folder.read("usher.toml") + "key_dir = 'shared'\n");
    assert!(folder.run(&["serve"]).failure().contains("shared holds no key of cdn.example"));
    folder.run(&["dnssec", "ds", NAME]).success();
    folder.run(&["check"]).success();
    folder.write("cdn.example.zone", format!("{ZONE}@ NSEC3PARAM 1 0 0 -\n"));
    let error = folder.run(&["check"]).failure();
    assert!(error.contains("cannot hold NSEC3PARAM") && error.contains("cdn.example.zone:5"), "{error}");
}

#[test]
fn fleet_makes_one_key_and_a_node_without_it_refuses_until_it_is_copied() {
    let mut nats = Nats::start();
    let urls = nats.urls();
    let node = |name: &str| signed(&format!("[fleet]\nnode = '{name}'\nnats = {urls:?}"));
    let first = Router::start(node("ns1"));
    wait_until("the fleet's key", || !is_refused(&first));
    let (mut keyless, stray) = (Router::start(node("ns2")), node("ns3"));
    keyless.process.wait_for_log("from the node ns1");
    assert!(is_refused(&keyless) && key_files(&keyless.folder).is_empty());
    assert_eq!(keyless.metrics().sum("usher_dnssec_zone_refused", &[]), 1.0);
    stray.run(&["dnssec", "ds", NAME]).success();
    let mut stray = Router::start(stray);
    stray.process.wait_for_log("from the node ns1");
    assert!(is_refused(&stray));

    let copy_to = |router: &Router| {
        for file in key_files(&first.folder) {
            router
                .folder
                .write(&format!("state/keys/{}", file.file_name().unwrap().display()), fs::read(&file).unwrap());
        }
        router.folder.run(&["reload"]).success();
    };
    copy_to(&keyless);
    assert_eq!(records(&keyless, RecordType::DNSKEY), records(&first, RecordType::DNSKEY));
    let status = || first.folder.run(&["dnssec", "status"]).success();
    wait_until("word of ns2 and ns3", || status().contains("ns3 lacks") && !status().contains("ns2 lacks"));
    first.folder.run(&["dnssec", "roll", NAME, "--force"]).success();
    assert!(first.folder.run(&["dnssec", "confirm", NAME]).failure().contains("ns2 lacks key"));

    nats.servers.iter_mut().for_each(|server| server.kill());
    assert_eq!([first, stray].map(|router| is_refused(&Router::start(router.stop()))), [false, true]);
}
