//! `usher plan` gives the allocations that can be worked out by hand.

use serde_json::{Value, json};

use crate::sites::{self, MAINZ, NAME, cluster_of};
use crate::support::{Folder, Router, wait_until};

const BONN: &str = "198.51.100.0/25";
const DELFT: &str = "198.51.100.128/25";
const BOSTON: &str = "2001:db8::/32";

/// No zone and no service.
const CONFIG: &str = "[map]\nnetworks = ['networks.csv']\nlatency = ['latency.csv']\n[allocation]\ntarget = 1.0\n\
    [class.video]\nclusters = ['fra']\n\
    [cluster.ams]\ncapacity = 100\nservers = ['192.0.2.21']\n\
    [cluster.fra]\ncapacity = 100\nservers = ['192.0.2.11', { name = 'fra-2', ipv4 = '192.0.2.12' }]\n\
    [cluster.nyc]\ncapacity = 200\nservers = ['192.0.2.31']\n";

/// Each network has a cluster of its own 10 ms away, with room: 80 at fra, 60 at ams and 60 at nyc.
fn folder() -> Folder {
    let folder = Folder::empty();
    folder.write("usher.toml", CONFIG);
    folder.write("networks.csv", format!("{BONN},50.7,7.1,DE,NW\n{DELFT},52.0,4.4,NL\n{BOSTON},42.4,-71.1,US\n"));
    let rows = [(BONN, [20, 10, 100]), (DELFT, [10, 20, 80]), (BOSTON, [80, 100, 10])]
        .map(|(at, [ams, fra, nyc])| format!("{at},ams,{ams}\n{at},fra,{fra}\n{at},nyc,{nyc}\n"));
    folder.write("latency.csv", rows.concat());
    folder.write("demand.csv", format!("prefix,demand\n{BONN},80\n{DELFT},60\n{BOSTON},60\n"));
    folder
}

fn plan(folder: &Folder, options: &[&str]) -> Value {
    live_plan(folder, &[&["--demand", "demand.csv"], options].concat())
}

fn live_plan(folder: &Folder, options: &[&str]) -> Value {
    serde_json::from_str(&folder.run(&[&["plan", "--json"], options].concat()).success()).unwrap()
}

/// These fields of each item, with numbers to two decimals.
fn fields(list: &Value, names: &[&str]) -> Vec<String> {
    let text = |value: &Value| match value {
        Value::Number(number) => ((number.as_f64().unwrap() * 100.0).round() / 100.0).to_string(),
        other => other.to_string().replace('"', ""),
    };
    let line = |item: &Value| names.iter().map(|name| text(&item[name])).collect::<Vec<_>>().join(" ");
    list.as_array().unwrap().iter().map(line).collect()
}

fn loads(plan: &Value) -> Vec<String> {
    fields(&plan["clusters"], &["name", "capacity", "load"])
}

#[test]
fn config_without_services_plans_and_nothing_is_written() {
    let folder = folder();
    let plan = plan(&folder, &[]);
    assert_eq!(loads(&plan), ["ams 100 60", "fra 100 80", "nyc 200 60"]);
    assert_eq!(
        fields(&plan["assignments"], &["prefix", "class", "cluster", "demand"]),
        [format!("{BONN} default fra 80"), format!("{DELFT} default ams 60"), format!("{BOSTON} default nyc 60")]
    );
    assert_eq!(folder.path().read_dir().unwrap().count(), 4);
}

#[test]
fn whole_amounts_are_split_without_a_rounding_error() {
    for scale in [1_u64, 1_000_000_007] {
        let folder = folder();
        folder.write("usher.toml", CONFIG.replace("= 100", &format!("= {}", 100 * scale)).replace("= 200", "= 1e15"));
        folder.write("demand.csv", format!("{BONN},{}\n", 317 * scale));
        let plan = plan(&folder, &[]);
        for (index, expected) in [100, 100, 117].map(|part| (part * scale) as f64).into_iter().enumerate() {
            assert_eq!(plan["assignments"][index]["demand"], expected);
            assert_eq!(plan["clusters"][index]["load"], expected);
        }
    }
}

