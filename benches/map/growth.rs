//! How time and memory grow with the clusters, the networks and the posted round trips.

use std::fs::File;
use std::hint::black_box;
use std::io::{BufWriter, Write};
use std::net::Ipv4Addr;
use std::path::Path;
use std::process::Command;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use fastrand::Rng;
use usher::unstable::{ClassId, Config, Location, Map, NetworkId, RoundTrips, Sample};

use crate::setup::{config, load, memory};

/// The larger map has ten times as many. `$USHER_BENCH_NETWORKS` sets another number.
const NETWORKS: u32 = 200_000;

/// As many as can have slots.
const MEASURED_PREFIXES: u32 = 100_000;

/// Each size is loaded in a process of its own, so that its memory is its own.
pub const LOAD_FLAG: &str = "--load-alone";

const FILES: &str = "[map]\nnetworks = ['networks.csv']";

pub fn run() -> Result<()> {
    let folder = tempfile::tempdir()?;
    clusters(folder.path())?;
    networks(folder.path())?;
    round_trips(folder.path())
}

fn clusters(folder: &Path) -> Result<()> {
    write_networks(folder, 5_000)?;
    println!(
        "\nRanking one unit, each cluster with a cost of its own\nclusters  best 12  best 100  plain scan    load"
    );
    for count in [100, 2_000, 10_000] {
        let (map, load_time) = load(&world(folder, count)?)?;
        let each = |rank: &dyn Fn(NetworkId)| {
            let start = Instant::now();
            (0..map.network_count()).map(NetworkId::from_index).for_each(rank);
            start.elapsed() / map.network_count() as u32
        };
        let [short, long] = [12, 100].map(|count| each(&|id| drop(black_box(map.best_choices(id, ClassId(0), count)))));
        let plain = each(&|id| drop(black_box(map.all_choices(id, ClassId(0)))));
        println!("{count:8} {short:8.1?} {long:9.1?} {plain:11.1?} {load_time:7.0?}");
    }
    Ok(())
}

fn networks(folder: &Path) -> Result<()> {
    let fewer = std::env::var("USHER_BENCH_NETWORKS").map_or(Ok(NETWORKS), |count| count.parse())?;
    println!("\nLoading a networks file over the built-in table, with 2,000 clusters; memory is resident");
    println!("networks   seconds   held MB   peak MB");
    let mut figures = Vec::new();
    for count in [fewer, 10 * fewer] {
        write_networks(folder, count)?;
        let output = Command::new(std::env::current_exe()?).arg(LOAD_FLAG).arg(folder).output()?;
        let failure = || String::from_utf8_lossy(&output.stderr).into_owned();
        let [seconds, held, peak]: [f64; 3] = serde_json::from_slice(&output.stdout).with_context(failure)?;
        println!("{count:8} {seconds:9.2} {held:9.0} {peak:9.0}");
        figures.push([seconds, held, peak]);
    }
    let [seconds, held, peak] = [0, 1, 2].map(|column| figures[1][column] / figures[0][column]);
    println!("   ratio {seconds:9.1} {held:9.1} {peak:9.1}");
    Ok(())
}

pub fn load_alone(folder: &Path) -> Result<()> {
    let (_map, time) = load(&world(folder, 2_000)?)?;
    let [held, peak] = memory()?;
    println!("{:?}", [time.as_secs_f64(), held, peak]);
    Ok(())
}

fn round_trips(folder: &Path) -> Result<()> {
    write_networks(folder, MEASURED_PREFIXES)?;
    let (mut map, _) = load(&world(folder, 2_000)?)?;
    let (mut round_trips, mut random) = (RoundTrips::new(Duration::from_secs(3600)), Rng::with_seed(3));
    println!("\nRanking by posted round trips, for {MEASURED_PREFIXES} prefixes with three clusters each");
    for (changed, step) in [("all", 1), ("1%", 100)] {
        for index in (0..MEASURED_PREFIXES).step_by(step) {
            let prefix = format!("{}/24", address(index)).parse()?;
            for choice in &map.choices(map.locate(address(index).into()).network, ClassId(0))[..3] {
                let sample = Sample::new(prefix, choice.cluster, 5.0 + 40.0 * random.f64(), 0.0, 1.0);
                round_trips.record(sample?, Duration::ZERO);
            }
        }
        let derive = |map: &Map| round_trips.derive(map, Duration::ZERO).0;
        let start = Instant::now();
        let next = derive(&map);
        println!("{changed:>3} changed: {:.0?}", start.elapsed());
        map = derive(&next);
    }
    Ok(())
}

fn world(folder: &Path, clusters: usize) -> Result<Config> {
    let mut random = Rng::with_seed(1);
    config(folder, (0..clusters).map(|_| (anywhere(&mut random), random.u32(..5_000))), FILES)
}

/// Each row has a place of its own, and they come in no order.
fn write_networks(folder: &Path, count: u32) -> Result<()> {
    let (mut file, mut random) = (BufWriter::new(File::create(folder.join("networks.csv"))?), Rng::with_seed(2));
    let mut indexes = Vec::from_iter(0..count);
    random.shuffle(&mut indexes);
    for index in indexes {
        let Location { latitude, longitude } = anywhere(&mut random);
        match index.checked_sub(IPV4_ROWS) {
            None => write!(file, "{}/24", address(index)),
            Some(index) => write!(file, "2a00:{:x}:{:x}::/48", index >> 16, index & 0xffff),
        }?;
        writeln!(file, ",{latitude:.3},{longitude:.3}")?;
    }
    Ok(file.flush()?)
}

/// About as many /24s as are routed. Further rows are IPv6.
const IPV4_ROWS: u32 = 12_000_000;

fn address(index: u32) -> Ipv4Addr {
    Ipv4Addr::from_bits((11 << 24) + (index << 8))
}

fn anywhere(random: &mut Rng) -> Location {
    Location { latitude: 110.0 * random.f64() - 45.0, longitude: 360.0 * random.f64() - 180.0 }
}
