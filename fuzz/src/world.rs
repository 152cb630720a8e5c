//! A small router's config and map, for the targets whose input is put to use in one.

use std::net::IpAddr;
use std::path::Path;
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use usher::unstable::{ClassId, Config, Control, Diagnostics, Map, MapFiles, NamedFile, Round, Source, read_map_files};

use crate::files::{check_shown, folder};
use crate::server::NOW;

pub const TIME: Duration = Duration::from_secs(NOW as u64);

/// A world of a few networks.
const DATABASE: &[u8] = include_bytes!("../seeds/maxmind/nested");

/// A map takes a hundred times as long as reading its files, so only one input in so many is built into one.
const BUILT_ONE_IN: usize = 64;

static SITES: LazyLock<Config> = LazyLock::new(|| {
    let mut diagnostics = Diagnostics::default();
    let config = Config::parse(&Source::new("sites.toml", include_str!("sites.toml")), &mut diagnostics);
    config.unwrap_or_else(|| panic!("{diagnostics}"))
});

pub static WORLD: LazyLock<(Arc<Config>, Arc<Map>)> = LazyLock::new(|| {
    let (folder, mut diagnostics) = (folder(&[("geo.mmdb", DATABASE)]), Diagnostics::default());
    let config = sites_in(folder.path());
    let map = Map::load(&config, &mut diagnostics);
    assert_eq!(diagnostics.errors(), 0, "{diagnostics}");
    (Arc::new(config), Arc::new(map))
});

/// Reads `bytes` as the files of the map that `name` puts it in the place of.
pub fn check_map_file(bytes: &[u8], name: impl FnOnce(&mut MapFiles, NamedFile)) {
    let (folder, mut diagnostics) = (folder(&[("geo.mmdb", DATABASE), ("input", bytes)]), Diagnostics::default());
    let mut config = sites_in(folder.path());
    let file = NamedFile { path: folder.path().join("input"), ..config.map.geo.clone().unwrap() };
    name(&mut config.map, file);
    if bytes.iter().map(|&byte| usize::from(byte)).sum::<usize>().is_multiple_of(BUILT_ONE_IN) {
        check_map(&Map::load(&config, &mut diagnostics));
    } else {
        read_map_files(&config, &mut diagnostics);
    }
    check_shown(&diagnostics);
}

pub fn control() -> Control {
    Control::new(Arc::clone(&WORLD.0), Arc::clone(&WORLD.1), 1)
}

/// Every client has a network, and that a cluster.
pub fn check_map(map: &Map) {
    for client in ["0.0.0.0", "192.0.2.1", "198.51.100.7", "203.0.113.9", "255.255.255.255", "::", "2001:db8::1"] {
        let client: IpAddr = client.parse().unwrap();
        let located = map.locate(client);
        assert!(located.scope <= if client.is_ipv4() { 32 } else { 128 });
        assert!(!map.all_choices(located.network, ClassId(0)).is_empty());
    }
}

pub fn check_round(round: &Round) {
    assert!(round.clusters.iter().all(|cluster| cluster.demand.is_finite()), "{:?}", round.clusters);
}

fn sites_in(folder: &Path) -> Config {
    let mut config = SITES.clone();
    config.map.geo.as_mut().unwrap().path = folder.join("geo.mmdb");
    config
}
