//! The fleet as this node sees it.

use prometheus::Result;

use super::Scrape;
use crate::router::fleet_status::{Difference, FleetStatus, Messages, Node, Role};

impl Scrape {
    pub(super) fn fleet(&self, fleet: &FleetStatus) -> Result<()> {
        self.gauges("fleet_info", "Always 1; the label names this node.", ["node"], [([fleet.node.as_str()], 1.0)])?;
        let leader = fleet.leader.as_deref().map(|name| ([name], 1.0));
        self.gauges("fleet_leader_info", "Always 1; the label names the holder of the lease.", ["node"], leader)?;
        let roles = Role::NAMED.map(|(role, label)| ([label], (fleet.role == role).into()));
        self.gauges("fleet_role", "1 for this node's role.", ["role"], roles)?;
        self.gauge("fleet_connected", "1 while it has a connection to NATS.", fleet.connected.into())?;
        self.gauge("fleet_error", "1 while the status has an error of the fleet.", fleet.error.is_some().into())?;
        self.gauge("fleet_unseen_ratio", "Share of the fleet's answers that it cannot count.", fleet.unseen_share)?;
        self.messages(&fleet.messages)?;
        self.nodes(&fleet.nodes)
    }

    fn messages(&self, messages: &Messages) -> Result<()> {
        let &Messages { sent_bytes, received_bytes, dropped, malformed, outdated } = messages;
        let bytes = [(["sent"], sent_bytes), (["received"], received_bytes)];
        self.counters("fleet_message_bytes_total", "Size of the fleet's messages.", ["direction"], bytes)?;
        let unused = [(["dropped"], dropped), (["malformed"], malformed), (["outdated"], outdated)];
        self.counters("fleet_messages_unused_total", "Messages that came to nothing.", ["reason"], unused)
    }

    fn nodes(&self, nodes: &[Node]) -> Result<()> {
        // What a silent node said last may no longer be true, so it has no series.
        let heard = || nodes.iter().filter(|node| !node.silent);
        let counts = [(["heard"], heard().count() as f64), (["silent"], (nodes.len() - heard().count()) as f64)];
        self.gauges("fleet_nodes", "Nodes that it knows, itself among them.", ["state"], counts)?;

        let gauge = |name, help, value: fn(&Node) -> Option<f64>| {
            let values = nodes.iter().filter_map(|node| Some(([node.name.as_str()], value(node)?)));
            self.gauges(name, help, ["node"], values)
        };
        gauge("fleet_node_silent", "1 if its messages have stopped.", |it| Some(it.silent.into()))?;
        gauge("fleet_node_message_age_seconds", "Age of its last message.", |it| Some(it.message_age_seconds))?;
        gauge("fleet_node_lag_seconds", "Age of the leader's allocation there.", |it| {
            it.lag_seconds.filter(|_| !it.silent)
        })?;
        gauge("fleet_node_judges", "1 if its probes count.", |it| (!it.silent).then_some(it.judges.into()))?;
        let differences = heard().flat_map(|node| {
            Difference::NAMED.map(|(kind, label)| ([node.name.as_str(), label], node.differs.contains(&kind).into()))
        });
        self.gauges("fleet_node_differs", "1 if this is not as the leader's.", ["node", "kind"], differences)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn example() -> FleetStatus {
        serde_json::from_str(include_str!("../../../tests/fixtures/fleet/status.json")).unwrap()
    }

    fn scraped(fleet: &FleetStatus) -> String {
        let scrape = Scrape::new().unwrap();
        scrape.fleet(fleet).unwrap();
        scrape.text().unwrap()
    }

    /// The manual, the alerts and the dashboards are held against the same file.
    #[test]
    fn example_gives_the_recorded_scrape() {
        assert_eq!(scraped(&example()), include_str!("../../../tests/fixtures/fleet/metrics.txt"));
    }

    #[test]
    fn node_that_is_cut_off_names_no_leader_and_keeps_the_error_out() {
        let error = Some("connection refused".to_owned());
        let text = scraped(&FleetStatus { role: Role::Alone, connected: false, error, leader: None, ..example() });
        for line in ["usher_fleet_connected 0", "usher_fleet_error 1", r#"usher_fleet_role{role="alone"} 1"#] {
            assert!(text.lines().any(|it| it == line), "{line} is not in {text}");
        }
        assert!(!text.contains("usher_fleet_leader_info") && !text.contains("refused"), "{text}");
    }

    #[test]
    fn name_from_another_node_stays_one_label() {
        let text = scraped(&FleetStatus { leader: Some("a\"} 2\nb".to_owned()), ..example() });
        assert!(text.contains(r#"usher_fleet_leader_info{node="a\"} 2\nb"} 1"#), "{text}");
    }
}
