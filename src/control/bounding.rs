//! Bounds load inside a cluster: a server well over its share passes serials to their next servers.
//!
//! Reports say which server is over, and by how much. Answers say only how its load divides among its serials.

mod ledger;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::time::Duration;

use super::drain::Progress;
use super::supply::Supply;
use super::translation::Translation;
use crate::config::{ClusterId, Config, ServerId};
use crate::steering::{Hosting, Passes, Spreads};
use ledger::{Gauge, Ledger, Move};

/// In shares. Hashing a few hundred serials is uneven by less than this, and every move cools a cache.
const OVER: f64 = 1.25;

/// A move brings its server down to this many shares and takes no other above it, which leaves room for noise.
const RELIEVED: f64 = 1.15;

/// A serial comes back only if its server then stays within this many shares, so that it need not leave again.
const WELCOMING: f64 = 1.05;

/// Below this part of its capacity a server is in no danger, however idle the others are.
const IDLE: f64 = 0.25;

/// In seconds: a few reports, so that one odd reading weighs little.
const AVERAGING: f64 = 10.0;

/// A review looks at every serial, which is too much work for every step.
const REVIEW_EVERY: Duration = Duration::from_secs(5);

/// A server is over for this long before it acts: in a surge, the first to report only seems to be.
const OVER_FOR: Duration = Duration::from_secs(15);

/// A move shows in the averages after this and `DRAIN_TTLS`: reports up to half a minute late, and their averaging.
const REPORT_LAG: Duration = Duration::from_secs(50);

/// Clients use an address for longer than its TTL.
const DRAIN_TTLS: u32 = 3;

/// A server takes nothing back for this long after its last move has shown. It doubles whenever that proves too soon.
const FIRST_REST: Duration = Duration::from_secs(60);

/// Even a server that is always disappointed tries again within the hour.
const LONGEST_REST: Duration = Duration::from_secs(3600);

/// Of one server. One that stays over whatever it passes on would otherwise list every serial that is ever asked for.
const MAX_PASSED: usize = 5000;

/// A review gives back one in this many of a server's serials, so that its cache refills gradually.
const RETURN_ONE_IN: usize = 10;

#[derive(Debug, Default)]
pub struct Bounding {
    passes: Passes,
    /// By server.
    watches: Vec<Watch>,
    /// Moves that reports may not show yet, each with the time by which they will.
    pending: Vec<(Move, Duration)>,
    last_step: Duration,
    next_review: Duration,
}

#[derive(Debug, Default, Clone)]
struct Watch {
    /// Averaged. `None` while the server is down or its reports are stale.
    load: Option<f64>,
    over_since: Option<Duration>,
    rest: Duration,
    rests_until: Duration,
    /// When it last took a serial back, unless it has passed one on since.
    took_back: Option<Duration>,
}

/// What a step knows about the clusters and their serials.
pub struct Scene<'a> {
    pub config: &'a Config,
    pub supply: &'a Supply,
    pub spreads: &'a Spreads,
    pub now: Duration,
}

impl Bounding {
    /// `load` is a server's own fresh report, and `rates` are the serials' answers a second.
    pub fn decide(
        &mut self,
        scene: &Scene,
        load: impl Fn(ServerId) -> Option<f64>,
        rates: impl Iterator<Item = (Hosting, f64)>,
    ) -> Passes {
        self.observe(scene, load);
        if scene.now >= self.next_review {
            self.next_review = scene.now + REVIEW_EVERY;
            self.review(scene, rates);
        }
        self.passes.clone()
    }

    /// Takes another control's passes in place of deciding, so that it can go on from them.
    pub fn adopt(&mut self, scene: &Scene, load: impl Fn(ServerId) -> Option<f64>, passes: &Passes) {
        self.observe(scene, load);
        self.passes.clone_from(passes);
    }

    /// Servers are left to [`Self::renumber`].
    pub fn translated(self, translation: &Translation) -> Self {
        let passes = self.passes.into_iter().filter_map(|(hosting, it)| Some((translation.hosting(hosting)?, it)));
        Self { passes: passes.collect(), ..self }
    }

