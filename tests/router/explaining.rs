//! `explain` says why not another address, server or cluster, and what each score rests on.

use serde_json::{Value, json};

use crate::sites::{self, MAINZ, NAME};
use crate::support::{Edge, Folder, Router, wait_for};

const CLIENT: &str = "198.51.100.7";

fn explain(folder: &Folder, flags: &[&str]) -> String {
    folder.run(&[&["explain", NAME, "--client", CLIENT], flags].concat()).success()
}

fn explain_json(folder: &Folder, flags: &[&str]) -> Value {
    serde_json::from_str(&explain(folder, &[flags, &["--json"]].concat())).unwrap()
}

#[track_caller]
fn assert_why_not(folder: &Folder, target: &str, cause: &str, words: &str) {
    let finding = explain_json(folder, &["--why-not", target])["why_not"][0].take();
    assert!(finding["cause"] == cause && finding["reason"].as_str().unwrap().contains(words), "{target}: {finding}");
}

#[test]
fn files_say_why_not_each_kind_of_target() {
    let folder = Folder::with_config(
        "[map]\nnetworks = ['networks.csv']
        [[rule]]\nmatch = ['198.51.100.0/24']\nprefer = ['six', 'fra', 'ams']\nonly = true
        [class.default]\nclusters = ['six', 'fra', 'ams', 'nyc']
        [cluster.six]\nservers = ['2001:db8::6']
        [cluster.fra]\nservers = ['192.0.2.1', '192.0.2.2', '2001:db8::1', { name = 'big', ipv4 = '192.0.2.3', pool = 'video' }]
        [cluster.ams]\nservers = ['192.0.2.21']
        [cluster.nyc]\nservers = ['192.0.2.31']
        [cluster.lab]\nservers = ['192.0.2.41']
        [service.web]\nnames = ['a{serial}.g.cdn.example']\nanswers = 1\nwhen_down = ['192.0.2.99']",
    );
    folder.write("networks.csv", format!("{MAINZ},50.00,8.27\n"));
    let router = Router::start(folder);
    let answered = router.resolve(NAME, MAINZ).addresses()[0].to_string();
    let other = if answered == "192.0.2.1" { "192.0.2.2" } else { "192.0.2.1" };
    for (target, cause, words) in [
        (&answered[..], "answered", "100%"),
        (other, "standby", "number 2 of 2 in this serial's order, and an answer takes k = 1"),
        ("big", "other_pool", "pool video"),
        ("2001:DB8:0::1", "no_address", "query for A"),
        ("six", "no_address", "choice 1 of 3"),
        ("ams/192.0.2.21", "outranked", "puts fra ahead"),
        ("nyc", "rule", "usher.toml:9"),
        ("lab", "not_in_class", "class default"),
        ("192.0.2.99", "fallback", "when_down"),
        ("192.0.2.200", "unknown_address", "no server"),
    ] {
        assert_why_not(&router.folder, target, cause, words);
    }
    let refusal = router.get(&format!("/api/v1/explain?name={NAME}&client={CLIENT}&why_not=bigg"));
    assert!(refusal.status == 422 && refusal.body.contains("did you mean"), "{refusal:?}");
    assert!(explain(&router.stop(), &["--why-not", "lab"]).contains("Why not  lab does not carry class default"));
}

