//! Tokens, secrets and certificates are read again.

use hickory_proto::rr::rdata::opt::EdnsOption;

use super::{edit, reload};
use crate::support::{Folder, Question, Router};

const TOKENS: [&str; 2] = ["first-token-of-the-admin-0123456789", "second-token-of-the-admin-0123456789"];

#[test]
fn new_token_replaces_the_old() {
    let folder = Folder::with_config("");
    edit(&folder, "usher.toml", "[http]", "[http]\ntoken_file = 'token'");
    folder.write("token", TOKENS[0]);
    let router = Router::start(folder);
    router.folder.write("token", TOKENS[1]);
    let status = |token| router.send(token, "POST", "/api/v1/reload", "").status;
    assert_eq!([TOKENS[1], TOKENS[0], TOKENS[0], TOKENS[1]].map(status), [401, 200, 401, 200]);
}

#[test]
fn cookie_stays_valid_until_its_secret_is_replaced() {
    /// RFC 7873 §4: the option's code, and the length of both cookies as usher makes them.
    const COOKIE: u16 = 10;
    const LENGTH: usize = 24;
    let folder = Folder::with_config("cookie_secret_file = 'secret'");
    folder.write("secret", "11".repeat(16));
    let router = Router::start(folder);
    let ask = |cookie: &[u8]| {
        Question::a("ns1.cdn.example").option(EdnsOption::Unknown(COOKIE, cookie.into())).udp(router.dns)
    };
    let reply = ask(&[7; 8]).bytes;
    let cookie = &reply[reply.len() - LENGTH..];
    reload(&router);
    ask(cookie);
    router.folder.write("secret", "22".repeat(16));
    reload(&router);
    ask(cookie);
    let count = |state| router.metrics().sum("usher_dns_cookies_total", &[("state", state)]);
    assert_eq!(["valid", "invalid"].map(count), [1.0, 1.0]);
}

#[test]
fn command_loads_a_renewed_certificate() {
    let renew = |folder: &Folder| {
        let pair = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
        folder.write("cert.pem", pair.cert.pem());
        folder.write("key.pem", pair.signing_key.serialize_pem());
    };
    let folder = Folder::with_config("");
    edit(&folder, "usher.toml", "[http]", "[http]\ncertificate_file = 'cert.pem'\nkey_file = 'key.pem'");
    renew(&folder);
    let mut router = Router::start_unready(folder);
    router.process.wait_for_log(" ready ");
    renew(&router.folder);

    let url = format!("https://{}", router.http);
    let trusting_the_new = || router.folder.run(&["status", "--router", &url, "--ca-file", "cert.pem"]);
    trusting_the_new().failure();
    router.folder.run(&["reload"]).success();
    trusting_the_new().success();
    router.folder.run(&["status"]).success();
}
