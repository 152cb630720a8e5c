//! Warns of a capacity that was left in another unit when the others became bit rates.

use crate::config::capacity::LoadUnit;
use crate::config::model::Config;
use crate::input::{Diagnostic, Diagnostics};

/// No site is this slow, and no count of answers or connections is likely to be higher.
const LEAST_BIT_RATE: f64 = 1e6;

/// Such a cluster would be full at once, and get no traffic.
pub fn warn_of_mixed_units(config: &Config, diagnostics: &mut Diagnostics) {
    if config.load_unit != LoadUnit::BitsPerSecond {
        return;
    }
    for cluster in &config.clusters {
        // Weights may be bit rates themselves.
        let weights = cluster.servers.iter().map(|server| config.servers[server.index()].weight);
        let by_weight = cluster.capacity_per_weight.map(|each| each * weights.sum::<f64>().max(1.0));
        let of_classes = cluster.class_capacity.iter().map(|&(_, limit)| ("class_capacity", Some(limit)));
        let limits = [("capacity", cluster.capacity), ("capacity_per_weight", by_weight)].into_iter().chain(of_classes);
        let mut limits = limits.filter_map(|(key, limit)| Some((key, limit?)));
        let Some((key, capacity)) = limits.find(|&(_, it)| it > 0.0 && it < LEAST_BIT_RATE) else { continue };
        let message = format!("the {key} of cluster \"{}\" counts as {capacity} bits a second", cluster.name);
        let help = "some capacities are bit rates, and all have one unit; write this one like \"40Gbps\" too";
        diagnostics.push(Diagnostic::warning(message).help(help));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn small_number_beside_a_bit_rate_gets_a_warning() {
        for (fra, iad, expected) in [
            ("'40Gbps'", "capacity = 2000", 1),
            ("'40Gbps'", "capacity_per_weight = 2000", 1),
            ("'40Gbps'", "class_capacity.default = 2000", 1),
            ("'40Gbps'", "capacity = 4e10", 0),
            ("'40Gbps'", "capacity = 0", 0),
            ("4e10", "capacity = 2000", 0),
        ] {
            let config = Config::from_toml(&format!(
                "zone = [{{ name = 'cdn.example', file = 'zone' }}]
                cluster.fra = {{ servers = ['192.0.2.1'], capacity = {fra} }}
                cluster.iad = {{ servers = ['192.0.2.2'], {iad} }}"
            ));
            let mut diagnostics = Diagnostics::default();
            warn_of_mixed_units(&config, &mut diagnostics);
            assert_eq!(diagnostics.warnings(), expected, "{fra} and {iad}: {diagnostics}");
        }
    }
}
