//! Verdicts as one process hands them to the next.

use std::collections::HashMap;
use std::time::SystemTime;

use serde::{Deserialize, Serialize};

use super::monitor::{Health, Watch};
use super::target::Target;
use super::verdict::{HealthState, Verdict};
use crate::config::Endpoint;

#[derive(Debug, Serialize, Deserialize)]
pub struct KnownVerdict {
    /// A release that words it otherwise finds no verdict, and so probes first.
    question: String,
    address: Endpoint,
    healthy: bool,
    last_error: Option<String>,
    since: SystemTime,
    streak: u32,
}

impl Health {
    /// Of the configured addresses and of `watches`, as far as they have one.
    pub fn verdicts<'a>(&'a self, watches: impl Iterator<Item = &'a Watch>) -> Vec<KnownVerdict> {
        let verdicts = self.targets_with(watches).filter_map(|target| {
            let Verdict { state: HealthState { healthy, last_error, since }, streak } =
                target.progress().verdict.clone();
            let (question, address) = (target.subject.prober.question.to_string(), target.subject.address.clone());
            Some(KnownVerdict { question, address, healthy, last_error, since: since?, streak })
        });
        verdicts.collect()
    }

    /// Puts `verdicts` in place of its own, for each address that is probed in the same way.
    pub fn adopt<'a>(&'a self, verdicts: &[KnownVerdict], watches: impl Iterator<Item = &'a Watch>) {
        let known: HashMap<_, _> = verdicts.iter().map(|it| ((it.question.as_str(), &it.address), it)).collect();
        for target in self.targets_with(watches) {
            let Some(it) = known.get(&(&*target.subject.prober.question, &target.subject.address)) else { continue };
            let state = HealthState { healthy: it.healthy, last_error: it.last_error.clone(), since: Some(it.since) };
            let own = std::mem::replace(&mut target.progress().verdict, Verdict { state, streak: it.streak });
            self.context.undecided.send_modify(|count| *count -= usize::from(!own.is_decided()));
        }
    }

    fn targets_with<'a>(&'a self, watches: impl Iterator<Item = &'a Watch>) -> impl Iterator<Item = &'a Target> {
        self.targets.iter().chain(watches.map(|watch| &watch.target)).map(AsRef::as_ref)
    }
}
