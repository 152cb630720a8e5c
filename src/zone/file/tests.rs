//! Compares what the reader makes of each form with what BIND makes of it (see tests/fixtures/zones).

use std::fs;
use std::path::PathBuf;

use data_encoding::HEXLOWER;

use super::*;
use crate::zone::RecordType;

const ZONES: [&str; 5] = ["syntax", "types", "directives", "warnings", "previous-ttl"];
const SMALL_LIMITS: Limits = Limits { records: 1000, bytes: 1 << 20 };

#[test]
fn every_form_gives_the_records_that_bind_reads() {
    for zone in ZONES {
        let (records, diagnostics) = read_path(&fixture(&format!("{zone}.zone")));
        assert_eq!(diagnostics.errors(), 0, "{diagnostics}");
        assert_eq!(listing(&records), fixture_text(&format!("{zone}.records")), "{zone}");
    }
}

#[test]
fn only_the_marked_lines_draw_a_warning() {
    for zone in ZONES.map(|zone| format!("{zone}.zone")) {
        let text = fixture_text(&zone);
        let marked = text.lines().zip(1..).filter_map(|(line, number)| Some((number, line.split_once("; warns: ")?.1)));
        assert_reports(&read_path(&fixture(&zone)).1, "warning", &marked.collect::<Vec<_>>());
    }
}

#[test]
fn what_bind_refuses_is_one_error_with_its_line_and_cause() {
    for line in fixture_text("faults.txt").lines() {
        let (entry, cause) = line.split_once(" => ").unwrap();
        let (records, diagnostics) = read_text(&format!("$TTL 1\nbefore TXT x\n{entry}\nafter TXT x\n"));
        assert_reports(&diagnostics, "error", &[(3, cause)]);
        assert_eq!(&*records.last().unwrap().owner, b"\x05after\x07example\0", "{entry}");
    }
}

#[test]
fn all_faults_are_reported_at_once_and_none_twice() {
    let text = "$TTL x\n@ SOA a b ( 1 2\n  3 4 5\na A 1\nb..c TXT x\n  TXT y\nd TXT ( x\n)\ne MX (\n 1\n a b )\n";
    let (records, diagnostics) = read_text(text);
    let expected = [(1, "a time"), (2, "never closed"), (4, "IPv4"), (5, "empty label"), (11, "unexpected text")];
    assert_reports(&diagnostics, "error", &expected);
    assert_eq!(listing(&records), "d.example. 0 16 0178\n");
}

#[test]
fn text_from_a_word_processor_is_refused_outside_quotes() {
    for entry in ["a TXT “v=spf1 -all”", "a CNAME b.example.\u{a0}", "\u{a0} TXT x", "a CNAME edge–1"] {
        assert_reports(&read_text(&format!("$TTL 1\n{entry}\n")).1, "error", &[(2, "only looks plain")]);
    }
    assert_reports(&read_text("$TTL 1\na TXT \"“it’s\u{a0}meant”\" ; “too”\n").1, "error", &[]);
}

#[test]
fn first_record_needs_an_owner_and_a_ttl() {
    assert_reports(&read_text(" 1 TXT x\n 1 TXT y").1, "error", &[(1, "needs an owner")]);
    assert_reports(&read_text("a TXT x").1, "error", &[(1, "has no TTL")]);
}

#[test]
fn every_encoding_reads_like_the_clean_file() {
    let clean = fixture_text("syntax.zone");
    let marked = format!("\u{feff}{}", clean.replace('\n', "\r\n"));
    let saved: [Vec<u8>; 7] = [
        clean.trim_end().into(),
        clean.replace('\n', "\r\n").into(),
        clean.chars().map(|character| u8::try_from(character).unwrap()).collect(),
        clean.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        marked.into(),
    ];
    for bytes in saved {
        let (records, diagnostics) = read_files(&[("zone", &bytes)]);
        assert_eq!(diagnostics.to_string(), "");
        assert_eq!(listing(&records), fixture_text("syntax.records"));
    }
}

#[test]
fn data_in_a_latin_1_file_keeps_its_bytes_with_a_warning() {
    let text = b"a 1 TXT ( \"\xfc \\\xfc\\\\\x81\" ; \xfc\n \xc3\xbc )\nb 1 SVCB 1 . key700=\"\x80\"\nc 1 TXT x ; \xfc";
    let (records, diagnostics) = read_files(&[("zone", text)]);
    assert_reports(&diagnostics, "warning", &[(1, "not valid UTF-8"), (3, "not valid UTF-8")]);
    assert_eq!(&*records[0].data, b"\x05\xfc \xfc\\\x81\x02\xc3\xbc");
    assert_eq!(&*records[1].data, b"\0\x01\0\x02\xbc\0\x01\x80");
}

