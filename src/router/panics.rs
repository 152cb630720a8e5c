//! Catches a panic that a query causes, and keeps it out of the log: whoever sent the query can send a million more.

use std::cell::Cell;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Once;

thread_local! {
    static IS_ANSWERING: Cell<bool> = const { Cell::new(false) };
}

/// `None` if `work` panics, which is then logged at debug level only. Panics elsewhere are reported as ever.
#[inline]
pub(super) fn contain<T>(work: impl FnOnce() -> T) -> Option<T> {
    static HOOK: Once = Once::new();
    HOOK.call_once(install_hook);
    IS_ANSWERING.set(true);
    let result = panic::catch_unwind(AssertUnwindSafe(work));
    IS_ANSWERING.set(false);
    result.ok()
}

fn install_hook() {
    let usual = panic::take_hook();
    panic::set_hook(Box::new(move |panic| {
        if IS_ANSWERING.get() {
            let place = panic.location().map(tracing::field::display);
            tracing::debug!(place, cause = panic.payload_as_str(), "a query met a fault in usher");
        } else {
            usual(panic);
        }
    }));
}

#[cfg(test)]
mod tests {
    use std::env;
    use std::process::Command;

    use super::*;

    #[test]
    fn contained_panic_gives_none() {
        assert_eq!(contain(|| 1), Some(1));
        assert_eq!(contain(|| panic!("inside")), None::<()>);
        assert!(panic::catch_unwind(|| panic!("outside")).is_err());
    }

    /// The hook writes to the process's stderr, so the test above is run in a process of its own.
    #[test]
    fn only_a_contained_panic_is_kept_from_stderr() {
        let mut test = Command::new(env::current_exe().unwrap());
        let output = test.args(["contained_panic_gives_none", "--nocapture"]).output().unwrap();
        let stderr = String::from_utf8_lossy(&output.stderr);
        assert!(stderr.contains("outside") && !stderr.contains("inside"), "{stderr}");
    }
}
