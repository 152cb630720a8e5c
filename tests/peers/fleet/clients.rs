//! Steady queries to one node. None is sent twice, and each must get a good answer.

use std::net::SocketAddr;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use super::sites::{BOSTON, EVERY_SERVER, MAINZ, NAME, RATE, cluster_of, servers_of};
use crate::support::Question;

/// Over this many answers, chance moves a share of a half by 3.5 points.
const WINDOW: usize = 200;

/// Of queries from Mainz to one from Boston, which watches the drains.
const RATIO: u32 = 5;

pub struct Clients {
    shared: Arc<Shared>,
    thread: Option<JoinHandle<()>>,
}

#[derive(Default)]
struct Shared {
    is_ending: AtomicBool,
    /// For each answer to Mainz.
    was_fra: Mutex<Vec<bool>>,
}

impl Clients {
    pub fn start(server: SocketAddr) -> Self {
        let shared = Arc::<Shared>::default();
        let theirs = Arc::clone(&shared);
        Self { shared, thread: Some(thread::spawn(move || ask(server, &theirs))) }
    }

    /// How many answers Mainz has had.
    pub fn answers(&self) -> usize {
        assert!(!self.thread.as_ref().unwrap().is_finished(), "an answer was lost or wrong");
        self.shared.was_fra.lock().unwrap().len()
    }

    /// Frankfurt's percentage of each whole window of answers, from this answer on.
    pub fn percentages_since(&self, first: usize) -> Vec<usize> {
        let was_fra = self.shared.was_fra.lock().unwrap();
        let percentage = |window: &[bool]| window.iter().filter(|&&was_fra| was_fra).count() * 100 / WINDOW;
        was_fra[first..].chunks_exact(WINDOW).map(percentage).collect()
    }
}

impl Drop for Clients {
    fn drop(&mut self) {
        self.shared.is_ending.store(true, Ordering::Relaxed);
        let outcome = self.thread.take().unwrap().join();
        assert!(outcome.is_ok() || thread::panicking(), "an answer was lost or wrong");
    }
}

fn ask(server: SocketAddr, shared: &Shared) {
    let (mainz, boston) = (Question::a(NAME).subnet(MAINZ), Question::a(EVERY_SERVER).subnet(BOSTON));
    let mut undrained = servers_of(&boston.udp(server));
    let start = Instant::now();
    for query in (0..).take_while(|_| !shared.is_ending.load(Ordering::Relaxed)) {
        // Each query has its own time, so a pause of the machine does not lower the rate.
        thread::sleep((Duration::from_secs(1) * query / RATE).saturating_sub(start.elapsed()));
        let cluster = cluster_of(&mainz.udp(server));
        assert_ne!(cluster, "nyc", "Amsterdam has room");
        shared.was_fra.lock().unwrap().push(cluster == "fra");
        if query % RATIO == 0 {
            let now = servers_of(&boston.udp(server));
            assert!(!now.is_empty() && now.is_subset(&undrained), "a drain was lost: {undrained:?} became {now:?}");
            undrained = now;
        }
    }
}
