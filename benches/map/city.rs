//! A real city database: the cost of loading it, its scopes, and the round trip that merging its places loses.

use std::net::{IpAddr, Ipv4Addr};
use std::path::Path;

use anyhow::{Context, Result};
use fastrand::Rng;
use maxminddb::geoip2::City;
use maxminddb::{Reader, WithinOptions};
use usher::unstable::{ClassId, Config, Diagnostics, Location, Map, Source};

use crate::setup::{self, config, load};
use crate::transport::seat;

const SCOPE_DRAWS: usize = 1_000_000;

/// Hundreds for each site, and few enough to seat exactly in a tenth of a second.
const CLIENTS: usize = 10_000;

/// Each fullness is tried with this many sets of capacities.
const WORLDS: u64 = 6;

/// What a client costs at each site, in microseconds: at its own place in the database, and at its network's.
struct Clients {
    true_costs: Vec<Vec<i64>>,
    mapped_costs: Vec<Vec<i64>>,
}

pub fn run(database: &str) -> Result<()> {
    let sites = sites()?;
    let with = |files: &str| config(Path::new(""), sites.iter().map(|&site| (site, 0)), files);
    let (built_in, time) = load(&with("")?)?;
    println!("built-in table: {} networks in {time:.2?}; {}", built_in.network_count(), memory()?);
    drop(built_in);
    let config = with(&format!("[map]\ngeo = {database:?}"))?;
    let (mut map, time) = load(&config)?;
    println!("database: {} networks in {time:.2?}; {}", map.network_count(), memory()?);
    for _ in 0..3 {
        map = load(&config)?.0;
    }
    println!("after three more loads, each beside the last map: {}", memory()?);

    let (reader, mut random) = (Reader::open_readfile(database)?, Rng::with_seed(1));
    let ipv4 = (0..SCOPE_DRAWS).map(|_| Ipv4Addr::from_bits(random.u32(1 << 16..224 << 16) << 8).into()).collect();
    let blocks = reader.within("2000::/3".parse()?, WithinOptions::default())?;
    let blocks = blocks.map(|found| Ok(found?.network()?.ip())).collect::<Result<Vec<_>>>()?;
    let ipv6 = (0..SCOPE_DRAWS).filter_map(|_| random.choice(&blocks).copied()).collect();

    println!("\nMean scope, and mean round trip over the least possible (mean and worst of {WORLDS} worlds)");
    println!("drawn evenly from  scope  no limits       70% full       85% full       97% full");
    for (name, addresses) in [("IPv4 /24s", ipv4), ("IPv6 blocks", ipv6)] as [(_, Vec<IpAddr>); 2] {
        let scopes: f64 = addresses.iter().map(|&address| f64::from(map.locate(address).scope)).sum();
        let clients = Clients::new(&map, &reader, &sites, &addresses);
        print!("{name:17} {:6.2} {:10.4}", scopes / addresses.len() as f64, clients.ratio(vec![CLIENTS; sites.len()]));
        for fullness in [0.7, 0.85, 0.97] {
            let ratios: Vec<_> = (0..WORLDS).map(|seed| clients.ratio(clients.room(fullness, seed))).collect();
            print!(
                "  {:.4} {:.4}",
                ratios.iter().sum::<f64>() / WORLDS as f64,
                ratios.iter().copied().fold(0.0, f64::max)
            );
        }
        println!();
    }
    Ok(())
}

impl Clients {
    fn new(map: &Map, reader: &Reader<Vec<u8>>, sites: &[Location], addresses: &[IpAddr]) -> Self {
        let client = |&address: &IpAddr| {
            let record: City = reader.lookup(address).ok()?.decode().ok()??;
            record.country.iso_code.filter(|&code| code != "ZZ")?;
            let place = Location { latitude: record.location.latitude?, longitude: record.location.longitude? };
            let mut choices = map.all_choices(map.locate(address).network, ClassId(0));
            choices.sort_by_key(|choice| choice.cluster);
            let mapped = choices.iter().map(|choice| i64::from(choice.score.0)).collect();
            Some((sites.iter().map(|&site| round_trip(place, site)).collect(), mapped))
        };
        let (true_costs, mapped_costs) = addresses.iter().filter_map(client).take(CLIENTS).unzip();
        Self { true_costs, mapped_costs }
    }

    /// In the first world all sites are alike. In the others each is built for half to one and a half times the
    /// clients nearest to it, and in every second one two are down.
    fn room(&self, fullness: f64, seed: u64) -> Vec<usize> {
        let (mut random, mut sizes) = (Rng::with_seed(seed), vec![1.0; self.true_costs[0].len()]);
        if seed > 0 {
            seat(&self.true_costs, vec![CLIENTS; sizes.len()]).into_iter().for_each(|site| sizes[site] += 1.0);
            sizes.iter_mut().for_each(|size| *size *= 0.5 + random.f64());
        }
        for _ in 0..seed % 2 * 2 {
            let down = random.usize(..sizes.len());
            sizes[down] = 0.0;
        }
        let scale = CLIENTS as f64 / fullness / sizes.iter().sum::<f64>();
        sizes.iter().map(|size| (size * scale).ceil() as usize).collect()
    }

    /// The best seating by the map's scores over the best there is, both judged at the clients' own places.
    fn ratio(&self, room: Vec<usize>) -> f64 {
        let total = |believed: &[Vec<i64>]| {
            seat(believed, room.clone()).into_iter().zip(&self.true_costs).map(|(site, costs)| costs[site]).sum::<i64>()
        };
        total(&self.mapped_costs) as f64 / total(&self.true_costs) as f64
    }
}

/// Those of the scenarios, unless `$USHER_BENCH_SITES` names a file with a header and then `name,country,lat,lon`.
fn sites() -> Result<Vec<Location>> {
    if let Ok(path) = std::env::var("USHER_BENCH_SITES") {
        let text = std::fs::read_to_string(path)?;
        return text.lines().skip(1).map(|line| site(line).with_context(|| format!("bad site: {line}"))).collect();
    }
    let source = Source::new("sites.toml", include_str!("../../scenarios/sites.toml"));
    let config = Config::parse(&source, &mut Diagnostics::default()).context("the scenarios' sites have an error")?;
    Ok(config.clusters.iter().filter_map(|cluster| cluster.location).collect())
}

fn site(line: &str) -> Option<Location> {
    let [_, _, latitude, longitude] = line.split(',').collect::<Vec<_>>()[..] else { return None };
    Some(Location { latitude: latitude.parse().ok()?, longitude: longitude.parse().ok()? })
}

/// In microseconds: 1 ms, and 1.5 ms for each 100 km by the haversine formula.
fn round_trip(from: Location, to: Location) -> i64 {
    let haversine = |degrees: f64| (degrees.to_radians() / 2.0).sin().powi(2);
    let across = from.latitude.to_radians().cos() * to.latitude.to_radians().cos();
    let angle =
        (haversine(from.latitude - to.latitude) + across * haversine(from.longitude - to.longitude)).sqrt().asin();
    1_000 + (15.0 * 12_742.0 * angle) as i64
}

fn memory() -> Result<String> {
    let [resident, peak] = setup::memory()?;
    Ok(format!("{resident:.0} MB resident, {peak:.0} MB at the peak"))
}
