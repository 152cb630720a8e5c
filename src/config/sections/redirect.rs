//! `[redirect]`, and the keys of a service that shape its redirects.

use std::num::NonZeroU16;

use serde_json::{Value, json};

use super::domain::parse_domain;
use super::listeners::{MAX_PROXIES, addresses};
use super::machine::parse_prefix;
use super::unique::Seen;
use crate::config::read::{Form, Integer, Item, List, Located, Table, Text, Word};
use crate::config::redirect::{HashedPart, Redirect, Redirecting, UrlTemplate};

/// They divide the connections among them, and a wildcard of each family is the usual case.
const MAX_LISTENERS: usize = 16;
/// One for each service of the largest config.
const MAX_ALIASES: usize = 50_000;
/// The longest host name, with room for a folder.
const MAX_TEMPLATE_BYTES: usize = 512;

pub fn redirect(table: &mut Table) -> Redirect {
    let mut hosts = Seen::new("host");
    let aliases = table.sections("alias", MAX_ALIASES, |alias| {
        let [host, name] = ["host", "name"].map(|key| alias.required(key, Located(Text(parse_domain))));
        let ((host, host_item), (name, name_item)) = host.zip(name)?;
        hosts.insert(host.clone(), host_item);
        Some((host, (name, name_item.span())))
    });
    Redirect {
        aliases: aliases.into_iter().flatten().collect(),
        listen: addresses(table, 0..=MAX_LISTENERS).unwrap_or_default(),
        proxies: table.optional("forwarded_for_from", List(Text(parse_prefix), 0..=MAX_PROXIES)).unwrap_or_default(),
    }
}

pub fn redirecting(service: &mut Table) -> Redirecting {
    Redirecting {
        target: service.optional("redirect_to", Text(parse_template)).unwrap_or_default(),
        hashed: service.optional("redirect_hash", Hashed).unwrap_or(HashedPart::Path),
    }
}

fn parse_template(text: &str) -> Result<UrlTemplate, String> {
    if text.len() > MAX_TEMPLATE_BYTES {
        return Err(format!("expected at most {MAX_TEMPLATE_BYTES} bytes"));
    }
    let (scheme, rest) = ["http", "https"]
        .into_iter()
        .find_map(|scheme| Some((scheme, text.trim().strip_prefix(scheme)?.strip_prefix("://")?)))
        .ok_or(r#"expected the start of a URL, such as "https://{server}.cdn.example:8443""#)?;
    let (authority, folder) = rest.split_at(rest.find('/').unwrap_or(rest.len()));
    let (host, port) = authority.split_once(':').map_or((authority, None), |(host, port)| (host, Some(port)));
    let port = port.map(str::parse::<NonZeroU16>).transpose().map_err(|_| "expected a port from 1 to 65535")?;

    let is_plain = |text: &str, others: &str| text.chars().all(|it| it.is_ascii_alphanumeric() || others.contains(it));
    let named = host.replace("{server}", "a").replace("{cluster}", "a");
    if host != "{address}" && (named == host || !is_plain(&named, "-._")) {
        return Err("expected a host that is {address}, or a name with {server} or {cluster} in it".to_owned());
    }
    if !is_plain(&folder.replace("{host}", "a"), "-._~/") {
        return Err(
            "expected a path of letters, digits, {host} and -._~/; the request's own path follows it".to_owned()
        );
    }
    let folder = folder.trim_end_matches('/').to_owned();
    Ok(UrlTemplate { scheme, host: host.to_owned(), port: port.map(NonZeroU16::get), folder })
}

/// A word, or a number of segments.
struct Hashed;

impl Hashed {
    const WORDS: Word<HashedPart> = Word(&[
        ("path", HashedPart::Path),
        ("path_and_query", HashedPart::PathAndQuery),
        ("directory", HashedPart::Directory),
    ]);
    const SEGMENTS: Integer<u8> = Integer(1..=u8::MAX);
}

impl Form<'_> for Hashed {
    type Value = HashedPart;

    fn read(&self, item: Item) -> Option<HashedPart> {
        if item.value().is_integer() {
            Self::SEGMENTS.read(item).map(HashedPart::Segments)
        } else {
            Self::WORDS.read(item)
        }
    }

    fn schema(&self) -> Value {
        json!({"anyOf": [Self::WORDS.schema(), Self::SEGMENTS.schema()]})
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::Destination;

    #[test]
    fn template_is_filled_for_servers_and_fallbacks() {
        let address = "2001:db8::1".parse().unwrap();
        let server = Destination::Server { cluster: "fra", name: "e1", address };
        for (template, destination, expected) in [
            ("http://{address}/", server, "http://[2001:db8::1]/x"),
            ("https://{server}.{cluster}.example:8443/{host}", server, "https://e1.fra.example:8443/a.example/x"),
            ("https://{server}.example:8443", Destination::Fallback(address), "https://[2001:db8::1]:8443/x"),
        ] {
            assert_eq!(parse_template(template).unwrap().url(destination, "a.example", "/x"), expected);
        }
    }
}
