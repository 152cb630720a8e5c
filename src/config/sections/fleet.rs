//! `[fleet]`.

use std::time::Duration;

use reqwest::Url;
use toml::de::DeValue;

use super::listeners::identity;
use super::unique::unique;
use crate::config::model::{Fleet, Login, MAX_LEASE};
use crate::config::read::{File, Integer, List, Located, Table, Text, Time, parse_name};

/// They are tried in turn, and a silent one takes seconds.
const MAX_URLS: usize = 32;
/// JetStream's own limit.
const MAX_REPLICAS: usize = 5;
const DEFAULT_PORT: u16 = 4222;

pub fn fleet(table: &mut Table) -> Option<Fleet> {
    let nats = urls(table);
    let node = table.required("node", Text(parse_name));
    let name = table.optional("name", Text(parse_fleet_name)).unwrap_or_else(|| "usher".to_owned());
    let replicas = table.optional("replicas", Integer(1..=MAX_REPLICAS));
    let alone_after = table.optional("alone_after", Time(Duration::from_secs(1)..=Duration::from_hours(24)));
    let lease = table.optional("lease", Time(Duration::from_secs(1)..=MAX_LEASE));
    let (login, ca_file, identity) = (login(table), table.optional("ca_file", File), identity(table));
    let nats = nats?;
    Some(Fleet {
        node: node?,
        name,
        replicas,
        nats,
        alone_after: alone_after.unwrap_or(Duration::from_secs(15)),
        lease: lease.unwrap_or(Duration::from_secs(5)),
        login,
        ca_file,
        identity,
    })
}

fn urls(table: &mut Table) -> Option<Vec<String>> {
    let written = table.item("nats").map(|item| item.value());
    let has_login = |url: &DeValue| url.as_str().is_some_and(|url| url.contains('@'));
    let mut listed = written.and_then(DeValue::as_array).into_iter().flatten().map(|url| url.get_ref());
    if written.is_some_and(has_login) || listed.any(has_login) {
        table.optional("nats", List(Text(|_| Ok(())), 1..=usize::MAX));
        // An error shows its line and may end up in a log, so this one points elsewhere.
        let help = "take it out, and set user and password_file, or token_file";
        table.error("password_file", "a URL in \"nats\" holds a user, a password or a token", help);
        return None;
    }
    Some(unique("NATS server", table.required("nats", List(Located(Text(parse_url)), 1..=MAX_URLS))?))
}

fn login(table: &mut Table) -> Option<Login> {
    let mut ways =
        ["credentials_file", "password_file", "token_file"].into_iter().filter(|key| table.item(key).is_some());
    if let (Some(first), Some(second)) = (ways.next(), ways.next()) {
        table.error(second, format!("{first} and {second} are two ways to log in"), "remove one of the two");
    }
    if table.item("user").is_some() || table.item("password_file").is_some() {
        table.require("user");
        table.require("password_file");
    }
    let credentials = table.optional("credentials_file", File).map(Login::Credentials);
    let password = table.optional("user", Text(parse_user)).zip(table.optional("password_file", File));
    let token = table.optional("token_file", File).map(Login::Token);
    credentials.or(password.map(|(user, file)| Login::Password { user, file })).or(token)
}

fn parse_url(text: &str) -> Result<String, String> {
    let plain = |url: Url| {
        let is_bare = ["", "/"].contains(&url.path()) && url.query().is_none() && url.fragment().is_none();
        let (scheme, host, port) = (url.scheme(), url.host_str()?, url.port().unwrap_or(DEFAULT_PORT));
        let is_usable = ["nats", "tls"].contains(&scheme) && !host.contains([',', '%']) && port != 0;
        (is_bare && is_usable).then(|| format!("{scheme}://{}:{port}", host.to_ascii_lowercase()))
    };
    let help = r#"expected one server, such as "nats://127.0.0.1:4222" or "tls://nats.example.com:4222""#;
    Ok(Url::parse(text.trim()).ok().and_then(plain).ok_or(help)?)
}

/// It becomes one token of a subject, and a bucket's name.
fn parse_fleet_name(text: &str) -> Result<String, String> {
    if text.contains('.') { Err("a fleet's name cannot hold \".\"".to_owned()) } else { parse_name(text) }
}

fn parse_user(text: &str) -> Result<String, String> {
    let is_line = !text.is_empty() && !text.contains(char::is_control);
    is_line.then(|| text.to_owned()).ok_or_else(|| "expected the name of a NATS user".to_owned())
}
