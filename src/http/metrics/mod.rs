//! Writes the metrics for Prometheus.
//!
//! Each scrape fills a new registry from the router's own counts, so the query path never touches one, and a series
//! ends with the cluster or server that it describes. Label values come from the config or from fixed lists, or
//! name the nodes of the fleet.

mod dnssec;
mod fleet;
mod room;

use std::sync::atomic::Ordering::Relaxed;
use std::time::UNIX_EPOCH;

use prometheus::{CounterVec, GaugeVec, Opts, Registry, Result, TextEncoder};

use crate::answer::Rcode;
use crate::config::LogOutput;
use crate::router::status::{Cluster, Condition, Freshness, ServerState, Status};
use crate::router::{
    COOKIE_STATES, DROP_REASONS, DrainState, LatencyCounts, Live, QUERY_TYPES, QueryCounters, RedirectResult,
    ReloadRecord, ReloadStatus, TRANSPORTS, UpgradeStatus,
};
use crate::transport::Counts;

/// A router that is still starting has only `usher_build_info` and `usher_ready`.
pub(super) fn render(live: Option<&Live>) -> Result<String> {
    let scrape = Scrape::new()?;
    let version = [([env!("CARGO_PKG_VERSION")], 1.0)];
    scrape.gauges("build_info", "Always 1; the label gives the version.", ["version"], version)?;
    scrape.gauge("ready", "1 once the router answers queries.", u8::from(live.is_some()).into())?;
    if let Some(live) = live {
        let started = live.started_at.duration_since(UNIX_EPOCH).unwrap_or_default();
        scrape.gauge("start_time_seconds", "When the router began to answer, in Unix time.", started.as_secs_f64())?;
        let (status, listeners) = (live.status(), live.listeners.read());
        let panics = live.queries.total(|worker| &worker.panics) + listeners.panics;
        scrape.counter("dns_panics_total", "Queries that met a fault in usher itself.", panics)?;
        scrape.queries(&live.queries)?;
        let redirects = named(&RedirectResult::NAMED, |at| live.redirects.at(at));
        scrape.counters("redirect_requests_total", "Requests to the redirect listener.", ["result"], redirects)?;
        scrape.query_log(live)?;
        scrape.listeners(&listeners)?;
        scrape.control(&status)?;
        scrape.reloads(&status.reloads)?;
        scrape.upgrades(&status.upgrades)?;
        scrape.drains(&status, live.are_drains_stored())?;
        scrape.gauge("acme_tokens", "Tokens of dns-01 challenges that are served.", live.acme_tokens().len() as f64)?;
        scrape.round_trips(live.latency_counts())?;
        scrape.clusters(&status.clusters)?;
        scrape.servers(&status.clusters)?;
        scrape.agents(&status.clusters)?;
        scrape.dnssec(&status.dnssec)?;
        if let Some(fleet) = &status.fleet {
            scrape.fleet(fleet)?;
        }
    }
    scrape.text()
}

struct Scrape(Registry);

impl Scrape {
    fn new() -> Result<Self> {
        Registry::new_custom(Some("usher".to_owned()), None).map(Self)
    }

    fn text(&self) -> Result<String> {
        TextEncoder::new().encode_to_string(&self.0.gather())
    }

    fn queries(&self, counters: &QueryCounters) -> Result<()> {
        let replies = TRANSPORTS.into_iter().enumerate().flat_map(|(at, transport)| {
            Rcode::ALL.map(|rcode| ([transport, rcode.name()], counters.total(|it| &it.replies[at][rcode as usize])))
        });
        self.counters("dns_replies_total", "Replies to DNS queries.", ["transport", "rcode"], replies)?;
        let types = named(&QUERY_TYPES, |at| counters.total(|worker| &worker.types[at]));
        self.counters("dns_queries_total", "Queries that got a reply, by the type asked for.", ["type"], types)?;
        let cookies = named(&COOKIE_STATES, |at| counters.total(|worker| &worker.cookies[at]));
        self.counters("dns_cookies_total", "Queries that got a reply, by their cookie.", ["state"], cookies)?;
        let dropped = named(&DROP_REASONS, |at| counters.total(|worker| &worker.dropped[at]));
        self.counters("dns_dropped_total", "Packets that got no reply.", ["reason"], dropped)?;
        self.counter("dns_steered_total", "Queries for steered addresses.", counters.total(|it| &it.steered))?;
        self.counter("dns_referrals_total", "Referrals to the nearest nodes.", counters.total(|it| &it.referred))?;
        self.counter("dns_https_total", "Answers with a service's HTTPS record.", counters.total(|it| &it.gave_https))?;
        self.counter("dns_truncated_total", "Replies with the TC flag.", counters.total(|it| &it.truncated))?;
        self.counter("dns_slipped_total", "Replies that the rate limit truncated.", counters.total(|it| &it.slipped))?;
        self.counter("dns_client_subnet_total", "Queries with a client subnet.", counters.total(|it| &it.with_subnet))
    }

