//! The part of a round that is a choice, and that one node can so make for all.

use super::placement::Seated;
use crate::steering::{Opened, Passes, Seats, Spreads};

/// The lists are by cluster.
#[derive(Debug)]
pub struct Decided {
    pub(super) seats: Seats,
    pub(super) spreads: Spreads,
    pub(super) passes: Passes,
    pub(super) opened: Opened,
    pub(super) seated: Vec<Seated>,
    pub(super) unsteered: Vec<f64>,
    pub(super) ceilings: Vec<f64>,
}