    /// `former` has, for each server of a new config, its id in the last one.
    pub fn renumber(&mut self, former: &[Option<ServerId>]) {
        self.watches =
            former.iter().map(|&id| self.watches.get(id?.index()).cloned()).map(Option::unwrap_or_default).collect();
        let follow = follower(former);
        self.pending.retain_mut(|(moved, _)| follow(&mut moved.from) && follow(&mut moved.to));
        renumber_passes(&mut self.passes, former);
    }

    /// By cluster: how many serials some server of it has passed on.
    pub fn passed(&self, clusters: usize) -> Vec<usize> {
        let mut counts = vec![0; clusters];
        self.passes.keys().for_each(|hosting| counts[hosting.cluster.index()] += 1);
        counts
    }

    fn observe(&mut self, scene: &Scene, load: impl Fn(ServerId) -> Option<f64>) {
        let elapsed = scene.now.saturating_sub(std::mem::replace(&mut self.last_step, scene.now));
        let kept = (-elapsed.as_secs_f64() / AVERAGING).exp();
        self.watches.resize(scene.config.servers.len(), Watch::default());
        for (index, watch) in self.watches.iter_mut().enumerate() {
            let server = ServerId::from_index(index);
            // A server on a ramp is below its share on purpose, and must not be passed more.
            let is_whole = scene.supply.is_up(server) && scene.supply.drained.server(server) == Progress::NONE;
            let fresh = load(server).filter(|_| is_whole);
            watch.load = fresh.map(|fresh| fresh + (watch.load.unwrap_or(fresh) - fresh) * kept);
        }
    }

    fn review(&mut self, scene: &Scene, rates: impl Iterator<Item = (Hosting, f64)>) {
        self.pending.retain(|&(_, shown)| shown > scene.now);
        let gauges = self.gauges(scene);
        let mut overloaded = Vec::new();
        for (index, (watch, gauge)) in self.watches.iter_mut().zip(&gauges).enumerate() {
            let is_over = gauge.is_some_and(|gauge| gauge.least() > (OVER * gauge.share).max(IDLE * gauge.capacity));
            watch.over_since = is_over.then(|| watch.over_since.unwrap_or(scene.now));
            if watch.over_since.is_some_and(|since| scene.now >= since + OVER_FOR) {
                overloaded.push(ServerId::from_index(index));
            }
        }
        if overloaded.is_empty() && self.passes.is_empty() {
            return;
        }
        // Serials move only within a cluster, and only from a server that is over or back to one that has rested.
        let rested = self.passes.values().flatten().filter(|it| scene.now >= self.watches[it.index()].rests_until);
        let mut is_reviewed = vec![false; scene.config.clusters.len()];
        for server in overloaded.iter().chain(rested) {
            is_reviewed[scene.config.servers[server.index()].cluster.index()] = true;
        }
        let rates = rates.filter(|(hosting, _)| is_reviewed[hosting.cluster.index()]);
        let mut ledger =
            Ledger::new(scene.config, &scene.supply.pools, scene.spreads, &self.passes, gauges, &overloaded, rates);
        for server in overloaded {
            self.relieve(scene, &mut ledger, server);
        }
        let mut passed = BTreeMap::<_, Vec<_>>::new();
        for (&hosting, servers) in &self.passes {
            servers.iter().for_each(|&server| passed.entry(server).or_default().push(hosting));
        }
        for (server, hostings) in passed {
            self.give_back(scene, &mut ledger, server, hostings);
        }
    }

    /// By server. Shares are of the load of the servers that report, within one pool of one cluster.
    fn gauges(&self, Scene { config, supply, .. }: &Scene) -> Vec<Option<Gauge>> {
        let mut gauges = vec![None; config.servers.len()];
        for (index, cluster) in config.clusters.iter().enumerate() {
            let servers = || cluster.servers.iter().map(|&id| (id, &config.servers[id.index()]));
            let up: f64 = servers().filter(|&(id, _)| supply.is_up(id)).map(|(_, server)| server.weight).sum();
            let capacity = supply.capacity(ClusterId::from_index(index)).total.unwrap_or(0.0);
            let heard = || servers().filter_map(|(id, server)| Some((id, server, self.watches[id.index()].load?)));
            let mut pools = BTreeMap::<&str, (f64, f64)>::new();
            for (_, server, load) in heard() {
                let pool = pools.entry(&server.pool).or_default();
                *pool = (pool.0 + load, pool.1 + server.weight);
            }
            for (id, server, load) in heard() {
                let (total, weight) = pools[server.pool.as_str()];
                let (share, capacity) = (total * server.weight / weight, capacity * server.weight / up);
                gauges[id.index()] = Some(Gauge { load, share, capacity, leaving: 0.0, arriving: 0.0 });
            }
        }
        self.pending.iter().for_each(|(moved, _)| moved.enter(&mut gauges));
        gauges
    }

