//! Makes one change of the drains: in the fleet's store if there is one, then on the disk, then in memory.

use std::sync::{Arc, MutexGuard};

use super::{Held, Keeper, StoreError, settled};
use crate::control::{DrainTarget, Drains, InvalidDrain, Terms};
use crate::router::sharing::ShareError;
use crate::state::{DrainsLock, FleetDrains, StoredDrains, WriteError};
use crate::system::unix_time;

/// The sole right to change the drains, so that what is checked is what is changed.
pub(in crate::router::draining) struct Change<'a> {
    pub(super) keeper: &'a Keeper,
    pub(super) lock: DrainsLock<'a>,
    pub(super) held: MutexGuard<'a, Held>,
}

#[derive(Debug, thiserror::Error)]
pub enum ChangeError {
    #[error(transparent)]
    Invalid(#[from] InvalidDrain),
    #[error("the drains are unchanged: {0}")]
    Store(#[from] StoreError),
    #[error("{}: {}. {LOCAL_HINT}", outcome(.0), .0)]
    Share(#[from] ShareError),
    #[error("the change is in force and shared with the fleet, but this node has not stored it: {0}")]
    SharedOnly(WriteError),
}

const LOCAL_HINT: &str = "To make it on this node alone, add --local (in the API, ?local=true)";

impl Change<'_> {
    pub fn drains(&self) -> Arc<Drains> {
        self.keeper.current.load_full()
    }

    /// Whether an order is for other nodes too.
    pub fn is_shared(&self, is_local: bool) -> bool {
        self.keeper.shelf.is_some() && !is_local
    }

    /// Takes up the other nodes' latest drains, so that an order is judged against them.
    pub fn refresh(&mut self) -> Result<(), ShareError> {
        if let Some(shelf) = &self.keeper.shelf {
            self.keeper.take_up(&mut self.held, &*shelf.read()?);
        }
        Ok(())
    }

    /// Drains, or without `terms` undrains. Returns the drains as they are then.
    pub fn make(
        mut self,
        target: &DrainTarget,
        terms: Option<&Terms>,
        is_local: bool,
    ) -> Result<Arc<Drains>, ChangeError> {
        let keeper = self.keeper;
        match keeper.shelf.as_ref().zip(self.held.fleet.clone()) {
            None => {
                let mut drains = Drains::clone(&self.drains());
                match terms {
                    Some(terms) => drains.put(target.clone(), terms, unix_time())?,
                    None => drop(drains.remove(target)),
                }
                self.commit(drains, None).map_err(StoreError::from)?;
            }
            Some((shelf, mut fleet)) if is_local => {
                fleet.order_locally(target, terms, shelf.node(), unix_time())?;
                self.commit(settled(&fleet), Some(fleet)).map_err(StoreError::from)?;
            }
            Some((shelf, former)) => {
                let mut fleet = former.clone();
                shelf.amend(|stored| {
                    fleet = former.clone();
                    fleet.absorb(stored, shelf.node(), unix_time());
                    fleet.order(target, terms, shelf.node(), unix_time())?;
                    Ok::<_, ChangeError>(fleet.shared().clone())
                })?;
                // The others have it, so it holds here whatever the disk does.
                self.held.fleet = Some(fleet.clone());
                keeper.show(settled(&fleet));
                self.commit(settled(&fleet), Some(fleet)).map_err(ChangeError::SharedOnly)?;
            }
        }
        Ok(self.drains())
    }

    /// Memory changes only once the disk has.
    pub(super) fn commit(&mut self, drains: Drains, fleet: Option<FleetDrains>) -> Result<(), WriteError> {
        let stored = StoredDrains { revision: self.held.stored.revision + 1, drains, fleet };
        if self.keeper.is_sound() {
            self.keeper.folder.read_drains().faults().for_each(|error| {
                tracing::error!(%error, "no drain is lost; the file is kept aside, and written anew");
            });
        }
        self.lock.write(&stored)?;
        self.keeper.show(stored.drains.clone());
        *self.held = Held { fleet: stored.fleet.clone(), stored };
        Ok(())
    }
}

fn outcome(error: &ShareError) -> &'static str {
    match error {
        ShareError::Unconfirmed(_) => "the change may or may not take effect in the fleet, so repeat it",
        _ => "the drains are unchanged, as the change cannot be shared with the fleet",
    }
}
