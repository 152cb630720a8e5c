//! Drains, by command and by API.

mod keeping;

use serde_json::{Value, json};

use crate::sites::{self, BOSTON, MAINZ, NAME, cluster_of};
use crate::support::{Response, Router, wait_until};

fn send(router: &Router, method: &str, target: &str, body: &str) -> Response {
    router.send(&router.token(), method, &format!("/api/v1/drains/{target}"), body)
}

fn targets(router: &Router) -> Vec<String> {
    let list = router.get("/api/v1/drains").json();
    list["drains"].as_array().unwrap().iter().map(|drain| drain["target"].as_str().unwrap().to_owned()).collect()
}

fn mainz(router: &Router) -> &'static str {
    cluster_of(&router.resolve(NAME, MAINZ))
}

fn edit_config(router: &Router, old: &str, new: &str) {
    router.folder.write("usher.toml", router.folder.read("usher.toml").replace(old, new));
    router.folder.run(&["reload"]).success();
}

#[test]
fn mistake_elsewhere_in_the_config_keeps_no_command_from_the_router() {
    let router = sites::roomy();
    let sound = router.folder.read("usher.toml");
    for mistake in ["[cluster.new]\ncapcity = 1", "[cluster.new]\nservers = ['127.0.0.9"] {
        router.folder.write("usher.toml", format!("{sound}\n{mistake}"));
        router.folder.run(&["drain", "fra"]).success();
        assert_eq!(mainz(&router), "ams");
        router.folder.run(&["undrain", "fra"]).success();
        assert!(router.folder.run(&["reload"]).failure().contains("usher.toml:"));
    }
    assert_eq!(router.get("/api/v1/status").json()["reloads"]["config"]["failed"], 2);

    router.folder.write("usher.toml", "[http]\nlisten = 'nowhere'");
    assert!(router.folder.run(&["status"]).failure().contains("--router and --token-file"));
}

