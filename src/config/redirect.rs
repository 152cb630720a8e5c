//! The model of HTTP redirects: their listener, and each service's target and hashed part.

use std::collections::BTreeMap;
use std::net::{IpAddr, SocketAddr};

use hickory_proto::rr::Name;

use super::Prefix;
use crate::input::Span;

#[derive(Debug, Clone, Default)]
pub struct Redirect {
    /// Empty is off.
    pub listen: Vec<SocketAddr>,
    /// Peers whose `X-Forwarded-For` counts.
    pub proxies: Vec<Prefix>,
    /// By host: the steered name that it stands for, and the place that names that.
    pub aliases: BTreeMap<Name, (Name, Span)>,
}

/// How one service is redirected.
#[derive(Debug, Clone)]
pub struct Redirecting {
    pub target: UrlTemplate,
    pub hashed: HashedPart,
}

/// The start of a URL. Nothing of a request goes into its scheme, host or port.
#[derive(Debug, Clone)]
pub struct UrlTemplate {
    pub(super) scheme: &'static str,
    pub(super) host: String,
    pub(super) port: Option<u16>,
    /// Empty, or with a slash at its start and none at its end.
    pub(super) folder: String,
}

/// Where a redirect leads.
#[derive(Debug, Clone, Copy)]
pub enum Destination<'a> {
    Server {
        cluster: &'a str,
        name: &'a str,
        address: IpAddr,
    },
    /// An address of `when_down`, which has no name.
    Fallback(IpAddr),
    /// A cluster that is a host name.
    Host(&'a str),
}

/// The part of a request's target that decides its server.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum HashedPart {
    Path,
    PathAndQuery,
    /// Up to the last slash.
    Directory,
    /// This many from the start.
    Segments(u8),
}

impl Redirect {
    /// The name by which a request for `host` is steered.
    pub fn name_of<'a>(&'a self, host: &'a Name) -> &'a Name {
        self.aliases.get(host).map_or(host, |(name, _)| name)
    }
}

impl UrlTemplate {
    /// `host` is the name that was asked for, and `target` a path and query that starts with a slash.
    pub fn url(&self, destination: Destination, host: &str, target: &str) -> String {
        let literal = |address: IpAddr| if address.is_ipv6() { format!("[{address}]") } else { address.to_string() };
        let machine = match destination {
            Destination::Fallback(address) => literal(address),
            Destination::Host(name) => name.to_owned(),
            // A server that is given no name is named by its address, and a host name cannot hold a colon.
            Destination::Server { cluster, name, address } => self
                .host
                .replace("{address}", &literal(address))
                .replace("{server}", &name.replace(':', "-"))
                .replace("{cluster}", cluster),
        };
        let port = self.port.map(|port| format!(":{port}")).unwrap_or_default();
        format!("{}://{machine}{port}{}{target}", self.scheme, self.folder.replace("{host}", host))
    }
}

impl Default for UrlTemplate {
    fn default() -> Self {
        Self { scheme: "http", host: "{address}".to_owned(), port: None, folder: String::new() }
    }
}

impl HashedPart {
    pub fn of(self, target: &str) -> &str {
        let path = target.split_once('?').map_or(target, |(path, _)| path);
        let end = match self {
            Self::PathAndQuery => return target,
            Self::Path => None,
            Self::Directory => path.rfind('/'),
            Self::Segments(count) => path.match_indices('/').nth(count.into()).map(|(at, _)| at),
        };
        end.map_or(path, |end| &path[..end])
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn hashed_part_ignores_slashes_in_the_query() {
        for (part, expected) in [
            (HashedPart::Path, "/a/b/c.ts"),
            (HashedPart::PathAndQuery, "/a/b/c.ts?d=/e"),
            (HashedPart::Directory, "/a/b"),
            (HashedPart::Segments(1), "/a"),
            (HashedPart::Segments(3), "/a/b/c.ts"),
        ] {
            assert_eq!(part.of("/a/b/c.ts?d=/e"), expected);
        }
    }
}
