//! The drains of a node in a fleet: those that all share, and over them the orders that were for this node alone.
//!
//! A local order ends with the next fleet-wide order for its target.

#[cfg(test)]
mod tests;

use std::collections::BTreeSet;
use std::mem;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::ledger::{Ledger, Stamp};
use crate::control::{Drain, DrainTarget, Drains, InvalidDrain, Reach, Terms};

/// An expired drain is struck off this much later, so that one node's fast clock lifts it for no other.
const CLOCK_ALLOWANCE: Duration = Duration::from_hours(24);

pub type DrainLedger = Ledger<DrainTarget, Drain>;

#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct FleetDrains {
    shared: DrainLedger,
    /// A tombstone here lifts a shared drain on this node.
    local: DrainLedger,
    /// The local drains from before the node was in a fleet. They are shared once the fleet's own are known.
    brought: BTreeSet<DrainTarget>,
}

impl FleetDrains {
    pub fn bringing(drains: &Drains, node: &str, now: Duration) -> Self {
        let mut fleet = Self::default();
        for (target, drain) in drains.in_force(now) {
            fleet.local.write(target.clone(), Some(drain.reaching(Reach::All)), Stamp::new(node, now));
            fleet.brought.insert(target.clone());
        }
        fleet
    }

    pub fn shared(&self) -> &DrainLedger {
        &self.shared
    }

    /// Takes up what the fleet's store holds. Returns the targets that it had later word of.
    pub fn absorb(&mut self, stored: &DrainLedger, node: &str, now: Duration) -> Vec<DrainTarget> {
        let news = self.shared.merge(stored);
        let brought = mem::take(&mut self.brought);
        let end = |drain: &Drain| drain.expiry().unwrap_or(Duration::MAX);
        for (target, drain) in self.local.entries().filter(|(target, _)| brought.contains(target)) {
            if self.shared.get(target).is_none_or(|theirs| end(theirs) < end(drain)) {
                self.shared.write(target.clone(), Some(drain.clone()), Stamp::new(node, now));
            }
        }
        self.local.forget(|target, _| brought.contains(target));
        self.settle(now);
        news
    }

    /// Keeps what `earlier` had heard from the fleet, when another process has stored `self`.
    pub fn keep_shared(&mut self, earlier: &Self) {
        self.shared.merge(&earlier.shared);
    }

    /// Drains for the whole fleet, or without `terms` undrains. An undrain is written down even if there is no shared
    /// drain, as it also ends the local ones on other nodes.
    pub fn order(
        &mut self,
        target: &DrainTarget,
        terms: Option<&Terms>,
        node: &str,
        now: Duration,
    ) -> Result<(), InvalidDrain> {
        let shared = self.shared.entries().map(|(target, drain)| (target.clone(), drain.clone()));
        let drain = terms.map(|terms| ordered(shared.collect(), target, terms, now)).transpose()?;
        self.shared.write(target.clone(), drain, Stamp::new(node, now).after(&self.local));
        self.settle(now);
        Ok(())
    }

    /// The same for this node alone.
    pub fn order_locally(
        &mut self,
        target: &DrainTarget,
        terms: Option<&Terms>,
        node: &str,
        now: Duration,
    ) -> Result<(), InvalidDrain> {
        let drain = terms.map(|terms| ordered(self.drains(), target, terms, now)).transpose()?;
        self.local.write(target.clone(), drain, Stamp::new(node, now).after(&self.shared));
        self.brought.remove(target);
        self.settle(now);
        Ok(())
    }

    /// Forgets what has expired, and the local orders that have ended.
    pub fn settle(&mut self, now: Duration) {
        self.shared.retire(|_, drain| drain.has_expired(now.saturating_sub(CLOCK_ALLOWANCE)));
        self.local.forget(|target, local| {
            let is_overruled = self.shared.record(target).is_some_and(|shared| shared.stamp > local.stamp);
            let is_void = local.value.as_ref().map_or(self.shared.get(target).is_none(), |it| it.has_expired(now));
            is_overruled || is_void
        });
    }

    /// What holds on this node.
    pub fn drains(&self) -> Drains {
        let shared = self.shared.entries().map(|(target, drain)| {
            let reach = if self.local.record(target).is_some() { Reach::Elsewhere } else { Reach::All };
            (target.clone(), drain.reaching(reach))
        });
        let local = self.local.entries().map(|(target, drain)| (target.clone(), drain.reaching(Reach::Here)));
        shared.chain(local).collect()
    }
}

fn ordered(mut drains: Drains, target: &DrainTarget, terms: &Terms, now: Duration) -> Result<Drain, InvalidDrain> {
    drains.put(target.clone(), terms, now)?;
    drains.remove(target).ok_or(InvalidDrain::Expiry)
}
