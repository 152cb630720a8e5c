//! Logs a fault when it starts, changes and ends, and not each time that it is met.

use std::fmt::Display;

/// Faults quote what other programs said, and must still fit a line of a log or of `usher status`.
const MAX_CHARACTERS: usize = 200;

pub(super) struct Trouble {
    /// What is being tried, such as `reporting to http://router`.
    task: String,
    fault: Option<String>,
}

impl Trouble {
    pub(super) fn new(task: String) -> Self {
        Self { task, fault: None }
    }

    pub(super) fn note<T>(&mut self, result: Result<T, impl Display>) -> Option<T> {
        let fault = result.as_ref().err().map(|error| one_line(&format!("{error:#}")));
        match &fault {
            _ if fault == self.fault => {}
            Some(fault) => tracing::warn!("{} fails: {fault}", self.task),
            None => tracing::info!("{} works again", self.task),
        }
        self.fault = fault;
        result.ok()
    }
}

pub(super) fn one_line(text: &str) -> String {
    let printable = text.trim().chars().map(|character| if character.is_control() { ' ' } else { character });
    printable.take(MAX_CHARACTERS).collect()
}
