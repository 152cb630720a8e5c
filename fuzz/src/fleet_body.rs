//! A node's counts, a leader's map and its allocation are refused, or carry a follower through its steps.

use std::sync::Arc;
use std::time::Duration;

use usher::unstable::fleet::encode;
use usher::unstable::{Adjustments, Company, Directive, News, Tally};

use crate::world::{WORLD, check_map, check_round, control};

/// The rank of a unit that has no seat.
const UNSEATED: u8 = u8::MAX;

pub fn check(bytes: &[u8]) {
    let (config, map) = &*WORLD;
    let parts = postcard::take_from_bytes::<(Tally, Adjustments, Vec<u8>)>(bytes);
    let Ok(((tally, adjustments, mut ranks), rest)) = parts else { return };
    let Some(map) = map.adjusted(&adjustments, config.clusters.len()).map(Arc::new) else { return };
    check_map(&map);

    // A directive starts with a rank for each of thousands of units, so the input has only the first.
    ranks.resize(map.id_count() * 2, UNSEATED);
    let directive = postcard::from_bytes::<Directive>(&[&encode(&ranks), rest].concat()).ok();
    let mut control = control();
    control.follow(&map);
    // The last step is on its own, from where the leader left off.
    for (second, directive) in [(0, &directive), (2, &directive), (4, &None)] {
        let tallies = Vec::from_iter(tally.is_sound().then(|| (("ns2".into(), 1), tally.clone())));
        let obeyed = directive.as_ref().and_then(|directive| directive.read(config, &map));
        let is_own = obeyed.is_none();
        let company = Company { news: News { tallies, ..News::default() }, numbering: 0, obeyed };
        let (round, _) = control.step_in(company, |_, _| true, Duration::from_secs(second));
        if is_own {
            check_round(&round);
        }
    }
}
