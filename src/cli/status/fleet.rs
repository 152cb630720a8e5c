//! The fleet in `usher status`: this node's part in it, and a table of all nodes. Capitals mark what needs someone.

use std::fmt::{self, Write};

use crate::cli::output::{duration, percent};
use crate::cli::table::Column::{Number, Text};
use crate::cli::table::Table;
use crate::router::fleet_status::{Difference, FleetStatus, Node, Role};

pub fn write(text: &mut String, fleet: &FleetStatus) -> fmt::Result {
    writeln!(text, "Fleet       {} {}", fleet.node, part(fleet))?;
    match (fleet.connected, &fleet.error) {
        (true, None) => {}
        (true, Some(error)) => writeln!(text, "            ERROR: {error}")?,
        (false, None) => writeln!(text, "            NOT CONNECTED to NATS")?,
        (false, Some(error)) => writeln!(text, "            NOT CONNECTED to NATS: {error}")?,
    }
    if fleet.unseen_share > 0.0 {
        let share = percent(fleet.unseen_share);
        writeln!(text, "            It cannot count {share} of the fleet's answers, and allows for them")?;
    }
    let columns = [
        Text("NODE"),
        Text("ROLE"),
        Text("VERSION"),
        Number("LAG"),
        Text("HEARD"),
        Text("DIFFERS"),
        Text("JUDGES"),
        Number("ANSWERS/S"),
    ];
    write!(text, "\n{}", Table::new(columns, fleet.nodes.iter().map(|node| row(node, &fleet.node))))
}

fn part(fleet: &FleetStatus) -> String {
    let own = fleet.nodes.iter().find(|node| node.name == fleet.node);
    let differences = own.map(differences).unwrap_or_default();
    let leader = fleet.leader.as_ref().map(|name| format!("the leader, {name}"));
    let unheard = leader.as_ref().map_or("it hears no leader".to_owned(), |it| format!("it has nothing new from {it}"));
    match (fleet.role, leader) {
        (Role::Leader, _) => "is the leader, and allocates for all".to_owned(),
        (Role::Follower, leader) => format!("follows {}", leader.as_deref().unwrap_or("the leader")),
        (Role::Holding, _) => format!("is HOLDING the last allocation: {unheard}"),
        (Role::Alone, Some(leader)) if !differences.is_empty() => {
            format!("allocates ALONE: it differs in its {} from {leader}", differences.join(" and "))
        }
        (Role::Alone, _) => format!("allocates ALONE: {unheard}"),
    }
}

fn row(node: &Node, own_name: &str) -> [String; 8] {
    let role = match node.role {
        _ if node.silent => "SILENT",
        Role::Leader => "leader",
        Role::Follower => "follower",
        Role::Holding => "HOLDING",
        Role::Alone => "ALONE",
    };
    let heard = if node.name == own_name {
        "this node".to_owned()
    } else {
        format!("{} ago", duration(node.message_age_seconds))
    };
    // What a silent node said last may no longer be true.
    let current = |cell: String| if node.silent { String::new() } else { cell };
    [
        node.name.clone(),
        role.to_owned(),
        node.version.clone(),
        current(node.lag_seconds.map(lag).unwrap_or_default()),
        heard,
        current(differences(node).join(", ")),
        current(if node.judges { "yes" } else { "NO" }.to_owned()),
        current(format!("{:.0}", node.answers_per_second)),
    ]
}

fn differences(node: &Node) -> Vec<&'static str> {
    Difference::NAMED.into_iter().filter(|(kind, _)| node.differs.contains(kind)).map(|(_, word)| word).collect()
}

/// A sound lag is a second or two, which whole seconds would hide.
fn lag(seconds: f64) -> String {
    if seconds < 10.0 { format!("{seconds:.1}s") } else { duration(seconds) }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn example() -> FleetStatus {
        serde_json::from_str(include_str!("../../../tests/fixtures/fleet/status.json")).unwrap()
    }

    fn written(fleet: &FleetStatus) -> String {
        let mut text = String::new();
        write(&mut text, fleet).unwrap();
        text
    }

    #[test]
    fn every_node_has_a_row_and_a_silent_one_no_figures() {
        let expected = "\
Fleet       ns2 follows the leader, ns1
            It cannot count 25% of the fleet's answers, and allows for them

NODE  ROLE      VERSION   LAG  HEARD       DIFFERS      JUDGES  ANSWERS/S
ns1   leader    1.1.0    0.2s  0s ago                   yes          1200
ns2   follower  1.1.0    1.5s  this node                yes           950
ns3   ALONE     1.2.0          1s ago      config, map  NO            850
ns4   SILENT    1.1.0          1m 15s ago
";
        assert_eq!(written(&example()), expected);
    }

    #[test]
    fn role_comes_with_its_reason() {
        for (node, role, leader, expected) in [
            ("ns1", Role::Leader, Some("ns1"), "is the leader, and allocates for all"),
            ("ns2", Role::Holding, None, "is HOLDING the last allocation: it hears no leader"),
            ("ns2", Role::Alone, Some("ns1"), "allocates ALONE: it has nothing new from the leader, ns1"),
            ("ns3", Role::Alone, Some("ns1"), "allocates ALONE: it differs in its config and map from the leader, ns1"),
            ("ns3", Role::Alone, None, "allocates ALONE: it hears no leader"),
        ] {
            let fleet = FleetStatus { node: node.to_owned(), role, leader: leader.map(str::to_owned), ..example() };
            assert_eq!(part(&fleet), expected);
        }
    }

    #[test]
    fn trouble_has_a_line() {
        for (connected, error, expected) in [
            (false, None, "NOT CONNECTED to NATS"),
            (false, Some("refused"), "NOT CONNECTED to NATS: refused"),
            (true, Some("no quorum"), "ERROR: no quorum"),
        ] {
            let text = written(&FleetStatus { connected, error: error.map(str::to_owned), ..example() });
            assert_eq!(text.lines().nth(1).map(str::trim), Some(expected));
        }
    }
}
