//! The closed loop on virtual time, over many seeded worlds.

mod estimates;
mod known;
mod world;

use world::{NETWORKS, RESOLVERS, Setting, World};

const SEEDS: u64 = 12;

/// Runs `scenario` in worlds that report in every way, and names those in which it finds a fault.
#[track_caller]
fn in_every_world(ttl: usize, delays: &[usize], scenario: impl Fn(&mut World) -> Result<(), String>) {
    let faults = (0..SEEDS).filter_map(|seed| {
        let mut random = fastrand::Rng::with_seed(seed);
        let setting = Setting {
            seed,
            ttl,
            delay: delays[seed as usize / 2 % delays.len()],
            is_dated: seed % 2 == 0,
            reporting: random.usize(1..=2),
            by_server: random.bool(),
            by_class: random.bool(),
            inequality: [1.0, 10.0, 100.0, 100.0][random.usize(..4)],
            noise: 0.1,
        };
        let mut world = World::new(setting);
        world.run(60);
        scenario(&mut world).err().map(|fault| format!("{setting:?}: {fault}"))
    });
    let faults: Vec<_> = faults.collect();
    assert!(faults.is_empty(), "{} worlds:\n{}", faults.len(), faults.join("\n"));
}

/// Whether all `loads` after the first `settling` are within the bounds.
fn within(loads: &[f64], settling: usize, low: f64, high: f64) -> Result<(), String> {
    let percentages = || loads.iter().step_by(loads.len().div_ceil(40)).map(|load| (load * 100.0) as u32);
    let is_within = loads[settling..].iter().all(|load| (low..=high).contains(load));
    is_within
        .then_some(())
        .ok_or_else(|| format!("not in {low:.2}..{high:.2}: {:?}", percentages().collect::<Vec<_>>()))
}

fn surge_and_back(world: &mut World, asking: f64, settling: usize) -> Result<(), String> {
    (world.offered, world.asking) = (1.5, asking);
    within(&world.run(settling + 120), settling, 0.75, 1.0)?;
    (world.offered, world.asking) = (0.6, 1.0);
    within(&world.run(280), 240, 0.58, 0.61)
}

#[test]
fn surge_settles_within_thirty_seconds_at_a_short_ttl() {
    in_every_world(2, &[0, 1], |world| surge_and_back(world, 2.5, 30));
}

#[test]
fn surge_without_more_queries_is_shed() {
    in_every_world(2, &[0, 1], |world| surge_and_back(world, 1.0, 30));
}

#[test]
fn late_reports_cause_no_oscillation() {
    in_every_world(2, &[10, 20, 30], |world| surge_and_back(world, 2.5, 240));
}

#[test]
fn late_reports_of_a_surge_without_more_queries_cause_no_oscillation() {
    in_every_world(2, &[10, 20, 30], |world| surge_and_back(world, 1.0, 330));
}

#[test]
fn long_ttl_causes_no_oscillation() {
    in_every_world(20, &[0, 15, 30], |world| surge_and_back(world, 1.0, 300));
}

#[test]
fn flash_crowd_is_trusted_as_far_as_load_confirms_it() {
    in_every_world(2, &[0], |world| {
        (world.offered, world.asking) = (0.15, 0.25);
        world.run(40);
        // A tenfold rise must be confirmed before the weights can be learned, which can take one more round.
        surge_and_back(world, 2.5, 40)
    });
}

#[test]
fn unsteered_load_uses_capacity_beside_steered_load() {
    in_every_world(2, &[0, 5], |world| {
        world.unsteered = 0.7;
        within(&world.run(200), 120, 0.75, 1.0)
    });
}

#[test]
fn flood_without_load_moves_nobody() {
    in_every_world(2, &[0, 30], |world| {
        (world.offered, world.asking) = (1.5, 2.5);
        world.run(260);
        let split = world.shares().iter().position(|share| (0.1..0.9).contains(share)).unwrap_or(1);
        let all = 100.0 * 2.5 * world.resolvers.iter().map(|resolver| resolver.queries).sum::<f64>();
        for flooding in [0..1, split..split + 1, RESOLVERS..RESOLVERS + 1, RESOLVERS..NETWORKS, 0..NETWORKS] {
            for flood in [all / flooding.len() as f64, 0.0] {
                let before = world.allocated();
                world.resolvers[flooding.clone()].iter_mut().for_each(|resolver| resolver.flood = flood);
                let allocated = (0..30).map(|_| (world.run(1), world.allocated()).1);
                within(&allocated.collect::<Vec<_>>(), 10, before - 0.1, before + 0.1)
                    .map_err(|fault| format!("{flood:.0} from {flooding:?}: {fault}"))?;
            }
        }
        Ok(())
    });
}