#[test]
fn built_in_table_places_clients_without_a_service() {
    let folder = folder();
    let cluster = |name, at, host| format!("[cluster.{name}]\nlocation = [{at}]\nservers = ['192.0.2.{host}']\n");
    folder.write("usher.toml", cluster("lon", "51.5, -0.1", 1) + &cluster("sfo", "37.6, -122.4", 2));
    folder.write("demand.csv", "81.2.69.0/24,1.5Gbps\n171.64.0.0/16,7\n");
    assert_eq!(loads(&plan(&folder, &[])), ["lon null 1500000000", "sfo null 7"]);
}

/// Amsterdam is 40 short. Delft loses 70 ms in New York and Bonn 80, so Delft gives way.
/// The mean is (80 × 20 + 20 × 10 + 40 × 80 + 60 × 10) / 200.
#[test]
fn drain_shows_who_moves_and_what_it_costs() {
    let text = folder().run(&["plan", "--demand", "demand.csv", "--drain", "fra"]).success();
    let expected = "\
CLUSTER  STATE    CAPACITY  BEFORE  USED  AFTER  USED  CHANGE
ams      full          100      60   60%    100  100%     +40
fra      drained  100 -> 0      80   80%      0           -80
nyc      ok            200      60   30%    100   50%     +40

Demand           200
Mean round trip  10.0 ms -> 28.0 ms
p95 round trip   10.0 ms -> 80.0 ms
Over capacity    0

60% of the demand moves (120):
FROM  TO   DEMAND          ROUND TRIP  WHO
";
    assert!(text.starts_with(expected), "{text}");
    assert!(text.contains("fra   ams      80  10.0 ms -> 20.0 ms  198.51.100.0/25 ("), "{text}");
    assert!(text.contains("ams   nyc      40  10.0 ms -> 80.0 ms  198.51.100.128/25 (NL)\n"), "{text}");
}

#[test]
fn half_the_servers_are_like_half_the_capacity() {
    for change in [["--drain", "fra/fra-2"], ["--capacity", "fra=50%"], ["--capacity", "fra=50"]] {
        let plan = plan(&folder(), &change);
        assert_eq!(loads(&plan), ["ams 100 90", "fra 50 50", "nyc 200 60"]);
        assert_eq!(loads(&plan["before"]), ["ams 100 60", "fra 100 80", "nyc 200 60"]);
        assert_eq!(fields(&plan["moves"], &["from", "to", "demand"]), ["fra ams 30"]);
    }
}

/// Bonn grows to 120, of which 20 spill. Half of Delft's addresses go silent, and the rest of the world halves.
#[test]
fn most_specific_scale_wins() {
    let scales = ["--scale=default=50%", "--scale=region:DE-NW=1.5", "--scale=198.51.100.192/26=0"];
    let plan = plan(&folder(), &scales);
    assert_eq!(loads(&plan), ["ams 100 35", "fra 100 100", "nyc 200 30"]);
    assert_eq!(fields(&plan["moves"], &["from", "to", "demand"]), ["fra ams 20"]);
}

#[test]
fn wide_rows_spread_around_narrower_ones_and_repeats_add_up() {
    let folder = folder();
    folder.write("demand.csv", "198.51.100.0/24,30\n198.51.100.0/26,5\n198.51.100.0/26,7\n2001:DB8::1,0\n");
    assert_eq!(
        fields(&plan(&folder, &[])["assignments"], &["prefix", "cluster", "demand"]),
        [
            "198.51.100.0/24 ams 20",
            "198.51.100.0/24 fra 10",
            "198.51.100.0/26 fra 5",
            "198.51.100.0/26 fra 7",
            "2001:DB8::1 nyc 0"
        ]
    );
}

