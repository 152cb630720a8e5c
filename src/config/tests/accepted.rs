use std::net::IpAddr;
use std::path::Path;
use std::time::Duration;

use hickory_proto::rr::Name;

use crate::config::*;
use crate::input::{Diagnostics, Source};

const FRA: &str = "[cluster.fra]\nservers = ['192.0.2.1']\n";

fn name(text: &str) -> Name {
    Name::from_ascii(text).unwrap()
}

fn service(keys: &str) -> Service {
    Config::from_toml(&format!("{FRA}[service.edge]\nnames = ['cdn.example']\n{keys}")).services.remove(0)
}

fn check(keys: &str) -> Check {
    Config::from_toml(&format!("[check.edge]\n{keys}")).checks.remove(0)
}

#[test]
fn empty_file_listens_on_loopback_and_has_the_default_class() {
    let config = Config::from_toml("");
    assert_eq!(config.dns.listen, ["127.0.0.1:5300".parse().unwrap()]);
    assert_eq!(config.http.listen, "127.0.0.1:9353".parse().unwrap());
    assert_eq!(config.state_dir, Path::new("state"));
    assert!(config.dns.follow_steered_cname);
    assert_eq!((config.allocation.interval, config.allocation.target), (Duration::from_secs(2), 0.9));
    assert_eq!(config.classes[0].name, "default");
}

#[test]
fn dns_keys_reach_the_model() {
    let dns = Config::from_toml(
        "[dns]
        listen = ['[::1]:53', '127.0.0.1:0', '127.0.0.1:0']
        threads = 0x10
        nsid = 'ns1'
        follow_steered_cname = false
        tcp = { max_connections = 1_000, max_connections_per_client = 3, idle_timeout = '1m 30s' }",
    )
    .dns;
    assert_eq!((dns.listen.len(), dns.threads, dns.nsid.as_deref()), (3, Some(16), Some("ns1")));
    assert!(!dns.follow_steered_cname);
    assert_eq!((dns.tcp.max_connections, dns.tcp.max_connections_per_client), (1000, 3));
    assert_eq!(dns.tcp.idle_timeout, Duration::from_secs(90));
}

#[test]
fn paths_are_relative_to_the_file() {
    let source = Source::new("/etc/usher/usher.toml", "[map]\ngeo = '/var/city.mmdb'\ngeofeeds = 'feeds/isp.csv'");
    let config = Config::parse(&source, &mut Diagnostics::default()).unwrap();
    assert_eq!(config.state_dir, Path::new("/etc/usher/state"));
    assert_eq!(config.map.geo.unwrap().path, Path::new("/var/city.mmdb"));
    assert_eq!(config.map.geofeeds[0].path, Path::new("/etc/usher/feeds/isp.csv"));
    assert_eq!(config.map.geofeeds[0].span.line(), 3);
}

#[test]
fn ids_follow_names_and_not_the_order_of_the_file() {
    let config = Config::from_toml(
        "rule = [{ match = 'default', prefer = ['sin', 'ams'] }]
        cluster.sin.servers = [{ ipv4 = '192.0.2.1' }, { ipv4 = '192.0.2.2', pool = 'big' }]
        cluster.ams.servers = ['2001:DB8::1']
        class.video.pool = 'big'
        class.api.clusters = ['ams']",
    );
    assert_eq!(config.rules[0].prefer, [ClusterId(1), ClusterId(0)]);
    assert_eq!(config.rules[0].classes, [ClassId(0), ClassId(1), ClassId(2)]);
    assert_eq!(config.clusters[1].servers, [ServerId(1), ServerId(2)]);
    assert_eq!((config.servers[0].name.as_str(), config.servers[0].cluster), ("2001:db8::1", ClusterId(0)));
    let classes: Vec<_> = config.classes.iter().map(|class| (class.name.as_str(), &class.clusters[..])).collect();
    let (ams, sin) = (ClusterId(0), ClusterId(1));
    assert_eq!(classes, [("api", &[ams][..]), ("default", &[ams, sin]), ("video", &[sin])]);
}

#[test]
fn cluster_keys_reach_the_model() {
    let config = Config::from_toml(
        "check = { a.kind = 'icmp', b.kind = 'icmp' }
        class.video = {}
        [cluster.gru]
        location = [-23.43, -46]
        capacity = '40Gbps'
        class_capacity = { video = 3e10, default = 0 }
        check = 'b'
        servers = ['192.0.2.1', { name = 'gru-2', ipv6 = '2001:db8::2', weight = 2.5, check = 'a', probe_address = '::1' }]",
    );
    let (cluster, servers) = (&config.clusters[0], &config.servers);
    assert_eq!(cluster.location, Some(Location { latitude: -23.43, longitude: -46.0 }));
    assert_eq!((cluster.capacity, config.load_unit), (Some(4e10), LoadUnit::BitsPerSecond));
    assert_eq!(cluster.class_capacity, [(ClassId(0), 0.0), (ClassId(1), 3e10)]);
    assert_eq!((servers[0].weight, servers[0].check), (1.0, Some(CheckId(1))));
    assert_eq!((servers[1].weight, servers[1].check, servers[1].ipv4), (2.5, Some(CheckId(0)), None));
    assert_eq!(servers[1].probe_address, Some("::1".parse().unwrap()));
}

