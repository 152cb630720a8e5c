//! Runs long work so that answers do not wait for it, and yet a flood of queries cannot stall it.
//!
//! At the lowest priority a thread leaves the latency of a worker on its core as it was, and uses what the worker
//! leaves. But under a flood that is a seventieth of the core. So work that was starved is followed by work that
//! insists on a tenth. A thread cannot take back priority that it gave up, so each piece of work gets a new one.

use std::thread;
use std::time::{Duration, Instant};

use crate::system::{self, Priority};

/// Of a core. More than insistent work gets under a flood, and less than any gets beside a worker at half load.
const STARVED_SHARE: f64 = 0.15;

pub(super) struct Courtesy {
    priority: Priority,
}

impl Courtesy {
    pub fn new() -> Self {
        Self { priority: Priority::Lowest }
    }

    /// `None` if `work` panics, or there is no thread for it.
    pub fn run<T: Send>(&mut self, work: impl FnOnce() -> T + Send) -> Option<T> {
        let (priority, begun) = (self.priority, Instant::now());
        let (result, used) = thread::scope(|scope| {
            let thread = thread::Builder::new().name("usher-step".to_owned()).spawn_scoped(scope, || {
                if let Err(error) = system::give_way(priority) {
                    tracing::debug!(%error, "an allocation competes with answers for the processor");
                }
                (work(), system::thread_time())
            });
            thread.inspect_err(|error| tracing::error!(%error, "cannot start a thread")).ok()?.join().ok()
        })?;
        self.priority = priority_after(used, begun.elapsed());
        Some(result)
    }
}

fn priority_after(used: Duration, elapsed: Duration) -> Priority {
    if used < elapsed.mul_f64(STARVED_SHARE) { Priority::Low } else { Priority::Lowest }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn niceness() -> i32 {
        let stat = std::fs::read_to_string("/proc/thread-self/stat").unwrap();
        stat.rsplit_once(") ").unwrap().1.split(' ').nth(16).unwrap().parse().unwrap()
    }

    #[test]
    fn work_gives_way_until_it_is_kept_waiting() {
        let (mut courtesy, own) = (Courtesy::new(), niceness());
        let kept_waiting = || {
            let (niceness, begun) = (niceness(), Instant::now());
            while begun.elapsed() < system::thread_time() * 50 {
                thread::sleep(Duration::from_millis(50));
            }
            niceness
        };
        assert_eq!([courtesy.run(kept_waiting), courtesy.run(niceness)], [19, 10].map(|by| Some((own + by).min(19))));
        assert_eq!(niceness(), own);
        assert_eq!(priority_after(Duration::from_millis(100), Duration::from_millis(250)), Priority::Lowest);
    }
}
