//! Drains by the ids of one config, at one moment.

use std::collections::BTreeMap;
use std::time::Duration;

use super::set::{Drains, Progress};
use super::target::DrainTarget;
use crate::config::{ClassId, ClusterId, Config, ServerId, UnknownName};

/// The default drains nothing.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Drained {
    /// With those of clusters that are wholly out.
    servers: BTreeMap<ServerId, Progress>,
    /// With every class of a cluster that is drained as a whole.
    classes: BTreeMap<(ClusterId, ClassId), Progress>,
}

impl Drains {
    /// A target that `config` lacks takes out nothing.
    pub fn at(&self, config: &Config, now: Duration) -> Drained {
        Drained::of(config, self.in_force(now).map(|(target, drain)| (target, drain.progress(now))))
    }
}

impl Drained {
    /// As if each of `targets` had come to the end of its ramp.
    pub fn wholly<'a>(config: &Config, targets: impl IntoIterator<Item = &'a DrainTarget>) -> Self {
        Self::of(config, targets.into_iter().map(|target| (target, Progress::WHOLE)))
    }

    fn of<'a>(config: &Config, targets: impl Iterator<Item = (&'a DrainTarget, Progress)>) -> Self {
        let mut drained = Self::default();
        for (target, progress) in targets {
            let _ = drained.add(config, target, progress);
        }
        drained
    }

    pub fn add(&mut self, config: &Config, target: &DrainTarget, progress: Progress) -> Result<(), UnknownName> {
        let cluster = config.cluster_named(target.cluster())?;
        match (target.server(), target.class()) {
            (Some(server), _) => raise(&mut self.servers, config.server_named(cluster, server)?, progress),
            (None, Some(class)) => {
                let (named, all) = (config.class_named(class)?, (0..config.classes.len()).map(ClassId::from_index));
                for class in all.filter(|&class| config.declared_class(class) == named) {
                    raise(&mut self.classes, (cluster, class), progress);
                }
            }
            (None, None) => self.add_cluster(config, cluster, progress),
        }
        Ok(())
    }

    pub fn add_cluster(&mut self, config: &Config, cluster: ClusterId, progress: Progress) {
        for class in (0..config.classes.len()).map(ClassId::from_index) {
            raise(&mut self.classes, (cluster, class), progress);
        }
        if progress == Progress::WHOLE {
            for &server in &config.clusters[cluster.index()].servers {
                raise(&mut self.servers, server, progress);
            }
        }
    }

    pub fn is_empty(&self) -> bool {
        self.servers.is_empty() && self.classes.is_empty()
    }

    /// By its own drain, or by one that has taken its whole cluster out.
    pub fn server(&self, server: ServerId) -> Progress {
        self.servers.get(&server).copied().unwrap_or_default()
    }

    /// By a drain of the cluster, for this class or for all.
    pub fn class(&self, cluster: ClusterId, class: ClassId) -> Progress {
        self.classes.get(&(cluster, class)).copied().unwrap_or_default()
    }

    /// How far the class has left the cluster: by a drain of the cluster, or by drains of all the `servers` that
    /// would carry it there.
    pub fn pool(&self, cluster: ClusterId, class: ClassId, servers: impl Iterator<Item = ServerId>) -> Progress {
        servers.map(|server| self.server(server)).min().unwrap_or_default().max(self.class(cluster, class))
    }

    /// The clusters that get back a class which `former` took from them.
    pub(in crate::control) fn released(&self, former: &Self) -> impl Iterator<Item = ClusterId> {
        let released = former.classes.iter().filter(|&(&(cluster, class), &was)| self.class(cluster, class) < was);
        released.map(|(key, _)| key.0)
    }

    pub(in crate::control) fn add_class(&mut self, cluster: ClusterId, class: ClassId) {
        self.classes.insert((cluster, class), Progress::WHOLE);
    }
}

fn raise<K: Ord>(progresses: &mut BTreeMap<K, Progress>, key: K, progress: Progress) {
    if progress > Progress::NONE {
        let held = progresses.entry(key).or_default();
        *held = progress.max(*held);
    }
}
