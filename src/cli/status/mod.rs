//! `usher status`: shows the clusters of a running router, and whatever needs attention.

mod fleet;

use std::fmt::{self, Write};

use super::client::Target;
use super::drains;
use super::output::{self, counted, duration, percent};
use super::table::Column::{Number, Text};
use super::table::Table;
use crate::router::status::{self, Address, Cluster, Condition, Freshness, Server, ServerState, Unit};
use crate::system::unix_time;

/// An allocation this many intervals old has missed more than a busy machine explains.
const STALE_INTERVALS: f64 = 3.0;

/// Show a running router's clusters, its drains, its fleet, and the servers that are down
#[derive(Debug, clap::Args)]
pub struct Status {
    #[command(flatten)]
    target: Target,
    /// List the healthy servers too
    #[arg(long)]
    all: bool,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

impl Status {
    pub fn run(self) -> anyhow::Result<()> {
        let client = self.target.client()?;
        let status: status::Status = client.get("status", &[])?;
        if self.json {
            return output::print_json(&status);
        }
        let mut text = String::new();
        write_summary(&mut text, &status, &client.origin())?;
        if let Some(fleet) = &status.fleet {
            fleet::write(&mut text, fleet)?;
        }
        if !status.clusters.is_empty() {
            write_clusters(&mut text, &status)?;
            write_quotas(&mut text, &status)?;
            write_servers(&mut text, &status.clusters, self.all)?;
        }
        if !status.drains.is_empty() {
            write!(text, "\n{}", drains::table(&status.drains))?;
        }
        output::print(&text)
    }
}

fn write_summary(text: &mut String, status: &status::Status, origin: &str) -> fmt::Result {
    let status::Status { version, config, queries, allocation, .. } = status;
    let listeners: Vec<_> = status.dns_listen.iter().map(ToString::to_string).collect();
    writeln!(text, "Router      usher {version} at {origin}, up {}", duration(status.uptime_seconds))?;
    let now = unix_time().as_secs_f64();
    let ago = |time: f64| duration(now - time);
    writeln!(text, "Config      {config}, loaded {} ago", ago(status.reloads.config.last_success_time))?;
    for (kind, record) in status.reloads.named() {
        if let Some((error, time)) = record.error.as_ref().zip(record.last_attempt_time) {
            writeln!(text, "            RELOAD of the {kind} FAILED {} ago: {error}", ago(time))?;
        }
    }
    let upgrades = &status.upgrades;
    match (upgrades.last_attempt_time, &upgrades.error) {
        _ if upgrades.in_progress => writeln!(text, "Upgrade     in progress")?,
        (Some(time), Some(error)) => writeln!(text, "Upgrade     FAILED {} ago: {error}", ago(time))?,
        (Some(time), None) => writeln!(text, "Upgrade     {} ago, to process {}", ago(time), status.process_id)?,
        (None, _) => {}
    }
    writeln!(text, "DNS         {}", listeners.join(", "))?;
    for zone in &status.dnssec.zones {
        if let Some(trouble) = zone.refused.as_ref().map(|cause| format!("REFUSED, as {cause}")).or(zone.shortfall()) {
            writeln!(text, "DNSSEC      {}: {trouble}", zone.zone)?;
        }
    }
    let status::Queries { replies, steered, servfail, dropped } = queries;
    writeln!(text, "Queries     {replies} answered ({steered} steered, {servfail} SERVFAIL), {dropped} dropped")?;
    let is_stale = allocation.age_seconds > allocation.interval_seconds * STALE_INTERVALS;
    writeln!(
        text,
        "Allocation  {}{} ago, in {:.1} ms; {} with demand; target {}",
        if is_stale { "STALE: " } else { "" },
        duration(allocation.age_seconds),
        allocation.duration_seconds * 1e3,
        counted(allocation.active_units, "map unit"),
        percent(allocation.target),
    )?;
    if allocation.failed > 0 {
        writeln!(text, "            {} FAILED since the start; see the log", allocation.failed)?;
    }
    Ok(())
}

fn write_clusters(text: &mut String, status: &status::Status) -> fmt::Result {
    let columns = [
        Text("CLUSTER"),
        Text("STATE"),
        Number("UP"),
        Number("CAPACITY"),
        Number("DEMAND"),
        Number("USED"),
        Number("SPILLED"),
        Number("LOAD"),
        Text("REPORTED"),
    ];
    let rows = status.clusters.iter().map(|cluster| cluster_row(cluster, status.load_unit));
    write!(text, "\n{}", Table::new(columns, rows))
}

fn cluster_row(cluster: &Cluster, unit: Unit) -> [String; 9] {
    // Capitals mark what needs someone to act.
    let state = match cluster.state {
        Condition::Drained => "drained",
        Condition::Draining => "draining",
        Condition::Down => "DOWN",
        Condition::Overloaded => "OVERLOADED",
        Condition::Degraded => "degraded",
        Condition::Full => "full",
        Condition::Ok => "ok",
    };
    let up = cluster.servers.iter().filter(|server| server.state == ServerState::Up && server.is_healthy()).count();
    let limit = cluster.capacity.filter(|&capacity| capacity > 0.0);
    let (load, reported) = match (cluster.load, cluster.report_age_seconds.map(duration)) {
        (_, None) => (String::new(), String::new()),
        (Some(load), Some(age)) => (unit.format(load), format!("{age} ago")),
        (None, Some(age)) => ("unknown".to_owned(), format!("{age} ago{}", stale_mark(cluster.reports))),
    };
    [
        cluster.name.clone(),
        state.to_owned(),
        format!("{up}/{}", cluster.servers.len()),
        cluster.capacity.map_or_else(|| "no limit".to_owned(), |capacity| unit.format(capacity)),
        unit.format(cluster.demand),
        limit.map(|limit| percent((cluster.demand + cluster.unsteered) / limit)).unwrap_or_default(),
        if cluster.spilled > 0.0 { unit.format(cluster.spilled) } else { String::new() },
        load,
        reported,
    ]
}

fn write_quotas(text: &mut String, status: &status::Status) -> fmt::Result {
    let mut rows = Vec::new();
    for cluster in &status.clusters {
        for (class, &limit) in &cluster.class_capacity {
            let demand = cluster.class_demand.get(class).copied().unwrap_or_default();
            let used = if limit > 0.0 { percent(demand / limit) } else { String::new() };
            let [limit, demand] = [limit, demand].map(|amount| status.load_unit.format(amount));
            rows.push([cluster.name.clone(), class.clone(), limit, demand, used]);
        }
    }
    let columns = [Text("CLUSTER"), Text("CLASS"), Number("QUOTA"), Number("DEMAND"), Number("USED")];
    if rows.is_empty() { Ok(()) } else { write!(text, "\n{}", Table::new(columns, rows)) }
}

fn write_servers(text: &mut String, clusters: &[Cluster], shows_all: bool) -> fmt::Result {
    let mut rows = Vec::new();
    for cluster in clusters {
        for server in &cluster.servers {
            let shown = server
                .addresses
                .iter()
                .filter(|it| shows_all || server.reports == Freshness::Stale || !it.healthy || it.last_error.is_some());
            rows.extend(shown.map(|address| server_row(cluster, server, address)));
        }
    }
    if rows.is_empty() {
        let servers = || clusters.iter().flat_map(|cluster| &cluster.servers);
        return match servers().filter(|server| server.check.is_none()).count() {
            0 => writeln!(text, "\nEvery server passes its check."),
            unchecked => writeln!(text, "\nNo server is down. Without a check: {unchecked} of {}.", servers().count()),
        };
    }
    let columns = [
        Text("SERVER"),
        Text("ADDRESS"),
        Text("HEALTH"),
        Number("FOR"),
        Text("ORIGIN"),
        Text("REPORTED"),
        Text("LAST ERROR"),
    ];
    write!(text, "\n{}", Table::new(columns, rows))
}

fn server_row(cluster: &Cluster, server: &Server, address: &Address) -> [String; 7] {
    let health = match (&server.check, address.healthy, &address.last_error) {
        (_, true, _) if server.state == ServerState::Drained => "drained",
        _ if server.state == ServerState::Drained => "drained, down",
        _ if server.state == ServerState::ReportedDown => "REPORTED DOWN",
        _ if server.state == ServerState::Joining => "joining",
        (None, ..) => "unchecked",
        (_, false, _) => "DOWN",
        (_, true, Some(_)) => "up, failing",
        (_, true, None) => "up",
    };
    let reported = server.report_age_seconds.map(|age| format!("{} ago{}", duration(age), stale_mark(server.reports)));
    [
        format!("{}/{}", cluster.name, server.name),
        address.address.to_string(),
        health.to_owned(),
        address.unchanged_seconds.filter(|_| server.reported_down.is_none()).map(duration).unwrap_or_default(),
        if server.joined { "joined" } else { "" }.to_owned(),
        reported.unwrap_or_default(),
        server.reported_down.clone().or(address.last_error.clone()).unwrap_or_default(),
    ]
}

fn stale_mark(reports: Freshness) -> &'static str {
    if reports == Freshness::Stale { ", STALE" } else { "" }
}
