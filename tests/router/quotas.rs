//! The manual's example of a partner that lends a share of its cluster to one customer.

use serde_json::Value;

use crate::support::{Folder, Router};

const MANUAL: &str = include_str!("../../docs/steering.md");
const AMSTERDAM: &str = "198.51.100.0/24";

fn example() -> &'static str {
    let section = MANUAL.split_once("## Quotas").unwrap().1;
    section.split_once("```toml").unwrap().1.split_once("```").unwrap().0
}

fn folder(config: &str) -> Folder {
    let folder = Folder::with_config(&format!("[map]\nnetworks = ['networks.csv']\n{config}"));
    folder.write("networks.csv", format!("{AMSTERDAM},52.4,4.9\n"));
    folder
}

#[test]
fn partner_carries_the_customer_up_to_the_quota_and_no_one_else() {
    let folder = folder(example());
    folder.write("demand.csv", format!("{AMSTERDAM},25Gbps,acme\n{AMSTERDAM},25Gbps,default\n"));
    let plan: Value =
        serde_json::from_str(&folder.run(&["plan", "--json", "--demand", "demand.csv"]).success()).unwrap();
    let seats = plan["assignments"].as_array().unwrap().iter();
    let seats =
        seats.map(|it| format!("{} {} {:.1}", it["class"], it["cluster"], it["demand"].as_f64().unwrap() / 1e9));
    let mut seats: Vec<_> = seats.map(|seat| seat.replace('"', "")).collect();
    seats.sort();
    assert_eq!(seats, ["acme fra 16.0", "acme partner 9.0", "default fra 25.0"]);
}

#[test]
fn only_the_customers_serials_reach_the_partner_and_the_quota_is_shown() {
    // Services are read in the order of their names, and the part may come first or last.
    for name in ["[service.acme]", "[service.zeta]"] {
        let router = Router::start(folder(&example().replace("[service.acme]", name)));
        let ask = |serial| router.resolve(&format!("a{serial}.g.cdn.example"), AMSTERDAM).addresses()[0].to_string();
        assert_eq!([199, 200, 209, 210].map(ask), ["192.0.2.11", "192.0.2.21", "192.0.2.21", "192.0.2.11"]);

        let explained = router.folder.run(&["explain", "a200.g.cdn.example", "--client", AMSTERDAM]).success();
        assert!(
            explained.contains("Quota    class acme uses") && explained.contains("of 10 Gbps at partner"),
            "{explained}"
        );
        let status = router.folder.run(&["status"]).success();
        let is_row = |line: &str| line.split_whitespace().take(4).eq(["partner", "acme", "10", "Gbps"]);
        assert!(status.lines().any(is_row), "{status}");
        let labels = [("cluster", "partner"), ("class", "acme")];
        assert_eq!(router.metrics().sum("usher_cluster_class_capacity", &labels), 1e10);
    }
}

#[test]
fn contradictions_are_refused() {
    for (old, new, words) in [
        ("[200, 209]", "[2000, 2100]", "steered name"),
        ("[200, 209]", "[1, 2048]", "steered name"),
        ("class = \"acme\"", "", "steered name"),
        ("{ acme =", "{ default =", "a class that the cluster does not carry"),
        ("[class.acme]", "[class.acme]\n[class.default]\nclusters = 'partner'", "classes leave out \"default\""),
    ] {
        let errors = folder(&example().replace(old, new)).run(&["check"]).failure();
        assert!(errors.contains(words), "{new}: {errors}");
    }
}
