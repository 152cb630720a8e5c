//! Keeps the history and the events, on a thread that looks at the snapshot in force once a second.

use std::io;
use std::sync::mpsc::{RecvTimeoutError, Sender, channel};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};
use std::thread;
use std::time::Duration;

use super::events::Events;
use super::flows::Flows;
use super::history::{ClassSample, History, MAX_CLASSES, Sample};
use super::narrator::Narrator;
use crate::config::{ClassId, ClusterId};
use crate::control::Round;
use crate::router::handle::Live;
use crate::system::unix_time;

/// Half the time between two polls of the page.
const PERIOD: Duration = Duration::from_secs(1);

/// It holds names and no ids, so it outlives a reload.
#[derive(Default)]
pub(in crate::router) struct Chronicle {
    history: Mutex<History>,
    events: Mutex<Events>,
    /// Of the round that was last asked about, so that many open pages cost no more than one.
    flows: Mutex<(Weak<Round>, Arc<Flows>)>,
}

/// Dropping it ends the thread.
pub(in crate::router) struct Chronicling {
    _running: Sender<()>,
}

impl Chronicle {
    pub(super) fn history(&self) -> MutexGuard<'_, History> {
        self.history.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn events(&self) -> MutexGuard<'_, Events> {
        self.events.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn flows(&self, round: &Arc<Round>) -> Arc<Flows> {
        let mut held = self.flows.lock().unwrap_or_else(PoisonError::into_inner);
        if held.0.as_ptr() != Arc::as_ptr(round) {
            *held = (Arc::downgrade(round), Arc::new(Flows::new(round)));
        }
        Arc::clone(&held.1)
    }
}

impl Chronicling {
    /// The thread keeps the usual priority: a starved one could hold the lock on a verdict that a failover needs.
    pub fn start(live: Arc<Live>) -> io::Result<Self> {
        let (running, stopped) = channel();
        thread::Builder::new().name("usher-chronicle".to_owned()).spawn(move || {
            let mut narrator = Narrator::default();
            look(&live, &mut narrator);
            while stopped.recv_timeout(PERIOD) == Err(RecvTimeoutError::Timeout) {
                look(&live, &mut narrator);
            }
        })?;
        Ok(Self { _running: running })
    }
}

fn look(live: &Live, narrator: &mut Narrator) {
    let (snapshot, now, time) = (live.snapshots.load_full(), live.started.elapsed(), unix_time());
    let Live { chronicle, reloads, .. } = live;
    let news = narrator.look(&snapshot, &|| chronicle.flows(&snapshot.round), &reloads.status(), now, time);
    chronicle.events().add(news, time);

    let mut history = chronicle.history();
    if history.is_due(now) {
        history.record(now, snapshot.roster.config.allocation.target, samples(&snapshot.round));
    }
}

fn samples(round: &Round) -> impl Iterator<Item = Sample<'_>> {
    let config = &round.steering.config;
    config.clusters.iter().zip(&round.clusters).enumerate().map(move |(index, (cluster, state))| {
        let classes = config.declared_classes().iter().zip(&state.class_demand).enumerate();
        let classes = classes.filter(|&(_, (class, &demand))| {
            let is_carried = || class.clusters.binary_search(&ClusterId::from_index(index)).is_ok();
            demand > 0.0 || config.declared_classes().len() <= MAX_CLASSES && is_carried()
        });
        let classes = classes.map(|(index, (class, &demand))| ClassSample {
            name: &class.name,
            demand,
            capacity: state.capacity_of(ClassId::from_index(index)),
        });
        Sample {
            name: &cluster.name,
            load: state.load,
            demand: state.demand,
            unsteered: state.unsteered,
            capacity: state.capacity,
            classes: classes.collect(),
        }
    })
}
