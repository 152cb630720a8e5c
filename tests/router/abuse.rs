//! The router keeps answering, in flat memory and without a word in its log, under traffic that is no honest query.

use std::net::{Ipv4Addr, SocketAddr, TcpStream, UdpSocket};
use std::time::Duration;
use std::{env, fs, thread};

use fastrand::Rng;
use hickory_proto::op::ResponseCode;
use hickory_proto::rr::RecordType;

use crate::support::{Finished, Folder, PATIENCE, Process, Question, Router, exchange_tcp, tool, wait_until};

const SITE: &str = "
[cluster.fra]
location = [50.11, 8.68]
servers = ['192.0.2.1']
[service.edge]
names = ['a{serial}.cdn.example']";
const NAME: &str = "a7.cdn.example";

#[test]
fn flood_from_one_block_is_limited_over_all_workers_and_tcp_is_not() {
    const QUERIES: u32 = 100;
    let router = Router::with_config(&format!("threads = 2\nrate_limit = 1\nrate_limit_slip = 1\n{SITE}"));
    // Each comes from a port of its own, so they spread over the workers.
    let (full, slipped): (Vec<_>, Vec<_>) =
        (0..QUERIES).map(|_| Question::a(NAME).udp(router.dns)).partition(|reply| !reply.message.metadata.truncation);
    assert!(!slipped.is_empty() && slipped.iter().all(|reply| reply.addresses().is_empty()));
    assert_eq!(Question::a(NAME).tcp(router.dns).addresses().len(), 1);

    let metrics = router.metrics();
    assert_eq!(metrics.sum("usher_dns_slipped_total", &[]), slipped.len() as f64);
    assert_eq!(metrics.sum("usher_dns_steered_total", &[]), full.len() as f64 + 1.0);
    assert_eq!(metrics.sum("usher_dns_dropped_total", &[("reason", "rate_limit")]), 0.0);
}

#[test]
fn whoami_names_the_resolver_subnet_and_cluster() {
    let router = Router::with_config(&format!("whoami = 'whoami.cdn.example'\n{SITE}"));
    let reply = Question::new("WhoAmI.cdn.example", RecordType::TXT).subnet("198.51.100.0/24").udp(router.dns);
    let facts: Vec<_> = reply.message.answers.iter().map(|record| record.data.to_string()).collect();
    assert_eq!([&facts[0], &facts[1], &facts[3]], ["resolver=127.0.0.1", "subnet=198.51.100.0/24", "cluster=fra"]);
}

#[test]
fn idle_connections_garbage_and_forged_subnets_cost_no_answer_memory_or_log_line() {
    const CONNECTIONS: usize = 5000;
    /// A leak of 40 bytes a packet would pass it.
    const MAX_GROWTH_KIB: u64 = 2048;
    if open_file_limit() < 2 * CONNECTIONS {
        return run_again_with_open_files(2 * CONNECTIONS + 2000);
    }
    let limits = "[dns.tcp]\nmax_connections = 6000\nmax_connections_per_client = 6000\nidle_timeout = '1h'";
    let mut router = Router::with_config(&format!("threads = 2\n{limits}\n{SITE}"));
    router.process.wait_for_log("ready zones=");
    let (log, at_start) = (router.process.log(), router.process.resident_kib());

    let connect = |index| {
        // Keeps the accept queue from overflowing.
        if index % 100 == 0 {
            assert_answers(&router);
        }
        TcpStream::connect(router.dns).unwrap()
    };
    let idle: Vec<_> = (0..CONNECTIONS).map(connect).collect();
    let mut random = Rng::with_seed(3);
    send_garbage(&router, &mut random, 200);
    let warm = router.process.resident_kib();
    send_garbage(&router, &mut random, 1000);
    let at_end = router.process.resident_kib();

    println!("resident KiB: {at_start} at the start, {warm} with the connections, {at_end} at the end");
    assert!(at_end < warm + MAX_GROWTH_KIB, "grew from {warm} KiB to {at_end}");
    let metrics = router.metrics();
    assert!(metrics.sum("usher_dns_tcp_connections", &[]) >= idle.len() as f64);
    assert!(metrics.sum("usher_dns_replies_total", &[("rcode", "FORMERR")]) > 1000.0);
    assert_eq!(metrics.sum("usher_dns_panics_total", &[]), 0.0);
    assert_eq!(router.process.log(), log);
}

