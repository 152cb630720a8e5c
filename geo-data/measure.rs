//! Measures the map, on the built-in table or on a city database: cost to load and to ask, and accuracy.

use std::fs;
use std::hint::black_box;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::time::Instant;

use anyhow::{Context, Result, bail};
use maxminddb::geoip2::City;
use maxminddb::{Reader, WithinOptions};
use usher::unstable::{ClassId, Config, Diagnostics, Location, Map, Source};

/// Many more than fit the processor's caches.
const LOOKUPS: usize = 2_000_000;

/// An address counts as well served if its site is this close to its nearest one.
const NEAR_KM: f64 = 500.0;

fn main() -> Result<()> {
    let [_, source, database, sites] = &std::env::args().collect::<Vec<_>>()[..] else {
        bail!("usage: measure-map built-in|database CITY.mmdb SITES.csv (a header, then name,country,lat,lon)");
    };
    let mut text = "[[zone]]\nname = 'cdn.example'\nfile = 'z'\n[service.edge]\nnames = ['cdn.example']\n".to_owned();
    for (index, line) in fs::read_to_string(sites)?.lines().enumerate().skip(1) {
        let [name, _, north, east] = line.split(',').collect::<Vec<_>>()[..] else { bail!("bad site: {line}") };
        text += &format!("[cluster.{name}]\nlocation = [{north}, {east}]\nservers = ['2001:db8::{index:x}']\n");
    }
    match source.as_str() {
        "built-in" => {}
        "database" => text += &format!("[map]\ngeo = {database:?}\n"),
        _ => bail!("the source is built-in or database"),
    }
    let (config, map) = load(&text)?;

    let reader = Reader::open_readfile(database)?;
    for block in ["0.0.0.0/0", "2000::/3"] {
        let samples = sample(&reader, block)?;
        println!("{block}: {}; {}", speed(&map, &samples), accuracy(&config, &map, &reader, &samples)?);
    }
    Ok(())
}

fn load(text: &str) -> Result<(Config, Map)> {
    let mut diagnostics = Diagnostics::default();
    let config = Config::parse(&Source::new("usher.toml", text), &mut diagnostics).context(diagnostics.to_string())?;
    let start = Instant::now();
    let map = Map::load(&config, &mut diagnostics);
    let time = start.elapsed();
    let status = fs::read_to_string("/proc/self/status")?;
    let memory = status.lines().filter(|line| line.starts_with("VmRSS") || line.starts_with("VmHWM"));
    let memory = memory.flat_map(str::split_whitespace).collect::<Vec<_>>().join(" ");
    println!("{diagnostics}{} networks in {time:.2?}, {memory}", map.network_count());
    Ok((config, map))
}

/// Addresses that the database places. IPv4 is drawn evenly; IPv6, being mostly empty, evenly among the blocks.
fn sample(reader: &Reader<Vec<u8>>, block: &str) -> Result<Vec<IpAddr>> {
    let mut random = fastrand::Rng::with_seed(1);
    let mut blocks = Vec::new();
    if block.contains(':') {
        for found in reader.within(block.parse()?, WithinOptions::default())? {
            blocks.push(found?.network()?.ip());
        }
    }
    let draw = || random.choice(&blocks).copied().unwrap_or_else(|| Ipv4Addr::from_bits(random.u32(..)).into());
    let is_placed = |address: &IpAddr| reader.lookup(*address).is_ok_and(|found| found.has_data());
    Ok(std::iter::repeat_with(draw).take(4 * LOOKUPS).filter(is_placed).take(LOOKUPS).collect())
}

/// Each lookup waits for the one before, so that their cache misses do not overlap.
fn speed(map: &Map, samples: &[IpAddr]) -> String {
    let (start, zero) = (Instant::now(), black_box(0));
    let scopes = samples.iter().fold(0, |scopes: u32, &address| {
        let address = match address {
            IpAddr::V4(address) => Ipv4Addr::from_bits(address.to_bits() | scopes & zero).into(),
            IpAddr::V6(address) => Ipv6Addr::from_bits(address.to_bits() | u128::from(scopes & zero)).into(),
        };
        scopes + u32::from(map.locate(address).scope)
    });
    let count = samples.len() as f64;
    format!("{:.0} ns a lookup, mean scope {:.1}", start.elapsed().as_nanos() as f64 / count, f64::from(scopes) / count)
}

fn accuracy(config: &Config, map: &Map, reader: &Reader<Vec<u8>>, samples: &[IpAddr]) -> Result<String> {
    let sites: Vec<_> = config.clusters.iter().filter_map(|cluster| cluster.location).collect();
    let mut hits = [0.0; 4];
    let mut count = 0.0;
    for &address in samples.iter().step_by(10) {
        let record: City = reader.lookup(address)?.decode()?.context("the sample has a record")?;
        let (Some(latitude), Some(longitude)) = (record.location.latitude, record.location.longitude) else { continue };
        let Some(country) = record.country.iso_code.filter(|&code| code != "ZZ") else { continue };
        let distance = |site: &&Location| kilometres(Location { latitude, longitude }, **site);
        let nearest = *sites.iter().min_by(|a, b| distance(a).total_cmp(&distance(b))).context("there is no site")?;

        let network = map.locate(address).network;
        let chosen = sites[map.choices(network, ClassId(0))[0].cluster.index()];
        let place = &map.network(network).place;
        let is_same_country = place.country.is_some_and(|code| code == country.as_bytes());
        let detour = distance(&&chosen) - distance(&&nearest);
        let checks = [chosen == nearest, kilometres(chosen, nearest) <= NEAR_KM, detour <= NEAR_KM, is_same_country];
        hits.iter_mut().zip(checks).for_each(|(hits, is_hit)| *hits += f64::from(is_hit));
        count += 1.0;
    }
    let [nearest, near, detour, country] = hits.map(|hits| 100.0 * hits / count);
    Ok(format!(
        "nearest site {nearest:.2}%, within {NEAR_KM} km of it {near:.2}%, \
         at most {NEAR_KM} km farther {detour:.2}%, right country {country:.2}%"
    ))
}

/// By the haversine formula.
fn kilometres(from: Location, to: Location) -> f64 {
    let haversine = |degrees: f64| (degrees.to_radians() / 2.0).sin().powi(2);
    let across = from.latitude.to_radians().cos() * to.latitude.to_radians().cos();
    12_742.0
        * (haversine(from.latitude - to.latitude) + across * haversine(from.longitude - to.longitude)).sqrt().asin()
}
