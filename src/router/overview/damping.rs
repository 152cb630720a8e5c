//! Decides when one kind of trouble is worth an event, so that neither a wobbling site nor thousands flood the list.
//!
//! Bad news is told promptly. Good news must last, and longer after each relapse.

use std::collections::BTreeMap;
use std::time::Duration;

/// More subjects than this, at one look, share an event.
pub(super) const MAX_APART: usize = 3;

/// Trouble that is back this soon after its end was told is a relapse.
const RELAPSE_WITHIN: Duration = Duration::from_secs(30);

/// A few relapses then outlast any wobble of probes or load.
const RELAPSE_FACTOR: u32 = 4;

const LONGEST_PROOF: Duration = Duration::from_mins(5);

/// After a burst, one event in this time.
const PACE: Duration = Duration::from_secs(10);

const BURST: u32 = 6;

/// What is seen of one subject at one look.
pub(super) struct Sign<T> {
    pub name: String,
    /// `None` while something else hides or explains it. What was told then stands.
    pub is_trouble: Option<bool>,
    pub subject: T,
}

/// One event.
pub(super) struct Telling<T> {
    pub is_trouble: bool,
    /// Whether all its subjects were in this trouble a moment ago.
    pub is_relapse: bool,
    /// At least one.
    pub subjects: Vec<(String, T)>,
}

#[derive(Default)]
pub(super) struct Damper {
    /// Only those that are in trouble, or were lately.
    cases: BTreeMap<String, Case>,
    /// For good news and for bad.
    allowances: [Allowance; 2],
}

/// How long trouble, and its end, must last before they are told.
#[derive(Clone, Copy)]
pub(super) struct Patience {
    pub onset: Duration,
    pub end: Duration,
}

/// A token bucket, as the time at which it is full again.
#[derive(Default)]
pub(super) struct Allowance(Duration);

#[derive(Default)]
struct Case {
    is_told: bool,
    /// Since when the signs have said otherwise than what was told.
    differs_since: Option<Duration>,
    ended: Option<Duration>,
    relapses: u32,
}

impl Damper {
    /// A subject without a sign is gone, and is forgotten in silence.
    pub fn look<T>(
        &mut self,
        signs: impl Iterator<Item = Sign<T>>,
        patience: Patience,
        now: Duration,
    ) -> Vec<Telling<T>> {
        let mut former = std::mem::take(&mut self.cases);
        let mut due = [Vec::new(), Vec::new()];
        for Sign { name, is_trouble, subject } in signs {
            let mut case = former.remove(&name).unwrap_or_default();
            if case.is_due(is_trouble, patience, now) {
                due[usize::from(!case.is_told)].push((name.clone(), subject));
            }
            if case.is_told || case.differs_since.is_some() || case.has_just_ended(now) {
                self.cases.insert(name, case);
            }
        }
        let [good, bad] = due;
        let mut tellings = self.tell(good, false, now);
        tellings.extend(self.tell(bad, true, now));
        tellings
    }

    /// Those whose trouble is known and whose end is yet to be told.
    pub fn troubled(&self) -> impl Iterator<Item = &str> {
        self.cases.iter().filter(|(_, case)| case.is_told).map(|(name, _)| name.as_str())
    }

    /// What there is no allowance for stays due.
    fn tell<T>(&mut self, due: Vec<(String, T)>, is_trouble: bool, now: Duration) -> Vec<Telling<T>> {
        let allowance = &mut self.allowances[usize::from(is_trouble)];
        let groups = match allowance.left(now) {
            0 => Vec::new(),
            left if due.len() > left.min(MAX_APART) => vec![due],
            _ => due.into_iter().map(|one| vec![one]).collect(),
        };
        let tellings = groups.into_iter().map(|subjects| {
            allowance.spend(now);
            let mut is_relapse = is_trouble;
            for (name, _) in &subjects {
                let case = self.cases.entry(name.clone()).or_default();
                case.turn(now);
                is_relapse &= case.relapses > 0;
            }
            Telling { is_trouble, is_relapse, subjects }
        });
        tellings.collect()
    }
}

