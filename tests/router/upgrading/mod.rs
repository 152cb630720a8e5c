//! A new process takes over without a lost query, and with all that the old one knew.

mod carrying;
mod drains;
mod failing;

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::thread;
use std::time::Duration;

use crate::reloading::{addresses, edit, reload, versions};
use crate::support::{Folder, Lineage, PATIENCE, Question, Router, ZONE, free_port, request, wait_until};

fn upgrades(router: &Router, result: &str) -> f64 {
    router.metrics().sum("usher_upgrades_total", &[("result", result)])
}

#[test]
fn hundred_reloads_and_twenty_upgrades_under_load_lose_no_query_and_mix_no_answer() {
    let router = Lineage::of(Router::start(versions::folder()));
    let dns = router.dns;
    let change = || {
        let (mut wanted, mut threads) = ([2, 1].into_iter().cycle(), String::new());
        for count in [2, 2, 4, 1].repeat(5) {
            for is_upgrade in [false, false, false, false, false, true] {
                let version = wanted.next().unwrap();
                threads = if is_upgrade { format!("dns.threads = {count}") } else { threads };
                versions::write(&router.folder, version, &threads);
                if is_upgrade {
                    assert_eq!(router.upgrade(), router.process_id());
                } else {
                    reload(&router);
                }
                assert_eq!([false, true].map(|is_tcp| versions::ask(dns, is_tcp)), [version; 2]);
            }
        }
    };
    let asked = thread::scope(|scope| {
        let changer = scope.spawn(change);
        let ask = |is_tcp, pause| {
            let mut seen = [0; 2];
            while !changer.is_finished() {
                seen[usize::from(versions::ask(dns, is_tcp)) - 1] += 1;
                thread::sleep(Duration::from_micros(pause));
            }
            seen
        };
        // TCP is the slower, so that closed connections do not use up the local ports.
        let paces = [(false, 200), (false, 200), (false, 200), (true, 5_000)];
        thread::scope(|scope| paces.map(|(is_tcp, pause)| scope.spawn(move || ask(is_tcp, pause))).map(|it| it.join()))
    });
    let asked = asked.map(Result::unwrap);
    println!("answers of each version, by client: {asked:?}");
    assert!(asked.as_flattened().iter().all(|&count| count > 0), "{asked:?}");
    assert_eq!((upgrades(&router, "succeeded"), upgrades(&router, "failed")), (20.0, 0.0));
    wait_until("the old processes to end", || router.living() == [router.process_id()]);
    assert!(!router.process.log().contains("ERROR"));
}

#[test]
fn signal_and_command_run_the_program_that_is_now_at_the_path() {
    let mut router = Lineage::replaceable(Folder::with_config(""));
    router.install(r#"echo >>starts; exec "$USHER" "$@""#);
    router.first.process.signal("USR2");
    assert_eq!(router.first.process.wait().code(), Some(0));

    router.folder.write("cdn.example.zone", format!("{ZONE}new A 192.0.2.1\n"));
    let said = router.folder.run(&["upgrade"]).success();
    assert!(said.contains(&format!("now process {}", router.process_id())), "{said}");
    assert_eq!(router.folder.read("starts"), "\n\n");
    assert_eq!(addresses(&router, "new.cdn.example"), "192.0.2.1");
    assert!(router.folder.run(&["status"]).success().contains("Upgrade "));

    router.end_with("TERM");
    assert!(router.process.log().contains("stopping"), "the last process writes to the log of the first");
}

#[test]
fn listeners_are_added_and_removed() {
    let router = Lineage::of(Router::with_config(""));
    let added = SocketAddr::from(([127, 0, 0, 1], free_port()));
    edit(&router.folder, "usher.toml", r#"["127.0.0.1:0"]"#, &format!("['{added}']"));
    router.upgrade();
    let question = Question::a("ns1.cdn.example");
    assert_eq!([question.udp(added).addresses().len(), question.tcp(added).addresses().len()], [1, 1]);
    wait_until("the old port to close", || TcpStream::connect(router.dns).is_err());
}

#[test]
fn open_connection_is_answered_and_does_not_keep_the_old_process_for_ever() {
    let mut router = Lineage::of(Router::with_config("[dns.tcp]\nidle_timeout = '1h'"));
    let query = Question::a("ns1.cdn.example").0.to_vec().unwrap();
    let mut stream = TcpStream::connect(router.dns).unwrap();
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    stream.write_all(&[0, query.len() as u8]).unwrap();
    wait_until("the connection", || router.metrics().sum("usher_dns_tcp_connections", &[]) == 1.0);
    router.upgrade();

    stream.write_all(&query).unwrap();
    let mut reply = Vec::new();
    stream.read_to_end(&mut reply).unwrap();
    assert!(reply.ends_with(&[127, 0, 0, 1]), "{reply:?}");
    assert_eq!(router.first.process.wait().code(), Some(0));
}

#[test]
fn only_the_admin_may_upgrade_and_only_with_a_sound_timeout() {
    let router = Lineage::of(Router::with_config("[cluster.fra]\nservers = ['192.0.2.1']"));
    assert_eq!(request(router.http, "POST", "/api/v1/upgrade", &[], b"").status, 401);
    assert_eq!(router.send(&router.cluster_token("fra"), "POST", "/api/v1/upgrade", "").status, 403);
    for query in ["timeout_seconds=0", "timeout_seconds=NaN", "timeout_seconds=101", "program=/bin/sh"] {
        assert_eq!(router.post(&format!("/api/v1/upgrade?{query}"), "").status, 400, "{query}");
    }
    assert_eq!(upgrades(&router, "succeeded") + upgrades(&router, "failed"), 0.0);
}

#[test]
fn second_router_is_kept_out_of_the_state_folder_after_an_upgrade_too() {
    let router = Lineage::of(Router::with_config(""));
    router.upgrade();
    wait_until("the old process to end", || router.living().len() == 1);
    assert!(router.folder.run(&["serve"]).failure().contains("another router is using the state folder"));
    router.folder.run(&["status"]).success();
}
