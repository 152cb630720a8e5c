//! Hands all that an estimator knows to the one for the next config, history included.

use super::estimator::Estimator;
use super::traffic::{Flow, Source};
use crate::config::ClassId;
use crate::control::translation::Translation;
use crate::steering::UnitId;

impl Estimator {
    pub fn active_units(&self) -> impl Iterator<Item = UnitId> {
        self.traffic.sources.iter().map(|source| source.unit)
    }

    /// For an estimator that has seen nothing yet.
    pub fn succeed(&mut self, previous: Self, translation: &Translation) {
        let Self { traffic, scales, clusters, pending, .. } = previous;
        let ids = &translation.ids;
        // Where no report has taught a scale, the new `load_per_query` decides.
        for source in traffic.sources.iter().filter(|source| source.weight.is_some()) {
            if let Some(class) = ids.class(source.class) {
                self.scales[class.index()] = scales[source.class.index()];
            }
        }
        let follow = |class: &mut ClassId| ids.class(*class).map(|new| *class = new).is_some();
        let clusters = clusters.into_iter().map(|mut cluster| {
            cluster.gauges.retain_mut(|gauge| gauge.class.as_mut().is_none_or(follow));
            cluster
        });
        ids.move_by_cluster(clusters, &mut self.clusters);
        ids.move_by_cluster(traffic.totals, &mut self.traffic.totals);
        (self.traffic.timeline, self.traffic.age, self.pending) = (traffic.timeline, traffic.age, pending);

        let positions = self.adopt_sources(traffic.sources, translation);
        let flows = traffic.flows.into_iter().filter_map(|mut flow: Flow| {
            let (source, growth) = positions[flow.source]?;
            (flow.source, flow.cluster) = (source, ids.cluster(flow.cluster)?);
            (flow.rates, flow.baseline) = (flow.rates.times(growth), flow.baseline * growth);
            Some(flow)
        });
        self.traffic.flows = flows.collect();
        self.traffic.flows.sort_by_key(|flow| flow.source);
    }

    /// Of sources that become one unit, the busiest takes in the others. Returns for each that lives on its new
    /// position, and the factor by which its rate grew.
    fn adopt_sources(&mut self, old: Vec<Source>, translation: &Translation) -> Vec<Option<(usize, f64)>> {
        let mut positions = vec![None; old.len()];
        let renumbered = old.into_iter().enumerate().filter_map(|(position, source)| {
            let (unit, class) = (translation.unit(source.unit)?, translation.ids.class(source.class)?);
            let measured_at = source.measured_at.and_then(|cluster| translation.ids.cluster(cluster));
            Some((position, Source { unit, class, measured_at, ..source }))
        });
        let mut renumbered: Vec<_> = renumbered.collect();
        renumbered.sort_by(|(_, a), (_, b)| a.unit.cmp(&b.unit).then(b.rate.mean.total_cmp(&a.rate.mean)));
        for alike in renumbered.chunk_by(|(_, a), (_, b)| a.unit == b.unit) {
            let (position, busiest) = &alike[0];
            let mut merged = *busiest;
            alike[1..].iter().for_each(|(_, other)| merged.absorb(other, &self.scales));
            let growth = if busiest.rate.mean > 0.0 { merged.rate.mean / busiest.rate.mean } else { 1.0 };
            positions[*position] = Some((self.traffic.sources.len(), growth));
            self.traffic.sources.push(merged);
        }
        positions
    }
}
