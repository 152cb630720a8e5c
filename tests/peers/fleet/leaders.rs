//! Nodes die, hang, restart and upgrade.

use serde_json::json;

use super::nodes::{HALF, Nodes, others};
use super::sites::FRA_CAPACITY;
use crate::support::{Nats, wait_until};

#[test]
fn leader_is_killed_paused_and_upgraded_and_all_restart_with_a_new_config() {
    let nats = Nats::start();
    let mut nodes = Nodes::start(&nats);
    let leader = nodes.settle("start");
    let leader = kill(&mut nodes, leader);
    let leader = pause(&mut nodes, leader);
    upgrade(&mut nodes, leader);
    roll_out_a_change(&mut nodes);
}

fn kill(nodes: &mut Nodes, leader: usize) -> usize {
    nodes.drain_at(leader);
    nodes[leader].end_with("KILL");
    let successor = nodes.settle("leader killed");
    nodes.drain_at(successor);
    nodes[leader].restart();
    nodes.settle("killed leader back")
}

fn pause(nodes: &mut Nodes, leader: usize) -> usize {
    nodes.drain_at(leader);
    nodes[leader].pause();
    let successor = nodes.settle("leader paused");
    nodes.drain_at(successor);
    nodes[leader].resume();
    nodes.settle("paused leader back");
    nodes.wait_for_spill(HALF);
    nodes.settle("spill")
}

fn upgrade(nodes: &mut Nodes, leader: usize) {
    nodes.drain_at(leader);
    let old = nodes[leader].lineage.process_id();
    nodes[leader].folder.run(&["upgrade"]).success();
    wait_until("the end of the old process", || !nodes[leader].lineage.living().contains(&old));
    nodes.drain_at(leader);
    nodes.settle("leader upgraded");
}

/// Frankfurt gets half its capacity, and a cluster comes before it, so that every index changes its meaning.
fn roll_out_a_change(nodes: &mut Nodes) {
    let restart = |nodes: &mut Nodes, index: usize| {
        nodes.drain_at(index);
        nodes[index].end_with("TERM");
        nodes[index].edit(&format!("capacity = {FRA_CAPACITY}"), &format!("capacity = {}", FRA_CAPACITY / 2));
        nodes[index].edit(
            "[cluster.fra]",
            "[cluster.akl]\nlocation = [-36.85, 174.76]\nservers = ['192.0.2.99']\n[cluster.fra]",
        );
        nodes[index].restart();
        assert!(nodes.has_the_drains(&nodes[index]));
    };
    let leader = nodes.leader();
    let [one, other] = others(leader);
    restart(nodes, one);
    nodes.wait_on_each("word that one node differs", |node| {
        let fleet = node.fleet();
        let differs =
            |index: usize| fleet["nodes"][index]["differs"].as_array().is_some_and(|it| it.contains(&json!("config")));
        fleet["nodes"][one]["role"] == "alone" && differs(one) && !differs(leader)
    });
    nodes.drain_at(one);
    nodes.wait_on_each("a drain from the node that differs", |node| nodes.has_the_drains(node));
    restart(nodes, leader);
    restart(nodes, other);
    nodes.settle("rolling restart");
    nodes.wait_for_spill(18..=32);
    nodes.end_stage("spill by the new capacity");
}
