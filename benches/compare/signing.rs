//! What DNSSEC costs usher: the rate of signed answers, and the real queries that a flood of random names leaves answered.

use std::net::{Ipv4Addr, SocketAddr};
use std::path::Path;
use std::sync::mpsc;
use std::thread;
use std::time::{Duration, Instant};

use crate::load::{Load, SILENCE};
use crate::queries::{Kind, Queries};
use crate::server::{Server, Setup};
use crate::support::exchange_tcp;
use crate::{TURN, TURNS_A_ROUND, median, setups};

/// Enough for each name's rarer sites to be signed within the default budget.
const WARMING: Duration = Duration::from_secs(6);
/// At the greatest rate, no query of the flood comes twice in this time.
const FLOOD_TIME: Duration = Duration::from_secs(5);
/// Real queries a second. There are few enough in all that a reply's ID names its query.
const REAL_RATE: u32 = 1000;
/// Far from the queries that warmed the cache.
const FIRST_REAL: u64 = 1 << 19;
/// Every site has two servers.
const ADDRESSES: u8 = 2;

/// The same queries, with DO set, go to both.
pub fn beside_unsigned(rounds: u8) {
    let queries = Queries::signed(Kind::Steered, 1);
    let servers = [(start(setups::usher_signing::<true>), 1), (start(setups::usher_signing::<false>), 0)];
    servers.iter().for_each(|(server, _)| warm(server, &queries));
    let mut rates = [Vec::new(), Vec::new()];
    for turn in 0..u64::from(rounds) * TURNS_A_ROUND as u64 {
        for ((server, signatures), rates) in servers.iter().zip(&mut rates) {
            let load = Load::new(&queries, server.port).starting_at(turn << 15);
            rates.push(load.saturate(TURN, |reply| is_whole(reply, *signatures)));
        }
    }
    let [signed, unsigned] = rates.map(median);
    println!("{:32}{:>10}{:>10}{:>10}", "", "ratio", "signed", "unsigned");
    println!("{:32}{:10.2}{signed:10.0}{unsigned:10.0}", "steered with DO, answers/s", signed / unsigned);
}

pub fn during_floods(per_second: u32) {
    println!("{:18}{:18}{:>10}{:>12}{:>12}", "real names", "flood", "flood/s", "% over UDP", "% with TCP");
    for (real, flood) in [
        (Kind::Steered, Kind::RandomMissing),
        (Kind::Wildcard, Kind::RandomWildcard),
        // The worst case: nothing tells these real names from the flood's.
        (Kind::RandomWildcard, Kind::RandomWildcard),
    ] {
        let server = start(setups::usher_signing::<true>);
        let (real, flood) = (Queries::signed(real, 1), Queries::signed(flood, 2));
        if real.kind != flood.kind {
            warm(&server, &real);
        }
        let (rate, [over_udp, with_tcp]) = during_flood(&server, &real, &flood, per_second);
        println!("{:18}{:18}{rate:10.0}{over_udp:12.2}{with_tcp:12.2}", real.kind.title(), flood.kind.title());
    }
}

/// The flood's rate as sent, and the percentage of real queries that got a signed answer: at once, and in all.
///
/// As a resolver would, it asks over TCP after a truncated reply. A lost query is not sent again.
fn during_flood(server: &Server, real: &Queries, flood: &Queries, per_second: u32) -> (f64, [f64; 2]) {
    let address = SocketAddr::from((Ipv4Addr::LOCALHOST, server.port));
    let (mut asking, mut flooding) =
        (Load::new(real, server.port).starting_at(FIRST_REAL), Load::new(flood, server.port));
    let (truncated, retries) = mpsc::channel();
    let (start, mut over_udp) = (Instant::now(), 0);
    let is_running = || start.elapsed() < FLOOD_TIME + SILENCE;
    let over_tcp = thread::scope(|scope| {
        let retry = |id: &u16| exchange_tcp(address, real.get(FIRST_REAL + u64::from(*id)), SILENCE);
        let is_answered = move |id: &u16| is_running() && retry(id).is_ok_and(|reply| is_whole(&reply, 1));
        let retrying = scope.spawn(move || retries.into_iter().filter(is_answered).count());
        while is_running() {
            let due = |rate: u32| (start.elapsed().min(FLOOD_TIME).as_secs_f64() * f64::from(rate)) as u64;
            flooding.keep_up(due(per_second), |_| {});
            asking.keep_up(due(REAL_RATE), |reply| {
                over_udp += usize::from(is_whole(reply, 1));
                if is_truncated(reply) {
                    truncated.send(u16::from_be_bytes([reply[0], reply[1]])).expect("the other thread is running");
                }
            });
        }
        drop(truncated);
        retrying.join().expect("it does not panic")
    });
    let percent = |count: usize| 100.0 * count as f64 / asking.sent() as f64;
    (flooding.sent() as f64 / FLOOD_TIME.as_secs_f64(), [over_udp, over_udp + over_tcp].map(percent))
}

fn start(setup: Setup) -> Server {
    Server::start("usher", setup, Path::new(""))
}

fn warm(server: &Server, queries: &Queries) {
    Load::new(queries, server.port).saturate(WARMING, |_| true);
}

fn is_truncated(reply: &[u8]) -> bool {
    reply[2] & 2 != 0
}

fn is_whole(reply: &[u8], signatures: u8) -> bool {
    Kind::Steered.is_answered_by(reply) && !is_truncated(reply) && reply[7] == ADDRESSES + signatures
}
