use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::config::Config;
use crate::input::{Diagnostics, Source};

const FRA: &str = "[cluster.fra]\nservers = ['192.0.2.1']\n";

#[track_caller]
pub(super) fn errors(text: &str) -> Diagnostics {
    let mut diagnostics = Diagnostics::default();
    assert!(Config::parse(&Source::new("usher.toml", text), &mut diagnostics).is_none(), "accepted: {text}");
    diagnostics
}

/// Each case follows `start`. It must give one error, which points where `§` stands and says the words beside it.
#[track_caller]
pub(super) fn refuses(start: &str, cases: &[(&str, &str)]) {
    for (case, words) in cases {
        let text = format!("{start}{case}");
        let (before, after) = text.split_once('§').unwrap();
        let (line, column) = (before.split('\n').count(), before.rsplit('\n').next().unwrap().chars().count() + 1);
        let diagnostics = errors(&format!("{before}{after}"));
        let shown = diagnostics.to_string();
        assert_eq!(diagnostics.errors(), 1, "{shown}");
        assert!(shown.contains(&format!("usher.toml:{line}:{column}\n")) && shown.contains(words), "{case}\n{shown}");
    }
}

#[test]
fn misspelt_keys_and_names_suggest_the_nearest() {
    refuses(
        FRA,
        &[
            ("§capacty = 1", "did you mean \"capacity\"?"),
            ("[§clusters.ams]", "did you mean \"cluster\"?"),
            ("[cluster.ams]\n§server = ['192.0.2.2']", "did you mean \"servers\"?"),
            ("[[rule]]\nmatch = 'default'\nprefer = [§'frq']", "did you mean \"fra\"?"),
            ("[[rule]]\nmatch = §'contry:DE'\nprefer = 'fra'", "did you mean \"country:\"?"),
            ("class_capacity = { §vidoe = 1 }\n[class.video]", "did you mean \"video\"?"),
            ("check = §'edge'", "none is defined"),
            ("[class.video]\npool = §'big'", "unknown pool \"big\""),
            ("[check.edge]\nkind = §'htps'", "did you mean \"https\"?"),
        ],
    );
}

#[test]
fn redirect_target_names_an_edge_and_nothing_of_the_request() {
    refuses(
        "[cluster.a]\nservers = '192.0.2.1'\n[service.a]\nnames = 'a.example'\n",
        &[
            ("redirect_to = §'{address}'", "the start of a URL"),
            ("redirect_to = §'http://a.example'", "{server} or {cluster}"),
            ("redirect_to = §'http://{server}.{host}'", "{server} or {cluster}"),
            ("redirect_to = §'http://{address}:0'", "a port"),
            ("redirect_to = §'http://{address}/a?b'", "a path"),
            ("redirect_hash = §0", "a whole number"),
            ("choice = §3", "a whole number"),
        ],
    );
}

#[test]
fn listener_under_a_wildcard_of_its_family_and_port_is_refused() {
    refuses(
        "",
        &[
            ("[dns]\nlisten = ['0.0.0.0:53', §'127.0.0.1:53', '[::1]:53', '127.0.0.1:54']", "0.0.0.0:53 already"),
            (
                "[dns.encrypted]\ncertificate_file = 'a'\nkey_file = 'a'\ntls = §'[::1]:853'\nhttps = '[::]:853'",
                "[::]:853 already",
            ),
        ],
    );
}

#[test]
fn tables_of_the_wrong_shape_say_how_to_write_them() {
    refuses(
        "",
        &[
            ("§[zone]\nname = 'a'", "[[zone]]"),
            ("§[[cluster]]\nname = 'fra'", "[cluster.NAME]"),
            ("[cluster]\n§servers = []", "[cluster.NAME]"),
            ("dns = §53", "expected a table"),
            ("§[[zone]]\nname = 'a'", "missing key \"file\""),
            ("§[cluster.fra]", "missing key \"servers\""),
            ("[cluster.§'a/b']\nservers = '192.0.2.1'", "invalid cluster name"),
            ("[class.§'..']", "invalid class name"),
            ("[dns]\nthreads = 1\n§threads = 2", "duplicate key"),
        ],
    );
}

