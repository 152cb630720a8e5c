//! Compares usher with Debian's gdnsd, Knot and PowerDNS, and with a bare echo, on one job. Run it by `scripts/compare`.
//! It also measures usher alone on a signed zone.
//!
//! The servers take turns, so that drift in the machine's speed hits all alike. Each figure is a median over the turns.

mod batch;
mod load;
mod queries;
mod server;
mod setups;
mod signing;
mod sites;
#[path = "../../tests/support/mod.rs"]
pub mod support;

use std::env;
use std::net::SocketAddr;
use std::path::Path;
use std::process::Command;
use std::time::Duration;

use clap::{Parser, ValueEnum};
use hickory_proto::op::Message;

use load::Load;
use queries::{Kind, Queries};
use server::{Server, Setup};
use support::{Folder, PATIENCE, Reply, exchange_udp, path_from_env, wait_until};

const ECHO: &str = "echo";
const SERVERS: [(&str, Setup); 5] = [
    ("usher", setups::usher_on_database),
    ("gdnsd", setups::gdnsd),
    ("knot", setups::knot),
    ("powerdns", setups::powerdns),
    (ECHO, echo),
];
/// Short, as a shared machine's speed changes from one second to the next.
const TURN: Duration = Duration::from_millis(100);
const TURNS_A_ROUND: usize = 10;
/// Long enough to hold two allocations, and most of a reload.
const LATENCY_TURN: Duration = Duration::from_secs(4);
/// The mean scope of this many subnets is within a tenth of a bit of the true one.
const SCOPE_SAMPLE: u64 = 20_000;

#[derive(Clone, Copy, ValueEnum)]
enum Part {
    /// usher beside the other servers
    Servers,
    /// A signed zone beside the same zone unsigned
    Signed,
    /// Real queries to a signed zone, during a flood of random names
    Flood,
}

#[derive(Parser)]
struct Options {
    /// The parts to run
    #[arg(long, value_delimiter = ',', default_value = "servers,signed,flood")]
    only: Vec<Part>,
    /// Random names a second, in the flood
    #[arg(long, default_value_t = 100_000, value_parser = clap::value_parser!(u32).range(1..=200_000))]
    flood: u32,
    /// The servers to run beside usher and gdnsd
    #[arg(long, value_delimiter = ',', default_value = "knot,powerdns,echo")]
    with: Vec<String>,
    #[arg(long, default_value_t = 7, value_parser = clap::value_parser!(u8).range(1..))]
    rounds: u8,
    /// Be the bare echo, on this port
    #[arg(long, hide = true)]
    echo: Option<u16>,
    /// Cargo passes it
    #[arg(long, hide = true)]
    bench: bool,
}

fn main() {
    let options = Options::parse();
    if let Some(port) = options.echo {
        return batch::echo(port);
    }
    for part in &options.only {
        match part {
            Part::Servers => compare_servers(&options),
            Part::Signed => signing::beside_unsigned(options.rounds),
            Part::Flood => signing::during_floods(options.flood),
        }
    }
}

fn compare_servers(options: &Options) {
    let database = path_from_env("USHER_TEST_CITY_DB");
    let queries = Kind::COMPARED.map(|kind| Queries::new(kind, &database));
    let wanted =
        SERVERS.iter().enumerate().filter(|(index, (name, _))| *index < 2 || options.with.contains(&name.to_string()));
    let mut servers: Vec<_> = wanted.map(|(_, &(name, setup))| Server::start(name, setup, &database)).collect();

    let names: String = servers.iter().map(|server| format!("{:>10}", server.name)).collect();
    println!("{:32}usher/gdnsd{names}", "");
    row("start to first answer, s", 2, servers.iter().map(|server| server.start_time.as_secs_f64()));
    let rates = queries.each_ref().map(|queries| throughput(&servers, queries, options.rounds));
    let real = || servers.iter().filter(|server| server.name != ECHO);
    row("mean scope, IPv4", 1, real().map(|server| mean_scope(server, &queries[0])));
    row("mean scope, IPv6", 1, real().map(|server| mean_scope(server, &queries[1])));
    row("resident, MiB", 0, real().map(|server| server.memory("VmRSS")));

    let [usher, gdnsd, ..] = &mut servers[..] else { unreachable!("these two always run") };
    latency(usher, gdnsd, &queries[0], rates[0][1] / 2.0, options.rounds);
    row("resident after that, MiB", 0, [usher.memory("VmRSS"), gdnsd.memory("VmRSS")]);
    row("most ever resident, MiB", 0, [usher.memory("VmHWM"), gdnsd.memory("VmHWM")]);

    let start = |_| Server::start("usher", setups::usher_on_built_in_table, &database).start_time.as_secs_f64();
    row("start on the built-in table, s", 2, [median((0..options.rounds).map(start).collect())]);
}

