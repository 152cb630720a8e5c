//! The tokens of dns-01 challenges: the command, the limits, and what they outlast.

use std::fs;

use hickory_proto::op::ResponseCode;

use crate::support::{Finished, Folder, Lineage, Question, Router, ZONE, usher, wait_until};

const DOMAIN: &str = "g.cdn.example";

#[test]
fn command_needs_only_a_url_and_the_acme_token() {
    let (router, elsewhere) = (Router::with_config(""), Folder::empty());
    let token = router.acme_token();
    let run = |token: &str, arguments: &[&str]| {
        let mut command = usher();
        command.env("USHER_ROUTER", router.http.to_string()).env("USHER_TOKEN", token).current_dir(elsewhere.path());
        Finished::run(command.arg("acme").args(arguments))
    };
    run(&token, &["add", "*.G.cdn.example.", "-cAb_9", "--expires", "2h"]).success();
    run(&token, &["add", "_acme-challenge.g.cdn.example", "--hx"]).success();
    run(&token, &["add", DOMAIN, "--hx"]).success();
    assert_eq!(router.challenges(DOMAIN), ["--hx", "-cAb_9"]);
    assert_eq!(router.metrics().sum("usher_acme_tokens", &[]), 2.0);
    assert!(run(&token, &["list"]).success().contains("_acme-challenge.g.cdn.example  -cAb_9  in "));

    assert!(run("wrong", &["remove", DOMAIN, "--hx"]).failure().contains("usher acme token"));
    assert!(run(&token, &["remove", DOMAIN, "--hx"]).success().contains("no longer has"));
    assert!(run(&token, &["remove", DOMAIN, "--hx"]).success().contains("no such token"));
    assert_eq!(router.challenges(DOMAIN), ["-cAb_9"]);

    fs::remove_file(router.folder.path().join("state/acme.token")).unwrap();
    router.folder.run(&["reload"]).success();
    run(&token, &["list"]).failure();
    run(&router.acme_token(), &["list"]).success();
}

#[test]
fn refusals_name_their_cause_and_change_nothing() {
    let folder = Folder::with_config("");
    let records = "child NS ns.other.example.\nold DNAME new\n_acme-challenge.www CNAME there\n*.img CNAME ns1\n";
    folder.write("cdn.example.zone", format!("{ZONE}{records}"));
    let router = Router::start(folder);
    let put = |path: &str, body: &str| router.send(&router.token(), "PUT", &format!("/api/v1/acme/{path}"), body);
    let tokens: Vec<_> = (0..16).map(|number| format!("{number:043}")).collect();
    for token in &tokens {
        assert_eq!(put(&format!("img.cdn.example/{token}"), "").status, 200);
    }
    for (path, body, status, cause) in [
        ("img.cdn.example/a", "", 409, "has 16 tokens"),
        ("other.example/a", "", 422, "none of this router's zones"),
        ("x.child.cdn.example/a", "", 422, "delegated to other name servers at child.cdn.example."),
        ("old.cdn.example/a", "", 422, "DNAME at old.cdn.example."),
        ("www.cdn.example/a", "", 422, "CNAME for there.cdn.example."),
        ("cdn.example/a", r#"{"expires_in_seconds": 86401}"#, 422, "1 s to 24 h"),
        ("cdn.example/a", r#"{"expires_in_seconds": -1}"#, 422, "1 s to 24 h"),
        ("cdn.example/a", r#"{"expires": 5}"#, 400, "expires_in_seconds"),
        ("cdn.example/a%22b", "", 400, "base64url"),
        (&format!("cdn.example/{}", "a".repeat(65)), "", 400, "1 to 64"),
        ("a..cdn.example/a", "", 400, "domain name"),
    ] {
        let response = put(path, body);
        assert!(response.status == status && response.body.contains(cause), "{path}: {response:?}");
    }

    let file = router.folder.path().join("state/acme.json");
    fs::remove_file(&file).and_then(|()| fs::create_dir(&file)).unwrap();
    assert_eq!(put("cdn.example/a", "").status, 500);
    assert_eq!(router.metrics().sum("usher_acme_tokens", &[]), 16.0);
    assert_eq!(router.challenges("img.cdn.example"), tokens);
}

#[test]
fn tokens_outlast_a_reload_an_upgrade_and_a_restart_but_not_their_time() {
    let router = Router::with_config("");
    for (verb, token) in [("add", "kept"), ("add", "removed"), ("remove", "removed")] {
        router.folder.run(&["acme", verb, DOMAIN, token]).success();
    }
    router.folder.run(&["acme", "add", "brief.cdn.example", "a", "--expires", "1s"]).success();
    let router = Lineage::of(Router::start(router.stop()));
    assert_eq!(router.challenges(DOMAIN), ["kept"]);
    router.folder.run(&["reload"]).success();
    assert_eq!(router.challenges(DOMAIN), ["kept"]);
    router.upgrade();
    router.folder.run(&["acme", "add", DOMAIN, "later"]).success();
    wait_until("the new process alone", || router.living().len() == 1);
    assert_eq!(router.challenges(DOMAIN), ["kept", "later"]);

    let code = || Question::a("_acme-challenge.brief.cdn.example").udp(router.dns).code();
    wait_until("the expired token's name to go", || code() == ResponseCode::NXDomain);
    assert_eq!(router.metrics().sum("usher_acme_tokens", &[]), 2.0);
}