impl Case {
    fn is_due(&mut self, is_trouble: Option<bool>, patience: Patience, now: Duration) -> bool {
        self.differs_since = (is_trouble == Some(!self.is_told)).then(|| self.differs_since.unwrap_or(now));
        let proof = patience.end.saturating_mul(RELAPSE_FACTOR.saturating_pow(self.relapses)).min(LONGEST_PROOF);
        self.differs_since.is_some_and(|since| now >= since + if self.is_told { proof } else { patience.onset })
    }

    fn has_just_ended(&self, now: Duration) -> bool {
        self.ended.is_some_and(|ended| now < ended + RELAPSE_WITHIN)
    }

    fn turn(&mut self, now: Duration) {
        if self.is_told {
            self.ended = Some(now);
        } else {
            self.relapses = if self.has_just_ended(now) { self.relapses.saturating_add(1) } else { 0 };
        }
        (self.is_told, self.differs_since) = (!self.is_told, None);
    }
}

impl Allowance {
    pub fn left(&self, now: Duration) -> usize {
        ((now + PACE * BURST).saturating_sub(self.0.max(now)).as_secs() / PACE.as_secs()) as usize
    }

    pub fn spend(&mut self, now: Duration) {
        self.0 = self.0.max(now) + PACE;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const PATIENCE: Patience = Patience { onset: Duration::ZERO, end: Duration::from_secs(2) };

    /// The second of each event, whether it is bad news, and of how many sites.
    fn run(sites: u64, seconds: u64, sign: impl Fn(u64, u64) -> Option<bool>) -> Vec<(u64, bool, usize)> {
        let (mut damper, mut told) = (Damper::default(), Vec::new());
        for second in 0..seconds {
            let signs = (0..sites).map(|it| Sign { name: it.to_string(), is_trouble: sign(it, second), subject: () });
            let tellings = damper.look(signs, PATIENCE, Duration::from_secs(second));
            told.extend(tellings.iter().map(|telling| (second, telling.is_trouble, telling.subjects.len())));
        }
        told
    }

    #[test]
    fn failure_is_told_at_once_and_its_end_once_that_has_lasted() {
        let told = run(1, 200, |_, second| Some((10..20).contains(&(second % 100))));
        assert_eq!(told, [(10, true, 1), (22, false, 1), (110, true, 1), (122, false, 1)]);
    }

    #[test]
    fn site_that_wobbles_for_an_hour_takes_a_few_events_and_the_last_is_true() {
        for period in [1, 3, 10, 25] {
            let told = run(1, 4000, |_, second| Some(second < 3600 && second / period % 2 == 0));
            let [.., (_, true, _), (end, false, _)] = told[..] else { panic!("{told:?}") };
            assert!(told.len() <= 6 && end >= 3600, "{period}: {told:?}");
        }
    }

    #[test]
    fn two_thousand_sites_at_once_share_one_event() {
        let told = run(2000, 10, |_, second| Some((2..5).contains(&second)));
        assert_eq!(told, [(2, true, 2000), (7, false, 2000)]);
    }

    #[test]
    fn sites_that_fail_one_after_another_are_paced_and_none_is_left_out() {
        let told = run(120, 140, |site, second| Some(second >= site));
        assert_eq!(told.iter().map(|event| event.2).sum::<usize>(), 120);
        assert!(told.len() <= 6 + 12, "{told:?}");
    }

    #[test]
    fn hidden_trouble_has_not_ended() {
        assert_eq!(run(1, 100, |_, second| (second < 5).then_some(true)), [(0, true, 1)]);
        assert_eq!(run(1, 100, |_, _| None), []);
    }

    #[test]
    fn brief_trouble_is_not_told_and_subjects_that_go_are_forgotten() {
        let (mut damper, patience) = (Damper::default(), Patience { onset: Duration::from_secs(2), ..PATIENCE });
        let signs = [true, true, false, true, true, true].into_iter().zip(0..);
        let told = signs.map(|(is_trouble, second)| {
            let sign = Sign { name: "fra".to_owned(), is_trouble: Some(is_trouble), subject: () };
            damper.look([sign].into_iter(), patience, Duration::from_secs(second)).len()
        });
        assert_eq!(told.collect::<Vec<_>>(), [0, 0, 0, 0, 0, 1]);
        assert!(damper.look::<()>([].into_iter(), patience, Duration::from_secs(6)).is_empty());
        assert!(damper.cases.is_empty());
    }
}