#[test]
fn data_that_contradicts_the_byte_order_mark_draws_a_warning() {
    let (_, diagnostics) = read_files(&[("zone", b"\xef\xbb\xbfa 1 TXT \xc3\xbc ; \xfc\nb 1 TXT \xfc")]);
    assert_reports(&diagnostics, "warning", &[(2, "could not be decoded")]);
}

#[test]
fn long_txt_string_is_split_at_255_bytes() {
    let (records, _) = read_text(&format!("a 1 TXT \"{}\" y", "x".repeat(300)));
    assert_eq!(*records[0].data, [&[255][..], &[b'x'; 255], &[45], &[b'x'; 45], b"\x01y"].concat());
}

#[test]
fn names_and_data_end_at_the_sizes_of_the_wire_format() {
    // With `example.`, three labels of 63 and one of 53 make 255 bytes.
    let name = |last| format!("{0}.{0}.{0}.{1} 1 TXT x", "a".repeat(63), "b".repeat(last));
    assert_eq!(read_text(&name(53)).0[0].owner.len(), 255);
    assert_reports(&read_text(&name(54)).1, "error", &[(1, "at most 255 bytes")]);
    let data = |size: usize| format!("a 1 CAA 0 t {}", "x".repeat(size - 3));
    assert_eq!(read_text(&data(65_535)).0[0].data.len(), 65_535);
    assert_reports(&read_text(&data(65_536)).1, "error", &[(1, "the limit is 65535")]);
}

#[test]
fn included_file_may_name_its_neighbour_and_is_named_in_errors() {
    let (records, diagnostics) =
        read_files(&[("zone", b"$INCLUDE sub/one"), ("sub/one", b"$INCLUDE two"), ("sub/two", b"a 1 TXT x\nb 1 A")]);
    assert_eq!(listing(&records), "a.example. 1 16 0178\n");
    assert!(diagnostics.to_string().contains("sub/two:2:"), "{diagnostics}");
}

#[test]
fn file_that_includes_itself_is_one_error() {
    let (_, diagnostics) = read_files(&[("zone", b"$INCLUDE zone\n$INCLUDE zone")]);
    assert_reports(&diagnostics, "error", &[(1, "does a file include itself?")]);
}

#[test]
fn includes_that_multiply_stop_at_the_limit() {
    let level = |depth: usize| {
        let text = if depth < 10 { format!("$INCLUDE {}\n", depth + 1).repeat(10) } else { String::new() };
        Source::new(depth.to_string(), text)
    };
    let mut diagnostics = Diagnostics::default();
    read(&level(0), &origin(), &mut |path| Ok(level(path.to_str().unwrap().parse().unwrap())), &mut diagnostics);
    assert_eq!(diagnostics.errors(), 1);
    assert!(diagnostics.to_string().contains("limit of 10000 $INCLUDE"), "{diagnostics}");
}

#[test]
fn zone_past_a_limit_is_one_error() {
    let (records, diagnostics) = read_text("$GENERATE 0-2147483647 h$ 1 TXT x\nnot read");
    assert!(records.is_empty());
    assert_reports(&diagnostics, "error", &[(1, "limit of 1000 records")]);
    assert_reports(&read_text(&"a 1 TXT x\n".repeat(1005)).1, "error", &[(1001, "limit of 1000 records")]);
    let wide = format!("$GENERATE 1-999 h$ 1 TXT {}", "${0,255}".repeat(200));
    assert_reports(&read_text(&wide).1, "error", &[(1, "limit of 1 MiB")]);
}

#[test]
fn mutated_entries_give_records_or_errors_and_never_a_panic() {
    const PIECES: &[&str] =
        &["(", ")", "\"", "\\", ";", "\n", " ", ".", ",", "=", "$", "${", "é", "\0", "\\# 1 ", "-", "0", "4294967295"];
    let corpus = ZONES.map(|zone| fixture_text(&format!("{zone}.zone"))).concat() + &fixture_text("faults.txt");
    let lines: Vec<&str> = corpus.lines().map(|line| line.split(" => ").next().unwrap()).collect();
    let mut random = fastrand::Rng::with_seed(1035);
    let (mut accepted, mut refused) = (0, 0);
    for _ in 0..20_000 {
        let mut text = lines[random.usize(..lines.len())].to_owned();
        for _ in 0..random.usize(1..4) {
            let start = text.floor_char_boundary(random.usize(..=text.len()));
            let end = text.floor_char_boundary(start + random.usize(..4));
            text.replace_range(start..end, if random.bool() { random.choice(PIECES).unwrap() } else { "" });
        }
        let source = Source::decoded("zone".into(), format!("$TTL 1\n{text}"), random.bool());
        let (records, diagnostics) = read_within_small_limits(&source);
        assert_eq!(diagnostics.to_string().is_empty(), diagnostics.errors() + diagnostics.warnings() == 0);
        accepted += records.len();
        refused += diagnostics.errors();
    }
    assert!(accepted > 1000 && refused > 1000, "{accepted} accepted, {refused} refused");
}

