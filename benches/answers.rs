//! Times answers without sockets, through the responder of a running router: parsing, zones, map, seats and counters.
//!
//! Set `$USHER_TEST_CITY_DB` to a city database to measure that beside the built-in table.

use std::hint::black_box;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::path::{Path, PathBuf};
use std::time::Instant;
use std::{env, fs};

use anyhow::{Context, Result, ensure};
use fastrand::Rng;
use hickory_proto::op::{Edns, Message, Query, ResponseCode};
use hickory_proto::rr::rdata::opt::{ClientSubnet, EdnsOption};
use hickory_proto::rr::{Name, RecordType};
use maxminddb::{Reader, WithinOptions};
use usher::unstable::{
    BATCH_SIZE, Bound, Diagnostics, Exchange, MAX_UDP_PAYLOAD, Respond, Router, Setup, Sockets, Transport,
};

/// Their clients reach far more of a city database than fits the processor's nearer caches.
const QUERIES: usize = 500_000;
/// The median is shown, so that a control step or another process spoils no figure.
const ROUNDS: usize = 5;
const CLUSTERS: usize = 32;
const SERIALS: u32 = 2048;
/// The first 12 bits of the registries' IPv6 blocks.
const REGISTRIES: [u128; 5] = [0x240, 0x260, 0x280, 0x2a0, 0x2c0];

const ZONE: &str = "$TTL 3600\n@ SOA ns1 admin 1 7200 1800 604800 20\n@ NS ns1\nns1 A 192.0.2.53\n\
                    $GENERATE 1-2048 s$ A 192.0.2.1\n";

/// One kind of query: a letter and a serial make its name.
struct Job {
    title: &'static str,
    letter: char,
    is_ipv6: bool,
    expected: (ResponseCode, usize),
}

const JOBS: [Job; 4] = [
    Job { title: "steered IPv4", letter: 'a', is_ipv6: false, expected: (ResponseCode::NoError, 2) },
    Job { title: "steered IPv6", letter: 'a', is_ipv6: true, expected: (ResponseCode::NoError, 2) },
    Job { title: "static", letter: 's', is_ipv6: false, expected: (ResponseCode::NoError, 1) },
    Job { title: "NXDOMAIN", letter: 'x', is_ipv6: false, expected: (ResponseCode::NXDomain, 0) },
];

#[tokio::main]
async fn main() -> Result<()> {
    println!("Nanoseconds an answer on one thread, over {QUERIES} client subnets.\n");
    println!("{:<16}{:<14}{:>14}{:>8}", "map", "query", format!("{BATCH_SIZE} at a time"), "alone");
    measure("built-in table", None).await?;
    match env::var_os("USHER_TEST_CITY_DB").map(PathBuf::from) {
        Some(database) => measure("city database", Some(&std::path::absolute(database)?)).await?,
        None => println!("\nNo city database was measured: USHER_TEST_CITY_DB is not set."),
    }
    Ok(())
}

async fn measure(title: &str, database: Option<&Path>) -> Result<()> {
    let folder = tempfile::tempdir()?;
    let router = start(folder.path(), database).await?;
    let mut responder = router.live().responder();
    for job in JOBS {
        let clients = if job.is_ipv6 { ipv6_clients(database)? } else { ipv4_clients() };
        let mut random = Rng::with_seed(2);
        let queries = clients.into_iter().map(|client| job.query(random.u32(1..=SERIALS), client));
        let queries = queries.collect::<Result<Vec<_>>>()?;
        job.check(&mut responder, &queries[0])?;
        let [together, alone] = [BATCH_SIZE, 1].map(|batch| time(&mut responder, &queries, batch));
        println!("{title:<16}{:<14}{together:>14.0}{alone:>8.0}", job.title);
    }
    Ok(())
}

