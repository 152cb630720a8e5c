//! Small maps for runs on virtual time, where each step costs as much as the map has networks.

use std::sync::Arc;

use super::base::Base;
use super::gazetteer;
use super::network::{NetworkId, Origin};
use super::place::Place;
use super::sources::Row;
use super::view::Map;
use crate::config::{Config, Prefix};

impl Map {
    /// Has a network for each of `places`, under the config's rules. None of the config's files is read.
    pub fn of_places(config: &Config, places: impl IntoIterator<Item = (Prefix, Place)>) -> Self {
        let row = |(prefix, place)| Row {
            prefix,
            place: gazetteer::complete(place),
            asn: None,
            origin: Origin::BuiltIn,
            geofeed: None,
            has_city: false,
        };
        Self::unmeasured(Arc::new(Base::of_places(config, places.into_iter().map(row).collect())))
    }

    /// Keeps only `kept`, which are in rising order, and numbers them from zero. It ranks as before, but no longer
    /// locates addresses. `None` if nothing is kept, or another map was derived from this one.
    pub fn excerpt(self, kept: &[NetworkId]) -> Option<Self> {
        let base = Arc::into_inner(self.base).filter(|_| !kept.is_empty())?;
        Some(Self::unmeasured(Arc::new(base.excerpt(kept))))
    }
}
