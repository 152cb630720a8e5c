//! A query to be explained, as people type it.

use std::fmt;
use std::net::IpAddr;
use std::str::FromStr;

use hickory_proto::rr::Name;

use crate::config::{Family, Prefix};

#[derive(Debug, Clone)]
pub struct Question {
    pub name: QueryName,
    pub query_type: QueryType,
    /// What the query gives as its client subnet.
    pub client: Client,
    /// Where the query comes from; `None` is the client itself.
    pub resolver: Option<Client>,
    /// An address, a server or a cluster that was expected in the answer.
    pub why_not: Option<String>,
    /// Asks where an HTTP request for it is redirected. The client then decides the type.
    pub path: Option<RequestTarget>,
}

/// In lower case. It shows without the final dot.
#[derive(Debug, Clone)]
pub struct QueryName {
    text: String,
    pub(super) name: Name,
}

/// A path and its query. It starts with a slash, so it cannot continue the host that it is put after.
#[derive(Debug, Clone)]
pub struct RequestTarget(String);

/// A or AAAA.
#[derive(Debug, Clone, Copy)]
pub struct QueryType(pub Family);

/// An address, or the first one of a prefix.
#[derive(Debug, Clone, Copy)]
pub struct Client(pub IpAddr);

impl FromStr for QueryName {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        const EXPECTED: &str = "expected a domain name in ASCII, such as a212.g.cdn.example";
        let text = text.trim();
        let text = text.strip_suffix('.').unwrap_or(text).to_ascii_lowercase();
        if !text.bytes().all(|byte| byte.is_ascii_graphic()) {
            return Err(EXPECTED);
        }
        let name = Name::from_labels(text.split('.').map(str::as_bytes)).map_err(|_| EXPECTED)?;
        Ok(Self { text, name })
    }
}

impl RequestTarget {
    /// What nginx and Apache take by default, so an edge would refuse a longer one.
    pub const MAX_BYTES: usize = 8 << 10;

    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl FromStr for RequestTarget {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let is_plain = !text.bytes().any(|byte| byte.is_ascii_control() || b" #".contains(&byte));
        if text.starts_with('/') && is_plain && text.len() <= Self::MAX_BYTES {
            return Ok(Self(text.to_owned()));
        }
        Err(format!("expected a path such as /a/b.ts?c=d, of at most {} bytes, without a space or #", Self::MAX_BYTES))
    }
}

impl FromStr for QueryType {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let named = Family::BOTH.map(Self).into_iter().find(|known| known.to_string().eq_ignore_ascii_case(text));
        named.ok_or("expected A or AAAA")
    }
}

impl FromStr for Client {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let parse = || {
            let (address, length) = text.trim().split_once('/').unzip();
            let address: IpAddr = address.unwrap_or(text.trim()).parse().ok()?;
            match length {
                Some(length) => Some(Prefix::new(address, length.parse().ok()?).ok()?.address()),
                None => Some(address.to_canonical()),
            }
        };
        parse().map(Self).ok_or("expected an address or a prefix, such as 198.51.100.7 or 2001:db8::/48")
    }
}

impl fmt::Display for QueryName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}

impl fmt::Display for QueryType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if self.0 == Family::V4 { "A" } else { "AAAA" })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn client_is_an_address_or_the_start_of_a_prefix() {
        for (text, address) in
            [("192.0.2.7", "192.0.2.7"), ("192.0.2.7/24", "192.0.2.0"), ("::ffff:1.2.3.4", "1.2.3.4")]
        {
            assert_eq!(text.parse::<Client>().unwrap().0.to_string(), address);
        }
        for wrong in ["", "0.03", "192.0.2.0/33", "192.0.2.0/", "cdn.example"] {
            assert!(wrong.parse::<Client>().is_err(), "{wrong}");
        }
    }

    #[test]
    fn name_ignores_case_and_the_final_dot() {
        assert_eq!("A1.CDN.example.".parse::<QueryName>().unwrap().to_string(), "a1.cdn.example");
        for wrong in ["", "a..example", "a b.example", "\x1b.example", &"a".repeat(64), &"abc.".repeat(64)] {
            assert!(wrong.parse::<QueryName>().is_err(), "{wrong}");
        }
    }
}