fn echo(_folder: &Folder, _database: &Path, port: u16) -> Command {
    let mut command = Command::new(env::current_exe().expect("this program has a path"));
    command.args(["--echo", &port.to_string()]);
    command
}

/// Prints and returns each server's answers a second.
fn throughput(servers: &[Server], queries: &Queries, rounds: u8) -> Vec<f64> {
    let mut rates = vec![Vec::new(); servers.len()];
    for _ in 0..usize::from(rounds) * TURNS_A_ROUND {
        for (server, rates) in servers.iter().zip(&mut rates) {
            let is_good = |reply: &[u8]| server.name == ECHO || queries.kind.is_answered_by(reply);
            rates.push(Load::new(queries, server.port).saturate(TURN, is_good));
        }
    }
    let rates: Vec<_> = rates.into_iter().map(median).collect();
    row(&format!("{}, answers/s", queries.kind.title()), 0, rates.iter().copied());
    rates
}

fn mean_scope(server: &Server, queries: &Queries) -> f64 {
    let address = SocketAddr::new(queries.kind.server_address(), server.port);
    let scope = |index| {
        let bytes = exchange_udp(address, queries.get(index), PATIENCE).expect("it answers");
        let message = Message::from_vec(&bytes).expect("the reply is well formed");
        f64::from(Reply { message, bytes }.scope().expect("the reply has a subnet"))
    };
    (0..SCOPE_SAMPLE).map(scope).sum::<f64>() / SCOPE_SAMPLE as f64
}

/// usher allocates and reloads on the core that answers, while gdnsd only answers.
fn latency(usher: &mut Server, gdnsd: &Server, queries: &Queries, rate: f64, rounds: u8) {
    let mut turns = [Vec::new(), Vec::new()];
    for _ in 0..rounds {
        let reloads = usher.reloads();
        usher.begin_reload();
        // Until the reload is live, so that the switch and the freeing of the old tables are measured too.
        loop {
            turns[0].push(Load::new(queries, usher.port).pace(rate, LATENCY_TURN));
            if usher.reloads() > reloads || turns[0].len() > 10 * usize::from(rounds) {
                break;
            }
        }
        wait_until("the reload", || usher.reloads() > reloads);
        turns[1].push(Load::new(queries, gdnsd.port).pace(rate, LATENCY_TURN));
    }
    println!("at {rate:.0} a second, while usher reloads:");
    for percent in [50.0, 99.0, 99.9] {
        let of = |turn: &load::Latencies| turn.percentile(percent).as_secs_f64() * 1e6;
        row(&format!("  p{percent} latency, µs"), 0, turns.iter().map(|turns| median(turns.iter().map(of).collect())));
    }
    row("  lost, in all", 0, turns.iter().map(|turns| turns.iter().map(|turn| turn.lost as f64).sum()));
}

fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

fn row(title: &str, decimals: usize, values: impl IntoIterator<Item = f64>) {
    let values: Vec<_> = values.into_iter().collect();
    let ratio = match values[..] {
        [usher, gdnsd, ..] if gdnsd > 0.0 => format!("{:.2}", usher / gdnsd),
        _ => String::new(),
    };
    let cells: String = values.iter().map(|value| format!("{value:10.decimals$}")).collect();
    println!("{title:32}{ratio:>11}{cells}");
}
