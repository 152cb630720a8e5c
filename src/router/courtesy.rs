//! Runs long work so that answers do not wait for it, and yet a flood of queries cannot stall it.
//!
//! However nice a thread is, it keeps the core until the next timer tick, so a worker beside it waits for milliseconds.
//! Only the idle policy yields at once; but under a flood it gets next to nothing. So a watcher ends it for starved work.

use std::sync::mpsc::{Receiver, RecvTimeoutError, channel};
use std::thread;
use std::time::Duration;

use crate::system::{self, Scheduled};

/// Many timer ticks, and little to add to a step or a reload.
const LOOK: Duration = Duration::from_millis(100);

/// Work is starved if it waits this many times as long as it runs. Under a flood it waits 300 times as long.
const WAIT_FACTOR: u32 = 50;

/// What work that has run well may wait, so that a burst of queries is not taken for a flood.
const MOST_PATIENCE: Duration = Duration::from_secs(2);

/// Where the thread could not get its priority back, `work` runs as it is. It must start no lasting thread, which
/// would stay idle.
pub(super) fn in_spare_time<T>(work: impl FnOnce() -> T) -> T {
    if !system::may_regain_priority() {
        return work();
    }
    let own = Scheduled::current();
    thread::scope(|scope| {
        let (_working, ended) = channel();
        let watcher = thread::Builder::new().name("usher-courtesy".to_owned());
        if let Err(error) = watcher.spawn_scoped(scope, move || hold_idle(own, &ended)) {
            tracing::debug!(%error, "work competes with answers for the processor");
        }
        work()
    })
}

fn hold_idle(worker: Scheduled, ended: &Receiver<()>) {
    if let Err(error) = worker.set_idle(true) {
        return tracing::debug!(%error, "work competes with answers for the processor");
    }
    let (mut used, mut patience) = (worker.time(), Duration::ZERO);
    while ended.recv_timeout(LOOK) == Err(RecvTimeoutError::Timeout) {
        let before = std::mem::replace(&mut used, worker.time());
        let Some(left) = patience_after(patience, used.saturating_sub(before)) else { break };
        patience = left;
    }
    if let Err(error) = worker.set_idle(false) {
        tracing::warn!(%error, "allocations or reloads now run only on an idle core");
    }
}

/// What is left after a look in which the work ran for `ran`. `None` if it is starved.
fn patience_after(patience: Duration, ran: Duration) -> Option<Duration> {
    (patience + ran * WAIT_FACTOR).min(MOST_PATIENCE).checked_sub(LOOK)
}

#[cfg(test)]
mod tests {
    use std::time::Instant;

    use super::*;

    /// The 41st field, by proc_pid_stat(5).
    fn is_idle() -> bool {
        let stat = std::fs::read_to_string("/proc/thread-self/stat").unwrap();
        stat.rsplit_once(") ").unwrap().1.split(' ').nth(38).unwrap() == "5"
    }

    fn sleep_until(condition: impl Fn() -> bool) {
        let begun = Instant::now();
        while !condition() {
            assert!(begun.elapsed() < Duration::from_secs(60));
            thread::sleep(Duration::from_millis(5));
        }
    }

    #[test]
    fn work_is_idle_where_that_can_be_undone_and_only_until_it_is_kept_waiting() {
        system::lower_thread_priority().unwrap();
        let is_undoable = system::may_regain_priority();
        // On a busy machine the thread may not run at all while it is idle, and so cannot see it every time.
        sleep_until(|| {
            let was_idle = in_spare_time(|| {
                thread::sleep(LOOK / 4);
                let was_idle = is_idle();
                sleep_until(|| !is_idle());
                was_idle
            });
            was_idle == is_undoable
        });
    }

    #[test]
    fn burst_is_waited_out_but_a_flood_is_not() {
        let is_starved = |runs: &[u64]| {
            runs.iter().map(|&ms| Duration::from_millis(ms)).try_fold(Duration::ZERO, patience_after).is_none()
        };
        assert!(!is_starved(&[5; 100]));
        assert!(!is_starved(&[50, 0, 0, 0, 0, 0, 50]));
        assert!(is_starved(&[0]));
        assert!(is_starved(&[[100; 20], [0; 20]].concat()));
    }

    #[test]
    fn thread_is_as_before_after_a_panic() {
        assert!(std::panic::catch_unwind(|| in_spare_time(|| panic!("in the work"))).is_err());
        assert!(!is_idle());
    }
}
