//! The map follows its files unasked, but never one that is half written.

use std::fs::{self, File};
use std::io::Write;
use std::os::unix::fs::symlink;

use super::{addresses, edit, is_last_successful, reload, reloads, tiny_database};
use crate::sites::{self, MAINZ, NAME, cluster_of};
use crate::support::{Router, ZONE, wait_until};

/// Mainz is nearest to the cluster in `latency.csv`, which is a link.
fn router(settings: &str) -> Router {
    let folder = sites::folder(1_000_000);
    edit(&folder, "usher.toml", "[map]", &format!("[map]\ngeo = 'geo.mmdb'\nlatency = ['latency.csv']\n{settings}"));
    folder.write("geo.mmdb", tiny_database());
    symlink(folder.write("first.csv", nearest("ams")), folder.path().join("latency.csv")).unwrap();
    Router::start(folder)
}

fn nearest(cluster: &str) -> String {
    format!("{MAINZ},{cluster},0.25\n")
}

fn cluster(router: &Router) -> &'static str {
    cluster_of(&router.resolve(NAME, MAINZ))
}

#[test]
fn turned_link_and_renamed_file_are_loaded_but_edits_of_config_and_zone_are_not() {
    let router = router("");
    let path = |name| router.folder.path().join(name);
    edit(&router.folder, "usher.toml", "192.0.2.31", "192.0.2.99");
    router.folder.write("cdn.example.zone", format!("{ZONE}new A 192.0.2.1\n"));

    symlink(router.folder.write("second.csv", nearest("nyc")), path("link")).unwrap();
    fs::rename(path("link"), path("latency.csv")).unwrap();
    wait_until("the turned link", || cluster(&router) == "nyc");
    assert_eq!(addresses(&router, "new.cdn.example"), "");

    fs::rename(router.folder.write("draft", nearest("fra")), path("second.csv")).unwrap();
    wait_until("the renamed file", || cluster(&router) == "fra");
    assert_eq!(reloads(&router, "config", "succeeded"), 0.0);
}

#[test]
fn emptied_table_is_refused_until_it_is_whole() {
    let router = router("");
    router.folder.write("first.csv", "");
    wait_until("the refusal", || !is_last_successful(&router, "map"));
    assert_eq!(cluster(&router), "ams");

    router.folder.write("first.csv", nearest("nyc"));
    wait_until("the whole table", || is_last_successful(&router, "map"));
    assert_eq!((cluster(&router), reloads(&router, "map", "failed")), ("nyc", 1.0));
}

#[test]
fn half_written_files_refuse_a_reload_that_is_asked_for() {
    let router = router("watch = false");
    let (row, database) = (nearest("nyc"), tiny_database());
    for (file, whole, cut, cause) in [
        ("first.csv", row.as_bytes(), 0, "has become empty"),
        ("first.csv", row.as_bytes(), row.len() - 2, "ends in the middle of a line"),
        ("geo.mmdb", &database, database.len() - 9, "expected a whole .mmdb file"),
    ] {
        router.folder.write(file, &whole[..cut]);
        let refusal = router.folder.run(&["reload"]).failure();
        assert!(refusal.contains(cause), "{refusal}");
        assert_eq!(cluster(&router), "ams");
        router.folder.write(file, whole);
    }
    assert_eq!(reload(&router)["map_rebuilt"], true);
    assert_eq!(cluster(&router), "nyc");
}

#[test]
fn table_is_not_read_while_its_writer_pauses_between_rows() {
    let [watching, not_watching] = [router(""), router("watch = false")];
    not_watching.folder.write("first.csv", nearest("nyc"));
    let mut writer = File::create(watching.folder.path().join("first.csv")).unwrap();
    writer.write_all(nearest("nyc").as_bytes()).unwrap();
    assert!(watching.folder.run(&["reload"]).failure().contains("latency.csv is still being written"));
    assert_eq!(cluster(&watching), "ams");

    drop(writer);
    wait_until("the closed file", || cluster(&watching) == "nyc");
    assert_eq!(cluster(&not_watching), "ams");
    assert!(!is_last_successful(&watching, "config"), "a new map does not hide that the config was refused");
}
