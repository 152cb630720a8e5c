//! Shares the overlay's slots among the groups of prefixes that want one.

use std::sync::Arc;

use foldhash::{HashMap, HashSet};

use crate::config::{ClusterId, Prefix};
use crate::map::network::NetworkId;
use crate::map::overlay::SLOTS;
use crate::map::ranking::Choice;
use crate::map::view::{Map, Ranked, Verdict};

/// The first choice and the one that takes its spill. A difference further down is not worth a narrower scope.
const TELLING_CHOICES: usize = 2;

/// Keeps the overlay to a few megabytes, most of which a query never reads.
pub const MAX_BLOCKS: usize = 100_000;

/// A group that has a slot counts this many times, so that two as busy as each other do not take turns.
const HOLDER_ADVANTAGE: f64 = 2.0;

/// The blocks of one network that rank alike, and not as their network does.
pub struct Group {
    /// That of its busiest block.
    pub ranked: Arc<Ranked>,
    /// Busiest first.
    pub blocks: Vec<Prefix>,
    pub activity: f64,
    pub changes_first_choice: bool,
}

impl Verdict {
    pub(super) fn of<'a>(lists: impl Iterator<Item = &'a [Choice]> + Clone) -> Self {
        let first = |count| lists.clone().flat_map(|list| list.iter().take(count)).map(|it| it.cluster).collect();
        Self { signature: first(TELLING_CHOICES), first_choices: first(1) }
    }
}

impl Ranked {
    fn signature(&self) -> Vec<ClusterId> {
        Verdict::of(self.lists.iter().map(Vec::as_slice)).signature
    }
}

/// A group keeps the slot that it had in `previous`, and with it what is known of its demand.
pub fn assign(previous: &Map, groups: Vec<Group>) -> Vec<(NetworkId, Group)> {
    let slots = previous.ranked.iter().filter(|(id, _)| id.index() >= previous.network_count());
    let held: HashMap<_, _> = slots.map(|(&id, ranked)| ((ranked.home, ranked.signature()), id)).collect();
    let mut groups: Vec<_> =
        groups.into_iter().map(|it| (held.get(&(it.ranked.home, it.ranked.signature())).copied(), it)).collect();
    let worth = |(slot, group): &(Option<NetworkId>, Group)| group.activity * slot.map_or(1.0, |_| HOLDER_ADVANTAGE);
    groups.sort_by(|a, b| b.1.changes_first_choice.cmp(&a.1.changes_first_choice).then(worth(b).total_cmp(&worth(a))));
    groups.truncate(SLOTS);
    let mut room = MAX_BLOCKS;
    groups.retain_mut(|(_, group)| {
        group.blocks.truncate(room);
        room -= group.blocks.len();
        !group.blocks.is_empty()
    });

    // A slot that was just vacated goes last, as answers that are counted for it may still be on their way.
    let kept: HashSet<_> = groups.iter().filter_map(|group| group.0).collect();
    let ids = (previous.network_count()..previous.id_count()).map(NetworkId::from_index);
    let vacated = ids.clone().filter(|&id| previous.is_used(id) && !kept.contains(&id));
    let mut free = ids.filter(|&id| !previous.is_used(id)).chain(vacated);
    groups.into_iter().filter_map(|(slot, group)| Some((slot.or_else(|| free.next())?, group))).collect()
}