async fn start(folder: &Path, database: Option<&Path>) -> Result<Router> {
    let mut config = format!(
        "dns = {{ listen = ['127.0.0.1:0'], threads = 1 }}\nzone = [{{ name = 'g.cdn.example', file = 'zone' }}]\n\
         service.edge = {{ names = ['a{{serial}}.g.cdn.example'], serials = [1, {SERIALS}] }}\n"
    );
    config.extend(database.map(|path| format!("map.geo = {path:?}\n")));
    let mut random = Rng::with_seed(1);
    for index in 0..CLUSTERS {
        let location = [random.i32(-40..60), random.i32(-125..150)];
        let servers = [1, 2].map(|server| format!("127.10.{index}.{server}"));
        config += &format!("cluster.c{index} = {{ location = {location:?}, servers = {servers:?} }}\n");
    }
    fs::write(folder.join("usher.toml"), config)?;
    fs::write(folder.join("zone"), ZONE)?;
    let mut diagnostics = Diagnostics::default();
    let setup = Setup::load(&folder.join("usher.toml"), &mut diagnostics).with_context(|| diagnostics.to_string())?;
    let mut sockets = Sockets::default();
    let probed = Bound::new(setup, &mut sockets)?.probe(None).await?;
    Ok(Router::start(probed, None, &mut sockets).await?)
}

fn ipv4_clients() -> Vec<ClientSubnet> {
    let mut random = Rng::with_seed(1);
    let mut draw = || Ipv4Addr::new(random.u8(1..224), random.u8(..), random.u8(..), 0);
    (0..QUERIES).map(|_| ClientSubnet::new(draw().into(), 24, 0)).collect()
}

/// IPv6 is mostly empty, so with a database they are drawn evenly among its blocks, which is the hardest case.
fn ipv6_clients(database: Option<&Path>) -> Result<Vec<ClientSubnet>> {
    let mut random = Rng::with_seed(1);
    let mut blocks = Vec::new();
    if let Some(reader) = database.map(Reader::open_readfile).transpose()? {
        for found in reader.within("2000::/3".parse()?, WithinOptions::default())? {
            if let IpAddr::V6(address) = found?.network()?.ip() {
                blocks.push(address.to_bits());
            }
        }
    }
    let mut draw = || match random.choice(&blocks) {
        Some(&block) => block,
        None => REGISTRIES[random.usize(..REGISTRIES.len())] << 116 | random.u128(..1 << 116),
    };
    Ok((0..QUERIES).map(|_| ClientSubnet::new(Ipv6Addr::from_bits(draw() >> 72 << 72).into(), 56, 0)).collect())
}

impl Job {
    fn query(&self, serial: u32, client: ClientSubnet) -> Result<Vec<u8>> {
        let name = Name::from_ascii(format!("{}{serial}.g.cdn.example.", self.letter))?;
        let mut edns = Edns::new();
        edns.options_mut().insert(EdnsOption::Subnet(client));
        let mut message = Message::query();
        message.add_query(Query::query(name, RecordType::A)).set_edns(edns);
        // Copied, to be rid of spare capacity.
        Ok(message.to_vec()?.as_slice().to_vec())
    }

    fn check(&self, responder: &mut impl Respond, query: &[u8]) -> Result<()> {
        let mut reply = [0; MAX_UDP_PAYLOAD];
        let mut batch = [Exchange::new(query, Ipv4Addr::LOCALHOST.into(), &mut reply)];
        responder.respond(Transport::Udp, &mut batch);
        let length = batch[0].reply_length.context("no reply")?;
        let reply = Message::from_vec(&reply[..length])?;
        ensure!((reply.response_code, reply.answers.len()) == self.expected, "wrong {} reply: {reply}", self.title);
        Ok(())
    }
}

fn time(responder: &mut impl Respond, queries: &[Vec<u8>], batch_size: usize) -> f64 {
    // End to end, so that they are as quick to read as a query that the kernel has just copied.
    let packed = queries.concat();
    let mut rest = &packed[..];
    let queries: Vec<_> = queries.iter().filter_map(|query| rest.split_off(..query.len())).collect();
    let mut replies = vec![[0; MAX_UDP_PAYLOAD]; batch_size];
    let mut rounds = [(); ROUNDS].map(|()| {
        let start = Instant::now();
        for batch in queries.chunks(batch_size) {
            let mut exchanges = arrayvec::ArrayVec::<_, BATCH_SIZE>::new();
            let pairs = batch.iter().zip(&mut replies);
            exchanges.extend(pairs.map(|(query, reply)| Exchange::new(query, Ipv4Addr::LOCALHOST.into(), reply)));
            responder.respond(Transport::Udp, &mut exchanges);
            black_box(&exchanges);
        }
        start.elapsed()
    });
    rounds.sort_unstable();
    rounds[ROUNDS / 2].as_nanos() as f64 / queries.len() as f64
}
