//! The metrics of what decides the answers: allocations, probes, loaded files, drains and round trips.

use prometheus::Result;

use super::Scrape;
use crate::router::status::Status;
use crate::router::{DrainState, LatencyCounts, ReloadRecord, ReloadStatus, UpgradeStatus};

impl Scrape {
    pub(super) fn control(&self, Status { allocation, probes, tables, .. }: &Status) -> Result<()> {
        let allocations = [(["succeeded"], allocation.succeeded), (["failed"], allocation.failed)];
        self.counters("allocations_total", "Allocations since the start.", ["result"], allocations)?;
        self.gauge("allocation_age_seconds", "Age of the allocation in force.", allocation.age_seconds)?;
        self.gauge("allocation_duration_seconds", "Time that the last allocation took.", allocation.duration_seconds)?;
        self.gauge("allocation_interval_seconds", "Configured time between allocations.", allocation.interval_seconds)?;
        self.gauge("allocation_target_ratio", "Share of capacity that clusters fill first.", allocation.target)?;
        self.gauge("allocation_active_units", "Map units that have demand.", allocation.active_units as f64)?;

        let results = [(["passed"], probes.passed), (["failed"], probes.failed), (["skipped"], probes.skipped)];
        self.counters("probes_total", "Health probes.", ["result"], results)?;
        self.counter("probe_transitions_total", "Times that an address went up or down.", probes.transitions)?;

        self.gauge("zones", "Zones served.", tables.zones as f64)?;
        self.gauge("zone_records", "Static records in all zones.", tables.records as f64)?;
        self.gauge("map_networks", "Networks in the map.", tables.networks as f64)?;
        let built = tables.geo_build_time.map(|time| ([], time as f64));
        self.gauges("map_geo_build_time_seconds", "When the geo data was made, in Unix time.", [], built)
    }

    pub(super) fn reloads(&self, reloads: &ReloadStatus) -> Result<()> {
        let results =
            reloads.named().map(|(kind, it)| [([kind, "succeeded"], it.succeeded), ([kind, "failed"], it.failed)]);
        self.counters("reloads_total", "Reloads since the start.", ["kind", "result"], results.into_iter().flatten())?;
        let gauge = |name, help, value: fn(&ReloadRecord) -> Option<f64>| {
            let values = reloads.named().into_iter().filter_map(|(kind, record)| Some(([kind], value(record)?)));
            self.gauges(name, help, ["kind"], values)
        };
        gauge("reload_last_successful", "1 if the last load succeeded.", |it| Some(it.error.is_none().into()))?;
        gauge("reload_last_attempt_time_seconds", "When a reload last ended, in Unix time.", |it| {
            it.last_attempt_time
        })?;
        gauge("reload_last_success_time_seconds", "When a load last succeeded, in Unix time.", |it| {
            Some(it.last_success_time)
        })
    }

    pub(super) fn upgrades(&self, upgrades: &UpgradeStatus) -> Result<()> {
        let results = [(["succeeded"], upgrades.succeeded), (["failed"], upgrades.failed)];
        self.counters("upgrades_total", "Upgrades since the first process started.", ["result"], results)?;
        self.gauge("upgrade_in_progress", "1 while a new process is taking over.", upgrades.in_progress.into())?;
        self.gauge("upgrade_last_successful", "0 if the last upgrade failed.", upgrades.error.is_none().into())?;
        let time = upgrades.last_attempt_time.map(|time| ([], time));
        self.gauges("upgrade_last_attempt_time_seconds", "When an upgrade last ended, in Unix time.", [], time)
    }

    pub(super) fn drains(&self, Status { drains, clusters, .. }: &Status, are_stored: bool) -> Result<()> {
        let count = |state| drains.iter().filter(|drain| drain.state == state).count() as f64;
        let states = DrainState::NAMED.map(|(state, label)| ([label], count(state)));
        self.gauges("drains", "Drains that have been ordered.", ["state"], states)?;
        self.gauge("drains_stored", "1 if state_dir has two whole copies of the drains.", are_stored.into())?;
        let shares = clusters.iter().flat_map(|cluster| {
            cluster.drained.iter().map(|(class, &share)| ([cluster.name.as_str(), class.as_str()], share))
        });
        self.gauges("cluster_drained_ratio", "How far drains have taken a class away.", ["cluster", "class"], shares)
    }

    pub(super) fn round_trips(&self, counts: LatencyCounts) -> Result<()> {
        let LatencyCounts { accepted, evicted, held, effects, derivation_seconds } = counts;
        self.counter("latency_accepted_total", "Posted measurements that were taken.", accepted)?;
        self.counter("latency_evicted_total", "Measurements dropped for lack of room.", evicted)?;
        self.gauge("latency_measurements", "Measured pairs of a prefix and a cluster.", held as f64)?;
        self.gauge("latency_networks", "Whole networks ranked by posted measurements.", effects.networks as f64)?;
        self.gauge("latency_slots", "Slots that hold prefixes.", effects.slots as f64)?;
        let prefixes = [(["apart"], effects.prefixes as f64), (["left_out"], effects.left_out as f64)];
        self.gauges("latency_prefixes", "Prefixes that rank unlike their network.", ["state"], prefixes)?;
        self.gauge("latency_ranking_duration_seconds", "Time that the last ranking took.", derivation_seconds)
    }
}
