//! Reads one table as many programs and people save it.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

const COLUMNS: [Column; 3] = [Column::PREFIX, Column::required("demand", &["qps"]), Column::optional("class", &[])];

/// The rows as `prefix demand class`, and the messages.
fn read(text: &str) -> (Vec<String>, String) {
    let (mut rows, mut diagnostics) = (Vec::new(), Diagnostics::default());
    let scale_of = |unit: &str| [("k", 1000.0), ("%", 0.01)].iter().find(|it| it.0 == unit).map(|it| it.1);
    read_table(&Source::new("t.csv", text), &COLUMNS, &mut diagnostics, |[prefix, demand, class], _| {
        prefix.parse::<ipnetwork::IpNetwork>()?;
        rows.push(format!("{} {} {}", prefix.text(), demand.number(-1e6..=1e9, scale_of)?, class.text()));
        Ok(())
    });
    (rows, diagnostics.to_string())
}

#[test]
fn saved_files_read_like_the_clean_one() {
    for text in [
        "10.0.0.0/8,1.5,web\n2001:db8::/32,2000\n",
        "prefix,demand,class\n10.0.0.0/8,1.5,web\n2001:db8::/32,2000,",
        "10.0.0.0/8;1,5;web\n2001:db8::/32;2.000,0\n",
        "sep=;\nPrefix;Demand;Class\n10.0.0.0/8;1,5;web\n;;\n2001:db8::/32;2 000;\n",
        "Demand\nMarch, 2026\t\t\n\n IP Prefix \tQPS (peak)\tCLASS\n10.0.0.0/8\t1,5\tweb\n2001:db8::/32\t2e3\n",
        "class,note,demand,prefix\nweb,Rack #4,1.5,10.0.0.0/8\n,\"two\n\"\"lines\"\"\",\"2,000.0\",2001:db8::/32\n",
        "# it's,\"open\n  # so,\"is this\n10.0.0.0/8, \"1.5\" , \"web\" # a,\"b\n2001:db8::/32,2000# c\n# end",
        "\"# quoted, by a spreadsheet\",,\n\"10.0.0.0/8\",\"1,5\",\"web\"\n   \n2001:db8::/32,2000,,extra\n",
        "10.0.0.0/8|1.5|web\n2001:db8::/32|2’000\n",
        "Demand, by network; March\nprefix;demand;class;\n10.0.0.0/8;1,5;web;\nprefix;demand;class;\n2001:db8::/32;2000;;",
        "\u{200e}10.0.0.0/8\u{a0},\u{a0}\"1.5\",web\u{200b}\n2001:db8::/32,2\u{202f}000\n",
        "prefix,demand [k],class\n10.0.0.0/8,150 %,web,\n2001:db8::/32,2,,\n",
        "prefix,demand,class\n#NV office\n10.0.0.0/8,1.5,web\n2001:db8::/32,2000 # peak\n",
        "prefix,demand %,class\n10.0.0.0/8,150,web\n2001:db8::/32,2k\n",
    ] {
        assert_eq!(read(text), (vec!["10.0.0.0/8 1.5 web".into(), "2001:db8::/32 2000 ".into()], "".into()), "{text}");
    }
}

#[test]
fn three_decimals_follow_the_files_mark() {
    for (text, expected) in [
        ("::1,1.234", "1.234"),
        ("::1\t1,234\n::2\t0,5", "1.234"),
        ("::1;−1.234\n::2;0.5", "-1.234"),
        ("::1;1.234\n::2;12.500,5", "1234"),
        ("::1,\"1,234\"\n::2,\"1,234,567\"", "1234"),
        ("::1,1.234\n198.151.100.200,5", "1.234"),
    ] {
        let (rows, messages) = read(text);
        assert_eq!((&*rows[0], &*messages), (&*format!("::1 {expected} "), ""), "{text}");
    }
}

#[test]
fn mark_is_decimal_where_thousands_would_be_out_of_range() {
    let (mut numbers, mut diagnostics) = (Vec::new(), Diagnostics::default());
    read_table(&Source::new("t.csv", "::1;48.137\n::2;-23,551°"), &COLUMNS, &mut diagnostics, |[_, cell, _], _| {
        cell.number(-90.0..=90.0, |_| Some(1.0)).map(|number| numbers.push(number))
    });
    assert_eq!((numbers, diagnostics.to_string()), (vec![48.137, -23.551], String::new()));
}

