//! Measures the hit ratio of real nginx caches under usher's hashing and under rotation, beside the simulator's.

mod nginx;
mod prediction;
mod setup;
mod site;
#[path = "../../tests/support/mod.rs"]
pub mod support;

use std::process::ExitCode;

use setup::{CACHES, REQUESTS};

/// The simulator's name for each, and the addresses in an answer. All of a site's addresses, shuffled, are rotation.
const STRATEGIES: [(&str, u8); 3] = [("usher", 1), ("usher", 2), ("rotation", CACHES)];

/// In percentage points. A simulator that is further off would mislead those who size caches with it.
const TOLERANCE: f64 = 5.0;

fn main() -> ExitCode {
    println!("Hit ratios of {CACHES} nginx caches, over {REQUESTS} requests before and after one is lost\n");
    println!("STRATEGY  ANSWERS  CACHES  OBJECTS EACH  MEASURED  SIMULATED  DIFFERENCE");
    let mut worst = 0.0_f64;
    for (strategy, answers) in STRATEGIES {
        let site::Measured { hit_ratios: real, objects_held } = site::measure(answers);
        let model = prediction::predict(strategy, answers, objects_held);
        for (caches, real, model) in [(CACHES, real.before, model.before), (CACHES - 1, real.after, model.after)] {
            let (real, model) = (100.0 * real, 100.0 * model);
            let gap = model - real;
            println!(
                "{strategy:8}  {answers:7}  {caches:6}  {objects_held:12}  {real:7.1}%  {model:8.1}%  {gap:+10.1}"
            );
            worst = worst.max(gap.abs());
        }
    }
    println!("\nThe simulator is off by at most {worst:.1} points; the limit is {TOLERANCE}.");
    if worst <= TOLERANCE { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}