#[test]
fn drain_holds_from_the_next_answer_and_shows_everywhere_until_it_is_lifted() {
    let router = sites::roomy();
    assert!(router.folder.run(&["drain", "fra", "--reason", "new switches"]).success().contains("fra is drained"));
    assert_eq!([mainz(&router), cluster_of(&router.resolve(NAME, BOSTON))], ["ams", "nyc"]);

    let status = router.folder.run(&["status"]).success();
    let has_row = |cells: [&str; 3]| status.lines().any(|line| line.split_whitespace().take(3).eq(cells));
    assert!(has_row(["fra", "drained", "0/2"]) && has_row(["ams", "ok", "2/2"]), "{status}");
    assert!(status.contains("new switches"), "{status}");
    assert_eq!(router.get("/api/v1/status").json()["clusters"][1]["state"], "drained");
    assert!(router.process.log().contains(r#"drained drain=fra reason="new switches""#));
    let metrics = router.metrics();
    assert_eq!(metrics.sum("usher_drains", &[("state", "drained")]), 1.0);
    assert_eq!(metrics.sum("usher_cluster_drained_ratio", &[("cluster", "fra")]), 1.0);
    router.folder.write("demand.csv", format!("{MAINZ},5\n"));
    for plan in [&["plan", "--json"][..], &["plan", "--json", "--demand", "demand.csv"]] {
        let plan: Value = serde_json::from_str(&router.folder.run(plan).success()).unwrap();
        assert_eq!(plan["before"]["clusters"][1]["state"], "drained");
    }

    assert!(router.folder.run(&["undrain", "fra"]).success().contains("lifted"));
    wait_until("Frankfurt's return", || mainz(&router) == "fra");
    assert!(router.folder.run(&["undrain", "fra"]).success().contains("nothing has changed"));
}

#[test]
fn drain_of_a_server_or_a_class_leaves_the_rest_of_the_cluster() {
    let router = sites::roomy();
    let video = "[class.video]\n[service.video]\nnames = ['video.cdn.example']\nclass = 'video'\n[service.web]";
    edit_config(&router, "[service.web]", video);
    router.folder.run(&["drain", "fra", "--class", "video"]).success();
    assert_eq!([cluster_of(&router.resolve("video.cdn.example", MAINZ)), mainz(&router)], ["ams", "fra"]);

    assert_eq!(send(&router, "PUT", "fra/192.0.2.12", "").json()["drain"]["target"], "fra/fra-2");
    assert_eq!(router.resolve(NAME, MAINZ).addresses(), [std::net::IpAddr::from([192, 0, 2, 11])]);
    assert_eq!(router.get("/api/v1/status").json()["clusters"][1]["capacity"], 500_000.0);
    assert_eq!(send(&router, "DELETE", "fra/fra-2", "").json()["remaining"][0]["target"], "fra:video");
    assert_eq!(mainz(&router), "fra");
}

#[test]
fn drain_that_the_rest_cannot_carry_needs_force() {
    let folder = sites::folder(100);
    let config = folder.read("usher.toml").replacen("capacity = 100\n", "capacity = 1e9\n", 1);
    folder.write("usher.toml", config + "[class.default]\nload_per_query = 1e4\n");
    let router = Router::start(folder);
    wait_until("more demand than the others can carry", || {
        assert_eq!(mainz(&router), "fra");
        router.get("/api/v1/status").json()["clusters"][1]["demand"].as_f64().unwrap() > 1e5
    });
    let refusal = send(&router, "PUT", "fra", "");
    let preview = &refusal.json()["preview"];
    assert!(refusal.status == 409 && preview["moves"][0]["from"] == "fra", "{refusal:?}");
    let error = router.folder.run(&["drain", "fra"]).failure();
    assert!(error.contains("cannot carry") && error.contains("--force"), "{error}");
    assert_eq!(send(&router, "PUT", "fra?dry_run=true", "").status, 409);
    assert_eq!(send(&router, "PUT", "fra?dry_run=true&force=true", "").json()["applied"], false);
    assert!(targets(&router).is_empty() && mainz(&router) == "fra");

    assert!(router.folder.run(&["drain", "fra", "--force"]).success().contains("OVERLOADED"));
    assert_ne!(mainz(&router), "fra");
}

#[test]
fn absurd_reports_keep_no_drain_from_being_previewed() {
    let router = Router::start(sites::folder(10_u64.pow(15)));
    wait_until("a demand beyond any capacity", || {
        mainz(&router);
        for server in ["fra-1", "fra-2"] {
            let report = json!({"cluster": "fra", "server": server, "load": 1e15});
            assert_eq!(router.post("/api/v1/reports", &report.to_string()).status, 204);
        }
        router.get("/api/v1/demand").json()["demand"][0]["demand"].as_f64() > Some(1e15)
    });
    let response = send(&router, "PUT", "fra?force=true", "");
    assert!(response.status == 200 && response.json()["preview"]["moves"][0]["from"] == "fra", "{response:?}");
}

#[test]
fn last_cluster_needs_force_even_without_demand_and_while_the_others_are_on_ramps() {
    let router = sites::roomy();
    for cluster in ["ams", "nyc"] {
        assert_eq!(send(&router, "PUT", cluster, r#"{"ramp_seconds": 86400}"#).json()["drain"]["state"], "draining");
    }
    assert!(router.folder.run(&["drain", "fra"]).failure().contains("no working IPv4 server"));
}

#[test]
fn ramp_ends_and_drain_expires_without_waiting_for_the_interval() {
    let mut router = sites::roomy();
    edit_config(&router, "'200ms'", "'60s'");
    router.folder.run(&["drain", "fra", "--ramp", "500ms"]).success();
    router.process.wait_for_log("ramp ended");
    wait_until("the end of the ramp", || router.get("/api/v1/status").json()["clusters"][1]["state"] == "drained");
    assert_eq!(mainz(&router), "ams");
    router.folder.run(&["drain", "fra", "--expires", "300ms"]).success();
    router.process.wait_for_log("drain expired");
    wait_until("Frankfurt's return", || mainz(&router) == "fra");
}

#[test]
fn drain_outlives_reloads_and_the_absence_of_its_target() {
    let router = sites::roomy();
    assert_eq!(send(&router, "PUT", "fra", "").status, 200);
    edit_config(&router, "[cluster.fra]", "[cluster.away]");
    assert_eq!(router.get("/api/v1/drains").json()["drains"][0]["state"], "absent");
    edit_config(&router, "[cluster.away]", "[cluster.fra]");
    assert_eq!(mainz(&router), "ams");
}

#[test]
fn wrong_orders_change_nothing() {
    let router = sites::roomy();
    for (target, body, status) in [
        ("frq", json!({}), 422),
        ("fra/ams-1", json!({}), 422),
        ("fra:video", json!({}), 422),
        ("fra/a/b", json!({}), 400),
        ("fra?dryrun=true", json!({}), 400),
        ("fra", json!({"ramp": 60}), 400),
        ("fra", json!({"ramp_seconds": -1}), 422),
        ("fra", json!({"expires_in_seconds": 1e300}), 422),
    ] {
        assert_eq!(send(&router, "PUT", target, &body.to_string()).status, status, "{target} {body}");
    }
    for method in ["PUT", "DELETE"] {
        let statuses = [router.cluster_token("fra"), "wrong".to_owned()]
            .map(|token| router.send(&token, method, "/api/v1/drains/fra", "").status);
        assert_eq!(statuses, [403, 401]);
    }
    assert!(router.folder.run(&["undrain", "frq"]).failure().contains("did you mean \"fra\""));
    assert!(targets(&router).is_empty());
}
