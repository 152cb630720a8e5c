use std::fmt::Write;

use hickory_proto::rr::Name;

use super::{Catalog, file};
use crate::config::{self, Config, Serial, ServiceId};
use crate::input::{Diagnostics, Source};

impl Catalog {
    /// Loads zones given as origin and text, with the `[service.*]` tables in `services`.
    pub fn from_text(zones: &[(&str, &str)], services: &str) -> (Self, Diagnostics) {
        let mut toml = format!("{services}\n[cluster.fra]\nlocation = [50, 8]\nservers = ['192.0.2.1']\n");
        for (origin, _) in zones {
            write!(toml, "[[zone]]\nname = '{origin}'\nfile = '{origin}.zone'\n").unwrap();
        }
        let config = Config::from_toml(&toml);
        let read = |zone: &config::Zone, diagnostics: &mut Diagnostics| {
            let (_, text) = zones.iter().find(|(origin, _)| name(origin) == zone.name).unwrap();
            file::read(&Source::new("test.zone", *text), &zone.name, &mut |_| panic!("no includes"), diagnostics)
        };
        let mut diagnostics = Diagnostics::default();
        let catalog = Self::build(&config.zones, &config.services, read, &mut diagnostics);
        (catalog.with_whoami(&config.dns, &mut diagnostics), diagnostics)
    }
}

/// Lines 1 to 3.
const HEAD: &str = "$TTL 300\n@ SOA ns.other. admin.other. 1 1h 15m 2w 60\n@ NS ns.other.\n";

fn name(text: &str) -> Name {
    Name::from_ascii(format!("{text}.")).unwrap()
}

fn load(body: &str, services: &str) -> (Catalog, Diagnostics) {
    Catalog::from_text(&[("cdn.example", &format!("{HEAD}{body}\n"))], services)
}

fn service(key: &str, name: &str, serials: [u32; 2]) -> String {
    let serials = if name.contains("{serial}") { format!("serials = {serials:?}") } else { String::new() };
    format!("[service.{key}]\nnames = ['{name}']\n{serials}\n")
}

#[track_caller]
fn assert_reports(diagnostics: &Diagnostics, errors_and_warnings: (usize, usize), parts: &[&str]) {
    let text = diagnostics.to_string();
    assert_eq!((diagnostics.errors(), diagnostics.warnings()), errors_and_warnings, "{text}");
    assert!(parts.iter().all(|part| text.contains(part)), "{parts:?} in {text}");
}

#[test]
fn faults_of_a_zone_are_errors_at_their_line() {
    for (body, cause) in [
        ("www CNAME a.other.\nwww TXT x", "www.cdn.example. has a CNAME and other data"),
        ("www CNAME a.other.\nwww CNAME b.other.", "more than one CNAME"),
        ("old DNAME a.other.\nold DNAME b.other.", "more than one DNAME"),
        ("@ SOA ns.other. admin.other. 2 1h 15m 2w 60", "more than one SOA"),
        ("sub SOA ns.other. admin.other. 1 1h 15m 2w 60", "is not the apex"),
        (&format!("@ DS 1 13 2 {}", "ab".repeat(32)), "DS record at its apex"),
    ] {
        assert_reports(&load(body, "").1, (1, 0), &[cause, "test.zone:4"]);
    }
}

#[test]
fn apex_needs_soa_and_ns() {
    let (_, diagnostics) = Catalog::from_text(&[("cdn.example", "www 60 A 192.0.2.1\n")], "");
    assert_reports(&diagnostics, (2, 0), &["no SOA record", "no NS record", "cdn.example.zone"]);
}

#[test]
fn origin_may_hold_an_asterisk_label() {
    let (catalog, diagnostics) = Catalog::from_text(&[("a.*.example", HEAD)], "");
    assert_eq!((diagnostics.errors(), catalog.record_count()), (0, 2), "{diagnostics}");
}

#[test]
fn refused_soa_is_not_also_called_missing() {
    let (_, diagnostics) = Catalog::from_text(&[("cdn.example", "@ 60 SOA ns\n@ 60 NS ns.other.\n")], "");
    assert_reports(&diagnostics, (1, 0), &["test.zone:1"]);
}

