//! A mistake in a file is reported at its place, and neither `check` nor `serve` goes on.

use crate::support::{Folder, ZONE};

const CLUSTER: &str = "[cluster.fra]\nlocation = [50.11, 8.68]\n";

#[test]
fn misspelt_key_is_located_with_the_right_one() {
    let folder = Folder::with_config(&format!("{CLUSTER}servers = ['192.0.2.1']\ncapcity = 5"));
    assert_refused(&folder, "usher.toml", "capcity", "\"capacity\"");
}

#[test]
fn unknown_cluster_is_located_with_the_nearest_name() {
    let rule = "[[rule]]\nmatch = ['default']\nprefer = ['frq']";
    let folder = Folder::with_config(&format!("{CLUSTER}servers = ['192.0.2.1']\n{rule}"));
    assert_refused(&folder, "usher.toml", "'frq'", "did you mean \"fra\"?");
}

#[test]
fn number_is_not_taken_for_an_address() {
    let folder = Folder::with_config(&format!("{CLUSTER}servers = ['0.03']"));
    assert_refused(&folder, "usher.toml", "'0.03'", "expected an address");
}

#[test]
fn negative_weight_is_located() {
    let folder = Folder::with_config(&format!("{CLUSTER}servers = [{{ ipv4 = '192.0.2.1', weight = -3 }}]"));
    assert_refused(&folder, "usher.toml", "-3", "\"weight\"");
}

#[test]
fn missing_empty_and_cut_off_databases_are_located() {
    let folder = Folder::with_config("[map]\ngeo = 'city.mmdb'");
    assert_refused(&folder, "usher.toml", "'city.mmdb'", "cannot read");
    folder.write("city.mmdb", "");
    assert_refused(&folder, "usher.toml", "'city.mmdb'", "the file is empty");
    // The first nodes of a search tree, without the metadata that ends a database.
    folder.write("city.mmdb", [0, 0, 1, 0, 0, 2, 0, 0, 3, 0, 0, 4]);
    assert_refused(&folder, "usher.toml", "'city.mmdb'", "cannot use the database");
}

#[test]
fn bad_record_is_located_in_its_zone_file() {
    let folder = Folder::with_config("");
    folder.write("cdn.example.zone", format!("{ZONE}www A 192.0.2.300\n"));
    assert_refused(&folder, "cdn.example.zone", "192.0.2.300", "address");
}

#[test]
fn bad_row_is_located_in_its_networks_file() {
    let folder = Folder::with_config("[map]\nnetworks = ['networks.csv']");
    folder.write("networks.csv", "192.0.2.0/24,50,8\n198.51.100.0/24,95.5,8\n");
    assert_refused(&folder, "networks.csv", "95.5", "lat");
}

#[test]
fn mistakes_in_zones_and_the_map_are_reported_together() {
    let folder = Folder::with_config("[map]\ngeo = 'city.mmdb'");
    folder.write("cdn.example.zone", format!("{ZONE}www A 192.0.2.300\n"));
    let errors = folder.run(&["check"]).failure();
    assert!(errors.contains("cdn.example.zone:5:") && errors.contains("city.mmdb"), "{errors}");
}

#[test]
fn wrong_call_exits_with_2() {
    for arguments in [&["serve", "--no-such-flag"][..], &["explain"], &["demo", "--dns-port", "65536"], &[]] {
        assert_eq!(Folder::empty().run(arguments).code, Some(2), "{arguments:?}");
    }
}

/// The error points at the start of `culprit` in `file`, and has these `words`.
#[track_caller]
fn assert_refused(folder: &Folder, file: &str, culprit: &str, words: &str) {
    let text = folder.read(file);
    let (line, column) =
        (1..).zip(text.lines()).find_map(|(line, text)| Some((line, text.find(culprit)? + 1))).unwrap();
    for command in ["check", "serve"] {
        let errors = folder.run(&[command]).failure();
        assert!(errors.contains(&format!("{file}:{line}:{column}")) && errors.contains(words), "{command}: {errors}");
    }
}