#[test]
fn network_and_scores_cite_the_rows_that_count() {
    let folder = Folder::with_config(
        "[map]\ngeofeeds = ['feed.csv']\nlatency = ['old.csv', 'new.csv']
        [cluster.fra]\nlocation = [50.11, 8.68]\nservers = ['192.0.2.1']
        [cluster.ams]\nlocation = [52.37, 4.90]\nservers = ['192.0.2.2']
        [cluster.nyc]\nlocation = [40.71, -74.01]\ncost = '5ms'\nservers = ['192.0.2.3']
        [service.web]\nnames = ['a{serial}.g.cdn.example']",
    );
    folder.write("feed.csv", "# ours\r\n198.51.0.0/16,DE,DE-BE,Berlin\r\n\r\n198.51.100.0/24,DE,DE-BE,Berlin\r\n");
    folder.write("old.csv", "198.51.0.0/16,ams,20,1%\n198.51.100.0/24,fra,50\n");
    folder.write("new.csv", "prefix,cluster,rtt_ms\n198.51.0.0/16,fra,70\n198.51.100.0/24,fra,9\n");
    let text = explain(&folder, &[]);
    for words in ["feed.csv:4", "new.csv:3", "old.csv:1, 1.0% loss", " km, corrected, cost 5.0 ms"] {
        assert!(text.contains(words), "{words} in {text}");
    }
    let source = explain_json(&folder, &[])["clusters"][2]["score_source"].take();
    assert!((6300.0..6500.0).contains(&source["distance_km"].as_f64().unwrap()), "Berlin to New York: {source}");
    assert_why_not(&folder, "nyc", "outranked", "against 9.0 ms for fra");
}

#[test]
fn full_cluster_names_the_limit_that_it_met() {
    for (from, to, limit, words) in [
        ("capacity = 1000000", "capacity = 0.01", "capacity", "at its capacity"),
        ("capacity = 1000000", "capacity = 0.02", "target", "50% of"),
        ("capacity = 1000000", "class_capacity = { default = 0.01 }", "class", "class default has filled"),
    ] {
        let folder = sites::folder(1_000_000);
        let config = folder.read("usher.toml").replacen(from, to, 1);
        folder.write(
            "usher.toml",
            if limit == "target" { config.replace("target = 1.0", "target = 0.5") } else { config },
        );
        let router = Router::start(folder);
        let fra = wait_for("fra to fill", || {
            router.resolve(NAME, MAINZ);
            let fra = router.get(&format!("/api/v1/explain?name={NAME}&client={CLIENT}")).json()["clusters"][0].take();
            (fra["limit"] == limit).then_some(fra)
        });
        assert!(fra["reason"].as_str().unwrap().contains(words), "{fra}");
    }
}

#[test]
fn probe_errors_show_also_where_the_client_is_not_seated_or_nothing_is_healthy() {
    let [edge] = Edge::group();
    edge.respond(503, "busy");
    let config = |more: &str| {
        format!(
            "[check.edge]\nkind = 'http'\nport = {}\n[[rule]]\nmatch = ['default']\nprefer = ['fra']
            [cluster.fra]\ncheck = 'edge'\nservers = [{{ name = 'bad', ipv4 = '{}' }}]
            [service.web]\nnames = ['a{{serial}}.g.cdn.example']\n{more}",
            edge.port(),
            edge.ip()
        )
    };
    let router = Router::with_config(&config("[cluster.ams]\nservers = ['192.0.2.2']"));
    assert_why_not(&router.folder, "fra", "down", "503");
    assert_why_not(&router.folder, "bad", "down", "503");

    // A fallback of the other family leaves this one served as if healthy.
    let router = Router::with_config(&config("when_down = ['2001:db8::9']"));
    let explanation = explain_json(&router.folder, &[]);
    assert_eq!(explanation["outcome"], "down_serve");
    assert_eq!(explanation["answers"][0]["addresses"], json!(router.resolve(NAME, MAINZ).addresses()));
    assert_eq!(explanation["clusters"][0]["servers"][0]["healthy"], false);
}

#[test]
fn drains_are_named_with_or_without_a_router() {
    let router = sites::roomy();
    router.folder.run(&["drain", "fra", "--reason", "new switches"]).success();
    router.folder.run(&["drain", "ams/ams-1", "--reason", "bad disk"]).success();
    let check = |folder: &Folder| {
        assert_why_not(folder, "fra", "drained", "new switches");
        assert_why_not(folder, "192.0.2.11", "drained", "new switches");
        assert_why_not(folder, "ams-1", "drained", "bad disk");
        assert_eq!(explain_json(folder, &[])["answers"][0]["addresses"], json!(["192.0.2.22"]));
        let text = explain(folder, &[]);
        assert!(text.lines().any(|line| line.starts_with("ams-1") && line.contains("drained")), "{text}");
    };
    check(&router.folder);
    check(&router.stop());
}
