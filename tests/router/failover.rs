//! Probes take servers out of the answers and bring them back, without waiting for the next allocation.

use std::collections::BTreeSet;
use std::net::IpAddr;

use hickory_proto::op::ResponseCode;

use crate::sites::{MAINZ, NAME};
use crate::support::{Edge, Folder, Router, wait_until};

#[test]
fn killed_edge_leaves_the_answers_and_returns() {
    let mut edges = Edge::group();
    let router = start(&edges, "'serve'");
    wait_for_answer(&router, &edges[..2]);
    edges[0].kill();
    wait_for_answer(&router, &edges[1..2]);
    edges[0].revive();
    wait_for_answer(&router, &edges[..2]);
}

#[test]
fn hung_edge_leaves_the_answers_and_returns() {
    let mut edges = Edge::group();
    let router = start(&edges, "'serve'");
    wait_for_answer(&router, &edges[..2]);
    edges[0].hang();
    wait_for_answer(&router, &edges[1..2]);
    edges[0].revive();
    wait_for_answer(&router, &edges[..2]);
}

#[test]
fn clients_of_a_failed_cluster_go_to_the_next() {
    let mut edges = Edge::group();
    let router = start(&edges, "'serve'");
    edges[0].kill();
    edges[1].respond(503, "busy");
    wait_for_answer(&router, &edges[2..]);
    edges[1].revive();
    wait_for_answer(&router, &edges[1..2]);
}

#[test]
fn edge_that_is_down_at_the_start_is_never_in_an_answer() {
    let edges = Edge::group();
    edges[0].hang();
    let router = Router::start_unready(folder(&edges, "'servfail'"));
    wait_until("the first steered answer", || {
        let addresses = router.resolve(NAME, MAINZ).addresses();
        assert!(!addresses.contains(&edges[0].ip()));
        addresses == [edges[1].ip()]
    });
}

#[test]
fn when_down_decides_once_nothing_is_healthy() {
    let mut edges = Edge::group();
    edges.iter_mut().for_each(Edge::kill);
    wait_for_answer(&start(&edges, "'serve'"), &edges[..2]);
    assert_eq!(start(&edges, "'servfail'").resolve(NAME, MAINZ).code(), ResponseCode::ServFail);
    assert_eq!(start(&edges, "['192.0.2.99']").resolve(NAME, MAINZ).addresses(), [IpAddr::from([192, 0, 2, 99])]);
}

fn start(edges: &[Edge; 3], when_down: &str) -> Router {
    Router::start(folder(edges, when_down))
}

/// Two edges in Frankfurt and one in New York. No test lasts until a second scheduled allocation.
fn folder(edges: &[Edge; 3], when_down: &str) -> Folder {
    let ([first, second, far], port) = (edges.each_ref().map(Edge::ip), edges[0].port());
    let folder = Folder::with_config(&format!(
        "[map]\nnetworks = ['networks.csv']
        [allocation]\ninterval = '1h'
        [check.edge]\nkind = 'http'\nport = {port}\ninterval = '300ms'\nrise = 1\nfall = 2
        [cluster.fra]\nlocation = [50.11, 8.68]\ncheck = 'edge'\nservers = ['{first}', '{second}']
        [cluster.nyc]\nlocation = [40.71, -74.01]\ncheck = 'edge'\nservers = ['{far}']
        [service.web]\nnames = ['a{{serial}}.g.cdn.example']\nwhen_down = {when_down}"
    ));
    folder.write("networks.csv", format!("{MAINZ},50.00,8.27\n"));
    folder
}

#[track_caller]
fn wait_for_answer(router: &Router, edges: &[Edge]) {
    let expected: BTreeSet<_> = edges.iter().map(Edge::ip).collect();
    wait_until(&format!("an answer of {expected:?}"), || {
        BTreeSet::from_iter(router.resolve(NAME, MAINZ).addresses()) == expected
    });
}
