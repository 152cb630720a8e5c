//! curl follows redirects to real edges, and no request can bend where they lead. Second choices share their ranking.

use std::collections::BTreeSet;
use std::net::SocketAddr;

use crate::support::{Edge, Finished, Folder, Lineage, Response, Router, ZONE, request, tool, wait_until};

const NAME: &str = "a7.g.cdn.example";
const SECOND: &str = "second.cdn.example";
const MAINZ: &str = "198.51.100.0/24";
const IN_NEW_YORK: &str = "203.0.113.9";
const CHOICES: (&str, &str) = ("Accept", "application/vnd.usher.choices+json");

/// Two edges in Frankfurt, one in Amsterdam and one in New York. Loopback is in Mainz, and 127.0.0.1 is a listed proxy.
struct World {
    router: Lineage,
    edges: [Edge; 4],
    /// IPv4, then IPv6.
    listeners: Vec<SocketAddr>,
}

impl World {
    fn start() -> Self {
        let edges = Edge::group();
        let ([first, second, ams, nyc], port) = (edges.each_ref().map(Edge::ip), edges[0].port());
        edges.iter().for_each(|edge| edge.respond(200, &edge.ip().to_string()));
        let folder = Folder::with_config(&format!(
            "[redirect]\nlisten = ['127.0.0.1:0', '[::1]:0']\nforwarded_for_from = ['127.0.0.1']
            [[redirect.alias]]\nhost = 'Films.example'\nname = '{NAME}'
            [map]\nnetworks = ['networks.csv']
            [allocation]\ninterval = '100ms'
            [check.edge]\nkind = 'http'\nport = {port}\ninterval = '500ms'\nrise = 1\nfall = 3
            [cluster.fra]\nlocation = [50.11, 8.68]\ncheck = 'edge'\nservers = ['{first}', '{second}']
            [cluster.ams]\nlocation = [52.37, 4.90]\ncheck = 'edge'\nservers = ['{ams}']
            [cluster.nyc]\nlocation = [40.71, -74.01]\ncheck = 'edge'\nservers = ['{nyc}']
            [service.web]\nnames = ['a{{serial}}.g.cdn.example']\nredirect_to = 'http://{{address}}:{port}'
            when_down = 'servfail'
            [service.video]\nnames = ['*.v.cdn.example']\nredirect_hash = 'directory'
            redirect_to = 'https://{{server}}.{{cluster}}.cdn.example/{{host}}'
            [service.cold]\nnames = ['c{{serial}}.g.cdn.example']\nhome = ['nyc']
            [service.second]\nnames = ['{SECOND}']\nchoice = 2"
        ));
        let in_mainz = [MAINZ, "127.0.0.0/8", "::1/128"].map(|block| format!("{block},50.00,8.27\n")).concat();
        folder.write("networks.csv", format!("{in_mainz}203.0.113.0/24,40.7,-74.0\n"));
        folder.write("cdn.example.zone", format!("{ZONE}www CNAME {NAME}.\n"));
        let router = Lineage::replaceable(folder);
        let logged = || -> Vec<SocketAddr> {
            let log = router.process.log();
            log.lines().filter_map(|line| line.split_once("listening for redirects address=")?.1.parse().ok()).collect()
        };
        wait_until("both listeners", || logged().len() == 2);
        Self { listeners: logged(), router, edges }
    }

    fn get(&self, host: &str, target: &str, headers: &[(&str, &str)]) -> Response {
        request(self.listeners[0], "GET", target, &[&[("Host", host)], headers].concat(), b"")
    }

    fn location(&self, host: &str, target: &str) -> String {
        let response = self.get(host, target, &[]);
        response.header("Location").unwrap_or_else(|| panic!("{target}: {response:?}")).to_owned()
    }

    /// Which edge curl fetches the path from.
    fn curl(&self, path: &str) -> usize {
        let mut curl = tool("curl");
        curl.args(["-q", "-fsSL", "--noproxy", "*", "-H", &format!("Host: {NAME}")]);
        let body = Finished::run(curl.arg(format!("http://{}{path}", self.listeners[0]))).success();
        self.edges.iter().position(|edge| edge.ip().to_string() == body).unwrap()
    }