#[test]
fn matches_are_read_in_any_case() {
    let config = Config::from_toml(&format!(
        "{FRA}prefer = ['2001:db8::/32', 'ASN:AS3320', 'region:de-Baden-Württemberg', 'country: de', 'continent:eu', 'default']"
    ));
    let selectors: Vec<_> = config.clusters[0].prefer.iter().map(|each| each.selector.clone()).collect();
    let expected = [
        Selector::Prefix("2001:db8::/32".parse().unwrap()),
        Selector::Asn(3320),
        Selector::Region { country: *b"DE", region: "Baden-Württemberg".into() },
        Selector::Country(*b"DE"),
        Selector::Continent(*b"EU"),
        Selector::Default,
    ];
    assert_eq!(selectors, expected);
}

#[test]
fn https_check_has_its_own_port_and_takes_status_ranges() {
    let check = check("kind = 'https'\nhost = 'a.example:8443'\nstatus = [200, '301-302', '4xx']\nverify = false");
    let Probe::Http(probe) = check.probe else { panic!("{check:?}") };
    assert_eq!((probe.port, probe.path.as_str(), probe.host.as_deref()), (443, "/", Some("a.example:8443")));
    assert_eq!(probe.status, [200..=200, 301..=302, 400..=499]);
    assert!(!probe.tls.unwrap().verify);
    assert_eq!((check.rise, check.fall), (2, 3));
}

#[test]
fn default_timeout_fits_a_short_interval() {
    assert_eq!(check("kind = 'icmp'").timeout, Duration::from_secs(1));
    assert_eq!(check("kind = 'icmp'\ninterval = '200ms'").timeout, Duration::from_millis(200));
}

#[test]
fn steered_names_are_absolute_and_in_lower_case() {
    let text = format!("{FRA}[service.edge]\nnames = ['A{{serial}}-x.G.cdn.example.', '*.Img.cdn.example']");
    let names = Config::from_toml(&text).services.remove(0).names;
    let serial = Pattern::Serial { before: "a".into(), after: "-x".into(), parent: name("g.cdn.example.") };
    assert_eq!(names[0].pattern, serial);
    let Pattern::Name(wildcard) = &names[1].pattern else { panic!("{names:?}") };
    assert_eq!(wildcard.to_ascii(), "*.img.cdn.example.");
}

#[test]
fn service_keys_reach_the_model() {
    let plain = service("");
    assert_eq!((plain.ttl, plain.answers, plain.when_down), (20, 2..=8, WhenDown::Serve));
    assert_eq!(plain.serials, Serial(1)..=Serial(2048));
    assert_eq!((service("ttl = '2m'").ttl, service("ttl = 0").ttl), (120, 0));
    assert_eq!(service("when_down = 'servfail'").when_down, WhenDown::ServFail);
    let sorry = IpAddr::from([192, 0, 2, 9]);
    assert_eq!(service("when_down = ['::ffff:192.0.2.9']").when_down, WhenDown::Addresses(vec![sorry]));
}

#[test]
fn bound_of_answers_that_is_left_out_gives_way() {
    for (written, bounds) in [("{ max = 1 }", 1..=1), ("{ max = 4 }", 2..=4), ("{ min = 12 }", 12..=12), ("3", 3..=3)] {
        assert_eq!(service(&format!("answers = {written}")).answers, bounds);
    }
}

#[test]
fn shipped_example_listens_on_loopback_and_probes_nothing() {
    let config = Config::from_toml(include_str!("../../../config/usher.toml"));
    assert!(config.dns.listen.iter().chain([&config.http.listen]).all(|address| address.ip().is_loopback()));
    assert!(!config.servers.is_empty() && config.servers.iter().all(|server| server.check.is_none()));
}

#[test]
fn example_in_the_manual_steers() {
    let manual = include_str!("../../../docs/configuration.md");
    let example = manual.split("```").nth(1).unwrap().strip_prefix("toml").unwrap();
    assert_eq!(Config::from_toml(example).services.len(), 1);
}

#[test]
fn zone_may_say_that_it_is_not_signed() {
    assert_eq!(Config::from_toml("[[zone]]\nname = 'a'\nfile = 'a'\ndnssec = false").zones.len(), 1);
}

#[test]
fn only_rule_whose_clusters_cannot_answer_gets_a_warning() {
    let warnings = |rest: &str| {
        let text = format!(
            "{FRA}[cluster.ams]\nservers = ['192.0.2.2', '2001:db8::2']\n[service.edge]\nnames = 'cdn.example'
            [[rule]]\nmatch = 'default'\n{rest}"
        );
        let mut diagnostics = Diagnostics::default();
        assert!(Config::parse(&Source::new("usher.toml", text), &mut diagnostics).is_some());
        (diagnostics.warnings(), diagnostics.to_string())
    };
    for sound in ["prefer = 'fra'", "prefer = ['fra', 'ams']\nonly = true"] {
        assert_eq!(warnings(sound).0, 0);
    }
    for (rule, record_type) in [
        ("prefer = 'fra'\nonly = true", "AAAA"),
        ("prefer = 'ams'\nonly = true\n[class.default]\nclusters = 'fra'", "A"),
    ] {
        let (count, shown) = warnings(rule);
        assert!(count == 1 && shown.contains(&format!("SERVFAIL for {record_type} in")), "{shown}");
    }
}
