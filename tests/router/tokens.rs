//! A cluster's token speaks for that cluster alone, and the listener can keep it secret.

use crate::sites;
use crate::support::{Folder, Router, wait_until};

const REPORTS: &str = "/api/v1/reports";

#[test]
fn token_of_a_cluster_does_nothing_but_speak_for_it() {
    let router = sites::roomy();
    let token = router.cluster_token("fra");
    for body in [
        r#"{"cluster": "ams", "load": 1}"#,
        r#"{"cluster": "ams", "server": "ams-1", "healthy": false}"#,
        r#"{"cluster": "amz", "load": 1}"#,
    ] {
        let response = router.send(&token, "POST", REPORTS, body);
        assert!(response.status == 403 && !response.body.contains("ams"), "{response:?}");
    }
    assert_eq!(router.send(&token, "POST", REPORTS, r#"{"cluster":"fra", "server":"ams-1", "load":1}"#).status, 422);
    for path in ["/api", "/api/v1/status", "/api/v1/explain?name=a1.g.cdn.example&client=192.0.2.1"] {
        assert_eq!(router.send(&token, "GET", path, "").status, 403, "{path}");
    }

    assert_eq!(router.send(&token, "POST", REPORTS, r#"{"cluster": "fra", "load": 7}"#).status, 204);
    let cluster = |at: usize| router.get("/api/v1/status").json()["clusters"][at].clone();
    wait_until("its own report", || cluster(1)["reports"] == "fresh");
    assert!(cluster(0)["reports"] == "never" && cluster(0)["state"] == "ok");
}

#[test]
fn token_printed_before_the_first_start_is_the_one_that_works() {
    let folder = sites::folder(100);
    let token = folder.run(&["token", "fra"]).success();
    assert!(folder.run(&["token", "frq"]).failure().contains("did you mean \"fra\""));
    assert_eq!(Router::start(folder).send(token.trim(), "POST", REPORTS, r#"{"cluster":"fra", "load":1}"#).status, 204);
}

#[test]
fn token_files_are_used_and_must_differ() {
    let cluster = |name| format!("[cluster.{name}]\nservers = ['127.0.0.1']\ntoken_file = '{name}.token'\n");
    let folder = Folder::with_config(&(cluster("fra") + &cluster("ams")));
    folder.write("fra.token", "sesame\n");
    folder.write("ams.token", "sesame");
    let error = folder.run(&["check"]).failure();
    assert!(error.contains("has the same token") && !error.contains("sesame"), "{error}");

    folder.write("ams.token", "barley");
    let router = Router::start(folder);
    assert_eq!(router.cluster_token("fra"), "sesame");
    let send = |token| router.send(token, "POST", REPORTS, r#"{"cluster": "fra", "load": 1}"#).status;
    assert_eq!([send("sesame"), send("barley"), send("oats")], [204, 403, 401]);
}

#[test]
fn commands_reach_a_listener_with_tls_and_check_its_certificate() {
    let folder = sites::folder(100);
    let keys = "[http]\ncertificate_file = 'cert.pem'\nkey_file = 'key.pem'\n";
    folder.write("usher.toml", folder.read("usher.toml").replace("[http]\n", keys));
    let [own, other] = [(); 2].map(|()| rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap());
    folder.write("cert.pem", own.cert.pem());
    folder.write("key.pem", own.signing_key.serialize_pem());
    let mut router = Router::start_unready(folder);
    router.process.wait_for_log("ready zones=");

    let url = format!("https://{}", router.http);
    let by_url = ["status", "--router", &url, "--ca-file", "cert.pem"];
    assert!(router.folder.run(&["status"]).success().contains(&url));
    assert!(router.folder.run(&by_url).success().contains("fra"));
    assert!(router.folder.run(&["status", "--router", &router.http.to_string()]).failure().contains("use https://"));
    assert!(router.folder.run(&by_url[..3]).failure().contains("name whom to trust with --ca-file"));

    router.folder.write("cert.pem", other.cert.pem());
    router.folder.run(&["status"]).success();
    std::fs::remove_file(router.folder.path().join("state/http.certificate")).unwrap();
    assert!(router.folder.run(&["status"]).failure().contains("certificate_file"));
    assert!(router.folder.run(&by_url).failure().contains("certificate"));
}