#[test]
fn mutated_generic_data_is_kept_as_it_is_or_refused() {
    let (samples, _) = read_path(&fixture("types.zone"));
    let mut random = fastrand::Rng::with_seed(3597);
    for Record { record_type: RecordType(number), data, .. } in samples.iter().cycle().take(20_000) {
        let mut data = data.to_vec();
        let start = random.usize(..=data.len());
        let end = random.usize(start..=data.len().min(start + 2));
        data.splice(start..end, (0..random.usize(..3)).map(|_| random.u8(..) >> random.u8(..8)));
        if random.bool() {
            data.truncate(random.usize(..=data.len()));
        }
        let (records, diagnostics) =
            read_text(&format!("a 1 TYPE{number} \\# {} {}", data.len(), HEXLOWER.encode(&data)));
        assert_eq!(records.len() + diagnostics.errors(), 1);
        assert!(records.iter().all(|record| *record.data == data));
    }
}

fn origin() -> Name {
    Name::from_ascii("example.").unwrap()
}

fn fixture(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/zones").join(name)
}

fn fixture_text(name: &str) -> String {
    fs::read_to_string(fixture(name)).unwrap()
}

fn read_path(path: &Path) -> (Vec<Record>, Diagnostics) {
    read_within_small_limits(&read_source(path, 1 << 20).unwrap())
}

fn read_text(text: &str) -> (Vec<Record>, Diagnostics) {
    read_within_small_limits(&Source::new("zone", text))
}

/// Saves the files in a new folder, and reads the first.
fn read_files(files: &[(&str, &[u8])]) -> (Vec<Record>, Diagnostics) {
    let folder = tempfile::tempdir().unwrap();
    for (name, bytes) in files {
        let path = folder.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, bytes).unwrap();
    }
    read_path(&folder.path().join(files[0].0))
}

fn read_within_small_limits(source: &Arc<Source>) -> (Vec<Record>, Diagnostics) {
    let mut diagnostics = Diagnostics::default();
    let mut open = |path: &Path| read_source(path, 1 << 20);
    let records = Reader::new(SMALL_LIMITS, &mut open, &mut diagnostics).read(source, &origin());
    (records, diagnostics)
}

/// Asserts that the reports are just these, each with its line and some words of its title.
#[track_caller]
fn assert_reports(diagnostics: &Diagnostics, level: &str, expected: &[(usize, &str)]) {
    let text = diagnostics.to_string();
    assert_eq!(diagnostics.errors() + diagnostics.warnings(), expected.len(), "expected {expected:?} in\n{text}");
    for (report, (line, words)) in text.split("\n\n").zip(expected) {
        let title = report.lines().next().unwrap();
        assert!(title.starts_with(level) && title.contains(words), "expected {words:?} in\n{report}");
        assert!(report.contains(&format!("zone:{line}:")), "expected line {line} in\n{report}");
    }
}

/// The records as a `.records` file lists them.
fn listing(records: &[Record]) -> String {
    let line = |Record { owner, ttl, record_type, data, .. }: &Record| {
        let (mut name, mut rest) = (String::new(), &owner[..]);
        while let [length @ 1..=63, after @ ..] = rest {
            let label;
            (label, rest) = after.split_at(usize::from(*length));
            for &byte in label {
                let is_plain = byte.is_ascii_alphanumeric() || b"-_*/".contains(&byte);
                name += &if is_plain { char::from(byte).to_string() } else { format!("\\{byte:03}") };
            }
            name.push('.');
        }
        let data = if data.is_empty() { "-".to_owned() } else { HEXLOWER.encode(data) };
        format!("{name} {ttl} {} {data}\n", record_type.0)
    };
    let mut lines: Vec<String> = records.iter().map(line).collect();
    lines.sort();
    lines.concat()
}
