//! Turns readings into a ranking that noise does not flip.

use std::collections::BTreeMap;

use super::store::Reading;
use crate::config::{ClassId, ClusterId};
use crate::map::base::Base;
use crate::map::network::NetworkId;
use crate::map::ranking::Choice;
use crate::map::score::{self, Basis, Measured, Measurement, Score};
use crate::map::sphere::Point;
use crate::map::view::Ranked;

/// A cluster passes another only if it is better by a tenth and by 2 ms. Less is within the jitter of a path, and
/// not worth a cold cache.
const MARGIN_DIVISOR: u32 = 10;
const LEAST_MARGIN: Score = Score(2_000);

/// The measurements to rank some addresses by: their readings, over what the other prefixes of their network
/// agree on, over the latency files. A reading fades into whatever lies under it, or else into the estimate.
pub fn blend(base: &Base, home: NetworkId, agreed: &Measured, readings: &[Reading]) -> Box<Measured> {
    let network = base.network(home);
    let point = network.place.location.map(Point::new);
    let estimate = |cluster: ClusterId| base.ranker.estimate(point, cluster);
    let most_trust = readings.iter().map(|reading| reading.trust).fold(0.0, f64::max);
    let freshest = || readings.iter().filter(|reading| reading.trust == most_trust);
    let correction = score::correction(freshest().map(|reading| (reading.measurement, estimate(reading.cluster))));

    // These addresses have a last mile of their own, which shows where both they and their network are measured.
    let shared = freshest().filter_map(|own| Some((own.measurement, score::find(agreed, own.cluster)?)));
    let shared = shared.min_by_key(|(own, _)| own.round_trip);
    let shifted = |other: Measurement| match shared {
        Some((own, usual)) => Measurement {
            round_trip: Score(other.round_trip.plus(own.round_trip).0.saturating_sub(usual.round_trip.0)),
            loss: (other.loss + own.loss - usual.loss).clamp(0.0, 1.0),
        },
        None => other,
    };

    let mut blended: BTreeMap<_, _> = base.measurements(home).iter().copied().collect();
    blended.extend(agreed.iter().map(|&(cluster, measurement)| (cluster, shifted(measurement))));
    for &Reading { cluster, measurement, trust } in readings {
        let assumed = blended.get(&cluster).copied().or_else(|| Some(correction.added_to(estimate(cluster)?)));
        blended.insert(cluster, assumed.map_or(measurement, |assumed| assumed.towards(measurement, trust)));
    }
    blended.into_iter().collect()
}

/// `standing` gives each class's order so far.
pub fn rank<'a>(
    base: &Base,
    home: NetworkId,
    measurements: Box<Measured>,
    standing: impl Fn(ClassId) -> &'a [Choice],
) -> Ranked {
    let lists = (0..base.class_count).map(ClassId::from_index).map(|class| {
        let mut choices = base.ranker.best(&base.unit(home, class, &measurements), base.kept_choices);
        settle(&mut choices, standing(class));
        choices
    });
    Ranked { home, lists: lists.collect(), measurements }
}

/// Each place goes to the cluster that stood highest among those within the margin of the best one left.
fn settle(choices: &mut [Choice], standing: &[Choice]) {
    let stood = |choice: &Choice| standing.iter().position(|it| it.cluster == choice.cluster).unwrap_or(usize::MAX);
    let ruled = choices.iter().take_while(|choice| choice.basis == Basis::Rule).count();
    for place in ruled..choices.len() {
        let left = &mut choices[place..];
        let best = left[0].score;
        let bound = best.plus(LEAST_MARGIN.max(Score(best.0 / MARGIN_DIVISOR)));
        let close = left.iter().take_while(|choice| choice.score <= bound).enumerate();
        let winner = close.min_by_key(|(_, choice)| stood(choice)).map_or(0, |(at, _)| at);
        left[..=winner].rotate_right(1);
    }
}
