//! What a control hands to one in another process: by name and by age, as ids and clocks differ there.

use std::collections::HashMap;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::demand::Learned;
use super::opening::Opening;
use super::reports::{Report, Reports};
use super::spreading::Spreading;
use crate::config::{ClusterId, Config, Serial, ServiceId};
use crate::steering::Hosting;

#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Knowledge {
    pub(super) demand: Learned,
    loads: Vec<KnownLoad>,
    /// With their k.
    serials: Vec<KnownSerial<u8>>,
    /// With whether the cluster is opened.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    wishes: Vec<KnownSerial<bool>>,
}

#[derive(Debug, Serialize, Deserialize)]
struct KnownLoad {
    cluster: String,
    server: Option<String>,
    load: f64,
    classes: Vec<(String, f64)>,
    since_arrival: Duration,
    /// At its arrival.
    age: Duration,
}

/// The cluster, the service, the serial, its answers a second and what was chosen for it. A tuple, as there are many.
#[derive(Debug, Serialize, Deserialize)]
struct KnownSerial<T>(String, String, Option<u32>, f64, T);

impl Knowledge {
    pub(super) fn new(
        config: &Config,
        demand: Learned,
        reports: &Reports,
        serials: &Spreading,
        wishes: &Opening,
        now: Duration,
    ) -> Self {
        let loads = reports.latest(config).map(|(cluster, server, reading)| KnownLoad {
            cluster: config.clusters[cluster.index()].name.clone(),
            server: server.map(|server| config.servers[server.index()].name.clone()),
            load: reading.load,
            classes: reading
                .classes
                .iter()
                .map(|&(id, load)| (config.classes[id.index()].name.clone(), load))
                .collect(),
            since_arrival: now.saturating_sub(reading.arrived),
            age: reading.arrived.saturating_sub(reading.measured),
        });
        let (serials, wishes) = (by_name(config, serials.followed()), by_name(config, wishes.followed()));
        Self { demand, loads: loads.collect(), serials, wishes }
    }

    /// The reports that `config` has a place for, each with the time of its arrival.
    pub(super) fn reports(&self, config: &Config, now: Duration) -> Vec<(Report, Duration)> {
        let reports = self.loads.iter().filter_map(|known| {
            let cluster = config.cluster_named(&known.cluster).ok()?;
            let server = known.server.as_ref().map(|name| config.server_named(cluster, name)).transpose().ok()?;
            let classes = known.classes.iter().filter_map(|(name, load)| Some((config.class_named(name).ok()?, *load)));
            let report = Report { cluster, server, load: Some(known.load), classes: classes.collect(), age: known.age };
            Some((report, now.saturating_sub(known.since_arrival)))
        });
        reports.collect()
    }

    pub(super) fn spreading(&self, config: &Config) -> Spreading {
        Spreading::following(by_id(config, &self.serials))
    }

    pub(super) fn opening(&self, config: &Config) -> Opening {
        Opening::following(by_id(config, &self.wishes))
    }
}

fn by_name<T>(config: &Config, serials: impl Iterator<Item = (Hosting, f64, T)>) -> Vec<KnownSerial<T>> {
    let known = serials.map(|(Hosting { cluster, service, serial }, rate, choice)| {
        let (cluster, service) = (&config.clusters[cluster.index()], &config.services[service.index()]);
        KnownSerial(cluster.name.clone(), service.name.clone(), serial.map(|serial| serial.0), rate, choice)
    });
    known.collect()
}

fn by_id<T: Copy>(config: &Config, serials: &[KnownSerial<T>]) -> impl Iterator<Item = (Hosting, f64, T)> {
    let services = config.services.iter().enumerate();
    let services: HashMap<_, _> = services.map(|(index, it)| (&it.name, ServiceId::from_index(index))).collect();
    serials.iter().filter_map(move |KnownSerial(cluster, service, serial, rate, choice)| {
        let cluster = ClusterId::from_index(config.clusters.binary_search_by(|it| it.name.cmp(cluster)).ok()?);
        Some((Hosting { cluster, service: *services.get(service)?, serial: serial.map(Serial) }, *rate, *choice))
    })
}
