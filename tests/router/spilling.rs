//! Demand beyond a cluster's capacity goes to the next nearest.

use std::thread;
use std::time::{Duration, Instant};

use crate::sites::{self, BOSTON, MAINZ, NAME, cluster_of};
use crate::support::Router;

const CAPACITY: u32 = 200;
const RATE: u32 = 2 * CAPACITY;

#[test]
fn one_resolver_at_twice_the_capacity_ends_up_split_evenly() {
    // Amsterdam has room to spare, since catching up after a pause of the machine is a burst of demand.
    let (folder, amsterdam) = (sites::folder(CAPACITY.into()), "4.90]\ncapacity = ");
    folder.write("usher.toml", folder.read("usher.toml").replace(amsterdam, &format!("{amsterdam}1000")));
    let router = Router::start(folder);
    let mut percentages = Vec::new();
    // Windows of two seconds. Each query has its own time, so a short pause of the machine does not lower the rate.
    // What a window falls behind is not made up in the next, where it would double the rate for long.
    for _ in 0..40 {
        let (start, mut nearest) = (Instant::now(), 0);
        for query in 1..=2 * RATE {
            thread::sleep((Duration::from_secs(1) * query / RATE).saturating_sub(start.elapsed()));
            let cluster = cluster_of(&router.resolve(NAME, MAINZ));
            assert_ne!(cluster, "nyc", "Amsterdam has room");
            nearest += u32::from(cluster == "fra");
        }
        percentages.push(f64::from(nearest) * 100.0 / f64::from(2 * RATE));
        if percentages.last_chunk::<2>().is_some_and(|last| last.iter().all(|share| (45.0..=55.0).contains(share))) {
            assert_eq!(cluster_of(&router.resolve(NAME, BOSTON)), "nyc", "others stay where they were");
            return;
        }
    }
    panic!("Frankfurt's percentage of the answers did not settle at 50: {percentages:?}");
}
