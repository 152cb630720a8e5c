//! Placement against the least mean round trip that there is.

mod world;

use world::World;

/// Every kind of world meets every fullness once.
const SEEDS: u64 = 18;

fn worlds() -> impl Iterator<Item = (u64, f64, World)> {
    (0..SEEDS).map(|seed| {
        let fullness = [0.7, 0.88, 0.97][seed as usize / 6 % 3];
        let mut world = World::new(seed, 200, 20 + seed as usize % 4 * 4);
        world.is_up[..seed as usize % 5].fill(false);
        world.fill(fullness);
        (seed, fullness, world)
    })
}

#[test]
fn first_placement_has_the_least_mean_round_trip() {
    for (seed, _, mut world) in worlds() {
        let seats = world.place();
        world.assert_within_targets_and_past_no_room(&seats);
        let ratio = world.ratio(&seats);
        assert!((0.9999..1.0001).contains(&ratio), "{ratio} in world {seed}");
    }
}

#[test]
fn later_placements_stay_at_the_optimum_as_demand_drifts_and_sites_fail() {
    for (seed, fullness, mut world) in worlds() {
        for round in 0..8 {
            world.place();
            world.units.iter_mut().for_each(|unit| unit.demand *= 0.8 + 0.4 * world.random.f64());
            world.is_up[round] ^= round % 3 == 0;
            world.fill(fullness);
        }
        let seats = world.place();
        world.assert_within_targets_and_past_no_room(&seats);
        let ratio = world.ratio(&seats);
        assert!((0.9999..1.00015).contains(&ratio), "{ratio} in world {seed}");
    }
}

#[test]
fn same_demand_moves_nobody() {
    for (seed, _, mut world) in worlds() {
        let (before, after) = (world.place(), world.place());
        let moved = world.moved(&before, &after) / world.demand();
        assert!(moved < 1e-6, "{moved} in world {seed}");
    }
}

#[test]
fn small_change_in_demand_moves_at_most_a_few_times_itself() {
    for (seed, _, mut world) in worlds() {
        let before = world.place();
        world.units.iter_mut().for_each(|unit| unit.demand *= if world.random.bool() { 1.002 } else { 0.998 });
        let after = world.place();
        let moved = world.moved(&before, &after) / world.demand();
        // What one full cluster sheds may displace as much at the next, and so on.
        assert!(moved < 5.0 * 0.002, "{moved} in world {seed}");
    }
}

#[test]
fn world_large_enough_to_be_sampled_first_has_the_least_mean_round_trip() {
    let mut world = World::new(1, 1100, 6);
    world.fill(0.97);
    let seats = world.place();
    world.assert_within_targets_and_past_no_room(&seats);
    let ratio = world.ratio(&seats);
    assert!((0.9999..1.0001).contains(&ratio), "{ratio}");
}
