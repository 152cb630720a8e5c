//! What `usher generate` writes is current, and true of the real binary.

use std::collections::BTreeSet;
use std::fs;

use boon::{Compiler, Schemas};
use serde_json::{Value, json};

use crate::support::{Folder, Lineage, Router, wait_until};

const REPOSITORY: &str = env!("CARGO_MANIFEST_DIR");

const SITES: &str = "
    [allocation]\ninterval = '50ms'
    [[rule]]\nmatch = 'default'\nprefer = 'fra'
    [cluster.fra]\nlocation = [50.11, 8.68]\ncapacity = 1000\nservers = '192.0.2.1'\njoin = '192.0.2.0/24'
    [cluster.iad]\nlocation = [38.95, -77.45]\nservers = '198.51.100.1'
    [service.web]\nnames = 'a{serial}.g.cdn.example'";

/// The operation, its path and query, its body, and the status of the reply.
const REQUESTS: &[(&str, &str, &str, u16)] = &[
    ("listRoutes", "/api", "", 200),
    ("getHealth", "/healthz", "", 200),
    ("getReadiness", "/readyz", "", 200),
    ("getMetrics", "/metrics", "", 200),
    ("join", "/api/v1/servers/fra/fra-7", r#"{"ipv4": "192.0.2.7", "weight": 2}"#, 200),
    ("join", "/api/v1/servers/fra/fra-8", r#"{"ipv5": "192.0.2.8"}"#, 400),
    ("reportLoad", "/api/v1/reports", r#"{"cluster": "fra", "load": 5, "classes": {"default": 5}}"#, 204),
    ("reportLoad", "/api/v1/reports", r#"{"load": 5}"#, 400),
    ("reportRoundTrips", "/api/v1/latency", r#"[{"prefix": "81.2.69.0/24", "cluster": "fra", "rtt_ms": 9}]"#, 204),
    ("getPingTargets", "/api/v1/ping-targets/fra?limit=5", "", 200),
    ("drain", "/api/v1/drains/iad?force=true", r#"{"reason": "new switches", "expires_in_seconds": 3600}"#, 200),
    ("drain", "/api/v1/drains/fra?dry_run=true", "", 409),
    ("drain", "/api/v1/drains/iad%2F198.51.100.1", "", 200),
    ("listDrains", "/api/v1/drains", "", 200),
    ("getStatus", "/api/v1/status", "", 200),
    ("getOverview", "/api/v1/overview", "", 200),
    ("getCluster", "/api/v1/clusters/fra", "", 200),
    ("getDemand", "/api/v1/demand", "", 200),
    ("explain", "/api/v1/explain?name=a1.g.cdn.example&client=81.2.69.1&why_not=iad", "", 200),
    ("explain", "/api/v1/explain?name=other.example&client=81.2.69.1", "", 404),
    ("undrain", "/api/v1/drains/iad", "", 200),
    ("leave", "/api/v1/servers/fra/fra-7", "", 204),
    ("addAcmeToken", "/api/v1/acme/*.g.cdn.example/abc", r#"{"expires_in_seconds": 60}"#, 200),
    ("listAcmeTokens", "/api/v1/acme", "", 200),
    ("removeAcmeToken", "/api/v1/acme/g.cdn.example/abc", "", 200),
    ("reload", "/api/v1/reload", "", 200),
    ("upgrade", "/api/v1/upgrade?timeout_seconds=100", "", 200),
];

fn generate(arguments: &[&str]) -> String {
    Folder::empty().run(&[&["generate"], arguments].concat()).success()
}

fn generated(what: &str) -> Value {
    serde_json::from_str(&generate(&[what])).unwrap()
}

fn validate(schema: Value, value: &Value) -> Result<(), String> {
    let (mut compiler, mut schemas) = (Compiler::new(), Schemas::new());
    compiler.enable_format_assertions();
    compiler.add_resource("urn:usher:schema", schema).unwrap();
    let index = compiler.compile("urn:usher:schema", &mut schemas).unwrap();
    schemas.validate(value, index).map_err(|error| format!("{error:#}"))
}

/// Holds `body` against the `content` of a request or a reply.
fn validate_body(api: &Value, content: &Value, body: &str) -> Result<(), String> {
    let mut schema = content["application/json"]["schema"].as_object().expect("a JSON body").clone();
    schema.insert("components".into(), api["components"].clone());
    validate(schema.into(), &serde_json::from_str(body).unwrap())
}

/// The path, the method and the description of each operation.
fn operations(api: &Value) -> impl Iterator<Item = (&str, String, &Value)> {
    api["paths"].as_object().unwrap().iter().flat_map(|(path, methods)| {
        methods.as_object().unwrap().iter().map(|(method, operation)| (path.as_str(), method.to_uppercase(), operation))
    })
}

#[test]
fn committed_descriptions_are_current() {
    for (what, file) in [("config-schema", "config.schema.json"), ("openapi", "openapi.json")] {
        let committed = fs::read_to_string(format!("{REPOSITORY}/deploy/schema/{file}")).unwrap();
        assert!(committed == generate(&[what]), "deploy/schema/{file} is out of date; run scripts/generate");
    }
}

#[test]
fn shipped_configs_fit_the_schema_until_a_key_is_misspelt() {
    for file in ["config/usher.toml", "deploy/docker/usher.toml"] {
        let text = fs::read_to_string(format!("{REPOSITORY}/{file}")).unwrap();
        let validate = |text: &str| validate(generated("config-schema"), &toml::from_str(text).unwrap());
        assert_eq!(validate(&text), Ok(()));
        assert!(validate(&text.replace("capacity", "capacty")).unwrap_err().contains("capacty"));
    }
}

#[test]
fn config_of_the_image_passes_check() {
    let folder = Folder::empty();
    folder.run(&["init"]).success();
    folder.write("usher.toml", include_str!("../../deploy/docker/usher.toml"));
    let verdict: Value = serde_json::from_str(&folder.run(&["check", "--json"]).success()).unwrap();
    assert_eq!((&verdict["warnings"], &verdict["tables"]["zones"]), (&json!(0), &json!(1)));
}

#[test]
fn every_operation_takes_and_sends_what_is_described() {
    let api = generated("openapi");
    let described: BTreeSet<_> = operations(&api).map(|(.., it)| it["operationId"].as_str().unwrap()).collect();
    assert_eq!(described, REQUESTS.iter().map(|(id, ..)| *id).collect());

    let router = Lineage::of(Router::with_config(SITES));
    wait_until("demand to show", || {
        router.resolve("a1.g.cdn.example", "81.2.69.0/24");
        router.get("/api/v1/demand").json()["demand"] != json!([])
    });
    for &(id, target, body, status) in REQUESTS {
        let (_, method, operation) = operations(&api).find(|(.., it)| it["operationId"] == id).unwrap();
        let parameters = operation["parameters"].as_array().into_iter().flatten();
        for (name, _) in target.split(['?', '&']).filter_map(|pair| pair.split_once('=')) {
            assert!(parameters.clone().any(|it| it["name"] == name && it["in"] == "query"), "{id}: {name}");
        }
        if !body.is_empty() {
            let verdict = validate_body(&api, &operation["requestBody"]["content"], body);
            assert_eq!(verdict.is_err(), status == 400, "{id}: {verdict:?}");
        }

        let reply = router.send(&router.token(), &method, target, body);
        assert_eq!(reply.status, status, "{id}: {reply:?}");
        let responses = &operation["responses"];
        let response = responses.get(status.to_string()).or(responses.get("default").filter(|_| status >= 400));
        let content = &response.unwrap_or_else(|| panic!("{id} has no reply {status}"))["content"];
        match reply.header("Content-Type").and_then(|it| it.split(';').next()) {
            Some("application/json") => assert_eq!(validate_body(&api, content, &reply.body), Ok(()), "{id}"),
            Some(other) => assert!(content.get(other).is_some(), "{id}: {other}"),
            None => assert!(content.is_null() && reply.body.is_empty(), "{id}"),
        }
    }
}

#[test]
fn operations_want_the_tokens_that_are_described() {
    let (api, router) = (generated("openapi"), Router::with_config(SITES));
    let (index, cluster_token) = (router.get("/api").body, router.cluster_token("fra"));
    let acme_token = router.acme_token();
    for (path, method, operation) in operations(&api) {
        assert!(index.lines().any(|line| line.split_whitespace().take(2).eq([&method, path])), "{method} {path}");
        let security = operation["security"].as_array().unwrap();
        let target = path.replace("{cluster}", "fra").replace(['{', '}'], "");
        let status = |token: &str| router.send(token, &method, &target, "").status;
        let is_open = security.is_empty() || security.contains(&json!({}));
        assert_eq!(status("wrong") != 401, is_open, "{method} {path}");
        let is_for_agents = security.is_empty() || security.contains(&json!({"cluster": []}));
        assert_eq!(status(&cluster_token) != 403, is_for_agents, "{method} {path}");
        let is_for_acme = security.is_empty() || path.starts_with("/api/v1/acme");
        assert_eq!(security.is_empty() || security.contains(&json!({"acme": []})), is_for_acme, "{method} {path}");
        assert_eq!(status(&acme_token) != 403, is_for_acme, "{method} {path}");
    }
}

#[test]
fn man_pages_and_completions_have_the_commands_and_their_options() {
    let folder = Folder::empty();
    folder.run(&["generate", "man", "man/man1"]).success();
    assert!(folder.read("man/man1/usher.1").contains(r"usher\-explain(1)"));
    assert!(folder.read("man/man1/usher-explain.1").contains(r"\-\-client"));
    assert!(folder.run(&["generate", "man", "man/man1/usher.1"]).failure().contains("cannot write the man pages"));
    for shell in ["bash", "fish", "zsh"] {
        let script = generate(&["completions", shell]);
        assert!(script.contains("explain") && script.contains("each-failure"), "{shell}");
    }
}