#[test]
fn candidate_is_compared_by_name() {
    let folder = folder();
    let rule = "[[rule]]\nmatch = ['198.51.100.0/26']\nprefer = ['lon']\n[cluster.lon]\nservers = ['192.0.2.41']\n";
    folder.write("next.toml", format!("{CONFIG}{rule}"));
    let plan = plan(&folder, &["--candidate", "next.toml"]);
    assert_eq!(loads(&plan), ["ams 100 60", "fra 100 40", "lon null 40", "nyc 200 60"]);
    assert_eq!(fields(&plan["moves"], &["prefix", "from", "to", "demand"]), [format!("{BONN} fra lon 40")]);
}

#[test]
fn each_failure_fails_on_overload_and_on_stranded_demand() {
    let folder = folder();
    let arguments = ["plan", "--demand", "demand.csv", "--each-failure"];
    // Without New York, 200 fit exactly.
    assert!(folder.run(&arguments).success().contains("Any one site can be lost"));

    folder.write("demand.csv", folder.read("demand.csv").replace("demand", "demand,class") + BONN + ",10,video\n");
    let finished = folder.run(&[&arguments[..], &["--json"]].concat());
    let plan: Value = serde_json::from_str(&finished.stdout).unwrap();
    assert_eq!(
        fields(&plan["failures"], &["cluster", "survives", "over_capacity", "stranded"]),
        ["ams true 0 0", "fra false 0 10", "nyc false 10 0"]
    );
    assert!(finished.failure().contains("2 sites cannot be lost: fra, nyc"));
}

#[test]
fn mistakes_are_named() {
    let folder = folder();
    for (option, code, message) in [
        ("--drain=frq", 1, "did you mean \"fra\""),
        ("--drain=fra/fra-3", 1, "has no server"),
        ("--scale=country:JP=2", 1, "applies to no demand"),
        ("--scale=country:DE=+20%", 2, "without a sign"),
        ("--capacity=fra=NaN", 2, "a capacity is like"),
    ] {
        let finished = folder.run(&["plan", "--demand", "demand.csv", option]);
        assert!(finished.code == Some(code) && finished.stderr.contains(message), "{finished:?}");
    }
    for (rows, message) in [("::1,5\n::2,-1\n", "demand.csv:2:5"), ("::1,5,vidoe\n", "\"video\""), ("", "no demand")] {
        folder.write("demand.csv", rows);
        let errors = folder.run(&["plan", "--demand", "demand.csv"]).failure();
        assert!(errors.contains(message), "{errors}");
    }
}

#[test]
fn live_plan_follows_the_routers_round_trips_and_health_onto_another_map() {
    let router = Router::start(sites::folder(1_000_000));
    let measured = [("fra", 50), ("ams", 30), ("nyc", 90)];
    let posted = measured.map(|(cluster, rtt)| json!({"prefix": MAINZ, "cluster": cluster, "rtt_ms": rtt}));
    assert_eq!(router.post("/api/v1/latency", &json!(posted).to_string()).status, 204);
    assert_eq!(router.post("/api/v1/reports", r#"{"cluster": "ams", "healthy": false}"#).status, 204);
    let folder = &router.folder;
    let seats = |options: &[&str]| fields(&live_plan(folder, options)["assignments"], &["prefix", "cluster", "rtt_ms"]);
    wait_until("demand and round trips", || {
        cluster_of(&router.resolve(NAME, MAINZ)) == "fra" && seats(&[]) == [format!("{MAINZ} fra 50")]
    });
    assert_eq!(seats(&["--drain", "fra"]), [format!("{MAINZ} nyc 90")]);

    let rule = "[[rule]]\nmatch = ['198.51.100.128/25']\nprefer = ['nyc']\n";
    folder.write("next.toml", folder.read("usher.toml") + rule);
    assert_eq!(seats(&["--candidate", "next.toml"]), [format!("{MAINZ} fra 50"), format!("{MAINZ} nyc 90")]);

    assert!(router.stop().run(&["plan"]).failure().contains("--demand FILE plans without one"));
}
