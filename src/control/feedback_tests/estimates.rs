//! The estimates against the truth, when queries, requests and reports do not keep step.

use std::time::Duration;

use super::known::Known;

const HALF_SECOND: Duration = Duration::from_millis(500);

/// Like the demo's. In each second these parts of the usual queries and requests arrive, and clients follow at once.
fn run(world: &mut Known, seconds: u32, queries: f64, requests: f64) {
    for half in 1..=2 * seconds {
        world.pass(HALF_SECOND, queries, requests, 1.0);
        if half % 2 == 0 {
            world.report();
        }
        world.step();
    }
}

/// Ten seconds after `trouble`, the mean of the worlds has its demand within a tenth, and no site is mostly unsteered.
#[track_caller]
fn assert_recovers_from(trouble: impl Fn(&mut Known)) {
    const SEEDS: u32 = 6;
    let mut error = 0.0;
    for seed in 0..SEEDS {
        let mut world = Known::new(seed.into(), (6, "capacity = 100"), (8, 25.0), 2);
        run(&mut world, 30, 1.0, 1.0);
        trouble(&mut world);
        run(&mut world, 10, 1.0, 1.0);
        assert!(world.most_unsteered() < 0.5, "{} is unsteered in world {seed}", world.most_unsteered());
        error += (world.estimated().0 - 1.0).abs() / f64::from(SEEDS);
    }
    assert!(error < 0.1, "demand is off by {error}");
}

#[test]
fn load_that_dips_again_and_again_stays_steered() {
    for left in [0.0, 0.02] {
        assert_recovers_from(|world| {
            for _ in 0..4 {
                run(world, 5, 1.0, 1.0);
                run(world, 3, 1.0, left);
            }
        });
    }
}

#[test]
fn queries_that_are_lost_for_a_while_leave_the_weights_alone() {
    assert_recovers_from(|world| run(world, 10, 0.0, 1.0));
}

#[test]
fn demand_is_as_before_after_everything_has_stalled() {
    assert_recovers_from(|world| run(world, 10, 0.0, 0.0));
}

#[test]
fn absurd_reports_empty_their_site_and_overfill_no_other() {
    assert_recovers_from(|world| {
        for _ in 0..16 {
            world.pass(2 * HALF_SECOND, 1.0, 1.0, 1.0);
            world.report();
            world.lie(1e15);
            world.step();
            let demands = world.demands();
            assert!(demands[0] == 0.0 && demands.iter().all(|&demand| demand <= 100.0), "{demands:?}");
        }
    });
}

/// For a minute, each part of the demo is held up now and then for up to three seconds. Queues hold a second's work.
fn starve(world: &mut Known) {
    const TICKS_A_SECOND: u32 = 4;
    let mut held_until = [0_u32; 5];
    let [mut asked, mut answered, mut reported, mut stepped] = [0_u32; 4];
    for tick in 1..=60 * TICKS_A_SECOND {
        let [clients, workers, edges, agents, control] = held_until.each_mut().map(|until| {
            let runs = tick >= *until;
            if runs && world.random.f64() < 0.15 {
                *until = tick + world.random.u32(..=3 * TICKS_A_SECOND);
            }
            runs
        });
        asked = TICKS_A_SECOND.min(asked + u32::from(clients));
        let queries: u32 = if workers { std::mem::take(&mut asked) } else { 0 };
        answered = TICKS_A_SECOND.min(answered + queries);
        let requests: u32 = if edges { std::mem::take(&mut answered) } else { 0 };
        world.pass(Duration::from_secs(1) / TICKS_A_SECOND, queries.into(), requests.into(), 1.0);
        if agents && tick >= reported + TICKS_A_SECOND {
            world.report();
            reported = tick;
        }
        if control && tick >= stepped + TICKS_A_SECOND / 2 {
            world.step();
            stepped = tick;
        }
    }
}

#[test]
fn steered_load_is_not_left_unsteered_by_a_starved_machine() {
    for seed in 0..12 {
        let mut world = Known::new(seed, (6, "capacity = 100"), (8, 25.0), 2);
        run(&mut world, 10, 1.0, 1.0);
        starve(&mut world);
        run(&mut world, 40, 1.0, 1.0);
        assert!(world.most_unsteered() < 0.5, "{} is unsteered in world {seed}", world.most_unsteered());
    }
}

#[test]
fn demand_that_ends_with_its_load_is_gone_within_seconds() {
    let mut world = Known::new(1, (6, "capacity = 100"), (8, 25.0), 2);
    run(&mut world, 30, 1.0, 1.0);
    run(&mut world, 12, 0.1, 0.1);
    let (demand, unsteered) = world.estimated();
    assert!((0.05..0.15).contains(&(demand + unsteered)), "{demand} and {unsteered}");
}

/// All the estimated load at each step, as a part of the true one, once that has doubled to 1.3 times all capacity.
fn estimates_in_an_overload(seed: u64, key: &str, following: f64) -> Vec<f64> {
    let mut world = Known::new(seed, (20, &format!("{key} = 170")), (400, 5.5), 20);
    let step = |step| {
        if step == 10 {
            world.audiences.iter_mut().for_each(|audience| audience.rate *= 2.0);
        }
        world.pass(Duration::from_secs(2), 1.0, 1.0, following);
        world.report();
        world.step();
        let (demand, unsteered) = world.estimated();
        demand + unsteered
    };
    (0..24).map(step).collect::<Vec<_>>().split_off(12)
}

#[test]
fn overload_is_not_overestimated_whether_clients_follow_at_once_or_over_the_ttl() {
    for following in [1.0, 0.18] {
        let estimates = estimates_in_an_overload(2, "capacity", following);
        assert!(estimates.iter().all(|estimate| (0.9..1.1).contains(estimate)), "{following}: {estimates:.2?}");
    }
}

#[test]
fn capacity_that_follows_the_servers_is_learned_against_like_a_stated_one() {
    let [stated, by_weight] = ["capacity", "capacity_per_weight"].map(|key| estimates_in_an_overload(1, key, 0.18));
    assert_eq!(stated, by_weight);
}
