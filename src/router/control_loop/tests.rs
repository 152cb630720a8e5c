//! The real threads, with every round held at a barrier until the test lets it go.

use std::sync::mpsc::{Sender, channel};
use std::time::Duration;

use arrayvec::ArrayVec;
use fastrand::Rng;
use tempfile::TempDir;

use super::*;
use crate::answer::{Additions, Ask, Authority, CookieSecrets, Steer};
use crate::config::{Family, ServiceId};
use crate::control::{Drains, Terms};
use crate::input::Diagnostics;
use crate::router::inbox::{Inbox, Subject};
use crate::router::learner::Learning;
use crate::router::members::Members;
use crate::router::{LoadReport, Setup};

const CONFIG: &str = r#"
zone = [{ name = "cdn.example", file = "zone" }]
map.networks = ["networks.csv"]
allocation.interval = "60s"
cluster.fra = { location = [50.1, 8.7], servers = ["127.0.1.1", "127.0.1.2"] }
cluster.ams = { location = [52.4, 4.9], servers = ["127.0.2.1"] }
cluster.sin = { location = [1.4, 104.0], servers = ["127.0.3.1"] }
service.web.names = ["www.cdn.example"]
"#;

/// Only a failing test waits this long.
const PATIENCE: Duration = Duration::from_secs(50);

struct Rig {
    // Dropped first, which opens the barrier for good.
    release: Sender<()>,
    held: Receiver<()>,
    control: ControlLoop,
    generation: Arc<Generation>,
    _folder: TempDir,
}

impl Rig {
    fn new() -> Self {
        let folder = tempfile::tempdir().unwrap();
        let zone = "$TTL 60\n@ SOA ns.example. admin.example. 1 7200 900 1209600 60\n@ NS ns.example.\n";
        for (name, text) in [("usher.toml", CONFIG), ("zone", zone), ("networks.csv", "198.51.100.0/24,50.1,8.7")] {
            std::fs::write(folder.path().join(name), text).unwrap();
        }
        let mut diagnostics = Diagnostics::default();
        let setup = Setup::load(&folder.path().join("usher.toml"), &mut diagnostics);
        let Setup { tables, probes, .. } = setup.unwrap_or_else(|| panic!("{diagnostics}"));
        let bell = Bell::new();
        let health = probes.start(None, bell.ringer()).unwrap();
        let (catalog, cookie_secrets) = (Arc::clone(&tables.catalog), CookieSecrets::new([0; 16]));
        let generation = Arc::new(Generation {
            authority: Authority {
                catalog,
                additions: Additions::new(unix_time),
                nsid: None,
                cookie_secrets,
                follow_steered_cname: true,
                rate_limiter: None,
            },
            inbox: Inbox::default(),
            learning: Arc::new(Learning::restore(&tables)),
            members: Members::restore(Arc::clone(&tables.config), &health, Instant::now()),
            drains: Arc::default(),
            fleet: None,
            fingerprint: None,
            wake: bell.ringer(),
            health: Arc::new(health),
            tables,
        });
        let ((release, released), (hold, held)) = (channel(), channel());
        let barrier = move || {
            let _ = hold.send(());
            let _ = released.recv();
        };
        let control = ControlLoop::start_with(Arc::clone(&generation), 1, bell, None, barrier).unwrap();
        Self { release, held, control, generation, _folder: folder }
    }

    fn report(&self, server: &str, healthy: bool) {
        let config = &self.generation.tables.config;
        let server = config.server_named(config.cluster_named("fra").unwrap(), server).unwrap();
        let report = LoadReport { healthy: Some(healthy), ..LoadReport::default() };
        self.generation.inbox.put(Subject::Configured(server), &report, None, Instant::now());
        (self.generation.wake)();
    }

    /// How many rounds have been published, and what a client in Frankfurt gets.
    fn answer(&self) -> (u64, String) {
        let (snapshot, mut addresses) = (self.control.snapshots.load(), ArrayVec::new());
        let resolver = [198, 51, 100, 1].into();
        let ask = Ask { service: ServiceId(0), serial: None, family: Family::V4, resolver, subnet: None };
        snapshot.round.steering.steerer(0, &mut Rng::with_seed(1)).steer(&ask, &mut addresses);
        addresses.sort_unstable();
        (snapshot.steps, addresses.iter().map(ToString::to_string).collect::<Vec<_>>().join(" "))
    }

    #[track_caller]
    fn await_answer(&self, steps: u64, addresses: &str) {
        let deadline = Instant::now() + PATIENCE;
        while self.answer() != (steps, addresses.to_owned()) {
            assert!(Instant::now() < deadline, "{:?}", self.answer());
            thread::sleep(Duration::from_millis(1));
        }
    }
}

#[tokio::test]
async fn held_round_neither_delays_a_failover_nor_undoes_it() {
    let rig = Rig::new();
    (rig.generation.wake)();
    rig.held.recv_timeout(PATIENCE).unwrap();
    assert_eq!(rig.answer(), (1, "127.0.1.1 127.0.1.2".to_owned()));

    rig.report("127.0.1.1", false);
    rig.await_answer(1, "127.0.1.2");
    rig.report("127.0.1.2", false);
    rig.await_answer(1, "127.0.2.1");

    // The second round saw Frankfurt healthy. It is published before the third is ordered.
    rig.release.send(()).unwrap();
    rig.held.recv_timeout(PATIENCE).unwrap();
    assert_eq!(rig.answer(), (2, "127.0.2.1".to_owned()));

    rig.release.send(()).unwrap();
    rig.await_answer(3, "127.0.2.1");
}

#[tokio::test]
async fn held_round_neither_delays_a_drain_nor_undoes_it() {
    let rig = Rig::new();
    (rig.generation.wake)();
    rig.held.recv_timeout(PATIENCE).unwrap();

    let mut drains = Drains::default();
    drains.put("fra".parse().unwrap(), &Terms::default(), unix_time()).unwrap();
    rig.generation.drains.store(Arc::new(drains));
    assert!(rig.control.switch().publish());
    assert_eq!(rig.answer(), (1, "127.0.2.1".to_owned()));

    rig.release.send(()).unwrap();
    rig.held.recv_timeout(PATIENCE).unwrap();
    assert_eq!(rig.answer(), (2, "127.0.2.1".to_owned()));
}
