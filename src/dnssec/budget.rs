//! Limits how much of a thread's time goes to signing, so that no flood keeps it from the answers that are cached.

use std::cell::Cell;
use std::time::Duration;

/// What a signature is for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Subject {
    /// A name that the zone or a service spells out, so there are only so many.
    Listed,
    /// A name that the asker made up: it is missing, or a wildcard stands for it.
    Invented,
}

/// The budget for listed names, in budgets for invented ones. It fills an empty cache quickly.
const LISTED_FACTOR: u32 = 8;

/// A thread may spend the budget of this long at once. With the default that takes it a few milliseconds.
const BURST: Duration = Duration::from_millis(50);

/// Even the smallest budget lets a whole reply be signed: a chain of aliases and a denial, under two keys.
const LEAST_BURST: u32 = 16;

thread_local! {
    /// By subject: the time until which the budget is spent.
    static SPENT: [Cell<Duration>; 2] = const { [Cell::new(Duration::ZERO), Cell::new(Duration::ZERO)] };
}

impl Subject {
    pub const NAMED: [(Self, &str); 2] = [(Self::Listed, "listed"), (Self::Invented, "invented")];

    /// Takes one signature from this thread's budget, if it has one. `per_second` is for invented names.
    pub(super) fn spend(self, per_second: u32, now: Duration) -> bool {
        let factor = if self == Self::Listed { LISTED_FACTOR } else { 1 };
        let cost = Duration::from_secs(1) / per_second.saturating_mul(factor).max(1);
        let limit = now + BURST.max(cost * LEAST_BURST);
        SPENT.with(|spent| {
            let spent = &spent[self as usize];
            // The upper bound is for a clock that was set back.
            let before = spent.get().clamp(now, limit);
            let has_room = before + cost <= limit;
            spent.set(if has_room { before + cost } else { before });
            has_room
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn granted(subject: Subject, start: u64) -> usize {
        let tries = (0..100_000).map(|it| Duration::from_secs(start) + Duration::from_micros(it * 10));
        tries.filter(|&now| subject.spend(2000, now)).count()
    }

    #[test]
    fn each_subject_gets_its_rate_and_one_burst_also_after_the_clock_is_set_back() {
        assert_eq!(granted(Subject::Invented, 100), 2099);
        assert_eq!(granted(Subject::Listed, 100), 16_799);
        assert_eq!(granted(Subject::Invented, 10), 1999);
    }
}
