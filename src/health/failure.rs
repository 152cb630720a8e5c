//! Why a probe did not pass.

use std::error::Error;
use std::{io, iter};

use crate::system;

/// Errors quote what a server sent, such as the names in its certificate, and must still fit a line of a table or log.
const MAX_CHARACTERS: usize = 300;

#[derive(Debug)]
pub struct Failure {
    /// Printable and short.
    pub(super) text: String,
    /// The fault is this machine's, so it must not count against the server.
    pub(super) is_local: bool,
}

impl Failure {
    pub(super) fn new(text: &str) -> Self {
        let printable = text.chars().map(|character| if character.is_control() { '\u{fffd}' } else { character });
        Self { text: printable.take(MAX_CHARACTERS).collect(), is_local: false }
    }

    pub(super) fn during(step: &str, error: &(dyn Error + 'static)) -> Self {
        let causes = iter::successors(Some(error), |&error| error.source());
        let text = causes.clone().fold(step.to_owned(), |text, cause| format!("{text}: {cause}"));
        let is_local = causes.filter_map(|cause| cause.downcast_ref::<io::Error>()).any(system::is_exhaustion);
        Self { is_local, ..Self::new(&text) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_from_a_server_is_made_short_and_printable() {
        let failure = Failure::new(&"é\x1b[2J\n".repeat(1000));
        assert_eq!(failure.text.chars().count(), 300);
        assert!(!failure.text.contains(['\x1b', '\n']));
    }

    #[test]
    fn running_out_of_descriptors_is_not_the_servers_fault() {
        assert!(Failure::during("connect", &io::Error::from_raw_os_error(libc::EMFILE)).is_local);
        assert!(!Failure::during("connect", &io::Error::from_raw_os_error(libc::ECONNREFUSED)).is_local);
    }
}
