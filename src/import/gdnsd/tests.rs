//! Converts small setups, and loads what comes out. `tests/peers` holds the answers against gdnsd's own.

use std::fs;

use crate::config::Config;
use crate::import::Converted;
use crate::input::Diagnostics;

const APEX: &str = "@ 900 SOA ns.other. admin.other. 1 2 3 4 900\n@ NS ns.other.\n";

struct Imported {
    converted: Converted,
    config: Config,
    notes: String,
}

/// The zone `example.org` has [`APEX`] and then `records`.
fn attempt(config: &str, records: &str, more: &[(&str, &str)]) -> Result<Imported, String> {
    let folder = tempfile::tempdir().unwrap();
    let zone = format!("{APEX}{records}");
    for (name, text) in [("config", config), ("zones/example.org", &zone), ("admin_state", "")].iter().chain(more) {
        let path = folder.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, text).unwrap();
    }
    let shorten = |text: String| text.replace(&format!("{}/", folder.path().display()), "");
    let converted = super::convert(folder.path(), None).map_err(|error| shorten(error.to_string()))?;
    let mut diagnostics = Diagnostics::default();
    let config = converted.check(folder.path(), &mut diagnostics).ok_or_else(|| diagnostics.to_string())?;
    let notes = shorten(converted.notes.iter().map(|note| format!("{note}\n")).collect());
    Ok(Imported { converted, config, notes })
}

fn import(config: &str, records: &str, more: &[(&str, &str)]) -> Imported {
    attempt(config, records, more).unwrap_or_else(|error| panic!("{error}"))
}

/// `map` starts on line 2.
fn geoip(map: &str) -> String {
    format!(
        "plugins => {{ geoip => {{ maps => {{ m => {{ datacenters => [a, b]\n{map}\n}} }}
        resources => {{ www => {{ map => m, dcmap => {{ a => 192.0.2.1, b => 192.0.2.2 }} }} }} }} }}"
    )
}

impl Imported {
    /// There is just one note for each of `starts`, in this order.
    #[track_caller]
    fn notes_start(&self, starts: &[&str]) {
        let is_alike = self.notes.lines().zip(starts).all(|(note, start)| note.starts_with(start));
        assert!(is_alike && self.notes.lines().count() == starts.len(), "{}", self.notes);
    }

    #[track_caller]
    fn config_has(&self, part: &str) {
        assert!(self.converted.config.contains(part), "{}", self.converted.config);
    }
}

#[test]
fn one_code_means_another_place_at_each_level() {
    let map = "map => { NA => { default => b, CA => b, US => { CA => b, DE => b } }, AF => { NA => b }, SA => b
        AS => { SA => b }, EU => { DE => b } }";
    let imported = import(&geoip(map), "www DYNA geoip!www", &[]);
    imported.notes_start(&[]);
    let matches: Vec<_> = imported.config.rules[1].matches.iter().map(|it| it.selector.clone()).collect();
    let expected = "continent:NA country:CA region:US-CA region:US-DE country:NA continent:SA country:SA country:DE";
    assert_eq!(matches, Vec::from_iter(expected.split(' ').map(|it| crate::config::parse_selector(it).unwrap())));
    imported.config_has("match = [\"default\"]\nprefer = [\"a\", \"b\"]\nonly = true");
}

#[test]
fn losses_in_a_map_are_listed_by_line() {
    let map = "geoip2_db => gone.mmdb\nignore_ecs => true\nmap => { EU => {\nFR => { Paris => b }\nEU => b\nDE => []\n\
        NL => c } }\nnets => nets.txt";
    let imported =
        import(&geoip(map), "www DYNA geoip!www", &[("geoip/nets.txt", "::10.0.0.0/104 => b\n10.0.0.0/8 => a")]);
    imported.notes_start(&[
        "config:2: cannot use the database",
        "config:3: usher always steers by",
        "config:5: usher has no rules for cities; Paris",
        "config:6: no address is in a country EU",
        "config:7: www has no site in this list",
        "config:8: expected one of the map's datacenters, not \"c\"",
        "config:9: this file's nets are copied",
        "geoip/nets.txt:2: an earlier line has the network 10.0.0.0/8",
    ]);
    assert!(imported.config.map.geo.is_none());
    imported.config_has("match = [\"10.0.0.0/8\"]\nprefer = [\"b\"]");
}

#[test]
fn includes_take_files_globs_and_folders() {
    let config = "options={listen=$include{\"the list\"} $include{gone} dns_port=5\\0513}\n\
        plugins={multifo={$include{r/*.cfg},$include{s}}}";
    let files = [
        ("the list", "[127.0.0.1 \"[::1]:54\"] ; both"),
        ("r/1.cfg", "one => [192.0.2.1, 192.0.2.2]"),
        ("r/2.cfg", "$include{../two}"),
        ("r/.hidden.cfg", "{"),
        ("two", "two => [192.0.2.3, 192.0.2.4]"),
        ("s/x", "{% if spare %}\nspare => [192.0.2.5]"),
    ];
    let imported = import(config, "a DYNA multifo!one\nb DYNC multifo!two", &files);
    assert_eq!(imported.config.dns.listen, ["127.0.0.1:533".parse().unwrap(), "[::1]:54".parse().unwrap()]);
    assert_eq!(imported.config.servers.len(), 4);
    imported.notes_start(&[
        "config:1: there is no file gone",
        "s/x:1: this is a template",
        "s/x:2: no name in a zone uses",
    ]);
}

