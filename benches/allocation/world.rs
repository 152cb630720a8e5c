//! A seeded world of units around cities, and clusters whose capacity is out of step with the demand near them.

use fastrand::Rng;
use usher::unstable::allocation::{
    CapacityTree, ClassId, ClusterId, Costs, Demand, Outcome, Problem, Quote, Reach, Unit,
};

pub const LIST: usize = 8;

/// Demand, as a part of all targets.
const FULLNESS: f64 = 0.85;

/// The side of the square world, in microseconds of round trip.
const SIDE: f64 = 200_000.0;

/// The units of one town have the same candidates, in an order of their own.
const UNITS_PER_TOWN: usize = 200;
const CANDIDATES: usize = 12;

/// As in the server, a move must gain this part of the new cost.
const SWITCHING_DIVISOR: u32 = 128;

pub struct World {
    pub units: Vec<Unit>,
    pub reaches: Vec<Reach>,
    pub targets: Vec<CapacityTree>,
    capacities: Vec<CapacityTree>,
    pub lists: Lists,
}

pub struct Lists {
    choices: Vec<([u32; LIST], [ClusterId; LIST])>,
    failed: Option<ClusterId>,
    /// Where the last round put each unit, if there was one.
    last: Option<Outcome>,
}

impl World {
    /// Two thirds of the units are of one class. The other has a limit of its own in every fourth cluster.
    pub fn new(units: usize, clusters: usize) -> Self {
        let mut random = Rng::with_seed(1);
        let cities: Vec<_> = (0..clusters / 10).map(|_| (random.f64() * SIDE, random.f64() * SIDE)).collect();
        let place = |random: &mut Rng| {
            let (east, north) = cities[(random.f64().powi(2) * cities.len() as f64) as usize];
            (east + normal(random) * SIDE / 25.0, north + normal(random) * SIDE / 25.0)
        };
        let sites: Vec<_> = (0..clusters).map(|_| (place(&mut random), (0.7 * normal(&mut random)).exp())).collect();
        let (mut all, mut choices) = (Vec::with_capacity(units), Vec::with_capacity(units));
        let (mut nearest, mut loads) = (Vec::new(), vec![[0; 2]; clusters]);
        for tie in 0..units {
            if tie % UNITS_PER_TOWN == 0 {
                let (east, north) = place(&mut random);
                let distance = |((x, y), _): &((f64, f64), f64)| ((x - east).powi(2) + (y - north).powi(2)).sqrt();
                nearest.clear();
                nearest.extend(sites.iter().map(distance).zip(0..));
                nearest.select_nth_unstable_by(CANDIDATES, |a: &(f64, u16), b| a.0.total_cmp(&b.0));
            }
            // Each unit has its own last mile, and each of its routes strays from the straight line.
            let last_mile = 2000.0 + 18_000.0 * random.f64();
            let mut list: [_; CANDIDATES] = std::array::from_fn(|at| {
                let cost = last_mile + nearest[at].0 * (1.0 + 0.3 * random.f64());
                (cost as u64) << 16 | u64::from(nearest[at].1)
            });
            list.sort_unstable();
            let list: [_; LIST] = std::array::from_fn(|at| list[at]);
            choices.push((list.map(|key| (key >> 16) as u32), list.map(|key| ClusterId(key as u16))));

            // Pareto, up to a few clusters' worth.
            let demand = (random.f64().powf(-1.0 / 1.2).min(10.0 * (units / clusters) as f64) * 1000.0) as u64;
            let reach = u32::from(tie % 3 == 0);
            all.push(Unit { demand: Demand(demand), reach, tie: tie as u32 });
            // Sharing each unit over its list by the sites' sizes gives capacities under which all demand fits.
            let sizes = list.map(|key| sites[usize::from(key as u16)].1);
            let per_size = demand as f64 / sizes.iter().sum::<f64>();
            for (key, size) in list.into_iter().zip(sizes) {
                loads[usize::from(key as u16)][reach as usize] += (size * per_size).round() as u64;
            }
        }
        let trees = |fullness: f64| {
            let room = |load: u64| Demand((load as f64 / fullness) as u64);
            let tree = |(cluster, [first, second]): (usize, &[u64; 2])| CapacityTree {
                total: room(first + second),
                classes: Vec::from_iter((cluster % 4 == 0).then(|| (ClassId(1), room(*second)))),
            };
            loads.iter().enumerate().map(tree).collect()
        };
        let reach = |class| Reach { class, clusters: (0..clusters).map(ClusterId::from_index).collect() };
        Self {
            units: all,
            reaches: vec![reach(ClassId(0)), reach(ClassId(1))],
            targets: trees(FULLNESS),
            capacities: trees(FULLNESS * 0.9),
            lists: Lists { choices, failed: None, last: None },
        }
    }

    pub fn problem(&self) -> (Problem<'_>, &Lists) {
        let Self { units, reaches, targets, capacities, lists } = self;
        (Problem { units, reaches, targets, capacities }, lists)
    }

    /// Units with 1% of the demand change by up to all of it, and the largest cluster that is full fails.
    pub fn change(&mut self, last: Outcome) {
        let mut random = Rng::with_seed(2);
        for unit in self.units.iter_mut() {
            if random.u8(..100) == 0 {
                unit.demand = Demand(random.u64(1..2 * unit.demand.0));
            }
        }
        let full = self.reaches[0].clusters.iter().copied().filter(|&at| last.prices.of(at, ClassId(0)) > 0);
        let failed = full.max_by_key(|cluster| self.targets[cluster.index()].total);
        self.reaches.iter_mut().for_each(|reach| reach.clusters.retain(|&cluster| Some(cluster) != failed));
        (self.lists.failed, self.lists.last) = (failed, Some(last));
    }
}

impl Costs for Lists {
    #[inline]
    fn quotes(&self, unit: usize) -> impl Iterator<Item = Quote> {
        let ((costs, clusters), failed) = (&self.choices[unit], self.failed);
        let seat = self.last.as_ref().and_then(|last| last.seats[unit]);
        let split = self.last.as_ref().filter(|_| seat.is_none()).map_or(&[][..], |last| {
            let before = |unit: usize| last.splits.partition_point(|share| share.unit < unit);
            &last.splits[before(unit)..before(unit + 1)]
        });
        costs.iter().zip(clusters).filter(move |choice| Some(*choice.1) != failed).map(move |(&cost, &cluster)| {
            let is_seated = (seat == Some(cluster)) | split.iter().any(|share| share.cluster == cluster);
            let switching = cost / SWITCHING_DIVISOR * u32::from(!is_seated);
            Quote { cluster, cost: cost.into(), switching, standing: 0 }
        })
    }
}

fn normal(random: &mut Rng) -> f64 {
    (-2.0 * (1.0 - random.f64()).ln()).sqrt() * (std::f64::consts::TAU * random.f64()).cos()
}
