//! Times whole control steps, fed by simulated queries through the real steering and by each server's load report.
//!
//! The first case is on the city database in `$USHER_TEST_CITY_DB`, or else on the built-in table. Arguments pick
//! cases by name.

use std::fmt::Write;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};
use std::{env, fs};

use anyhow::{Context, Result, ensure};
use arrayvec::ArrayVec;
use fastrand::Rng;
use usher::unstable::{
    Ask, Config, Control, Diagnostics, Family, Location, Map, Report, Round, Serial, ServerId, ServiceId, Source,
    Steer, Zipf,
};

const CLASSES: u16 = 3;
/// Two workers on each of two addresses, and TCP.
const LANES: usize = 5;
const INTERVAL: Duration = Duration::from_secs(2);
const QUERIES_A_STEP: usize = 400_000;
/// The first steps find the demand and the prices, and do not count towards the median.
const WARM_STEPS: u32 = 6;
const TIMED_STEPS: u32 = 9;
/// The first 12 bits of the registries' IPv6 blocks.
const REGISTRIES: [u128; 5] = [0x240, 0x260, 0x280, 0x2a0, 0x2c0];
/// Servers and rows count up from these. They are only data: nothing is sent.
const FIRST_SERVER: u32 = Ipv4Addr::new(127, 1, 0, 0).to_bits();
const FIRST_ROW: u32 = Ipv4Addr::new(32, 0, 0, 0).to_bits();

#[derive(Clone, Copy)]
struct Case<'a> {
    database: Option<&'a Path>,
    /// Rows of a networks file, which all queries then come from. Without any they come from everywhere.
    rows: u32,
    clusters: u32,
    servers: u32,
    serials: u32,
    /// Of all capacity. Clusters are of one size and their demand is not, so many of them spill.
    fullness: f64,
    /// Whether a third of the clusters fail as the timed steps begin.
    has_outage: bool,
}

struct Figures {
    step: Duration,
    bytes: f64,
}

fn main() -> Result<()> {
    let database = env::var_os("USHER_TEST_CITY_DB").map(PathBuf::from).map(std::path::absolute).transpose()?;
    let wanted: Vec<_> = env::args().skip(1).filter(|argument| !argument.starts_with('-')).collect();
    let is_wanted = |name: &str| wanted.is_empty() || wanted.iter().any(|it| it == name);
    let world = Map::load_with_world(&parse("")?, &mut Diagnostics::default());
    let usual =
        Case { database: None, rows: 0, clusters: 100, servers: 1000, serials: 2048, fullness: 0.7, has_outage: false };
    let small = Case { rows: 3000, ..usual };
    let crowded = Case { clusters: small.clusters * 20, servers: small.servers * 10, ..small };

    match &database {
        Some(database) => println!("The world is {}.", database.display()),
        None => println!("The world is the built-in table: USHER_TEST_CITY_DB is not set."),
    }
    println!(
        "{CLASSES} classes, A and AAAA, {QUERIES_A_STEP} queries a step. Times are in ms: medians, and the slowest of all steps.\n"
    );
    println!("case           networks clusters servers serials   units spilling    step slowest failover     MB");
    if is_wanted("world") {
        Case { database: database.as_deref(), ..usual }.run("world", &world)?;
    }
    let larger = [
        ("networks", Case { rows: small.rows * 10, ..small }),
        ("servers", Case { servers: small.servers * 10, ..small }),
        ("serials", Case { serials: small.serials * 10, ..small }),
        ("clusters", crowded),
    ];
    let mut base = None;
    for (name, case) in larger.into_iter().filter(|(name, _)| is_wanted(name)) {
        let base = match &base {
            Some(base) => base,
            None => base.insert(small.run("base", &world)?),
        };
        let Figures { step, bytes } = case.run(&format!("more {name}"), &world)?;
        println!("{:>72.1}x{:>23.1}x", step.div_duration_f64(base.step), bytes / base.bytes);
    }
    let strained = [
        ("outage", Case { has_outage: true, ..crowded }),
        ("overload", Case { fullness: 1.3, ..crowded }),
        ("small-overload", Case { fullness: 1.3, ..small }),
    ];
    for (name, case) in strained.into_iter().filter(|(name, _)| is_wanted(name)) {
        case.run(name, &world)?;
    }
    Ok(())
}