#[test]
fn noise_moves_under_half_a_percent_of_demand_in_a_minute() {
    in_every_world(20, &[0], |world| {
        // Hidden weights are found out by moving units, and such a move is not the work of noise.
        *world = World::new(Setting { inequality: 1.0, ..world.setting });
        (world.offered, world.asking) = (1.1, 1.1 / 0.6);
        world.run(500);
        let allocated: Vec<_> = (0..600).map(|_| (world.run(1), world.allocated()).1).collect();
        let moved: f64 = allocated.windows(2).map(|pair| (pair[1] - pair[0]).abs()).sum();
        let share = moved / 10.0 / (1.1 + 0.3);
        (share < 0.005).then_some(()).ok_or(format!("{share:.4} a minute"))
    });
}

#[test]
fn overloaded_cluster_is_not_refilled_when_its_reports_stop() {
    in_every_world(2, &[0], |world| {
        world.offered = 1.5;
        world.run(90);
        world.setting.reporting = 0;
        within(&world.run(90), 0, 0.7, 1.1)
    });
}

#[test]
fn recovered_cluster_warms_up_and_its_overload_stays_known() {
    in_every_world(5, &[0], |world| {
        world.offered = 1.5;
        world.run(120);
        world.is_down = true;
        world.run(1);
        within(&[world.allocated()], 0, 0.0, 0.0)?;
        world.run(60);
        world.is_down = false;
        world.run(1);
        // One second of the fifteen that a whole capacity takes.
        within(&[world.round.clusters[world::HOME].demand / 1e10], 0, 0.06, 0.07)?;
        within(&world.run(120), 90, 0.75, 1.0)
    });
}

#[test]
fn restart_keeps_the_allocation() {
    in_every_world(2, &[0], |world| {
        world.offered = 1.5;
        world.run(90);
        world.restart(&serde_json::to_string(&world.control.learned()).unwrap());
        within(&[world.allocated()], 0, 0.7, 1.0)?;
        within(&world.run(30), 0, 0.7, 1.1)
    });
}

/// Hidden load up to 1:1000 lets one resolver outweigh the cluster, and finding it can take longer than half a minute.
#[test]
fn nearly_all_worlds_settle_within_thirty_seconds_from_any_start() {
    let unsettled = (1000..1120).filter(|&seed| {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut world = World::new(Setting {
            seed,
            ttl: 2,
            delay: random.usize(..4),
            is_dated: random.bool(),
            reporting: random.usize(1..=2),
            by_server: false,
            by_class: false,
            inequality: [1.0, 10.0, 100.0, 1000.0][random.usize(..4)],
            noise: [0.0, 0.1][random.usize(..2)],
        });
        world.run([0, 15][random.usize(..2)]);
        (world.offered, world.asking) = (1.5, [1.0, 2.5][random.usize(..2)]);
        world.run(60)[30..].chunks(5).any(|loads| !(0.75..=1.0).contains(&(loads.iter().sum::<f64>() / 5.0)))
    });
    let unsettled: Vec<_> = unsettled.collect();
    assert!(unsettled.len() <= 2, "{unsettled:?}");
}

#[test]
fn traffic_that_starts_after_the_reports_is_not_spilled() {
    for seed in 0..SEEDS {
        let (delay, is_dated) = (seed as usize % 3, seed % 2 == 0);
        let (by_server, by_class) = (false, false);
        let setting =
            Setting { seed, ttl: 2, delay, is_dated, reporting: 1, by_server, by_class, inequality: 1.0, noise: 0.0 };
        let mut world = World::new(setting);
        for (part, seconds) in [(0.0, 5), (0.4, 1), (1.0, 20)] {
            (world.offered, world.asking) = (0.6 * part, part);
            for _ in 0..seconds {
                world.run(1);
                assert!(world.allocated() >= 0.99 * world.offered, "{setting:?}");
            }
        }
    }
}

#[test]
fn units_shed_to_a_cluster_without_reports_come_back() {
    in_every_world(2, &[0, 1], |world| {
        world.setting.reporting = 1;
        world.offered = 1.5;
        world.run(60);
        world.offered = 0.5;
        within(&world.run(70), 60, 0.47, 0.51)
    });
}