#[test]
fn config_that_cannot_be_parsed_is_a_located_error() {
    for (config, place, cause) in [
        ("options => {\nlisten => any", "config:1:12", "never closed"),
        ("options => {}\noptions => {}", "config:2:1", "set twice"),
        ("options => { nsid => \"é }", "config:1:", "quote is never closed"),
        ("options => { nsid => \\999 }", "config:1:", "an escape"),
        ("options {}", "config:1:9", "expected =>"),
        ("$include{config}", "config:1:1", "include itself"),
        (&format!("a => {}", "[".repeat(9999)), "config:1:", "nest more than"),
    ] {
        let error = attempt(config, "", &[]).err().unwrap();
        assert!(error.contains(place) && error.contains(cause), "{error}");
    }
}

#[test]
fn damaged_setups_never_panic() {
    let config = geoip("map => { EU => { DE => [b, a] } } nets => { 10.0.0.0/8 => \"b\" } # é");
    let zone = "$ORIGIN é.@Z\nwww 300/10 IN DYNA geoip!www/a\n  MX 1 @F\n@Z SOA a b ( {{ n }} 1 2 3 4 )\n$INCLUDE x y";
    let mut random = fastrand::Rng::with_seed(1);
    let mut damage = |text: &str| {
        let mut characters: Vec<_> = text.chars().collect();
        let at = random.usize(..characters.len());
        characters[at] = random.choice("{}[]()\\\"$%!/@.; \né0".chars().collect::<Vec<_>>()).unwrap();
        characters.into_iter().collect::<String>()
    };
    let attempts = (0..300).flat_map(|_| {
        [(damage(&config), zone.to_owned()), (config.clone(), damage(zone))]
            .map(|(config, zone)| attempt(&config, "", &[("zones/example.net", &format!("@ NS a.\n{zone}"))]))
    });
    assert!((200..600).contains(&attempts.filter(Result::is_ok).count()));
}

#[test]
fn service_types_become_checks_and_set_the_ttl() {
    let config = "service_types => {
        web => { plugin => http_status, vhost => www.example.org, url_path => /up, ok_codes => [200, 301], interval => 4 }
        smtp => { plugin => tcp_connect, port => 25 }
        script => { plugin => extmon }
    }
    plugins => { multifo => { www => { service_types => [web, smtp, script], a => 127.0.0.1, b => 127.0.0.2, c => 127.0.0.3 } } }";
    let imported = import(config, "a 300/10 DYNA multifo!www\nb 300 DYNA multifo!www\nc 30/10 DYNA multifo!www", &[]);
    imported.config_has(
        "[check.web]\nkind = \"http\"\nport = 80\npath = \"/up\"\nhost = \"www.example.org\"\nstatus = [200, 301]\n\
         interval = \"4s\"\ntimeout = \"2s\"\nrise = 20\nfall = 10\n",
    );
    assert_eq!(Vec::from_iter(imported.config.services.iter().map(|service| service.ttl)), [150, 30, 40]);
    imported.notes_start(&[
        "config:4: usher has no extmon",
        "config:6: a server has one check",
        "config:6: usher uses these",
    ]);
}

#[test]
fn cnames_and_loops_are_listed() {
    let config = "plugins => { metafo => { resources => {
        last => { datacenters => [a, b], dcmap => { a => [192.0.2.1, 192.0.2.2], b => sorry.other. } }
        loop => { datacenters => a, dcmap => { a => %metafo!loop } } } }
        weighted => { cdn => { x => [x.other., 1], y => [y.other., 9] } } }";
    let imported =
        import(config, "a DYNC metafo!last\nb DYNC metafo!loop\nc 60 DYNC weighted!cdn\nd DYNA reflect", &[]);
    assert!(imported.converted.zones[0].text.contains("\nc 60 CNAME y.other.\n"));
    imported.notes_start(&[
        "config:2: steered CNAMEs are not carried over; the clients of sorry.other.",
        "config:3: this resource nests too deep",
        "config:4: steered CNAMEs are not carried over; all clients get y.other.",
        "zones/example.org:4: b.example.org. cannot be answered",
        "zones/example.org:4: nothing is left",
        "zones/example.org:6: d.example.org. cannot be answered",
        "zones/example.org:6: usher reflects no addresses",
    ]);
}