#[test]
fn likely_slips_load_with_a_warning() {
    for (body, cause) in [
        ("www.other. A 192.0.2.1", "outside the zone"),
        ("www 60 A 192.0.2.1\nwww 90 A 192.0.2.2", "60 is used"),
        ("@ MX 10 mail", "mail.cdn.example. has no A or AAAA"),
        ("@ MX 10 mail\nmail CNAME a.other.", "is a CNAME"),
        ("sub NS ns.sub", "ns.sub.cdn.example. has no A or AAAA"),
        ("sub NS ns.other.\nx.sub TXT x", "hidden by the delegation of sub.cdn.example."),
        ("old DNAME new.other.\nx.old A 192.0.2.1", "hidden by the DNAME at old.cdn.example."),
    ] {
        assert_reports(&load(body, "").1, (0, 1), &[cause, "test.zone:"]);
    }
}

#[test]
fn repeated_records_count_once_in_any_letter_case() {
    let (catalog, diagnostics) = load("www CNAME a.other.\nWWW CNAME A.Other.\nt TXT a\nt TXT A\nt TXT a", "");
    assert_reports(&diagnostics, (0, 0), &[]);
    assert_eq!((catalog.zone_count(), catalog.record_count()), (1, 5));
}

#[test]
fn steered_name_that_something_else_answers_for_is_an_error_in_the_config() {
    for (body, steered, cause) in [
        ("", "www.other", "outside every zone"),
        ("www A 192.0.2.1", "www.cdn.example", "remove the record at test.zone:4"),
        ("*.img CNAME a.other.", "*.img.cdn.example", "static CNAME"),
        ("a7.g AAAA 2001:db8::1", "a{serial}.g.cdn.example", "a7.g.cdn.example. also has a static AAAA"),
        ("a7.g NS ns.other.", "a{serial}.g.cdn.example", "static NS"),
        ("g NS ns.other.", "a{serial}.g.cdn.example", "delegation of g.cdn.example."),
        ("g NS ns.other.", "g.cdn.example", "delegation of g.cdn.example."),
        ("g DNAME new.other.", "a{serial}.g.cdn.example", "DNAME at g.cdn.example."),
        ("g DNAME new.other.", "x.y.g.cdn.example", "DNAME at g.cdn.example."),
    ] {
        assert_reports(&load(body, &service("edge", steered, [1, 9])).1, (1, 0), &[cause, "usher.toml:2"]);
    }
}

#[test]
fn serial_may_not_be_the_apex_of_another_zone() {
    let zones = [("cdn.example", HEAD), ("a7.cdn.example", HEAD)];
    let (_, diagnostics) = Catalog::from_text(&zones, &service("edge", "a{serial}.cdn.example", [1, 9]));
    assert_reports(&diagnostics, (1, 0), &["a7.cdn.example. is the apex of another zone"]);
}

#[test]
fn two_services_may_not_share_a_name() {
    let first = service("one", "a{serial}.cdn.example", [1, 100]);
    for (other, shared) in [("a55.cdn.example", "a55"), ("a9{serial}.cdn.example", "a95")] {
        let (_, diagnostics) = load("", &(first.clone() + &service("two", other, [5, 5])));
        assert_reports(&diagnostics, (1, 0), &[&format!("{shared}.cdn.example. is steered twice"), "usher.toml:2"]);
    }
}

#[test]
fn steered_names_are_found_through_patterns_wildcards_and_aliases() {
    let services = [
        service("a", "a{serial}.g.cdn.example", [1, 1_000_000]),
        service("b", "*.img.cdn.example", [0, 0]),
        service("c", "cdn.example", [0, 0]),
    ];
    let (catalog, diagnostics) = load("www CNAME A7.g\nold DNAME g\nloop CNAME loop\na8.g TXT x", &services.concat());
    assert_reports(&diagnostics, (0, 0), &[]);
    let serial = |number| Some((ServiceId(0), Some(Serial(number))));
    for (asked, expected) in [
        ("A1000000.g.cdn.example", serial(1_000_000)),
        ("a1000001.g.cdn.example", None),
        ("a8.g.cdn.example", serial(8)),
        ("www.cdn.example", serial(7)),
        ("a9.old.cdn.example", serial(9)),
        ("x.y.img.cdn.example", Some((ServiceId(1), None))),
        ("cdn.example", Some((ServiceId(2), None))),
        ("g.cdn.example", None),
        ("loop.cdn.example", None),
        ("other", None),
    ] {
        assert_eq!(catalog.steered(&name(asked)), expected, "{asked}");
    }
}
