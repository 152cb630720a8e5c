//! The network splits and heals.
//!
//! The test runs in a network namespace of its own, which holds the nodes. Each node has one NATS server, as at its own
//! site, in a further namespace.

use std::ops::RangeInclusive;

use super::nodes::{HALF, NAMES, Nodes, others};
use super::sites::{self, NYC_SERVERS};
use crate::support::{Host, Nats, in_a_namespace, wait_until};

/// Frankfurt would get 100% from a node that forgot the other two, 75% from two that forgot one, and 30% if two were
/// counted twice.
const NO_JUMP: RangeInclusive<usize> = 33..=67;

#[test]
fn both_sides_keep_spilling_and_rejoin_without_a_jump() {
    in_a_namespace("fleet::partition::both_sides_keep_spilling_and_rejoin_without_a_jump", split_and_heal);
}

fn split_and_heal() {
    let hosts = Host::group();
    let nats = Nats::on(&hosts);
    let mut nodes = Nodes::start_in([0, 1, 2].map(|site| sites::folder(NAMES[site], &[nats.servers[site].url()], "")));
    nodes.settle("start");
    nodes.wait_for_spill(HALF);
    let cut = nodes.settle("spill");
    let rest = others(cut);
    let firsts = [0, 1, 2].map(|index| nodes[index].clients.as_ref().unwrap().answers());

    // The leader keeps its connection, to a server that can no longer store anything.
    nodes.drain_at(cut);
    hosts[cut].cut_from(&rest.map(|site| hosts[site].address.to_string()).join(", "));
    wait_until("the old leader to hold", || nodes[cut].fleet()["role"] == "holding");
    wait_until("the old leader to allow for the others", || {
        let fleet = nodes[cut].fleet();
        fleet["role"] == "alone" && (0.55..0.8).contains(&fleet["unseen_share"].as_f64().unwrap())
    });
    let refusal = nodes[cut].try_drain(&format!("nyc/{NYC_SERVERS}"));
    assert!(refusal.status == 503 && refusal.body.contains("NATS"), "{refusal:?}");
    let leader = nodes.leader_of(&rest);
    wait_until("word that it is silent", || nodes[leader].fleet()["nodes"][cut]["silent"] == true);
    nodes.drain_at(leader);
    wait_until("the drain on the larger side", || rest.iter().all(|&index| nodes.has_the_drains(&nodes[index])));
    nodes.wait_for_spill(HALF);
    nodes.end_stage("split");

    hosts[cut].heal();
    nodes.settle("healed");
    nodes.wait_on_each("all demand to be seen", |node| node.fleet()["unseen_share"] == 0.0);
    nodes.wait_for_spill(HALF);
    for (index, first) in firsts.into_iter().enumerate() {
        let percentages = nodes[index].clients.as_ref().unwrap().percentages_since(first);
        println!("{} gave fra {percentages:?} percent", NAMES[index]);
        assert!(percentages.iter().all(|percentage| NO_JUMP.contains(percentage)));
    }
}
