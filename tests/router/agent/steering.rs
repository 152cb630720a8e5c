//! The agent with real routers.

use std::fs;

use super::start;
use crate::sites::{self, MAINZ, NAME, cluster_of};
use crate::support::{Folder, Process, Router, usher, wait_until};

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

#[test]
fn server_joins_over_https_and_a_successor_waits_for_its_address() {
    let folder = Folder::with_config(
        "[service.web]\nnames = ['a{serial}.g.cdn.example']\n\
         [cluster.fra]\ncapacity = 100\njoin = ['127.0.2.0/24']\njoin_expiry = '1h'",
    );
    let keys = "[http]\ncertificate_file = 'cert.pem'\nkey_file = 'key.pem'\n";
    folder.write("usher.toml", folder.read("usher.toml").replace("[http]\n", keys));
    let pair = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
    folder.write("cert.pem", pair.cert.pem());
    folder.write("key.pem", pair.signing_key.serialize_pem());
    let mut router = Router::start_unready(folder);
    router.process.wait_for_log("ready zones=");
    router.folder.write("token", token_of_frankfurt(&router));
    let join = |name: &str| {
        let mut command = usher();
        command.args(["agent", "--cluster=fra", "--token-file=token", "--ca-file=cert.pem", "--no-load"]);
        command.args(["--router", &format!("https://{}", router.http), "--server", name, "--join=127.0.2.1"]);
        Process::start(command.current_dir(router.folder.path()))
    };

    let mut first = join("first");
    wait_until("its address in answers", || {
        router.resolve(NAME, MAINZ).addresses().iter().any(|address| address.to_string() == "127.0.2.1")
    });
    let mut second = join("second");
    second.wait_for_log("fails: ");
    first.signal("TERM");
    second.wait_for_log("accepted by");
}
