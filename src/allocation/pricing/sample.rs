//! A small problem with much the same prices as a large one: its heavy units, and light ones that stand for several.

use super::costs::{BATCH, Costs, Quote};
use crate::allocation::amounts::Demand;
use crate::allocation::problem::{Problem, Unit};

/// Its fraction, in parts of 2^32. The multiples of no other number spread as evenly.
pub const GOLDEN_RATIO: u32 = 0x9e37_79b9;

pub struct Sample {
    pub units: Vec<Unit>,
    /// For each of them, its position in the whole problem.
    origins: Vec<u32>,
}

/// The lists of a sample's units.
pub struct SampleCosts<'a, C> {
    origins: &'a [u32],
    whole: &'a C,
}

impl Sample {
    /// At most about `size` units, each drawn by its demand, with the same demand in each reach as the whole.
    pub fn draw(problem: Problem, size: usize) -> Self {
        let grain = (problem.units.iter().map(|unit| unit.demand).sum::<Demand>().0 / size as u64).max(1);
        let mut sample = Self { units: Vec::new(), origins: Vec::new() };
        // By reach: the demand of its light units, and how many of them were drawn.
        let mut light = vec![(0, 0); problem.reaches.len()];
        for (origin, unit) in (0..).zip(problem.units) {
            let lot = (u128::from(unit.tie.wrapping_mul(GOLDEN_RATIO)) * u128::from(grain)) >> u32::BITS;
            let (is_drawn, is_light) = (lot < u128::from(unit.demand.0), unit.demand.0 < grain);
            let (demand, drawn) = &mut light[unit.reach as usize];
            *demand += if is_light { unit.demand.0 } else { 0 };
            if is_drawn {
                *drawn += u64::from(is_light);
                sample.units.push(*unit);
                sample.origins.push(origin);
            }
        }
        for unit in sample.units.iter_mut().filter(|unit| unit.demand.0 < grain) {
            let (demand, drawn) = light[unit.reach as usize];
            unit.demand = Demand(demand / drawn);
        }
        sample
    }

    pub fn costs<'a, C>(&'a self, whole: &'a C) -> SampleCosts<'a, C> {
        SampleCosts { origins: &self.origins, whole }
    }
}

impl<C: Costs> Costs for SampleCosts<'_, C> {
    fn quotes(&self, unit: usize) -> impl Iterator<Item = Quote> {
        self.whole.quotes(self.origins[unit] as usize)
    }

    fn read_ahead(&self, unit: usize) {
        self.origins[unit..].iter().take(BATCH).for_each(|&origin| self.whole.touch(origin as usize));
    }
}