    /// Takes the lightest serial that ends the excess; while none does, the heaviest.
    fn relieve(&mut self, scene: &Scene, ledger: &mut Ledger, server: ServerId) {
        let mut candidates = ledger.carried(server);
        let mut count = self.passes.values().filter(|passed| passed.contains(&server)).count();
        while let Some(excess) = ledger.excess(server, RELIEVED).filter(|_| count < MAX_PASSED) {
            let enough = candidates.partition_point(|&(_, load)| load < excess);
            let Some(last) = candidates.len().checked_sub(1) else { return };
            let (hosting, load) = candidates.remove(enough.min(last));

            let mut passed = self.passes.get(&hosting).cloned().unwrap_or_default();
            let before = passed.clone();
            if passed.contains(&server) || passed.try_push(server).is_err() {
                continue;
            }
            let Some(to) = ledger.newcomer(hosting, &before, &passed) else { continue };
            if ledger.has_room(to, load, RELIEVED) {
                self.passes.insert(hosting, passed);
                count += 1;
                let shown = self.enter(scene, ledger, hosting, Move { from: server, to, load });
                self.watches[server.index()].start_rest(scene.now, shown);
            }
        }
    }

    fn give_back(&mut self, scene: &Scene, ledger: &mut Ledger, server: ServerId, mut hostings: Vec<Hosting>) {
        let watch = &self.watches[server.index()];
        if scene.now < watch.rests_until {
            return;
        }
        let is_silent = watch.load.is_none();
        let mut allowed = hostings.len().div_ceil(RETURN_ONE_IN);
        hostings.sort_unstable();
        for hosting in hostings {
            let before = self.passes[&hosting].clone();
            let mut passed = before.clone();
            passed.retain(|other| *other != server);
            if let Some(from) = ledger.newcomer(hosting, &passed, &before) {
                let load = ledger.load_of(hosting, from);
                if allowed == 0 || !(is_silent || ledger.is_safe(server, load, WELCOMING, IDLE)) {
                    continue;
                }
                allowed -= 1;
                let shown = self.enter(scene, ledger, hosting, Move { from, to: server, load });
                self.watches[server.index()].took_back = Some(shown);
            }
            if passed.is_empty() {
                self.passes.remove(&hosting);
            } else {
                self.passes.insert(hosting, passed);
            }
        }
    }

    /// Returns the time by which reports will show the move.
    fn enter(&mut self, scene: &Scene, ledger: &mut Ledger, hosting: Hosting, moved: Move) -> Duration {
        let ttl = Duration::from_secs(scene.config.services[hosting.service.index()].ttl.into());
        let shown = scene.now + ttl * DRAIN_TTLS + REPORT_LAG;
        ledger.enter(moved);
        self.pending.push((moved, shown));
        shown
    }
}

impl Watch {
    /// A serial with few queries and much load looks light enough to take back. Only trying shows that it is not.
    fn start_rest(&mut self, now: Duration, shown: Duration) {
        match self.took_back.take() {
            Some(at) if now < at + self.rest => self.rest = (self.rest * 2).min(LONGEST_REST),
            Some(_) => self.rest = FIRST_REST,
            None => self.rest = self.rest.max(FIRST_REST),
        }
        self.rests_until = self.rests_until.max(shown + self.rest);
    }
}

/// `former` has, for each server of a new config, its id in the last one.
pub fn renumber_passes(passes: &mut Passes, former: &[Option<ServerId>]) {
    let follow = follower(former);
    passes.retain(|_, servers| {
        servers.retain(&follow);
        !servers.is_empty()
    });
}

/// Gives a server its new id, or says that it has left.
fn follower(former: &[Option<ServerId>]) -> impl Fn(&mut ServerId) -> bool {
    let pairs = former.iter().enumerate().filter_map(|(new, &old)| Some((old?, ServerId::from_index(new))));
    let current: BTreeMap<_, _> = pairs.collect();
    move |server| current.get(server).map(|&new| *server = new).is_some()
}
