//! What usher serves from a zone file is what BIND reads from it.
//!
//! `dig` and `named-compilezone` print records alike, so neither side passes through code of ours.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;

use crate::support::{Finished, Folder, Router, ZONE, dig_at, tool};

const FIXTURES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/zones");

#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Record {
    owner: String,
    kind: String,
    ttl: u32,
    data: String,
}

#[test]
fn fixture_zones_are_served_as_bind_reads_them() {
    let files = fs::read_dir(FIXTURES).unwrap().map(|entry| entry.unwrap().path());
    let zones: Vec<_> = files.filter(|path| path.extension().is_some_and(|ending| ending == "zone")).collect();
    assert!(!zones.is_empty());
    let mut differences = String::new();
    for zone in zones {
        let expected = read_by_bind(&zone);
        assert!(expected.iter().any(|record| record.kind == "SOA"), "{zone:?}");
        let served = served_by_usher(&zone, &expected);
        differences.extend(expected.difference(&served).map(|record| format!("{zone:?}: only BIND has {record:?}\n")));
        differences.extend(served.difference(&expected).map(|record| format!("{zone:?}: only usher has {record:?}\n")));
    }
    assert!(differences.is_empty(), "{differences}");
}

#[test]
fn every_encoding_is_served_as_bind_reads_the_clean_file() {
    let path = Path::new(FIXTURES).join("syntax.zone");
    let (expected, clean) = (read_by_bind(&path), fs::read_to_string(&path).unwrap());
    let marked = format!("\u{feff}{clean}");
    let utf16 = |text: &str, order: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(order).collect();
    let saved: [(&str, Vec<u8>); 9] = [
        ("crlf", clean.replace('\n', "\r\n").into()),
        ("cr", clean.replace('\n', "\r").into()),
        ("no-final-newline", clean.trim_end().into()),
        ("latin-1", clean.chars().map(|character| u8::try_from(character).unwrap()).collect()),
        ("marked-utf-8", marked.clone().into()),
        ("marked-utf-16le", utf16(&marked.replace('\n', "\r\n"), u16::to_le_bytes)),
        ("marked-utf-16be", utf16(&marked, u16::to_be_bytes)),
        ("utf-16le", utf16(&clean, u16::to_le_bytes)),
        ("utf-16be", utf16(&clean, u16::to_be_bytes)),
    ];
    let folder = Folder::empty();
    for (name, bytes) in saved {
        assert_eq!(served_by_usher(&folder.write(name, bytes), &expected), expected, "{name}");
    }
}

#[test]
fn long_string_is_served_as_bind_reads_it_in_pieces() {
    let folder = Folder::empty();
    let (first, rest) = ("a".repeat(255), "b".repeat(145));
    let expected = read_by_bind(&folder.write("split", format!("{ZONE}key TXT {first} {rest}\n")));
    let whole = folder.write("whole", format!("{ZONE}key TXT \"{first}{rest}\"\n"));
    assert_eq!(served_by_usher(&whole, &expected), expected);
}

fn read_by_bind(zone: &Path) -> BTreeSet<Record> {
    let mut compile = tool("named-compilezone");
    compile.args(["-q", "-i", "none", "-k", "warn", "-n", "warn", "-s", "full", "-o", "-", "example."]);
    records(&Finished::run(compile.arg(zone).current_dir(FIXTURES)).success())
}

/// Every record in the replies to a query for each owner and type. Delegations and glue come outside the answer.
fn served_by_usher(zone: &Path, wanted: &BTreeSet<Record>) -> BTreeSet<Record> {
    let router = Router::start(Folder::with_config(&format!("[[zone]]\nname = 'example'\nfile = {zone:?}")));
    let questions: BTreeSet<_> = wanted.iter().map(|record| (&record.owner, &record.kind)).collect();
    let mut dig = dig_at(router.dns);
    dig.args(["+tcp", "+keepopen", "+noall", "+answer", "+authority", "+additional"]);
    for (owner, kind) in questions {
        dig.args(["-q", owner, "-t", kind]);
    }
    records(&Finished::run(&mut dig).success())
}

fn records(text: &str) -> BTreeSet<Record> {
    let lines = text.lines().filter(|line| !line.is_empty() && !line.starts_with(';'));
    let record = |line: &str| match line.split_whitespace().collect::<Vec<_>>()[..] {
        [owner, ttl, "IN", kind, ref data @ ..] => {
            Record { owner: owner.to_lowercase(), kind: kind.into(), ttl: ttl.parse().unwrap(), data: data.join(" ") }
        }
        _ => panic!("not a record: {line}"),
    };
    lines.map(record).collect()
}
