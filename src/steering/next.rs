//! The clusters that a unit turns to after its first: for second choices, and for players that fail over by themselves.

use super::seats::Seat;
use super::tables::Steering;
use super::units::{MapUnit, UnitId};
use crate::config::ClusterId;

impl Steering {
    /// The unit's healthy clusters other than `first`, best first, as far as the map holds its ranking.
    ///
    /// Those that share a split unit with `first` come last, as the client's previous answer may have been from them.
    pub fn next_clusters(&self, unit: MapUnit, first: ClusterId) -> impl Iterator<Item = ClusterId> {
        let id = self.units.id(unit);
        let is_seat = self.seats.holds(id, first);
        let is_shared = move |cluster| is_seat && self.seats.holds(id, cluster);
        let ranked = self.map.choices(unit.network, unit.class).iter().map(|choice| choice.cluster);
        let others = ranked.filter(move |&it| it != first && self.healthy.can_serve(it, unit.class, unit.family));
        others.clone().filter(move |&it| !is_shared(it)).chain(others.filter(move |&it| is_shared(it)))
    }

    /// What a service with `choice = 2` gives in place of `first`: that cluster again if there is no other.
    pub fn second_choice(&self, unit: UnitId, first: ClusterId) -> ClusterId {
        self.next_clusters(self.units.get(unit), first).next().unwrap_or(first)
    }

    /// Out of line, so that first choices do not pay for it.
    #[cold]
    pub(super) fn second_seat(&self, unit: UnitId, first: Seat) -> Seat {
        Seat { cluster: self.second_choice(unit, first.cluster), ..first }
    }
}
