//! Loads maps from files, as the router does, and asks them about addresses.

mod databases;
mod files;
mod learning;
mod merging;
mod mmdb;
mod ranking;
mod scopes;
mod world;

use std::fs;

use super::Map;
use super::network::Network;
use crate::config::{ClassId, Config};
use crate::input::{Diagnostics, Source};

/// One service, and clusters in Amsterdam, Frankfurt, New York, Los Angeles and Tokyo.
const BASE: &str = "
[[zone]]
name = 'cdn.example'
file = 'cdn.example.zone'
[service.edge]
names = ['cdn.example']
[cluster]
ams = { location = [52.37, 4.90], servers = ['192.0.2.1'] }
fra = { location = [50.11, 8.68], servers = ['192.0.2.2'] }
nyc = { location = [40.71, -74.01], servers = ['192.0.2.3'] }
lax = { location = [34.05, -118.24], servers = ['192.0.2.4'] }
tyo = { location = [35.68, 139.69], servers = ['192.0.2.5'] }
";

struct Loaded {
    config: Config,
    map: Map,
    diagnostics: Diagnostics,
}

/// `more` follows [`BASE`] in the config. `small.mmdb` places only 203.0.113.0/24, in Japan.
fn load(more: &str, files: &[(&str, &[u8])]) -> Loaded {
    let folder = tempfile::tempdir().unwrap();
    let small = mmdb::write(&[("203.0.113.0/24", serde_json::json!({"country": {"iso_code": "JP"}}))]);
    for (name, bytes) in [("small.mmdb", &small[..])].iter().chain(files) {
        fs::write(folder.path().join(name), bytes).unwrap();
    }
    let mut diagnostics = Diagnostics::default();
    let source = Source::new(folder.path().join("usher.toml"), format!("{BASE}{more}"));
    let config = Config::parse(&source, &mut diagnostics).unwrap_or_else(|| panic!("{diagnostics}"));
    let mut diagnostics = Diagnostics::default();
    Loaded { map: Map::load(&config, &mut diagnostics), config, diagnostics }
}

impl Loaded {
    #[track_caller]
    fn clean(self) -> Self {
        assert_eq!(self.diagnostics.errors() + self.diagnostics.warnings(), 0, "{}", self.diagnostics);
        self
    }

    /// Fails unless the messages hold all of `parts`.
    #[track_caller]
    fn says(&self, errors: usize, parts: &[&str]) {
        let messages = self.diagnostics.to_string();
        assert_eq!(self.diagnostics.errors(), errors, "{messages}");
        assert!(parts.iter().all(|part| messages.contains(part)), "{parts:?} not in {messages}");
    }

    fn network(&self, address: &str) -> &Network {
        self.map.network(self.map.locate(address.parse().unwrap()).network)
    }

    fn place(&self, address: &str) -> String {
        self.network(address).place.to_string()
    }

    /// The names on the first class's list, with spaces between.
    fn order(&self, address: &str) -> String {
        let choices = self.map.choices(self.map.locate(address.parse().unwrap()).network, ClassId(0));
        choices.iter().map(|choice| &*self.config.clusters[choice.cluster.index()].name).collect::<Vec<_>>().join(" ")
    }

    fn first(&self, address: &str) -> String {
        self.order(address).split(' ').next().unwrap().to_owned()
    }
}
