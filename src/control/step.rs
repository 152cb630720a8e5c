//! Runs the parts of a step in order, and keeps what lasts between steps.

use std::sync::Arc;
use std::time::Duration;

use super::bounding::{Bounding, Scene};
use super::company::{Asked, Census, Company, Contribution, Moment};
use super::decided::Decided;
use super::demand::{Estimate, Estimator, Learned};
use super::drain::Drained;
use super::failover::reseat;
use super::knowledge::Knowledge;
use super::opening::{Opening, guests};
use super::placement::{Placement, Placer};
use super::ramping::{Placed, Ramping};
use super::reports::{Report, Reports};
use super::round::{ClusterState, Round};
use super::spreading::Spreading;
use super::stragglers::Stragglers;
use super::supply::Supply;
use super::translation::Translation;
use super::warming::Warming;
use crate::config::{ClusterId, Config, Family, Renumbering, ServerId};
use crate::map::Map;
use crate::steering::{Seats, Steering, Tallies, Units};

#[derive(Debug)]
pub struct Control {
    config: Arc<Config>,
    map: Arc<Map>,
    units: Units,
    tallies: Arc<Tallies>,
    stragglers: Stragglers,
    census: Census,
    placer: Placer,
    ramping: Ramping,
    drained: Arc<Drained>,
    supply: Supply,
    reports: Reports,
    estimator: Estimator,
    warming: Warming,
    spreading: Spreading,
    bounding: Bounding,
    opening: Opening,
    /// What answers have followed since the last step.
    seats: Arc<Seats>,
    last_step: Option<Duration>,
    /// By cluster, since the start.
    answers: Vec<u64>,
}

impl Control {
    /// `lanes` is the number of workers that will answer queries.
    pub fn new(config: Arc<Config>, map: Arc<Map>, lanes: usize) -> Self {
        let units = Units::new(&config, &map);
        Self {
            units,
            tallies: Arc::new(Tallies::new(lanes, units.count(), config.clusters.len())),
            stragglers: Stragglers::default(),
            census: Census::default(),
            placer: Placer::new(Arc::clone(&config), Arc::clone(&map)),
            ramping: Ramping::default(),
            drained: Arc::default(),
            supply: Supply::new(&config, |_, _| true),
            reports: Reports::new(&config),
            estimator: Estimator::new(&config, units),
            warming: Warming::new(&config),
            spreading: Spreading::default(),
            bounding: Bounding::default(),
            opening: Opening::default(),
            seats: Arc::new(Seats::new(units.count())),
            last_step: None,
            answers: vec![0; config.clusters.len()],
            config,
            map,
        }
    }

    /// For when servers have joined or left: `config` differs from the last in nothing else. All that is known of
    /// demand and load is kept.
    pub fn set_config(&mut self, config: Arc<Config>) {
        if Arc::ptr_eq(&config, &self.config) {
            return;
        }
        let former = config.former_ids(&self.config);
        self.reports.renumber(&former);
        self.bounding.renumber(&former);
        self.supply = Supply::new(&config, |_, _| true);
        self.placer.set_config(Arc::clone(&config));
        self.config = config;
    }

    /// By the ids of the last config that was set. It takes effect at the next step. A cluster that is let back warms up.
    pub fn set_drained(&mut self, drained: Arc<Drained>) {
        drained.released(&self.drained).for_each(|cluster| self.warming.start_cold(cluster));
        self.drained = drained;
    }

    /// It takes effect at the next step.
    pub fn record(&mut self, report: Report, now: Duration) {
        self.reports.record(report, now);
    }

    /// Takes a map that measurements have derived from the first one. It takes effect at the next step.
    pub fn follow(&mut self, map: &Arc<Map>) {
        if !Arc::ptr_eq(map, &self.map) {
            self.estimator.forget(&map.vacated_since(&self.map).collect());
            self.placer.follow(Arc::clone(map));
            self.map = Arc::clone(map);
        }
    }

    /// What a later control needs in order to carry on, even with other files.
    pub fn learned(&self) -> Learned {
        let mut learned = self.estimator.learned(&self.config, &self.map);
        learned.fleet = self.census.shares();
        learned
    }

    /// For a control that has not stepped yet. Clusters that `learned` does not know are new, and warm up.
    pub fn restore(&mut self, learned: &Learned) {
        self.estimator.restore(learned, &self.config, &self.map);
        self.census.restore(&learned.fleet);
        for (index, cluster) in self.config.clusters.iter().enumerate() {
            if !learned.knows_cluster(&cluster.name) {
                self.warming.start_cold(ClusterId::from_index(index));
            }
        }
    }

