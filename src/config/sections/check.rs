//! `[check.NAME]`.

use std::ops::RangeInclusive;
use std::time::Duration;

use rustls::pki_types::ServerName;
use serde_json::{Value, json};

use crate::config::model::{Check, HttpProbe, Probe, ProbeTls};
use crate::config::read::{File, Flag, Form, Integer, Item, List, Table, Text, Time, Word};

/// A server that needs more results in a row than this never changes state in practice.
pub const MAX_RUN: u32 = 1000;
/// For a path or the text to find in a body. Web servers refuse request lines of about twice this.
const MAX_TEXT_BYTES: usize = 4096;
const STATUSES: RangeInclusive<u16> = 100..=599;

#[derive(Clone, Copy)]
enum Kind {
    Icmp,
    Tcp,
    Http,
    Https,
}

const KINDS: Word<Kind> =
    Word(&[("icmp", Kind::Icmp), ("tcp", Kind::Tcp), ("http", Kind::Http), ("https", Kind::Https)]);

pub fn check(name: &str, table: &mut Table) -> Option<Check> {
    let probe = probe(table);
    let times = |least| Time(Duration::from_millis(least)..=Duration::from_hours(24));
    let interval = table.optional("interval", times(10)).unwrap_or(Duration::from_secs(2));
    let timeout = table.optional("timeout", times(1)).unwrap_or(interval.min(Duration::from_secs(1)));
    let rise = table.optional("rise", Integer(1..=MAX_RUN)).unwrap_or(2);
    let fall = table.optional("fall", Integer(1..=MAX_RUN)).unwrap_or(3);
    Some(Check { name: name.to_owned(), probe: probe?, interval, timeout, rise, fall })
}

fn probe(table: &mut Table) -> Option<Probe> {
    let kind = table.required("kind", KINDS);
    let port = table.optional("port", Integer(1..=u16::MAX));
    let http = HttpProbe {
        port: port.unwrap_or(80),
        path: table.optional("path", Text(parse_path)).unwrap_or_else(|| "/".to_owned()),
        host: table.optional("host", Text(parse_host)),
        status: table.optional("status", List(Status, 1..=STATUSES.len())).unwrap_or_else(|| vec![200..=299]),
        body: table.optional("body", Text(parse_body)),
        tls: None,
    };
    let tls = ProbeTls {
        sni: table.optional("sni", Text(parse_server_name)),
        ca_file: table.optional("ca_file", File),
        verify: table.optional("verify", Flag).unwrap_or(true),
    };
    let kind = kind?;
    refuse_unused_keys(table, kind, tls.verify);
    match kind {
        Kind::Icmp => Some(Probe::Icmp),
        Kind::Tcp => {
            table.require("port");
            Some(Probe::Tcp { port: port? })
        }
        Kind::Http => Some(Probe::Http(http)),
        Kind::Https => Some(Probe::Http(HttpProbe { port: port.unwrap_or(443), tls: Some(tls), ..http })),
    }
}

/// Whoever wrote a key expects it to be checked, so ignoring it would call a broken server healthy.
fn refuse_unused_keys(table: &Table, kind: Kind, verify: bool) {
    let refuse = |keys: &[&'static str], help: &str| {
        for item in keys.iter().filter_map(|key| table.item(key)) {
            item.error(format!("\"{}\" has no effect on this check", item.key), help);
        }
    };
    if matches!(kind, Kind::Icmp) {
        refuse(&["port"], "ICMP has no ports");
    }
    if matches!(kind, Kind::Icmp | Kind::Tcp) {
        refuse(&["path", "host", "status", "body"], r#"it needs kind = "http" or "https""#);
    }
    if !matches!(kind, Kind::Https) {
        refuse(&["sni", "ca_file", "verify"], r#"it needs kind = "https""#);
    } else if !verify {
        refuse(&["ca_file"], "with verify = false, any certificate passes");
    }
}

/// `200`, `"200-299"` or `"2xx"`.
struct Status;

impl Form<'_> for Status {
    type Value = RangeInclusive<u16>;

    fn read(&self, item: Item) -> Option<Self::Value> {
        let Some(text) = item.value().as_str() else {
            return Integer(STATUSES).read(item).map(|status| status..=status);
        };
        let bound = |text: &str, any_digits| {
            text.trim().replace("xx", any_digits).parse().ok().filter(|status| STATUSES.contains(status))
        };
        let (first, last) = text.split_once('-').unwrap_or((text, text));
        let range = bound(first, "00").zip(bound(last, "99")).map(|(first, last)| first..=last);
        let range = range.filter(|range| !range.is_empty());
        range.or_else(|| item.invalid(r#"expected a status from 100 to 599, or a range such as "200-299" or "2xx""#))
    }

    fn schema(&self) -> Value {
        json!({"anyOf": [Integer(STATUSES).schema(), {"type": "string"}]})
    }
}

fn parse_path(text: &str) -> Result<String, String> {
    let is_plain = text.bytes().all(|byte| byte.is_ascii_graphic() && byte != b'#');
    (is_plain && text.starts_with('/') && text.len() <= MAX_TEXT_BYTES).then(|| text.to_owned()).ok_or_else(|| {
        format!("a path starts with \"/\" and has at most {MAX_TEXT_BYTES} characters; percent-encode spaces, \"#\" and all but ASCII")
    })
}

fn parse_host(text: &str) -> Result<String, String> {
    let host = text.rsplit_once(':').filter(|(_, port)| port.parse::<u16>().is_ok()).map_or(text, |(host, _)| host);
    let is_valid = match host.strip_prefix('[').and_then(|host| host.strip_suffix(']')) {
        Some(address) => address.parse::<std::net::Ipv6Addr>().is_ok(),
        None => !host.contains(':') && ServerName::try_from(host).is_ok(),
    };
    is_valid
        .then(|| text.to_owned())
        .ok_or_else(|| r#"expected a host, such as "www.example.com" or "www.example.com:8080""#.into())
}

fn parse_server_name(text: &str) -> Result<String, String> {
    ServerName::try_from(text)
        .map(|_| text.to_owned())
        .map_err(|_| r#"expected a name such as "www.example.com""#.into())
}

fn parse_body(text: &str) -> Result<String, String> {
    let fits = (1..=MAX_TEXT_BYTES).contains(&text.len());
    fits.then(|| text.to_owned()).ok_or_else(|| format!("expected 1 to {MAX_TEXT_BYTES} bytes"))
}