#[test]
fn wrong_servers_are_refused() {
    refuses(
        "[service.edge]\nnames = 'cdn.example'\n[cluster.fra]\nservers = ",
        &[
            ("[§'0.03']", "expected an address"),
            ("[§0.03]", "expected an address"),
            ("[§'192.0.2.01']", "expected an address"),
            ("[§'0.0.0.0']", "not the address of one machine"),
            ("§[]", "a list of 1 to 10000"),
            ("[§{ name = 'a' }]", "no address"),
            ("[{ ipv4 = §'2001:db8::1' }]", "its key is ipv6"),
            ("[{ ipv4 = '192.0.2.1', weight = §-1 }]", "\"weight\""),
            ("[{ ipv4 = '192.0.2.1', weight = §0 }]", "\"weight\""),
            ("[{ ipv4 = '192.0.2.1', weight = §nan }]", "\"weight\""),
            ("[{ ipv4 = '192.0.2.1', weight = §inf }]", "\"weight\""),
            ("[{ ipv4 = '192.0.2.1', name = §'a\"b' }]", "a name is"),
            ("['192.0.2.1',\n§'192.0.2.1']", "the first is on line 4"),
            ("['192.0.2.1', §{ name = 'b', ipv4 = '192.0.2.1' }]", "duplicate server address"),
        ],
    );
}

#[test]
fn values_out_of_bounds_are_refused() {
    refuses(
        FRA,
        &[
            ("capacity = §-1", "from 0 to"),
            ("capacity = §'-1Gbps'", "from 0bps"),
            ("capacity = §'40GB'", "40Gbps"),
            ("capacity = §99999999999999999999", "from 0 to"),
            ("location = §[103.99, 1.35]", "latitude comes first"),
            ("location = [1, §181]", "-180 to 180"),
            ("location = §'50.11, 8.68'", "[latitude, longitude]"),
            ("prefer = §'10.0.0.0/33'", "from 0 to 32"),
            ("prefer = §'country:Germany'", "two-letter"),
            ("prefer = §'continent:XX'", "AF, AN"),
            ("[allocation]\ntarget = §90", "to 1"),
            ("[allocation]\ninterval = §2", "with its unit"),
            ("[allocation]\ninterval = §'0s'", "from 10ms"),
            ("[dns]\nthreads = §'2'", "without quotes"),
            ("[dns]\nlisten = §'127.0.0.1'", "and a port"),
        ],
    );
}

#[test]
fn checks_that_cannot_do_what_they_say_are_refused() {
    refuses(
        "",
        &[
            ("§[check.a]\nkind = 'tcp'", "missing key \"port\""),
            ("[check.a]\nkind = 'tcp'\nport = 80\nbody = §'ok'", "no effect"),
            ("[check.a]\nkind = 'http'\nsni = §'a.example'", "no effect"),
            ("[check.a]\nkind = 'https'\nverify = false\nca_file = §'ca.pem'", "no effect"),
            ("[check.a]\nkind = 'http'\ntimeout = §'0s'", "from 1ms"),
            ("[check.a]\nkind = 'http'\npath = §'healthz'", "starts with"),
            ("[check.a]\nkind = 'http'\nhost = §\"a\\r\\nb: c\"", "expected a host"),
            ("[check.a]\nkind = 'http'\nstatus = §'299-200'", "expected a status"),
        ],
    );
}