#[test]
fn round_trips_may_be_written_as_ping_prints_them() {
    for (text, warnings) in [("prefix,demand (min)\n::1,12.345", 0), ("::1;12.345", 1)] {
        let (mut numbers, mut diagnostics) = (Vec::new(), Diagnostics::default());
        read_table(&Source::new("t.csv", text), &COLUMNS, &mut diagnostics, |[_, cell, _], _| {
            cell.milliseconds(0.0..=60_000.0).map(|number| numbers.push(number))
        });
        assert_eq!((numbers, diagnostics.warnings()), (vec![12.345], warnings), "{text}\n{diagnostics}");
    }
}

#[test]
fn stray_comma_after_small_numbers_is_no_split() {
    assert_eq!(
        read("prefix,demand,class\n::1,12,0,\n::2,12,0"),
        (vec!["::1 12 0".into(), "::2 12 0".into()], "".into())
    );
}

#[test]
fn reading_ends_at_a_limit() {
    let (rows, messages) = read(&format!("::1,1{}", "\n".repeat(MAX_LINES + 1)));
    assert!(rows.is_empty() && messages.contains("limit of 20000000 lines"), "{messages}");
    let (rows, messages) = read(&format!("{}::1,1", "::1,x\n".repeat(MAX_BAD_ROWS)));
    assert!(rows.is_empty() && messages.ends_with("and 9950 more"), "{messages}");
}

#[test]
fn doubtful_input_is_named_and_located() {
    for (text, message, place) in [
        ("::1,\"1,234\"", "write 1234 or 1,2340", ":1:5"),
        ("::1;1,5\n::2;1.234", "may start decimals or group thousands", ":2:5"),
        ("::1;1.234\n::2;500", "write 1234 or 1.2340", ":1:5"),
        ("198.151.100.200\t1,234", "write 1234 or 1,2340", ":1:17"),
        ("prefix;demand;version\n::1;1.234;2.5", "write 1234 or 1.2340", ":2:5"),
        ("::1;1,234", "read as having three decimals", ":1:5"),
        ("::1\t1.234", "read as having three decimals", ":1:5"),
        ("::1,5 GB/s", "without \"GB/s\"", ":1:5"),
        ("::1,2e9", "from -1000000 to 1e9", ":1:5"),
        ("::1,“5”", "typographic quote", ":1:5"),
        ("::1;1\n#WERT!;5", "invalid prefix", ":2:1"),
        ("prefix,demand,clas\n::1,1,web", "name it class", ":1:15"),
        ("prefix,demand,Class name\n::1,1,web", "name it class", ":1:15"),
        ("# Ours\n# prefix,class,demand\n::1,1,2", "take away the #", ":2:1"),
        ("prefix,demand,note\n::1,5,\n::2,1,234,", "4 cells for 3 columns", ":3:1"),
        (&format!("::1{}", format!(",{}", "x".repeat(60_000)).repeat(20)), "1048576 bytes", ":1:"),
        ("prefix,demand\n::1,1,234", "3 cells for 2 columns", ":2:1"),
        ("10.0.0.x/8,5\n::1,1", "invalid prefix", ":1:1"),
        ("oops,5\n::1,1", "invalid prefix", ":1:1"),
        ("Our demand\n::1,1", "skipped as a title", ":1:1"),
        ("10.0.0/8,5\nprefix,demand\n::1,1", "above the header", ":1:1"),
        ("prefix,demnd\n::1,1", "the header lacks demand", ":1:1"),
        ("prefix,demand,Demand\n::1,1,2", "name the column demand", ":1:1"),
        ("::1,1,\"web\n::2,2\n", "quote is not closed", ":1:7"),
        ("::1,1,\"web\n::2,2\n::3,3,\"web\n", "quote is not closed", ":1:7"),
        ("::1,1\n::2\n", "this row has no demand", ":2:1"),
        ("::1,#N/A", "expected a number", ":1:5"),
        ("::1,NaN", "expected a number", ":1:5"),
        ("<html>\n<body>", "neither a header nor a row", ":1:1"),
        (&format!("::1,{}", "1".repeat(70_000)), "longer than the limit", ":1:5"),
        (&format!("::1{}", ",1".repeat(20_000)), "limit of 16384 cells", ":1:"),
    ] {
        let (_, messages) = read(text);
        assert!(messages.contains(message) && messages.contains(&format!("t.csv{place}")), "{text}\n{messages}");
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

    #[test]
    fn any_text_gives_at_most_a_row_a_line(text in "(::1|prefix|demand|sep=|[,;\t\n\"# 1.é\u{feff}]){0,30}") {
        prop_assert!(read(&text).0.len() <= text.lines().count());
    }
}
