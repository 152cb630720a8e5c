//! Measures three real nodes with the default settings, on a NATS cluster on loopback: the bytes of a round, how soon a
//! drain shows in all answers, and how soon a killed leader is replaced.

#[path = "../tests/support/mod.rs"]
pub mod support;

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::thread;
use std::time::{Duration, Instant};

use serde_json::Value;
use support::{Folder, Nats, Router, wait_for, wait_until};

const TRIES: usize = 5;

/// The default `interval`.
const ROUND: Duration = Duration::from_secs(2);
const WARMING_ROUNDS: u32 = 10;
const COUNTED_ROUNDS: u32 = 10;

/// Each node is asked for a third of these in each round, and for each of them in three rounds.
const SUBNETS: usize = 6000;

const NAME: &str = "a212.g.cdn.example";
const MAINZ: &str = "198.51.100.0/24";

/// Together they hold a third more than the demand, so that the popular ones spill.
const CAPACITY: usize = 500;
const CLUSTERS: [(&str, &str); 8] = [
    ("fra", "50.11, 8.68"),
    ("lon", "51.51, -0.13"),
    ("nyc", "40.71, -74.01"),
    ("sfo", "37.77, -122.42"),
    ("gru", "-23.55, -46.63"),
    ("sin", "1.35, 103.82"),
    ("tyo", "35.68, 139.69"),
    ("syd", "-33.87, 151.21"),
];

fn main() {
    let nats = Nats::start();
    let mut nodes: Vec<_> = (1..=3).map(|number| Router::start(folder(number, &nats))).collect();
    leader(&nodes);
    count_bytes(&nats, &nodes);

    let server = nodes[0].resolve(NAME, MAINZ).addresses()[0];
    let drains: Vec<_> = (0..TRIES).map(|attempt| time_drain(&nodes, attempt % nodes.len(), server)).collect();
    println!("\nFrom sending a drain until all nodes' answers show it (target 1 s): {drains:.0?}");
    let takeovers: Vec<_> = (0..TRIES).map(|_| time_takeover(&mut nodes)).collect();
    println!("From killing the leader until the others have a new one (target 10 s): {takeovers:.1?}");
}

fn folder(number: usize, nats: &Nats) -> Folder {
    let mut config = format!(
        "[fleet]\nnode = 'ns{number}'\nnats = {:?}\n[service.web]\nnames = ['a{{serial}}.g.cdn.example']
        [[rule]]\nmatch = ['{MAINZ}']\nprefer = ['fra']\nonly = true\n",
        nats.urls()
    );
    for (index, (name, location)) in CLUSTERS.iter().enumerate() {
        let servers: Vec<_> = (1..=8).map(|server| format!("192.0.2.{}", index * 10 + server)).collect();
        config += &format!("[cluster.{name}]\nlocation = [{location}]\ncapacity = {CAPACITY}\nservers = {servers:?}\n");
    }
    Folder::with_config(&config)
}

fn status(node: &Router) -> Value {
    node.get("/api/v1/status").json()
}

/// Waits until one leads and the others follow it.
fn leader(nodes: &[Router]) -> usize {
    wait_for("a leader", || {
        let views: Vec<_> = nodes.iter().map(|node| status(node)["fleet"].take()).collect();
        let leader = views.iter().position(|view| view["role"] == "leader")?;
        let followers =
            views.iter().filter(|view| view["role"] == "follower" && view["leader"] == views[leader]["node"]);
        (followers.count() == nodes.len() - 1).then_some(leader)
    })
}

fn count_bytes(nats: &Nats, nodes: &[Router]) {
    // The subnets are only data in queries.
    let mut random = fastrand::Rng::with_seed(1);
    let subnet = |_| format!("{}.{}.{}.0/24", random.u8(11..=223), random.u8(..), random.u8(..));
    let subnets: Vec<_> = (0..SUBNETS).map(subnet).collect();
    let mut ask = |rounds: u32| {
        let start = Instant::now();
        for (query, subnet) in (0..rounds * SUBNETS as u32).zip(subnets.iter().cycle()) {
            thread::sleep((ROUND * query / SUBNETS as u32).saturating_sub(start.elapsed()));
            let node = &nodes[(query as usize + query as usize / SUBNETS) % nodes.len()];
            node.resolve(&format!("a{}.g.cdn.example", random.u32(1..=2048)), subnet);
        }
        start.elapsed().div_duration_f64(ROUND)
    };
    ask(WARMING_ROUNDS);
    let listener = nats.client();
    listener.subscribe("usher.>");
    listener.subscribe("$KV.>");
    let rounds = ask(COUNTED_ROUNDS);

    let mut sizes = BTreeMap::<_, Vec<_>>::new();
    for message in listener.heard() {
        sizes.entry(message.subject).or_default().push(message.payload.len());
    }
    let units = &status(&nodes[leader(nodes)])["allocation"]["active_units"];
    let rate = f64::from(COUNTED_ROUNDS) * SUBNETS as f64 / rounds / ROUND.as_secs_f64();
    println!("{SUBNETS} subnets in {units} active units, {} clusters, {rate:.0} queries a second", CLUSTERS.len());
    println!("Payloads of all three nodes in a round of {ROUND:?}\n\n{:32}  MESSAGES     BYTES   LARGEST", "SUBJECT");
    for (subject, sizes) in sizes {
        let (messages, bytes) = (sizes.len() as f64 / rounds, sizes.iter().sum::<usize>() as f64 / rounds);
        println!("{subject:32}  {messages:8.1}  {bytes:8.0}  {:8}", sizes.iter().max().unwrap());
    }
}

fn time_drain(nodes: &[Router], at: usize, server: IpAddr) -> Duration {
    let hands_it_out = |node: &Router| node.resolve(NAME, MAINZ).addresses().contains(&server);
    let send = |method| {
        let response = nodes[at].send(&nodes[at].token(), method, &format!("/api/v1/drains/fra/{server}"), "");
        assert_eq!(response.status, 200, "{response:?}");
    };
    wait_until("the server in all answers", || nodes.iter().all(hands_it_out));
    let start = Instant::now();
    send("PUT");
    wait_until("the drain", || !nodes.iter().any(hands_it_out));
    let time = start.elapsed();
    send("DELETE");
    time
}

fn time_takeover(nodes: &mut Vec<Router>) -> Duration {
    let mut old = nodes.remove(leader(nodes));
    let start = Instant::now();
    old.process.signal("KILL");
    leader(nodes);
    let time = start.elapsed();
    old.process.wait();
    nodes.push(Router::start(old.folder));
    time
}