    /// What a control in another process needs in order to carry on.
    pub fn knowledge(&self, now: Duration) -> Knowledge {
        Knowledge::new(&self.config, self.learned(), &self.reports, &self.spreading, &self.opening, now)
    }

    /// For a control that has not stepped yet, and has its joined servers. `now` must be later than any report's age.
    pub fn inherit(&mut self, knowledge: &Knowledge, now: Duration) {
        self.restore(&knowledge.demand);
        self.spreading = knowledge.spreading(&self.config);
        self.opening = knowledge.opening(&self.config);
        for (report, arrived) in knowledge.reports(&self.config, now) {
            self.reports.record(report, arrived);
        }
        // Load from before a spill, set against the seats after it, would be taken for new demand.
        let clusters = (0..self.config.clusters.len()).map(ClusterId::from_index);
        self.estimator.pass_over(clusters.map(|id| self.reports.reading(&self.config, &self.supply, id, now)));
    }

    /// For a control that has not stepped yet: carries on from `previous`, which had other files and the same clock.
    /// Clusters that are new warm up.
    pub fn succeed(&mut self, previous: Self) {
        let translation = Translation::new((&previous.config, &previous.map), (&self.config, &self.map));
        let (ids, back) = (&translation.ids, Renumbering::new(&self.config, &previous.config));
        let former: Vec<_> = (0..self.config.servers.len()).map(|id| back.server(ServerId::from_index(id))).collect();
        self.seats = Arc::new(translation.seats(&previous.seats, previous.estimator.active_units()));
        self.placer.start_from(&self.seats);
        self.estimator.succeed(previous.estimator, &translation);
        self.reports.succeed(previous.reports, ids);
        self.reports.renumber(&former);
        self.warming.succeed(previous.warming, ids);
        self.spreading = previous.spreading.translated(&translation);
        self.opening = previous.opening.translated(&translation);
        self.bounding = previous.bounding.translated(&translation);
        self.bounding.renumber(&former);
        ids.move_by_cluster(previous.answers, &mut self.answers);
        (self.census, self.last_step) = (previous.census, previous.last_step);
        self.stragglers = Stragglers::new(previous.tallies, translation, previous.stragglers);
    }

    /// Steps may come at any distance in time, so a change of health need not wait for the interval.
    pub fn step(&mut self, healthy: impl Fn(ServerId, Family) -> bool, now: Duration) -> Round {
        let (asked, elapsed) = self.count(now);
        let (estimate, loads) = self.estimate(asked, healthy, elapsed, now);
        let decided = self.decide(&estimate, elapsed, now);
        self.conclude(estimate, decided, &loads, now)
    }

    /// A step of one node among several.
    pub fn step_in(
        &mut self,
        Company { news, numbering, obeyed }: Company,
        healthy: impl Fn(ServerId, Family) -> bool,
        now: Duration,
    ) -> (Round, Contribution) {
        let (asked, elapsed) = self.count(now);
        let moment = Moment { config: &self.config, map: &self.map, numbering, elapsed, now };
        let (asked, tally) = self.census.count(asked, news, &moment);
        let (estimate, loads) = self.estimate(asked, healthy, elapsed, now);
        let round = if let Some(decided) = obeyed {
            self.adopt(&decided, now);
            let mut round = self.conclude(estimate, decided, &loads, now);
            // The leader may not have heard of a failure or a drain yet, or may be gone.
            self.seats = Arc::new(reseat(&round.steering, &self.supply.resorts));
            round.steering.seats = Arc::clone(&self.seats);
            round
        } else {
            let decided = self.decide(&estimate, elapsed, now);
            self.conclude(estimate, decided, &loads, now)
        };
        (round, Contribution { tally, answer_rate: self.census.own_rate(), unseen_share: self.census.unseen_share() })
    }

    /// This node's answers since the last step, and the time since then.
    fn count(&mut self, now: Duration) -> (Asked, Duration) {
        let mut counted = self.tallies.take();
        self.stragglers.add_to(&mut counted);
        self.answers.iter_mut().zip(&counted.clusters).for_each(|(total, count)| *total += count);
        (counted.into(), now.saturating_sub(self.last_step.replace(now).unwrap_or(now)))
    }

