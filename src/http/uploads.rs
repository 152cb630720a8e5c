//! Bounds the memory of large bodies that are being read, and shares it among the holders of tokens.

use std::collections::BTreeMap;
use std::sync::{Mutex, MutexGuard, PoisonError};

use crate::state::Holder;

pub(super) struct Uploads(Mutex<Room>);

/// Gives its bytes back when it is dropped.
pub(super) struct Upload<'a> {
    uploads: &'a Uploads,
    holder: Holder,
    bytes: usize,
}

struct Room {
    free: usize,
    held: BTreeMap<Holder, usize>,
}

impl Uploads {
    pub const fn new(bytes: usize) -> Self {
        Self(Mutex::new(Room { free: bytes, held: BTreeMap::new() }))
    }

    /// `None` if the holder has more room than this would leave, so a flood shuts out only its sender.
    pub fn begin(&self, holder: &Holder, bytes: usize) -> Option<Upload<'_>> {
        let mut room = self.room();
        let held = room.held.get(holder).copied().unwrap_or(0);
        room.free = room.free.checked_sub(bytes).filter(|&left| held <= left)?;
        room.held.insert(holder.clone(), held + bytes);
        Some(Upload { uploads: self, holder: holder.clone(), bytes })
    }

    fn room(&self) -> MutexGuard<'_, Room> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Drop for Upload<'_> {
    fn drop(&mut self) {
        let mut room = self.uploads.room();
        room.free += self.bytes;
        if let Some(held) = room.held.remove(&self.holder).filter(|&held| held > self.bytes) {
            room.held.insert(self.holder.clone(), held - self.bytes);
        }
    }
}

#[cfg(test)]
mod tests {
    use std::iter;

    use super::*;

    #[test]
    fn unfinished_bodies_of_one_cluster_leave_room_for_another() {
        let uploads = Uploads::new(80);
        let flood = |name: &str| iter::from_fn(|| uploads.begin(&Holder::Cluster(name.into()), 10)).collect::<Vec<_>>();
        let floods = ["fra", "ams"].map(flood);
        assert_eq!(floods.each_ref().map(Vec::len), [4, 2]);
        drop(floods);
        assert_eq!(flood("ams").len(), 4);
        assert!(uploads.room().held.is_empty());
    }
}