#[test]
fn failover_within_a_site_comes_before_the_next_site() {
    let config = "plugins => { geoip => { maps => { m => { datacenters => [a, b] } } resources => { multi => { map => m
        dcmap => { b => { plugin => simplefo, primary => 192.0.2.3, secondary => 192.0.2.4 }
        a => { plugin => metafo, datacenters => [x, y], dcmap => { x => { lb => 192.0.2.1 }, y => %multifo!multi } } } } } }
        multifo => { multi => [192.0.2.2] } }";
    let imported = import(config, "www DYNA geoip!multi", &[]);
    imported.notes_start(&[]);
    imported.config_has(r#"prefer = ["a", "a-y", "b", "b-secondary"]"#);
}

#[test]
fn templates_cost_their_line_or_if_need_be_their_zone() {
    let files = [
        (
            "zones/serial.example",
            "@ SOA a. b. ( {{ serial }} 1 2 3 60 )\n NS a.\n{{ host }} A 192.0.2.1\n TXT x\nw A 192.0.2.2",
        ),
        ("zones/origin.example", "$ORIGIN {{ zone }}.\n"),
        ("zones/0@25.2.0.192.in-addr.arpa", APEX),
    ];
    let imported = import("", "x A 192.0.2.300\n$INCLUDE gone", &files);
    imported.notes_start(&[
        "zones/example.org:3: expected",
        "zones/example.org:4: cannot read zones/gone",
        "zones/origin.example:1: this is a template that was not rendered; the whole zone",
        "zones/serial.example:1: this is a template that was not rendered; the serial",
        "zones/serial.example:3: this is a template",
        "zones/serial.example:4: its owner",
    ]);
    assert_eq!(imported.converted.zones.len(), 3);
    imported.config_has("name = \"0/25.2.0.192.in-addr.arpa.\"");
}

#[test]
fn later_and_narrower_lines_of_admin_state_win() {
    let config = "plugins => { geoip => { map => m, maps => { m => { datacenters => [a, b, c] } } resources => {
        one => { dcmap => { a => 192.0.2.1, b => 192.0.2.2, c => [192.0.2.3, 192.0.2.4] } }
        two => { dcmap => { a => 192.0.2.5, b => 192.0.2.6, c => 192.0.2.7 } } } } }";
    let state = "geoip/m/* => DOWN\n*/c => UP\ngeoip/two/b => UP\n192.0.2.4/* => DOWN\ngeoip/m2/a => DOWN";
    let imported = import(config, "x DYNA geoip!one\ny DYNA geoip!two", &[("admin_state", state)]);
    let drains: Vec<_> = imported.converted.drains.iter().map(|(target, _)| target.to_string()).collect();
    assert_eq!(drains, ["a", "b:one", "c/one-2"]);
    imported.notes_start(&["admin_state:5: geoip/m2/a names nothing"]);
    assert_eq!(imported.config.rules.len(), 1, "the two resources share their rule");
}

#[test]
fn what_an_extfile_holds_down_is_drained() {
    let config = "options => { state_dir => run }
        service_types => { listed => { plugin => extfile, file => states }
        strict => { plugin => extfile, file => states, def_down => true }
        lost => { plugin => extfile, file => gone, def_down => true } }
        plugins => { multifo => {
        one => { service_types => listed, a => 192.0.2.1, b => 192.0.2.2, c => 192.0.2.3 }
        two => { service_types => [strict, lost], d => 192.0.2.4, e => 192.0.2.5 } } }";
    let states = "192.0.2.1 => UP\n192.0.2.2 => DOWN/30\n192.0.2.4 => UP\nlb.example. => DOWN";
    let imported = import(config, "x DYNA multifo!one\ny DYNA multifo!two", &[("run/extfile/states", states)]);
    let reasons = Vec::from_iter(imported.converted.drains.iter().map(|(_, reason)| reason.as_str()));
    let reason = |name: &str, last: u8| format!("gdnsd: the service type {name} holds 192.0.2.{last} down");
    assert_eq!(reasons, [reason("listed", 2), reason("strict", 5)]);
    imported.notes_start(&[
        "config:2: usher does not watch this file",
        "config:3: usher does not watch this file",
        "config:4: there is no file extfile/gone; what lost watches counts as healthy",
    ]);
}

#[test]
fn settings_of_single_listeners_become_those_of_all() {
    let config = "options => { udp_threads => 8, listen => {
        127.0.0.1 => { udp_threads => 3, tcp_timeout => 10 }
        127.0.0.2 => { udp_threads => 3, tcp_timeout => 20 } } }";
    let imported = import(config, "", &[]);
    imported.config_has("threads = 3\n");
    imported.config_has("idle_timeout = \"40s\"");
    imported.notes_start(&["config:2: usher has one tcp_timeout for all listeners; it takes the highest, 20"]);
}

#[test]
fn key_that_only_looks_right_has_its_odd_character_named() {
    let imported = import("options\u{a0}=> { dns_port => 5353 }", "", &[]);
    assert!(imported.notes.contains("it has a non-breaking space"), "{}", imported.notes);
}