    /// Gives each cluster's reported load too.
    fn estimate(
        &mut self,
        asked: Asked,
        healthy: impl Fn(ServerId, Family) -> bool,
        elapsed: Duration,
        now: Duration,
    ) -> (Estimate, Vec<Option<f64>>) {
        let config = &*self.config;
        if !self.supply.is_for(config, &healthy) || self.supply.drained != self.drained {
            self.supply = Supply::drained(config, &healthy, Arc::clone(&self.drained));
        }
        let clusters = (0..config.clusters.len()).map(ClusterId::from_index);
        let mut readings: Vec<_> = clusters.map(|id| self.reports.reading(config, &self.supply, id, now)).collect();
        let loads = readings.iter().map(|reading| reading.as_ref().map(|reading| reading.load)).collect();
        for (reading, cluster) in readings.iter_mut().zip(&config.clusters) {
            // The load of a cluster that is down says nothing about the demand that was sent there.
            reading.take_if(|_| !cluster.servers.iter().any(|&server| self.supply.is_up(server)));
        }
        self.spreading.observe(&asked.samples, elapsed);
        self.opening.observe(config, &asked.wishes, elapsed);
        (self.estimator.update(asked.units, &self.seats, &readings, &self.supply, elapsed, now), loads)
    }

    fn decide(&mut self, estimate: &Estimate, elapsed: Duration, now: Duration) -> Decided {
        let (config, supply) = (&*self.config, &self.supply);
        let ceilings = self.warming.ceilings(config, supply, &self.seats, estimate, elapsed);
        let (demands, unsteered) = (&estimate.demands[..], &estimate.unsteered[..]);
        let mut placement = self.placer.place(supply, demands, unsteered, &ceilings);
        let placed = Placed { placer: &self.placer, supply, demands, unsteered, ceilings: &ceilings };
        self.ramping.apply(config, &placed, &mut placement);
        let spreads = self.spreading.decide(config, supply, &estimate.load_per_answer, now);
        let scene = Scene { config, supply, spreads: &spreads, now };
        let passes = self.bounding.decide(&scene, |id| self.reports.server_load(id, now), self.spreading.rates());
        let Placement { seats, clusters: seated, .. } = placement;
        let opened = self.opening.decide(config);
        Decided { seats, spreads, passes, opened, seated, unsteered: unsteered.to_vec(), ceilings }
    }

    /// Leaves every part as if it had decided so itself.
    fn adopt(&mut self, Decided { seats, spreads, passes, opened, .. }: &Decided, now: Duration) {
        self.placer.start_from(seats);
        self.spreading.adopt(spreads);
        self.opening.adopt(opened);
        let scene = Scene { config: &self.config, supply: &self.supply, spreads, now };
        self.bounding.adopt(&scene, |id| self.reports.server_load(id, now), passes);
    }

    fn conclude(&mut self, estimate: Estimate, decided: Decided, loads: &[Option<f64>], now: Duration) -> Round {
        let (config, Decided { seats, spreads, passes, opened, seated, unsteered, ceilings }) =
            (&*self.config, decided);
        self.warming.note(config, &self.supply, &seated, &unsteered, &ceilings);
        self.seats = Arc::new(seats);

        let passed = self.bounding.passed(config.clusters.len());
        let guests = guests(config, &opened);
        let states = (0..).map(ClusterId).zip(seated).map(|(cluster, seated)| ClusterState {
            capacity: self.supply.capacity(cluster).total,
            class_capacity: self.supply.capacity(cluster).classes.clone(),
            ceiling: Some(ceilings[cluster.index()]).filter(|ceiling| ceiling.is_finite()),
            demand: seated.class_demand.iter().sum(),
            class_demand: seated.class_demand,
            spilled: seated.spilled,
            passed_serials: passed[cluster.index()],
            opened_serials: guests[cluster.index()],
            unsteered: unsteered[cluster.index()],
            load: loads[cluster.index()],
            report_age: self.reports.age(config, cluster, now),
            answers: self.answers[cluster.index()],
        });
        let steering = Steering {
            config: Arc::clone(&self.config),
            map: Arc::clone(&self.map),
            units: self.units,
            seats: Arc::clone(&self.seats),
            healthy: Arc::clone(&self.supply.pools),
            configured: Arc::clone(&self.placer.as_if_healthy().pools),
            last_resort: self.supply.last_resort(&self.placer.as_if_healthy().pools),
            spreads,
            passes,
            opened,
            tallies: Arc::clone(&self.tallies),
        };
        Round {
            steering,
            drained: Arc::clone(&self.drained),
            clusters: states.collect(),
            active_units: estimate.demands.len(),
            demands: Arc::new(estimate.demands),
            hottest: self.spreading.hottest(),
        }
    }
}