#[test]
fn running_out_of_descriptors_neither_spins_nor_stops_udp() {
    const LIMIT: usize = 48;
    let folder = Folder::with_config(&format!("threads = 1\n{SITE}"));
    let script = format!("ulimit -n {LIMIT} && exec \"$0\" serve -c usher.toml");
    let mut shell = tool("sh");
    shell.args(["-c", &script, env!("CARGO_BIN_EXE_usher")]).env_remove("RUST_LOG").current_dir(folder.path());
    let mut process = Process::start(&mut shell);
    let [dns, http] = ["DNS", "HTTP"].map(|kind| -> SocketAddr {
        let rest = process.wait_for_log(&format!("listening for {kind} address="));
        rest.split_whitespace().next().unwrap().parse().unwrap()
    });
    process.wait_for_log("ready zones=");
    let router = Router { dns, http, process, folder };
    let log = router.process.log();

    // DNS keeps to half of the descriptors, so it takes the HTTP listener to use them all.
    let mut held: Vec<_> = (0..LIMIT).map(|_| TcpStream::connect(http).unwrap()).collect();
    // They are not just counted, as the process may have inherited some above the limit.
    let is_open = |number| fs::read_link(format!("/proc/{}/fd/{number}", router.process.id())).is_ok();
    wait_until("the last descriptor", || (0..LIMIT).all(is_open));
    held.push(TcpStream::connect(dns).unwrap());

    // A thread that spins uses 100 ticks a second. A busy machine can only make this fewer.
    let before = processor_ticks(&router);
    thread::sleep(Duration::from_secs(1));
    let used = processor_ticks(&router) - before;
    println!("{used} ticks in a second without descriptors");
    assert!(used < 30, "used {used} ticks");
    assert_eq!(Question::a(NAME).udp(dns).addresses().len(), 1);

    drop(held);
    assert_answers(&router);
    assert!(router.metrics().sum("usher_dns_socket_errors_total", &[("operation", "tcp_accept")]) > 0.0);
    assert_eq!(router.process.log(), log);
}

#[track_caller]
fn assert_answers(router: &Router) {
    for reply in [Question::a(NAME).udp(router.dns), Question::a(NAME).tcp(router.dns)] {
        assert_eq!((reply.code(), reply.addresses().len()), (ResponseCode::NoError, 1));
    }
}

/// Each round is 60 packets, which a socket's buffer holds, one bad TCP message, and a good query over each.
fn send_garbage(router: &Router, random: &mut Rng, rounds: usize) {
    let socket = UdpSocket::bind((Ipv4Addr::LOCALHOST, 0)).unwrap();
    // Both end in the address of the subnet.
    let templates = ["11.0.0.1/32", "2a00::1/128"].map(|subnet| Question::a(NAME).subnet(subnet).0.to_vec().unwrap());
    for _ in 0..rounds {
        let mut packet = Vec::new();
        for index in 0..60 {
            packet.clone_from(&templates[index % 2]);
            let length = packet.len();
            match index % 3 {
                0 => random.fill(&mut packet[length - [4, 16][index % 2]..]),
                1 => (0..3).for_each(|_| packet[random.usize(..length)] = random.u8(..)),
                _ => {
                    packet.resize(random.usize(..600), 0);
                    random.fill(&mut packet);
                }
            }
            socket.send_to(&packet, router.dns).unwrap();
        }
        // An error reply and a closed connection are both right.
        exchange_tcp(router.dns, &packet, PATIENCE).ok();
        // A reply on the same socket shows that its worker has read all that came before.
        let reply = |_| {
            let mut buffer = [0; 1232];
            socket.recv(&mut buffer).map(|length| buffer[..length].to_vec()).unwrap()
        };
        let marker = Question::a("ns1.cdn.example").0.to_vec().unwrap();
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        socket.send_to(&marker, router.dns).unwrap();
        assert!((0..=60).map(reply).any(|reply| reply[12..].starts_with(&marker[12..])));
        assert_answers(router);
    }
}

fn open_file_limit() -> usize {
    number_after("/proc/self/limits", "Max open files") as usize
}

/// Runs the current test in a process of its own. Only a shell can raise the limit without `unsafe`.
fn run_again_with_open_files(limit: usize) {
    let script = format!("ulimit -Sn {limit} && exec \"$0\" --exact \"$1\"");
    let mut shell = tool("sh");
    shell.args(["-c", &script]).arg(env::current_exe().unwrap()).arg(thread::current().name().unwrap());
    assert!(Finished::run(&mut shell).success().contains(" 1 passed"));
}

fn number_after(path: &str, label: &str) -> u64 {
    let text = fs::read_to_string(path).unwrap();
    text.split_once(label).unwrap().1.split_whitespace().next().unwrap().parse().unwrap()
}

/// User and system time, which are fields 14 and 15. The name, field 2, ends in a parenthesis.
fn processor_ticks(router: &Router) -> u64 {
    let stat = fs::read_to_string(format!("/proc/{}/stat", router.process.id())).unwrap();
    stat.rsplit_once(')').unwrap().1.split_whitespace().skip(11).take(2).map(|it| it.parse::<u64>().unwrap()).sum()
}
