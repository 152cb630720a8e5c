//! The metrics of each cluster and its servers.

use prometheus::Result;

use super::{Scrape, room};
use crate::router::status::{Cluster, Condition, Freshness, ServerState};

impl Scrape {
    pub(super) fn clusters(&self, clusters: &[Cluster]) -> Result<()> {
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
        let answers = clusters.iter().map(|cluster| ([cluster.name.as_str()], cluster.answers));
        self.counters("cluster_answers_total", "Answers that named its servers or its host.", ["cluster"], answers)
    }

    pub(super) fn servers(&self, clusters: &[Cluster]) -> Result<()> {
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

    pub(super) fn agents(&self, clusters: &[Cluster]) -> Result<()> {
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
}
