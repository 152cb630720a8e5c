//! Decides from probe results whether a server is healthy.

use std::time::SystemTime;

use super::failure::Failure;

/// What is known of one address of a server.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct HealthState {
    pub healthy: bool,
    /// Why the latest failed probe failed, as printable text. A pass clears it once the server is healthy.
    pub last_error: Option<String>,
    /// When `healthy` took its value; `None` if the server has no check, or no result yet.
    pub since: Option<SystemTime>,
}

/// How many results in a row turn a verdict.
#[derive(Debug, Clone, Copy)]
pub(super) struct Thresholds {
    pub(super) rise: u32,
    pub(super) fall: u32,
}

#[derive(Debug, Clone)]
pub(super) struct Verdict {
    pub(super) state: HealthState,
    /// Results in a row that contradict the state.
    pub(super) streak: u32,
}

impl Verdict {
    /// No client is sent to a server that has never been seen to work.
    pub(super) fn undecided() -> Self {
        let state = HealthState { healthy: false, last_error: Some("not probed yet".to_owned()), since: None };
        Self { state, streak: 0 }
    }

    pub(super) fn is_decided(&self) -> bool {
        self.state.since.is_some()
    }

    /// Returns whether this result made or turned the verdict. The first one decides at once.
    pub(super) fn record(&mut self, result: Result<(), Failure>, thresholds: Thresholds, now: SystemTime) -> bool {
        let passed = result.is_ok();
        if let Err(failure) = result {
            self.state.last_error = Some(failure.text);
            if failure.is_local {
                return false;
            }
        }
        self.streak = if passed == self.state.healthy { 0 } else { self.streak + 1 };
        let turns = !self.is_decided() || self.streak >= if passed { thresholds.rise } else { thresholds.fall };
        if turns {
            self.streak = 0;
            self.state.healthy = passed;
            self.state.since = Some(now);
        }
        if passed && self.state.healthy {
            self.state.last_error = None;
        }
        turns
    }
}

#[cfg(test)]
mod tests {
    use std::time::{Duration, UNIX_EPOCH};

    use super::*;

    /// Plays one result a second (`+` passes, `-` fails, `?` fails locally) with rise 2 and fall 3. Returns the states
    /// (`u`p or `d`own, in capitals where a change was reported) and the last in full.
    fn play(results: &str) -> (String, HealthState) {
        let mut verdict = Verdict::undecided();
        let states = results.chars().zip(0..).map(|(symbol, second)| {
            let failure = Failure { text: format!("probe {second}"), is_local: symbol == '?' };
            let result = if symbol == '+' { Ok(()) } else { Err(failure) };
            let now = UNIX_EPOCH + Duration::from_secs(second);
            let turned = verdict.record(result, Thresholds { rise: 2, fall: 3 }, now);
            let state = if verdict.state.healthy { 'u' } else { 'd' };
            if turned { state.to_ascii_uppercase() } else { state }
        });
        (states.collect(), verdict.state)
    }

    #[test]
    fn first_result_decides_at_once() {
        assert_eq!(play("+").0, "U");
        assert_eq!(play("-").0, "D");
    }

    #[test]
    fn only_an_unbroken_run_turns_the_verdict() {
        assert_eq!(play("+--+----+-+++").0, "UuuuuuDddddUu");
    }

    #[test]
    fn local_faults_count_neither_way() {
        assert_eq!(play("?+--???-").0, "dUuuuuuD");
    }

    #[test]
    fn state_keeps_the_time_of_the_turn_and_the_latest_error() {
        let state = play("+----+").1;
        assert_eq!(state.since, Some(UNIX_EPOCH + Duration::from_secs(3)));
        assert_eq!(state.last_error.as_deref(), Some("probe 4"));
        assert_eq!(play("+----++").1.last_error, None);
    }
}
