//! How clients follow a change of answers: most of them evenly over one TTL, and a slow tail long after.

use std::collections::VecDeque;

use crate::simulate::scenario::Resolvers;

/// A share below this is nobody.
const NEGLIGIBLE: f64 = 1e-9;

#[derive(Debug, Clone, Copy)]
pub struct Habits {
    /// In seconds, and at least one.
    ttl: u64,
    slow_share: f64,
    /// The part of the slow clients that looks the name up again each second.
    slow_rate: f64,
}

/// Where some clients are, among clusters or among servers.
#[derive(Debug, Clone)]
pub struct Following {
    answers: Vec<(usize, f64)>,
    /// In rising order of target.
    parts: Vec<Part>,
    /// Changes that are still reaching caches: when each is done, its target, and its change each second.
    ramps: VecDeque<(u64, usize, f64)>,
    /// Where clients are now. The shares add up to one.
    pub shares: Vec<(usize, f64)>,
    seconds: u64,
}

#[derive(Debug, Clone, Default)]
struct Part {
    target: usize,
    answered: f64,
    cached: f64,
    slope: f64,
    slow: f64,
}

impl Habits {
    pub fn new(ttl: u32, resolvers: Resolvers) -> Self {
        let slow_rate = 1.0 / (resolvers.slow_time as f64).max(f64::from(ttl));
        Self { ttl: u64::from(ttl).max(1), slow_share: resolvers.slow_share, slow_rate }
    }
}

impl Following {
    /// Everyone has these answers already.
    pub fn new(answers: &[(usize, f64)]) -> Self {
        Self {
            answers: answers.to_vec(),
            parts: Vec::new(),
            ramps: VecDeque::new(),
            shares: answers.to_vec(),
            seconds: 0,
        }
    }

    /// Returns the share of the clients whose answer has changed.
    pub fn answer(&mut self, answers: &[(usize, f64)], habits: Habits) -> f64 {
        if answers == self.answers || answers.is_empty() {
            return 0.0;
        }
        if self.parts.is_empty() {
            let part = |&(target, share)| Part { target, answered: share, cached: share, slope: 0.0, slow: share };
            self.parts = self.answers.iter().map(part).collect();
            self.parts.sort_by_key(|part| part.target);
        }
        for &(target, _) in answers {
            if let Err(at) = self.parts.binary_search_by_key(&target, |part| part.target) {
                self.parts.insert(at, Part { target, ..Part::default() });
            }
        }
        let mut moved = 0.0;
        for part in &mut self.parts {
            let share = answers.iter().find(|answer| answer.0 == part.target).map_or(0.0, |answer| answer.1);
            let change = share - std::mem::replace(&mut part.answered, share);
            if change != 0.0 {
                part.slope += change / habits.ttl as f64;
                self.ramps.push_back((self.seconds + habits.ttl, part.target, change / habits.ttl as f64));
                moved += change.max(0.0);
            }
        }
        answers.clone_into(&mut self.answers);
        moved
    }

    /// Lets a second pass. Clients that have all arrived have no parts, and cost nothing.
    pub fn advance(&mut self, habits: Habits) {
        if self.parts.is_empty() {
            return;
        }
        self.seconds += 1;
        self.shares.clear();
        for part in &mut self.parts {
            part.cached += part.slope;
            part.slow += (part.answered - part.slow) * habits.slow_rate;
            let share = part.cached + (part.slow - part.cached) * habits.slow_share;
            if share > NEGLIGIBLE {
                self.shares.push((part.target, share));
            }
        }
        while let Some((_, target, slope)) = self.ramps.pop_front_if(|ramp| ramp.0 <= self.seconds) {
            let at = self.parts.partition_point(|part| part.target < target);
            self.parts[at].slope -= slope;
        }
        if self.ramps.is_empty() && self.parts.iter().all(|part| (part.answered - part.slow).abs() < NEGLIGIBLE) {
            self.parts.clear();
            self.shares.clone_from(&self.answers);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn most_clients_move_within_the_ttl_and_the_slow_ones_later() {
        let habits = Habits { ttl: 20, slow_share: 0.1, slow_rate: 0.01 };
        let mut following = Following::new(&[(7, 1.0)]);
        assert_eq!(following.answer(&[(2, 1.0)], habits), 1.0);
        for second in 1..=300 {
            following.advance(habits);
            let expected = 0.9 * (1.0 - f64::from(second) / 20.0).max(0.0) + 0.1 * 0.99_f64.powi(second);
            let [(2, arrived), (7, left)] = following.shares[..] else { panic!("{following:?}") };
            assert!((left - expected).abs() < 1e-9 && (arrived + left - 1.0).abs() < 1e-9, "{second}");
        }
        (0..3000).for_each(|_| following.advance(habits));
        assert_eq!(following.shares, [(2, 1.0)]);
    }
}
