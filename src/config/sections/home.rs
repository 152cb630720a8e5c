//! `home` and `open_at` of a service.

use super::unique::unique;
use crate::config::ids::{ClusterId, ServiceId};
use crate::config::model::Config;
use crate::config::read::{Item, List, Located, Names, Number, Table};

/// Each home holds a copy of the long tail, so many would defeat the purpose.
pub const MAX_HOMES: usize = 16;

/// The least is three answers in the minute that rates are averaged over.
pub const OPEN_AT: Number = Number(0.05..=1e9);

/// With the default TTL, some twenty resolvers near one cluster keep asking.
pub const DEFAULT_OPEN_AT: f64 = 1.0;

/// As written. It takes effect once the classes and rules are known.
pub struct WrittenHome<'a> {
    service: ServiceId,
    clusters: Vec<ClusterId>,
    open_at: f64,
    item: Item<'a>,
}

pub fn home<'a>(service: ServiceId, table: &mut Table<'a>, clusters: &Names<ClusterId>) -> Option<WrittenHome<'a>> {
    let listed = table.optional("home", List(Located(clusters), 1..=MAX_HOMES));
    let open_at = table.optional("open_at", OPEN_AT);
    if open_at.is_some() && table.item("home").is_none() {
        table.error("open_at", "open_at does nothing without home", "list the clusters for cold serials in home");
    }
    let (clusters, open_at) = (unique("cluster", listed?), open_at.unwrap_or(DEFAULT_OPEN_AT));
    Some(WrittenHome { service, clusters, open_at, item: table.item("home")? })
}

impl WrittenHome<'_> {
    pub fn apply(self, config: &mut Config) {
        if let Err(error) = config.set_home(self.service, self.clusters, self.open_at) {
            self.item.error(error.to_string(), "change or remove home");
        }
    }
}
