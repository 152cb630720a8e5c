//! Sends a serial home from a cluster that is not opened for it.

use fastrand::Rng;

use super::seats::{Seat, add_share};
use super::tables::Steering;
use super::tallies::{Hosting, Lane};
use super::units::{MapUnit, UnitId};
use crate::answer::Ask;
use crate::config::{ClusterId, Home, Serial, ServiceId};

impl Steering {
    /// The unit that takes the cold serials of `unit`. `None` if no home is both healthy and allowed.
    pub fn home_unit(&self, home: Home, unit: UnitId) -> Option<UnitId> {
        let id = self.units.id(MapUnit { class: home.class, ..self.units.get(unit) });
        (!self.seats.is_down(id)).then_some(id)
    }

    /// The unit that an answer counts in, and its seat. It notes where the serial was wished for.
    pub(super) fn draw_with_home(
        &self,
        home: Home,
        ask: &Ask,
        unit: UnitId,
        lane: &Lane,
        random: &mut Rng,
    ) -> (UnitId, Option<Seat>) {
        // Not by turn: an answer from home does not advance it, so a split would stick at a closed cluster.
        let Some(seat) = self.seats.draw(unit, || random.u32(..)) else { return (unit, None) };
        let wish = Hosting { cluster: seat.cluster, service: ask.service, serial: ask.serial };
        lane.wish(wish);
        match self.home_unit(home, unit).filter(|_| !self.opened.contains(&wish)) {
            Some(cold) => (cold, self.seats.draw(cold, || lane.turn(cold))),
            None => (unit, Some(seat)),
        }
    }

    /// Each cluster's share of the answers for one serial in `unit`.
    pub fn serial_shares(&self, unit: UnitId, service: ServiceId, serial: Option<Serial>) -> Vec<(ClusterId, f64)> {
        let cold = self.config.services[service.index()].home.and_then(|home| self.home_unit(home, unit));
        self.shares_with_home(unit, cold, |cluster| self.opened.contains(&Hosting { cluster, service, serial }).into())
    }

    /// The shares of `unit`, if each of its clusters keeps the part that is `open` there and the rest goes to `cold`.
    pub fn shares_with_home(
        &self,
        unit: UnitId,
        cold: Option<UnitId>,
        open: impl Fn(ClusterId) -> f64,
    ) -> Vec<(ClusterId, f64)> {
        let mut shares: Vec<_> = self.seats.shares(unit).collect();
        let Some(cold) = cold else { return shares };
        let closed: f64 = shares.iter().map(|&(cluster, share)| share * (1.0 - open(cluster))).sum();
        shares.iter_mut().for_each(|(cluster, share)| *share *= open(*cluster));
        self.seats.shares(cold).for_each(|(home, share)| add_share(&mut shares, home, closed * share));
        shares.retain(|part| part.1 > 0.0);
        shares
    }
}