impl Case<'_> {
    fn run(self, title: &str, world: &Map) -> Result<Figures> {
        let (folder, mut random, mut diagnostics) = (tempfile::tempdir()?, Rng::with_seed(1), Diagnostics::default());
        let config = Arc::new(self.config(folder.path(), world, &mut random)?);
        let map = Arc::new(Map::load(&config, &mut diagnostics));
        ensure!(diagnostics.errors() == 0, "{diagnostics}");
        let networks = if self.rows > 0 { self.rows as usize } else { map.network_count() };

        let (mut times, mut last) = (Vec::new(), None);
        let heap = allocation_counter::measure(|| {
            let mut control = Control::new(Arc::clone(&config), Arc::clone(&map), LANES);
            let mut round = control.step(|_, _| true, Duration::ZERO);
            for step in 1..=WARM_STEPS + TIMED_STEPS {
                let reports = self.ask(&config, &round, &mut random);
                let begun = Instant::now();
                reports.into_iter().for_each(|report| control.record(report, INTERVAL * step));
                let is_spared = |server: ServerId| !config.servers[server.index()].cluster.0.is_multiple_of(3);
                let is_calm = !self.has_outage || step <= WARM_STEPS;
                round = control.step(|server, _| is_calm || is_spared(server), INTERVAL * step);
                times.push(begun.elapsed());
            }
            last = Some(round);
        });
        let round = last.context("no round was made")?;
        let failovers = (0..TIMED_STEPS as usize).map(|dead| {
            let begun = Instant::now();
            drop(round.amended(
                &config,
                |server, _| config.servers[server.index()].cluster.index() != dead,
                &round.drained,
            ));
            begun.elapsed()
        });
        let slowest = times.iter().copied().max().unwrap_or_default();
        let timed = times.split_off(WARM_STEPS as usize);
        let (step, failover, bytes) = (median(timed), median(failovers.collect()), heap.bytes_max as f64);
        let spilling = round.clusters.iter().filter(|cluster| cluster.spilled > 0.0).count();
        let Self { clusters, servers, serials, .. } = self;
        let [step_ms, slowest_ms, failover_ms] = [step, slowest, failover].map(|time| time.as_secs_f64() * 1e3);
        print!("{title:<14}{networks:>9}{clusters:>9}{servers:>8}{serials:>8}{:>8}{spilling:>9}", round.active_units);
        println!("{step_ms:>8.1}{slowest_ms:>8.0}{failover_ms:>9.1}{:>7.1}", bytes / 1e6);
        Ok(Figures { step, bytes })
    }

    /// Answers one step's queries, and returns what each server then reports.
    fn ask(self, config: &Config, round: &Round, random: &mut Rng) -> Vec<Report> {
        let (mut loads, popularity) = (vec![0.0; config.servers.len()], Zipf::new(self.serials as usize, 1.0));
        let mut shuffle = random.fork();
        for lane in 0..LANES {
            let mut steerer = round.steering.steerer(lane, &mut shuffle);
            for _ in 0..QUERIES_A_STEP / LANES {
                let (service, family) = (ServiceId(random.u16(..CLASSES)), Family::BOTH[random.usize(..3) / 2]);
                let serial = Some(Serial(popularity.sample(random) as u32 + 1));
                let (ask, mut addresses) =
                    (Ask { service, serial, family, resolver: self.client(random), subnet: None }, ArrayVec::new());
                steerer.steer(&ask, &mut addresses);
                let bits = match addresses[0] {
                    IpAddr::V4(address) => address.to_bits(),
                    IpAddr::V6(address) => address.to_bits() as u32,
                };
                loads[(bits - FIRST_SERVER) as usize] += 1.0 / INTERVAL.as_secs_f64();
            }
        }
        let report = |(index, load): (usize, f64)| {
            let (cluster, server) = (config.servers[index].cluster, Some(ServerId::from_index(index)));
            Report { cluster, server, load: Some(load), classes: Vec::new(), age: INTERVAL / 2 }
        };
        loads.into_iter().enumerate().map(report).collect()
    }

    fn client(self, random: &mut Rng) -> IpAddr {
        if self.rows > 0 {
            Ipv4Addr::from_bits(FIRST_ROW + (random.u32(..self.rows) << 8)).into()
        } else if random.u8(..5) == 0 {
            // Blocks are given out from the start of each registry's.
            let within = random.u128(..) >> random.u32(12..20);
            Ipv6Addr::from_bits(REGISTRIES[random.usize(..REGISTRIES.len())] << 116 | within).into()
        } else {
            unicast(random)
        }
    }

    fn config(self, folder: &Path, world: &Map, random: &mut Rng) -> Result<Config> {
        let mut text = String::from("zone = [{ name = 'cdn.example', file = 'unread' }]\n");
        if let Some(database) = self.database {
            writeln!(text, "map.geo = {database:?}")?;
        }
        for class in 0..CLASSES {
            let (names, serials) = (format!("['a{{serial}}.c{class}.cdn.example']"), self.serials);
            let name = if class == 0 { "default".to_owned() } else { format!("c{class}") };
            writeln!(text, "class.{name} = {{}}")?;
            writeln!(text, "service.s{class} = {{ names = {names}, serials = [1, {serials}], class = '{name}' }}")?;
        }
        let capacity = QUERIES_A_STEP as f64 / INTERVAL.as_secs_f64() / self.fullness / f64::from(self.clusters);
        let each = self.servers / self.clusters;
        for cluster in 0..self.clusters {
            write!(text, "cluster.k{cluster:04} = {{ location = [{}], capacity = {capacity}", place(world, random))?;
            text.push_str(", servers = [");
            for bits in (0..each).map(|server| FIRST_SERVER + cluster * each + server) {
                let (ipv4, ipv6) = (Ipv4Addr::from_bits(bits), Ipv6Addr::from_bits(0xfd << 120 | u128::from(bits)));
                write!(text, "{{ name = '{ipv4}', ipv4 = '{ipv4}', ipv6 = '{ipv6}' }},")?;
            }
            text.push_str("] }\n");
        }
        if self.rows > 0 {
            let row = |row| format!("{}/24,{}\n", Ipv4Addr::from_bits(FIRST_ROW + (row << 8)), place(world, random));
            fs::write(folder.join("networks.csv"), (0..self.rows).map(row).collect::<String>())?;
            writeln!(text, "map.networks = [{:?}]", folder.join("networks.csv"))?;
        }
        parse(&text)
    }
}

/// Near where a random address is, as `latitude,longitude`.
fn place(world: &Map, random: &mut Rng) -> String {
    loop {
        let network = world.network(world.locate(unicast(random)).network);
        if let Some(Location { latitude, longitude }) = network.place.location {
            return format!("{:.3},{:.3}", latitude * 0.99 + random.f64() / 2.0, longitude * 0.99 + random.f64());
        }
    }
}

fn unicast(random: &mut Rng) -> IpAddr {
    Ipv4Addr::from_bits(random.u32(1 << 24..224 << 24)).into()
}

fn parse(text: &str) -> Result<Config> {
    let mut diagnostics = Diagnostics::default();
    Config::parse(&Source::new("usher.toml", text), &mut diagnostics).with_context(|| diagnostics.to_string())
}

fn median(mut times: Vec<Duration>) -> Duration {
    times.sort_unstable();
    times[times.len() / 2]
}