    fn kill(&mut self, edge: usize) {
        self.edges[edge].kill();
        let server = self.edges[edge].ip().to_string();
        wait_until("a verdict", || {
            self.router.metrics().values("usher_server_healthy", &[("server", &server)]) == [0.0]
        });
    }

    fn demand(&self) -> f64 {
        self.router.metrics().sum("usher_cluster_demand", &[])
    }
}

#[test]
fn curl_fetches_from_the_nearest_edge_and_then_from_the_next() {
    let mut world = World::start();
    let path = "/film/1.ts?token=a%2Fb";
    let listed = world.get(NAME, path, &[CHOICES]).json();
    let listed: Vec<_> = listed["choices"].as_array().unwrap().iter().map(|it| it["url"].as_str().unwrap()).collect();
    let explained = world.router.folder.run(&["explain", NAME, "--client", "127.0.0.1", "--path", path]).success();
    assert!(explained.contains(&format!("Redirect {} ", listed[0])), "{explained}");

    let first = world.curl(path);
    assert!(first < 2 && world.curl(path) == first);
    assert!(world.edges[first].requests().iter().any(|head| head.starts_with(&format!("GET {path} HTTP"))));
    wait_until("demand", || world.demand() > 0.0);

    let order = [first, 1 - first, 2, 3];
    assert_eq!(listed, order.map(|edge| format!("http://{}{path}", world.edges[edge].address)));
    for edge in order {
        assert_eq!(world.curl(path), edge);
        world.kill(edge);
    }
    assert_eq!(world.get(NAME, path, &[]).status, 503);
    let count = |result| world.router.metrics().sum("usher_redirect_requests_total", &[("result", result)]);
    assert_eq!(["redirected", "listed", "unavailable"].map(count), [6.0, 1.0, 1.0]);
}

#[test]
fn target_passes_through_and_never_changes_the_host() {
    let world = World::start();
    let at_edge = |target: &str| [0, 1].map(|edge| format!("http://{}{target}", world.edges[edge].address));
    for target in ["//b.example/", "/\\b.example", "/@b.example", "/%0d%0aX:%20y", "/a/../b", "/a?", "/é?{host}=%zz"] {
        assert!(at_edge(target).contains(&world.location(NAME, target)), "{target}");
    }
    assert!(at_edge("/?a").contains(&world.location("b.example", &format!("http://{NAME}?a"))));
    assert_eq!(world.location("WWW.cdn.example.:80", "/a"), world.location(NAME, "/a"));
    assert_eq!(world.location("films.example", "/a"), world.location(NAME, "/a"));

    let long = "/a".repeat(5000);
    for (host, target, status) in [
        ("b.example", "/", 404),
        ("ns1.cdn.example", "/", 404),
        ("a/b?.v.cdn.example", "/", 404),
        (NAME, "http://b.example/", 404),
        (NAME, "http://a7.g.cdn.example:1@b.example/", 404),
        (NAME, "@b.example", 400),
        (NAME, "*", 400),
        (NAME, "/a\rX:y", 400),
        (NAME, &long, 414),
    ] {
        let response = world.get(host, target, &[]);
        assert_eq!((response.status, response.header("Location")), (status, None), "{host} {target}");
    }
    assert_eq!(world.get(NAME, "/", &[("Host", NAME)]).status, 400);

    let send = |method| request(world.listeners[0], method, "/", &[("Host", NAME)], b"");
    assert_eq!(["HEAD", "OPTIONS", "POST"].map(|method| send(method).status), [302, 204, 405]);
    assert_eq!(send("GET").header("Cache-Control"), Some("private, max-age=20"));
    let listed = world.get(NAME, "/", &[CHOICES]);
    assert_eq!(
        [listed.header("Access-Control-Allow-Origin"), listed.header("Content-Type")],
        [Some("*"), Some(CHOICES.1)]
    );
}

