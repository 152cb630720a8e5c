//! Names what a drain takes out.

use std::fmt;
use std::net::IpAddr;
use std::str::FromStr;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::config::read::parse_name;
use crate::config::{Config, ServerId, UnknownName};

/// Written `fra`, `fra/fra-2` or `fra:video`. It holds names, so it outlives a config.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema)]
#[serde(into = "String", try_from = "String")]
pub struct DrainTarget {
    cluster: String,
    part: Part,
}

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
enum Part {
    Whole,
    Class(String),
    Server(String),
}

#[derive(Debug, thiserror::Error)]
pub enum InvalidTarget {
    #[error("expected a cluster, a server or a cluster's class, such as fra, fra/fra-2 or fra:video")]
    Form,
    #[error("a class can be drained only from a whole cluster, and only one at a time")]
    Class,
}

impl DrainTarget {
    pub fn new(cluster: &str, server: Option<&str>, class: Option<&str>) -> Result<Self, InvalidTarget> {
        let part = match (server, class) {
            (None, None) => Part::Whole,
            (Some(server), None) => Part::Server(server_name(server)?),
            (None, Some(class)) => Part::Class(name(class)?),
            (Some(_), Some(_)) => return Err(InvalidTarget::Class),
        };
        Ok(Self { cluster: name(cluster)?, part })
    }

    /// The same cluster for one class, if `class` names one.
    pub fn narrowed(self, class: Option<&str>) -> Result<Self, InvalidTarget> {
        match (class, &self.part) {
            (None, _) => Ok(self),
            (Some(_), Part::Whole) => Self::new(&self.cluster, None, class),
            (Some(_), _) => Err(InvalidTarget::Class),
        }
    }

    pub fn cluster(&self) -> &str {
        &self.cluster
    }

    pub fn server(&self) -> Option<&str> {
        if let Part::Server(name) = &self.part { Some(name) } else { None }
    }

    pub fn class(&self) -> Option<&str> {
        if let Part::Class(name) = &self.part { Some(name) } else { None }
    }

    /// As `config` spells it. An address, in any spelling, stands for the one server of the cluster that has it.
    pub fn find_in(&self, config: &Config) -> Result<Self, UnknownName> {
        let cluster = config.cluster_named_beside_servers(&self.cluster)?;
        self.class().map(|class| config.class_named(class)).transpose()?;
        let Some(name) = self.server() else { return Ok(self.clone()) };
        let server = config.server_named(cluster, name).or_else(|unknown| {
            let Ok(address) = name.parse::<IpAddr>() else { return Err(unknown) };
            let has_it = |id: &&ServerId| config.servers[id.index()].addresses().any(|it| it == address.to_canonical());
            let mut owners = config.clusters[cluster.index()].servers.iter().filter(has_it);
            owners.next().filter(|_| owners.next().is_none()).copied().ok_or(unknown)
        })?;
        Ok(Self { cluster: self.cluster.clone(), part: Part::Server(config.servers[server.index()].name.clone()) })
    }
}

fn name(text: &str) -> Result<String, InvalidTarget> {
    parse_name(text.trim()).map_err(|_| InvalidTarget::Form)
}

/// A server without a name is known by its address.
fn server_name(text: &str) -> Result<String, InvalidTarget> {
    if text.trim().parse::<IpAddr>().is_ok() { Ok(text.trim().to_owned()) } else { name(text) }
}

impl FromStr for DrainTarget {
    type Err = InvalidTarget;

    fn from_str(text: &str) -> Result<Self, InvalidTarget> {
        // The slash first, as a server's name may be an IPv6 address.
        match (text.split_once('/'), text.split_once(':')) {
            (Some((cluster, server)), _) => Self::new(cluster, Some(server), None),
            (None, Some((cluster, class))) => Self::new(cluster, None, Some(class)),
            (None, None) => Self::new(text, None, None),
        }
    }
}

impl fmt::Display for DrainTarget {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.part {
            Part::Whole => f.write_str(&self.cluster),
            Part::Class(class) => write!(f, "{}:{class}", self.cluster),
            Part::Server(server) => write!(f, "{}/{server}", self.cluster),
        }
    }
}

impl From<DrainTarget> for String {
    fn from(target: DrainTarget) -> Self {
        target.to_string()
    }
}

impl TryFrom<String> for DrainTarget {
    type Error = InvalidTarget;

    fn try_from(text: String) -> Result<Self, InvalidTarget> {
        text.parse()
    }
}
