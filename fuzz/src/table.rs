//! Any table gets errors that can be shown, or can be used. The first byte says which kind it is.

use std::path::Path;

use usher::unstable::{Diagnostics, Trace, decode_source, read_demand};

use crate::files::check_outcome;
use crate::world::{WORLD, check_map_file};

pub fn check(bytes: &[u8]) {
    let Some((kind, table)) = bytes.split_first() else { return };
    let source = || decode_source(Path::new("table.csv"), table.to_vec());
    let mut diagnostics = Diagnostics::default();
    match kind {
        b'g' => check_map_file(table, |map, file| map.geofeeds.push(file)),
        b'n' => check_map_file(table, |map, file| map.networks.push(file)),
        b'l' => check_map_file(table, |map, file| map.latency.push(file)),
        b'd' => check_outcome(&read_demand(&source(), &WORLD.0, None, &mut diagnostics), &diagnostics),
        b't' => {
            let trace = Trace::read(&source(), &WORLD.1, WORLD.0.load_unit, &mut diagnostics);
            check_outcome(&trace, &diagnostics);
            for curve in trace.iter().flat_map(|trace| trace.curves.values()) {
                assert!([-600, 0, 1, 86_400].into_iter().all(|second| curve.at(second).is_finite()));
            }
        }
        _ => {}
    }
}
