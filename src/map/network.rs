//! A set of addresses that are in one place and ranked alike.

use std::fmt;
use std::path::PathBuf;
use std::sync::Arc;

use super::gazetteer::region_key;
use super::place::{Place, Region};
use super::policy::Treatment;
use crate::config::{Prefix, Selector};

/// A position among the networks of one [`Map`](super::Map). Only [`Network::key`] means anything in another.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct NetworkId(pub u32);

impl NetworkId {
    /// A map refuses to grow past what an id can hold.
    pub fn from_index(index: usize) -> Self {
        Self(index as u32)
    }

    pub fn index(self) -> usize {
        self.0 as usize
    }
}

#[derive(Debug)]
pub struct Network {
    /// The same for the same network after a reload or restart, and on every node.
    pub key: u64,
    /// Of merged places: their centre, and the region only if they share it.
    pub place: Place,
    /// The autonomous system, if its row gives one or a rule or cluster preference picked it out.
    pub asn: Option<u32>,
    pub origin: Origin,
    /// One block of its addresses.
    pub example: Prefix,
    /// Whether `example` is all of it.
    pub is_one_block: bool,
    pub(super) treatment: Arc<Treatment>,
    /// A position in `Base::measurements`.
    pub(super) measured: Option<u32>,
}

/// The source that placed a network.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Origin {
    /// No source has these addresses.
    Unlisted,
    /// Private, loopback and link-local addresses that nothing lists or names.
    Private,
    BuiltIn,
    Database(Arc<PathBuf>),
    Geofeed(Arc<PathBuf>),
    NetworksFile {
        path: Arc<PathBuf>,
        line: u32,
    },
}

impl Network {
    /// False for any prefix, which may hold only a part of a network.
    pub fn lies_in(&self, selector: &Selector) -> bool {
        match selector {
            Selector::Prefix(_) => false,
            Selector::Asn(asn) => self.asn == Some(*asn),
            Selector::Region { country, region } => {
                let is_named = |own: &Region| own.keys.contains(&region_key(*country, region));
                self.place.country == Some(*country) && self.place.region.as_deref().is_some_and(is_named)
            }
            Selector::Country(code) => self.place.country == Some(*code),
            Selector::Continent(code) => self.place.continent == Some(*code),
            Selector::Default => true,
        }
    }
}

impl fmt::Display for Network {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.place)?;
        if let Some(asn) = self.asn {
            write!(f, ", AS{asn}")?;
        }
        write!(f, ", such as {} ({})", self.example, self.origin)
    }
}

impl fmt::Display for Origin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Unlisted => f.write_str("in no source"),
            Self::Private => f.write_str("private addresses"),
            Self::BuiltIn => f.write_str("built-in table"),
            Self::Database(path) => write!(f, "database {}", path.display()),
            Self::Geofeed(path) => write!(f, "geofeed {}", path.display()),
            Self::NetworksFile { path, line } => write!(f, "{}:{line}", path.display()),
        }
    }
}
