//! A real certbot, with the shipped hooks, gets a wildcard certificate from a real pebble that asks usher.

use std::env;
use std::net::TcpStream;
use std::path::Path;

use serde_json::json;

use crate::support::{BINARY, Finished, Folder, Process, Router, free_port, tool, wait_until, with_plain_settings};

const HOOKS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/deploy/certbot");

#[test]
fn certbot_gets_a_wildcard_certificate() {
    let (router, folder) = (Router::with_config(""), Folder::empty());
    folder.write("acme.token", router.acme_token());
    let (_pebble, directory) = pebble(&folder, &router);

    let hook = |name| format!("'{HOOKS}/{name}' --router {} --token-file acme.token", router.http);
    let path = format!("{}:{}", Path::new(BINARY).parent().unwrap().display(), env::var("PATH").unwrap());
    let mut certbot = with_plain_settings(tool("certbot"));
    certbot.current_dir(folder.path()).env("PATH", path).env("USHER_ACME_WAIT", "0");
    certbot.env("REQUESTS_CA_BUNDLE", "cert.pem").env("no_proxy", "*");
    certbot.args(["certonly", "--non-interactive", "--agree-tos", "--register-unsafely-without-email"]);
    certbot.args(["--server", &directory, "--config-dir", "config", "--work-dir", "work", "--logs-dir", "logs"]);
    certbot.args(["--manual", "--preferred-challenges", "dns", "-d", "*.g.cdn.example", "-d", "g.cdn.example"]);
    // Its check of a hook takes the quotes for a part of the path.
    certbot.args(["--disable-hook-validation", "--manual-auth-hook", &hook("auth")]);
    Finished::run(certbot.args(["--manual-cleanup-hook", &hook("cleanup")])).success();

    let pem = folder.read("config/live/g.cdn.example/cert.pem");
    let base64: String = pem.lines().filter(|line| !line.starts_with("-----")).collect();
    let certificate = data_encoding::BASE64.decode(base64.as_bytes()).unwrap();
    // Each as a dNSName, with its tag and length (RFC 5280 §4.2.1.6).
    for name in [&b"\x82\x0f*.g.cdn.example"[..], b"\x82\x0dg.cdn.example"] {
        assert!(certificate.windows(name.len()).any(|bytes| bytes == name), "{pem}");
    }
    assert_eq!(router.process.log().matches("removed an ACME token").count(), 2);
    assert_eq!(router.challenges("g.cdn.example"), [""; 0]);
}

/// Returns it with the URL of its directory.
fn pebble(folder: &Folder, dns: &Router) -> (Process, String) {
    let pair = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
    folder.write("cert.pem", pair.cert.pem());
    folder.write("key.pem", pair.signing_key.serialize_pem());
    let address = format!("127.0.0.1:{}", free_port());
    let config = json!({"pebble": {"listenAddress": address, "certificate": "cert.pem", "privateKey": "key.pem"}});
    folder.write("pebble.json", config.to_string());
    let mut command = tool("pebble");
    command.args(["-config", "pebble.json", "-dnsserver", &dns.dns.to_string()]).current_dir(folder.path());
    command.envs([("PEBBLE_VA_NOSLEEP", "1"), ("PEBBLE_WFE_NONCEREJECT", "0"), ("PEBBLE_VA_ALWAYS_VALID", "0")]);
    let process = Process::start(&mut command);
    wait_until("pebble to listen", || TcpStream::connect(&address).is_ok());
    (process, format!("https://{address}/dir"))
}