#[test]
fn wrong_services_are_refused() {
    let long = format!("names = §'{}{{serial}}.cdn.example'", "a".repeat(60));
    refuses(
        &format!("{FRA}[service.edge]\n"),
        &[
            ("names = §'g.a{serial}.cdn.example'", "only the first label"),
            ("names = §'{serial}{serial}.cdn.example'", "only the first label"),
            ("names = §'a..example'", "1 to 63"),
            ("names = §'bücher.example'", "xn--"),
            (&long, "too long with serial 2048"),
            ("names = 'a'\nserials = §[9, 1]", "rising order"),
            ("names = 'a'\nhome = [§'frq']", "did you mean \"fra\"?"),
            ("names = 'a'\nchoice = 2\nhome = §['fra']", "can have no home"),
            ("names = 'a'\nopen_at = §2", "does nothing without home"),
            (
                "names = 'a'\nhome = §['ams']\n[cluster.ams]\nservers = [{ ipv4 = '192.0.2.2', pool = 'b' }]",
                "does not carry",
            ),
            ("names = 'a'\nttl = §'1500ms'", "whole seconds"),
            ("names = 'a'\nanswers = §{ min = 4, max = 2 }", "min is above max"),
            ("names = 'a'\nanswers = { max = §17 }", "1 to 16"),
            ("names = 'a'\nwhen_down = §'srvfail'", "did you mean \"servfail\"?"),
        ],
    );
    refuses("", &[("§[service.edge]\nnames = 'cdn.example'", "no cluster can carry class \"default\"")]);
}

#[test]
fn contradictions_between_tables_are_refused() {
    refuses(
        FRA,
        &[
            ("[[zone]]\nname = 'a'\nfile = 'a'\n[[zone]]\nname = §'A.'\nfile = 'b'", "duplicate zone"),
            ("[service.a]\nnames = 'x'\n[service.b]\nnames = §'X'", "duplicate steered name"),
            ("[service.a]\nnames = '{serial}.x'\n[service.b]\nserials = [2048, 3000]\nnames = §'{serial}.x'", "line 4"),
            (
                "[[rule]]\nmatch = 'asn:1'\nprefer = 'fra'\n[[rule]]\nmatch = §'asn:1'\nprefer = 'fra'",
                "duplicate match",
            ),
            ("[cluster.b]\nservers = { ipv6 = '::1', pool = 'b' }\n[class.a]\nclusters = §'b'", "no server in pool"),
        ],
    );
}

#[test]
fn all_errors_come_at_once_in_the_order_of_the_file() {
    let text = "[service.a]\nnames = 'a'\nttl = 'soon'\n[cluster.a]\nservers = ['x',\n'y']\n[dns]\nlisen = []";
    let shown = errors(text).to_string();
    let lines: Vec<_> = shown.split("usher.toml:").skip(1).map(|place| &place[..1]).collect();
    assert_eq!(lines, ["3", "5", "6", "8"], "{shown}");
}

#[test]
fn lists_end_at_their_limit() {
    let classes = |count| (0..count).map(|index| format!("[class.c{index}]\n")).collect::<String>();
    assert_eq!(Config::from_toml(&classes(250)).classes.len(), 251);
    assert!(errors(&classes(300)).to_string().contains("the limit is 250"));
}

#[test]
fn deep_nesting_is_an_error_and_not_a_crash() {
    for text in [format!("a = {}", "[".repeat(100_000)), format!("{}a = 1", "a.".repeat(100_000))] {
        assert!(errors(&text).to_string().contains("invalid TOML"));
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn damaged_example_gives_a_config_or_an_error(
        at: prop::sample::Index,
        cut in 0..12_usize,
        put in "[\\[\\]{}\"=.,*a0é\n-]{0,3}",
    ) {
        let lines = include_str!("../../../config/usher.toml").lines();
        let mut text: String = lines.map(|line| line.split('#').next().unwrap().trim().to_owned() + "\n").collect();
        let at = at.index(text.len() - cut);
        text.replace_range(at..at + cut, &put);
        let mut diagnostics = Diagnostics::default();
        let config = Config::parse(&Source::new("usher.toml", text), &mut diagnostics);
        prop_assert_eq!(config.is_none(), diagnostics.to_string().contains("usher.toml:"));
    }
}
