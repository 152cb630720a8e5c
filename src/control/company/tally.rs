//! One node's answers over some seconds, as it tells them to the others.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::config::{ClusterId, Config, Serial, ServiceId};
use crate::map::Map;
use crate::steering::{Counted, Hosting, UnitId, Units};

/// Enough to show any serial that has a five-hundredth of a node's answers, in about 40 kB.
const MAX_SAMPLES: usize = 8192;

/// Far more answers than a node can give between two steps, and far from overflow.
const MAX_COUNT: f32 = 1e15;

/// The cluster, the service and the serial.
pub(super) type Hosted = (u16, u16, Option<u32>);

/// Answers, of which some may be estimated.
#[derive(Debug, Default, Clone)]
pub struct Asked {
    /// A unit may be here several times.
    pub units: Vec<(UnitId, f64)>,
    pub samples: Vec<(Hosting, f64)>,
    pub wishes: Vec<(Hosting, f64)>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Tally {
    /// The ids below mean the same only where this is the same.
    pub(super) numbering: u64,
    pub(super) seconds: f32,
    /// By *region*: the units that rank the cluster of this name first. Any node can read these.
    pub(super) regions: BTreeMap<String, f32>,
    /// How far each unit is past the one before, and its answers. Both are small, and so take a byte or two.
    units: Vec<(u64, u32)>,
    /// Each with its answers.
    serials: Vec<(Hosted, f32)>,
    wishes: Vec<(Hosted, f32)>,
}

impl From<Counted> for Asked {
    fn from(Counted { units, samples, wishes, .. }: Counted) -> Self {
        Self { units: units.into_iter().map(|(unit, count)| (unit, count.into())).collect(), samples, wishes }
    }
}

impl Tally {
    pub(super) fn new(mut asked: Asked, seconds: f64, numbering: u64, config: &Config, map: &Map) -> Self {
        asked.units.sort_by_key(|unit| unit.0);
        let (ids, mut last) = (Units::new(config, map), 0);
        let (mut units, mut regions) = (Vec::new(), vec![0.0; config.clusters.len()]);
        for counts in asked.units.chunk_by(|a, b| a.0 == b.0) {
            let (unit, answers) = (counts[0].0, counts.iter().map(|count| count.1).sum::<f64>());
            units.push(((unit.0 - std::mem::replace(&mut last, unit.0)) as u64, answers as u32));
            if let Some(region) = region(ids, map, unit) {
                regions[region.index()] += answers;
            }
        }
        let regions = config.clusters.iter().zip(regions).filter(|region| region.1 > 0.0);
        Self {
            numbering,
            seconds: seconds as f32,
            regions: regions.map(|(cluster, answers)| (cluster.name.clone(), answers as f32)).collect(),
            units,
            serials: thinned(&asked.samples),
            wishes: thinned(&asked.wishes),
        }
    }

    /// Whether its amounts can be reckoned with.
    pub fn is_sound(&self) -> bool {
        let mut amounts = self.regions.values().chain(self.serials.iter().chain(&self.wishes).map(|it| &it.1));
        (1e-3..1e9).contains(&self.seconds) && amounts.all(|amount| (0.0..MAX_COUNT).contains(amount))
    }

    /// Adds `times` its answers to `asked`, without any whose ids are out of range.
    pub(super) fn add_to(&self, asked: &mut Asked, times: f64, config: &Config, map: &Map) {
        let ids = Units::new(config, map);
        let units = self.units.iter().scan(0_usize, |last, &(gap, answers)| {
            *last = last.checked_add(gap.try_into().ok()?).filter(|&unit| unit < ids.count())?;
            Some((UnitId(*last), f64::from(answers) * times))
        });
        asked.units.extend(units.filter(|&(unit, _)| map.is_used(ids.get(unit).network)));
        let serial = |&(hosted, answers): &(_, f32)| Some((hosting(config, hosted)?, f64::from(answers) * times));
        asked.samples.extend(self.serials.iter().filter_map(serial));
        asked.wishes.extend(self.wishes.iter().filter_map(serial));
    }
}

fn thinned(samples: &[(Hosting, f64)]) -> Vec<(Hosted, f32)> {
    let (stride, mut serials) = (samples.len().div_ceil(MAX_SAMPLES).max(1), BTreeMap::new());
    for (hosting, answers) in samples.iter().step_by(stride) {
        *serials.entry(hosted(hosting)).or_insert(0.0) += (answers * stride as f64) as f32;
    }
    serials.into_iter().collect()
}

pub(super) fn hosted(hosting: &Hosting) -> Hosted {
    (hosting.cluster.0, hosting.service.0, hosting.serial.map(|serial| serial.0))
}

pub(super) fn region(units: Units, map: &Map, unit: UnitId) -> Option<ClusterId> {
    let unit = units.get(unit);
    map.choices(unit.network, unit.class).first().map(|choice| choice.cluster)
}

/// `None` if `config` has no such cluster or service.
pub(super) fn hosting(config: &Config, (cluster, service, serial): Hosted) -> Option<Hosting> {
    let hosting = Hosting { cluster: ClusterId(cluster), service: ServiceId(service), serial: serial.map(Serial) };
    (hosting.cluster.index() < config.clusters.len() && hosting.service.index() < config.services.len())
        .then_some(hosting)
}