#[test]
fn client_decides_the_cluster_and_the_hashed_part_the_server_also_after_an_upgrade() {
    let world = World::start();
    let cluster = |listener: usize| {
        let headers = [("Host", NAME), ("X-Forwarded-For", IN_NEW_YORK), CHOICES];
        request(world.listeners[listener], "GET", "/", &headers, b"").json()["choices"][0]["cluster"].clone()
    };
    assert_eq!([cluster(0), cluster(1)], ["nyc", "fra"], "only the listed proxy is believed");

    let starts = |path: fn(usize) -> String| -> BTreeSet<_> {
        let start = |path: String| world.location("x.v.cdn.example", &path).strip_suffix(&path).unwrap().to_owned();
        (0..20).map(path).map(start).collect()
    };
    let both = [0, 1].map(|edge| format!("https://{}.fra.cdn.example/x.v.cdn.example", world.edges[edge].ip()));
    assert_eq!(starts(|number| format!("/{number}/a.ts")), both.into());
    let before = starts(|number| format!("/a/{number}.ts"));
    assert_eq!(before.len(), 1);

    world.router.upgrade();
    assert_eq!(starts(|number| format!("/a/{number}.ts")), before);
    assert_eq!([cluster(0), cluster(1)], ["nyc", "fra"]);
}

#[test]
fn alias_is_explained_and_must_stand_for_a_steered_name() {
    let config = |name| {
        format!(
            "[[redirect.alias]]\nhost = 'films.example'\nname = '{name}'
            [cluster.fra]\nservers = '127.0.1.1'\n[service.web]\nnames = '{NAME}'"
        )
    };
    let explain = ["explain", "films.example", "--client", "::1", "--path", "/a", "--offline"];
    let explained = Folder::with_config(&config(NAME)).run(&explain).success();
    assert!(explained.contains("Redirect http://127.0.1.1/a "), "{explained}");
    let refused = Folder::with_config(&config("ns1.cdn.example")).run(&["check"]).failure();
    assert!(refused.contains("this name is not steered"), "{refused}");
}

#[test]
fn second_choice_is_the_next_healthy_cluster_and_no_demand() {
    let mut world = World::start();
    let ips = world.edges.each_ref().map(Edge::ip);
    let second = |router: &Router| router.resolve(SECOND, MAINZ).addresses();
    assert_eq!(second(&world.router), [ips[2]]);
    assert_eq!(world.location(SECOND, "/a"), format!("http://{}/a", ips[2]));
    wait_until("the count", || world.router.metrics().sum("usher_cluster_answers_total", &[("cluster", "ams")]) == 2.0);
    assert_eq!(world.demand(), 0.0);
    let explained = world.router.folder.run(&["explain", SECOND, "--client", MAINZ]).success();
    assert!(explained.contains(&format!("Answer   {} (ams)", ips[2])), "{explained}");
    assert!(explained.contains("the first choice, and this service gives the second"), "{explained}");

    world.kill(2);
    assert_eq!(second(&world.router), [ips[3]]);
    world.kill(3);
    assert_eq!(BTreeSet::from_iter(second(&world.router)), [ips[0], ips[1]].into());
}

#[test]
fn redirects_go_home_until_they_open_the_near_cluster_for_their_serial_alone() {
    let mut world = World::start();
    let (hot, cold) = ("c7.g.cdn.example", "c8.g.cdn.example");
    let home = format!("http://{}/a", world.edges[3].ip());
    assert_eq!(world.location(hot, "/a"), home);
    wait_until("fra to be opened", || world.location(hot, "/a") != home);
    assert_eq!(world.router.metrics().values("usher_cluster_opened_serials", &[("cluster", "fra")]), [1.0]);
    assert_eq!(world.router.resolve(hot, MAINZ).addresses().len(), 2, "queries follow");
    assert_eq!(world.location(cold, "/a"), home);
    let explained = world.router.folder.run(&["explain", cold, "--client", MAINZ]).success();
    assert!(explained.contains("not opened for this serial, whose home is nyc"), "{explained}");

    world.kill(3);
    assert_ne!(world.location(cold, "/a"), home);
}
