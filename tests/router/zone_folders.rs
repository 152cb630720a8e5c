//! A folder of zone files, given in one line.

use hickory_proto::op::ResponseCode;

use crate::support::{Folder, LISTENERS, Question, Router, ZONE};

fn folder(files: &[(&str, &str)], more_config: &str) -> Folder {
    let folder = Folder::empty();
    folder.write("usher.toml", format!("zone_dir = 'zones'\n{LISTENERS}{more_config}"));
    for (name, text) in files {
        folder.write(&format!("zones/{name}"), text);
    }
    folder
}

#[test]
fn each_way_to_name_a_file_gives_its_zone() {
    let names = ["a.example", "B.Example.zone", "db.c.example", "d.example.db", "db.example.zone", "e.inc.zone", "odd"];
    let config = "[[zone]]\nname = 'f.example'\nfile = './zones/odd'\n[service.edge]\nnames = ['www.a.example']\n\
        [cluster.fra]\nlocation = [50, 8]\nservers = ['127.0.0.2']";
    let router = Router::start(folder(&names.map(|name| (name, ZONE)), config));
    for origin in ["a.example", "b.example", "c.example", "d.example", "db.example", "e.inc", "f.example"] {
        assert_eq!(Question::a(&format!("ns1.{origin}")).udp(router.dns).addresses().len(), 1, "{origin}");
    }
    assert_eq!(Question::a("www.a.example").udp(router.dns).addresses().len(), 1);
    assert_eq!(Question::a("ns1.odd").udp(router.dns).code(), ResponseCode::Refused);
}

#[test]
fn backups_and_included_parts_are_skipped() {
    let whole = format!("{ZONE}$INCLUDE mail.zone");
    let mut files = vec![("a.example", &*whole), ("mail.zone", "@ MX 0 ."), ("b.example", "$INCLUDE a.example")];
    let litter = [
        "a.example~",
        ".a.example.swp",
        "#a.example#",
        "a.example.bak",
        "db.a.example.jnl",
        "README",
        "x/y",
        "a.example.dpkg-new",
        "a.example.zone.new",
    ];
    files.extend(litter.map(|name| (name, "junk")));
    assert_eq!(folder(&files, "").run(&["check"]).success(), "usher.toml is valid: 2 zones, 8 records\n");
}

#[test]
fn file_with_an_impossible_name_gets_a_warning() {
    let checked = folder(&[("a.example", ZONE), ("a.example (copy)", ZONE)], "").run(&["check"]);
    assert!(checked.stderr.contains("a.example (copy)") && checked.success().contains("1 warning: 1 zone,"));
}

#[test]
fn faults_of_a_folder_are_errors() {
    let listed = "[[zone]]\nname = 'a.example'\nfile = 'zones/odd'";
    for (files, config, message) in [
        (&[("a.example", ZONE), ("db.a.example", ZONE)][..], "", "in both zones/a.example and zones/db.a.example"),
        (&[("a.example", ZONE), ("odd", ZONE)], listed, "in both zones/odd and zones/a.example"),
        (&[("a.example", "")], "", "has no SOA record"),
        (&[("a.example", "$INCLUDE b.example"), ("b.example", "$INCLUDE a.example")], "", "include itself"),
        (&[("README", "")], "", "zones holds no zone file"),
        (&[], "", "cannot read the folder zones"),
    ] {
        let messages = folder(files, config).run(&["check"]).failure();
        assert!(messages.contains(message), "{messages}");
    }
}

#[test]
fn config_without_a_zone_is_refused() {
    let folder = Folder::empty();
    folder.write("usher.toml", "");
    assert!(folder.run(&["check"]).failure().contains("gives no zone to serve"));
}
