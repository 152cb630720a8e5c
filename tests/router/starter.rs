//! What `usher init` writes works as it is, and `usher check` finds what is then done wrong.

use crate::support::{Folder, Question, Router};

fn starter() -> Folder {
    let folder = Folder::empty();
    assert!(folder.run(&["init"]).success().contains("usher serve"));
    folder
}

#[test]
fn shipped_example_passes_check_without_a_warning() {
    let checked = Folder::empty().run(&["check", "-c", concat!(env!("CARGO_MANIFEST_DIR"), "/config/usher.toml")]);
    assert!(!checked.stderr.contains("warning"), "{checked:?}");
    checked.success();
}

#[test]
fn starter_steers_london_to_frankfurt() {
    let folder = starter();
    folder.write("usher.toml", folder.read("usher.toml").replace(":5300", ":0").replace(":9353", ":0"));
    let router = Router::start(folder);
    let london = Question::a("a212.g.cdn.example").subnet("81.2.69.0/24");
    for reply in [london.udp(router.dns), london.tcp(router.dns)] {
        let addresses = reply.addresses();
        assert_eq!(addresses.len(), 2, "{reply:?}");
        assert!(addresses.iter().all(|address| address.to_string().starts_with("192.0.2.")), "{reply:?}");
        assert!(reply.scope() > Some(0));
    }
    assert_eq!(router.post("/api/v1/reports", r#"{"cluster": "fra", "load": 1}"#).status / 100, 2);
    router.stop();
}

#[test]
fn second_init_changes_nothing() {
    let folder = starter();
    folder.write("usher.toml", "# mine");
    assert!(folder.run(&["init"]).failure().contains("already exists"));
    assert_eq!(folder.read("usher.toml"), "# mine");
}

#[test]
fn check_and_serve_report_every_mistake_at_its_line() {
    let folder = Folder::empty();
    let config = r#"[cluster.fra]
        capacty = 100
        servers = ["0.03",
            { ipv4 = "192.0.2.1", weight = -1 }]
        [[rule]]
        prefer = ["frq"]
        match = ["default"]"#;
    folder.write("usher.toml", config);
    for command in ["check", "serve"] {
        let errors = folder.run(&[command]).failure();
        for line in [2, 3, 4, 6] {
            assert!(errors.contains(&format!("usher.toml:{line}:")), "{errors}");
        }
    }
}
