//! Takes one report apart into the loads that add up to it, and divides an error among their weights.

/// One report lowers a weight to no less than this part, so that it can rise again.
const LEAST_FACTOR: f64 = 0.01;

/// The standard deviation of unsteered load, as a part of all load.
const UNSTEERED_DOUBT: f64 = 0.05;

/// If clusters disagree on a unit that they share, unsteered load takes this part of the change that is left over.
const SETTLING_PART: f64 = 0.25;

/// A flow, or the unsteered load as a weight at a rate of 1.
pub struct Term {
    pub weight: f64,
    pub rate: f64,
    pub baseline: f64,
    pub variance: f64,
    /// How much the weight changes when all change in proportion.
    pub pliancy: f64,
}

pub struct Terms {
    pub flows: Vec<Term>,
    pub unsteered: Term,
    /// The part of the unsteered term's pliancy that it has from shared units.
    settling: f64,
}

impl Terms {
    /// `shared` is what units bring here for their shares at other clusters, and `load` is the report.
    pub fn new(flows: Vec<Term>, unsteered: f64, shared: f64, load: f64) -> Self {
        let (settling, variance) = (shared * SETTLING_PART, (UNSTEERED_DOUBT * load).powi(2));
        let pliancy = settling + unsteered / 2.0;
        Self { flows, unsteered: Term { weight: unsteered, rate: 1.0, baseline: 1.0, variance, pliancy }, settling }
    }

    pub fn steered(&self) -> f64 {
        self.of_flows(|term| term.weight * term.rate)
    }

    /// The load that has come or gone since the earlier reports.
    pub fn moved(&self) -> f64 {
        self.of_flows(|term| term.weight * (term.rate - term.baseline).abs())
    }

    /// The load that has gone.
    pub fn shed(&self) -> f64 {
        self.of_flows(|term| term.weight * (term.baseline - term.rate).max(0.0))
    }

    /// The load of the units that have just arrived, or of all if none has.
    pub fn arrived(&self) -> f64 {
        let arrived = self.of_flows(|term| term.weight * (term.rate - 2.0 * term.baseline).max(0.0));
        if arrived > 0.0 { arrived } else { self.steered() }
    }

    /// A Kalman update of the weights whose rates have changed against the others'. The others make up for it, so that
    /// the earlier reports stay explained. Returns how much of the error is gone.
    pub fn credit_moves(&mut self, error: f64, noise: f64) -> f64 {
        let growth = self.of_all(|term| term.pliancy * term.rate) / self.of_all(|term| term.pliancy * term.baseline);
        let moved = |term: &Term| term.rate - growth * term.baseline;
        // A third of any error may be a change of demand, so that a surge is not blamed on a slight move.
        let variance = self.of_all(|term| term.variance * moved(term).powi(2)) + noise.powi(2) + (error / 3.0).powi(2);
        if !variance.is_normal() {
            return 0.0;
        }
        let before = self.of_all(|term| term.weight * term.rate);
        let mut surplus = 0.0;
        for term in self.flows.iter_mut().chain([&mut self.unsteered]) {
            let gain = term.variance * moved(term) / variance;
            let change = (gain * error).max(-term.weight / 2.0);
            // One report is a poor witness while caches are still expiring, so it removes only part of the doubt.
            term.variance *= 1.0 - gain * moved(term) / 4.0;
            term.weight += change;
            surplus += change * term.baseline;
        }
        self.share_out(-surplus, |term| term.baseline);
        self.of_all(|term| term.weight * term.rate) - before
    }

    /// Changes the weights in proportion, so that they bring `load` more at these rates.
    ///
    /// Unsteered load changes by the square root of their factor, which a later change undoes exactly. With half of
    /// their percentage, each dip and recovery would leave it larger than before.
    pub fn share_out(&mut self, load: f64, rate: fn(&Term) -> f64) {
        let (pliant, unsteered) = (self.settling + self.of_flows(|it| it.pliancy * rate(it)), self.unsteered.weight);
        // Solves `pliant * root² + unsteered * root = wanted`.
        let wanted = (pliant + unsteered + load).max(0.0);
        let root = 2.0 * wanted / (unsteered + (unsteered.powi(2) + 4.0 * pliant * wanted).sqrt());
        let root = root.max(LEAST_FACTOR.sqrt());
        let change = root * root - 1.0;
        if change.is_finite() {
            for term in &mut self.flows {
                term.weight = (term.weight + change * term.pliancy).max(term.weight * LEAST_FACTOR);
            }
            self.unsteered.weight = (unsteered * root + change * self.settling).max(unsteered * LEAST_FACTOR);
        }
    }

    fn of_flows(&self, amount: impl Fn(&Term) -> f64) -> f64 {
        self.flows.iter().map(amount).sum()
    }

    fn of_all(&self, amount: impl Fn(&Term) -> f64) -> f64 {
        self.of_flows(&amount) + amount(&self.unsteered)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn dip_and_recovery_leave_unsteered_load_as_it_was() {
        for dip in [0.0, 5.0, 50.0, 400.0] {
            let (mut weight, mut unsteered) = (9.0, 10.0);
            for load in [dip, 100.0] {
                let flow = Term { weight, rate: 10.0, baseline: 10.0, variance: 0.0, pliancy: weight };
                let mut terms = Terms::new(vec![flow], unsteered, 0.0, load);
                terms.share_out(load - terms.steered() - unsteered, |term| term.rate);
                (weight, unsteered) = (terms.flows[0].weight, terms.unsteered.weight);
            }
            assert!((weight - 9.0).abs() + (unsteered - 10.0).abs() < 1e-9, "{dip}: {weight} and {unsteered}");
        }
    }
}