    fn query_log(&self, live: &Live) -> Result<()> {
        let outputs = || LogOutput::ALL.into_iter().map(|output| [output.key()]).zip(&live.query_log.counts);
        let written = outputs().map(|(output, counts)| (output, counts.written.load(Relaxed)));
        self.counters("query_log_written_total", "Entries that an output has taken.", ["output"], written)?;
        let dropped = outputs().map(|(output, counts)| (output, counts.dropped.load(Relaxed)));
        let dropped = dropped.chain([(["all"], live.queries.total(|worker| &worker.unlogged))]);
        self.counters("query_log_dropped_total", "Entries dropped for lack of room.", ["output"], dropped)?;
        let configured = outputs().filter(|(_, counts)| counts.is_configured.load(Relaxed));
        let up = configured.map(|(output, counts)| (output, counts.is_up.load(Relaxed).into()));
        self.gauges("query_log_up", "1 if the output is open, and its last write met no error.", ["output"], up)
    }

    fn listeners(&self, counts: &Counts) -> Result<()> {
        let errors = [
            (["udp_receive"], counts.udp_receive_errors),
            (["udp_send"], counts.udp_send_errors),
            (["tcp_accept"], counts.tcp_accept_errors),
        ];
        self.counters("dns_socket_errors_total", "Failed operations on DNS sockets.", ["operation"], errors)?;
        self.counter("dns_proxy_header_errors_total", "Missing or invalid PROXY headers.", counts.proxy_header_errors)?;
        self.counter("dns_tcp_accepted_total", "TCP connections accepted.", counts.tcp_accepted)?;
        let closed = [(["evicted"], counts.tcp_evicted), (["idle"], counts.tcp_timed_out)];
        self.counters("dns_tcp_closed_total", "TCP connections that the router closed.", ["reason"], closed)?;
        self.counter("dns_encrypted_accepted_total", "Encrypted connections accepted.", counts.encrypted_accepted)?;
        let closed = [(["evicted"], counts.encrypted_evicted), (["idle"], counts.encrypted_timed_out)];
        self.counters(
            "dns_encrypted_closed_total",
            "Encrypted connections that the router closed.",
            ["reason"],
            closed,
        )?;
        self.gauge("dns_encrypted_connections", "Encrypted connections open now.", counts.encrypted_open as f64)?;
        self.gauge("dns_tcp_connections", "TCP connections open now.", counts.tcp_open as f64)
    }

    fn control(&self, Status { allocation, probes, tables, .. }: &Status) -> Result<()> {
        let allocations = [(["completed"], allocation.completed), (["failed"], allocation.failed)];
        self.counters("allocations_total", "Allocations since the start.", ["result"], allocations)?;
        self.gauge("allocation_age_seconds", "Age of the allocation in force.", allocation.age_seconds)?;
        self.gauge("allocation_duration_seconds", "Time that the last allocation took.", allocation.duration_seconds)?;
        self.gauge("allocation_interval_seconds", "Configured time between allocations.", allocation.interval_seconds)?;
        self.gauge("allocation_target_ratio", "Share of capacity that clusters fill first.", allocation.target)?;
        self.gauge("allocation_active_units", "Map units that have demand.", allocation.active_units as f64)?;

        let results = [(["passed"], probes.passed), (["failed"], probes.failed), (["skipped"], probes.skipped)];
        self.counters("probes_total", "Health probes.", ["result"], results)?;
        self.counter("health_transitions_total", "Times that an address went up or down.", probes.transitions)?;

        self.gauge("zones", "Zones served.", tables.zones as f64)?;
        self.gauge("zone_records", "Static records in all zones.", tables.records as f64)?;
        self.gauge("map_networks", "Networks in the map.", tables.networks as f64)?;
        let built = tables.geo_build_time.map(|time| ([], time as f64));
        self.gauges("map_geo_build_time_seconds", "When the geo data was made, in Unix time.", [], built)
    }

