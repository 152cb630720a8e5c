//! The agent with real routers.

use std::fs;

use super::start;
use crate::sites::{self, MAINZ, NAME, cluster_of};
use crate::support::{Router, wait_until};

fn token_of_frankfurt(router: &Router) -> String {
    router.folder.run(&["token", "fra"]).success()
}

#[test]
fn overload_that_an_agent_measures_moves_traffic() {
    let router = sites::roomy();
    let _agent = start(&[router.http], &token_of_frankfurt(&router), &["--load=command:echo 3e6"]);
    wait_until("a spill to Amsterdam", || cluster_of(&router.resolve(NAME, MAINZ)) == "ams");
}

#[test]
fn drain_file_takes_a_server_out_of_the_answers() {
    let router = sites::roomy();
    let drain = router.folder.write("drain", "");
    let arguments = ["--no-load", "--server=fra-1", "--drain-file", drain.to_str().unwrap()];
    let _agent = start(&[router.http], &token_of_frankfurt(&router), &arguments);
    let is_served =
        || router.resolve(NAME, MAINZ).addresses().iter().any(|address| address.to_string() == "192.0.2.11");
    wait_until("the server to go", || !is_served());
    fs::remove_file(&drain).unwrap();
    wait_until("the server to return", is_served);
}

#[test]
fn wrong_token_or_name_ends_the_agent_without_showing_the_token() {
    let router = sites::roomy();
    let right = token_of_frankfurt(&router);
    for (token, server, expected) in [("sesame", "fra-1", "the token is refused"), (right.trim(), "fra-9", "fra-9")] {
        let mut agent = start(&[router.http], token, &["--no-load", "--server", server]);
        assert_eq!(agent.wait().code(), Some(1));
        assert!(agent.log().contains(expected) && !agent.log().contains(token));
    }
}