    fn reloads(&self, reloads: &ReloadStatus) -> Result<()> {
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

    fn upgrades(&self, upgrades: &UpgradeStatus) -> Result<()> {
        let results = [(["succeeded"], upgrades.succeeded), (["failed"], upgrades.failed)];
        self.counters("upgrades_total", "Upgrades since the first process started.", ["result"], results)?;
        self.gauge("upgrade_in_progress", "1 while a new process is taking over.", upgrades.in_progress.into())?;
        self.gauge("upgrade_last_successful", "0 if the last upgrade failed.", upgrades.error.is_none().into())?;
        let time = upgrades.last_attempt_time.map(|time| ([], time));
        self.gauges("upgrade_last_attempt_time_seconds", "When an upgrade last ended, in Unix time.", [], time)
    }

    fn drains(&self, Status { drains, clusters, .. }: &Status, are_stored: bool) -> Result<()> {
        let count = |state| drains.iter().filter(|drain| drain.state == state).count() as f64;
        let states = DrainState::NAMED.map(|(state, label)| ([label], count(state)));
        self.gauges("drains", "Drains that have been ordered.", ["state"], states)?;
        self.gauge("drains_stored", "1 if state_dir has two whole copies of the drains.", are_stored.into())?;
        let shares = clusters.iter().flat_map(|cluster| {
            cluster.drained.iter().map(|(class, &share)| ([cluster.name.as_str(), class.as_str()], share))
        });
        self.gauges("cluster_drained_ratio", "How far drains have taken a class away.", ["cluster", "class"], shares)
    }

    fn round_trips(&self, counts: LatencyCounts) -> Result<()> {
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

    fn clusters(&self, clusters: &[Cluster]) -> Result<()> {
        // What is unknown has no series, as a zero would be a lie.
        let gauge = |name, help, value: fn(&Cluster) -> Option<f64>| {
            let values = clusters.iter().filter_map(|cluster| Some(([cluster.name.as_str()], value(cluster)?)));
            self.gauges(name, help, ["cluster"], values)
        };
        gauge("cluster_capacity", "Capacity less the share of servers that are down or drained.", |it| it.capacity)?;
        gauge("cluster_configured_capacity", "Capacity with every server up.", |it| it.configured_capacity)?;
        gauge("cluster_spilled_demand", "Demand that ranks it first and sits elsewhere.", |it| Some(it.spilled))?;
        gauge("cluster_passed_serials", "Serials that busy servers passed on.", |it| Some(it.passed_serials as f64))?;
        gauge("cluster_opened_serials", "Serials held away from their home.", |it| Some(it.opened_serials as f64))?;
        gauge("cluster_load", "Reported load, while it is fresh.", |it| it.load)?;
        gauge("cluster_unsteered_load", "Load that no answer accounts for.", |it| Some(it.unsteered))?;
        gauge("cluster_report_age_seconds", "Age of the latest load report.", |it| it.report_age_seconds)?;
        gauge("cluster_utilization_ratio", "Demand or load, if that is more, over capacity.", room::utilization)?;
        gauge("cluster_silent_servers", "Servers that are up, and whose reports have stopped.", |cluster| {
            let up = cluster.servers.iter().filter(|server| server.state == ServerState::Up);
            Some(up.filter(|server| server.reports == Freshness::Stale).count() as f64)
        })?;

        let headroom = room::headroom_without_each(clusters).into_iter().map(|(name, left)| ([name], left));
        self.gauges("cluster_loss_headroom", "Capacity to spare elsewhere if it were lost.", ["cluster"], headroom)?;
        let states = clusters.iter().flat_map(|cluster| {
            Condition::NAMED.map(|(state, label)| ([cluster.name.as_str(), label], (cluster.state == state).into()))
        });
        self.gauges("cluster_state", "1 for the worst that is true of it.", ["cluster", "state"], states)?;

        let demand = clusters.iter().flat_map(|cluster| {
            cluster.class_demand.iter().map(|(class, &demand)| ([cluster.name.as_str(), class.as_str()], demand))
        });
        self.gauges("cluster_demand", "Demand allocated to the cluster.", ["cluster", "class"], demand)?;
        let limits = clusters.iter().flat_map(|cluster| {
            cluster.class_capacity.iter().map(|(class, &limit)| ([cluster.name.as_str(), class.as_str()], limit))
        });
        self.gauges("cluster_class_capacity", "The limit of a class that has its own.", ["cluster", "class"], limits)?;
        let aliases = clusters.iter().filter(|it| it.host.is_some()).map(|it| ([it.name.as_str()], it.answers));
        self.counters("overflow_answers_total", "Answers that were a CNAME for its host.", ["cluster"], aliases)?;
        let answers = clusters.iter().map(|cluster| ([cluster.name.as_str()], cluster.answers));
        self.counters("cluster_answers_total", "Answers that named its servers.", ["cluster"], answers)
    }

    fn servers(&self, clusters: &[Cluster]) -> Result<()> {
        let servers = clusters.iter().flat_map(|cluster| cluster.servers.iter().map(move |server| (cluster, server)));
        // Agents choose the names of joined servers, and there is no end to them.
        let verdicts = servers.filter(|(_, server)| !server.joined).flat_map(|(cluster, server)| {
            server.addresses.iter().map(|address| {
                let family = address.address.address().map_or("host", |it| if it.is_ipv4() { "ipv4" } else { "ipv6" });
                ([cluster.name.as_str(), server.name.as_str(), family], u8::from(address.healthy).into())
            })
        });
        self.gauges("server_healthy", "1 if the address is healthy, else 0.", ["cluster", "server", "family"], verdicts)
    }

    fn agents(&self, clusters: &[Cluster]) -> Result<()> {
        let (mut states, mut reports, mut server_reports) = (Vec::new(), Vec::new(), Vec::new());
        for Cluster { name, servers, reports: own, .. } in clusters {
            for (joined, origin) in [(false, "configured"), (true, "joined")] {
                states.extend(ServerState::NAMED.map(|(state, label)| {
                    let count = servers.iter().filter(|it| it.joined == joined && it.state == state).count();
                    ([name.as_str(), origin, label], count as f64)
                }));
            }
            for (freshness, label) in Freshness::NAMED {
                let count = servers.iter().filter(|server| server.reports == freshness).count();
                reports.push(([name.as_str(), label], u8::from(*own == freshness).into()));
                server_reports.push(([name.as_str(), label], count as f64));
            }
        }
        self.gauges("cluster_servers", "Servers, by why they are in or out.", ["cluster", "origin", "state"], states)?;
        self.gauges("cluster_reports", "1 for the state of its load reports.", ["cluster", "state"], reports)?;
        self.gauges("cluster_reporting_servers", "Servers, by their reports.", ["cluster", "state"], server_reports)
    }

    fn gauge(&self, name: &str, help: &str, value: f64) -> Result<()> {
        self.gauges(name, help, [], [([], value)])
    }

    fn counter(&self, name: &str, help: &str, value: u64) -> Result<()> {
        self.counters(name, help, [], [([], value)])
    }

    fn gauges<'a, const N: usize>(
        &self,
        name: &str,
        help: &str,
        labels: [&str; N],
        series: impl IntoIterator<Item = ([&'a str; N], f64)>,
    ) -> Result<()> {
        let family = GaugeVec::new(Opts::new(name, help), &labels)?;
        for (labels, value) in series {
            family.get_metric_with_label_values(&labels)?.set(value);
        }
        self.0.register(Box::new(family))
    }

    fn counters<'a, const N: usize>(
        &self,
        name: &str,
        help: &str,
        labels: [&str; N],
        series: impl IntoIterator<Item = ([&'a str; N], u64)>,
    ) -> Result<()> {
        let family = CounterVec::new(Opts::new(name, help), &labels)?;
        for (labels, value) in series {
            family.get_metric_with_label_values(&labels)?.inc_by(value as f64);
        }
        self.0.register(Box::new(family))
    }
}

/// One series for each name, with the count at its position.
fn named<'a>(names: &[&'a str], count: impl Fn(usize) -> u64) -> impl Iterator<Item = ([&'a str; 1], u64)> {
    names.iter().enumerate().map(move |(at, &name)| ([name], count(at)))
}
