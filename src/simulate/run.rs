//! Runs the strategies, or the settings of a sweep, side by side.

use std::sync::Arc;
use std::thread;

use super::results::{Outcome, Results};
use super::stage::Stage;
use super::strategy::{Baseline, Rule, Usher};
use super::sweep::{COST_FORMULA, Sweep, cost};
use super::world::{World, point_ends};
use crate::config::Config;

const BASELINES: [(&str, Rule); 3] =
    [("nearest", Rule::Nearest), ("shedding", Rule::Shedding), ("rotation", Rule::Rotation)];

/// The strategy that is usher without the service's `home`, if it has one.
pub const NO_HOME: &str = "no-home";

/// Progress is told in simulated minutes, which is often enough for the eye.
const PROGRESS_STEP: u64 = 60;

enum Contender {
    Usher(Arc<Config>),
    Baseline(Rule),
}

/// `progress` is called from several threads, with the amount of work that was just done and the amount in all.
pub fn run(stage: &Stage, sweep: Option<&Sweep>, progress: &(dyn Fn(u64, u64) + Sync)) -> Results {
    let contenders = contenders(stage, sweep);
    let work = contenders.len() as u64 * (stage.scenario.lead_in + stage.seconds);
    let report = || progress(PROGRESS_STEP, work);
    let mut strategies: Vec<_> = thread::scope(|scope| {
        let start = |(name, contender)| scope.spawn(move || run_one(stage, name, contender, report));
        let running: Vec<_> = contenders.into_iter().map(start).collect();
        running.into_iter().map(|run| run.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))).collect()
    });
    if sweep.is_some() {
        strategies.iter_mut().for_each(|outcome| outcome.totals.cost = Some(cost(&outcome.totals)));
        strategies.sort_by(|a, b| cost(&a.totals).total_cmp(&cost(&b.totals)));
    }
    Results {
        scenario: stage.scenario.name.clone(),
        description: stage.scenario.description.clone(),
        seed: stage.seed,
        duration_seconds: stage.seconds,
        seconds: point_ends(stage.seconds),
        strategies,
        cost_formula: sweep.map(|_| COST_FORMULA.to_owned()),
    }
}

fn contenders(stage: &Stage, sweep: Option<&Sweep>) -> Vec<(String, Contender)> {
    let Some(sweep) = sweep else {
        let usher = ("usher".to_owned(), Contender::Usher(Arc::clone(&stage.config)));
        let homeless = stage.service().home.map(|_| {
            let mut config = Config::clone(&stage.config);
            config.services[stage.service.index()].home = None;
            (NO_HOME.to_owned(), Contender::Usher(Arc::new(config)))
        });
        return [usher]
            .into_iter()
            .chain(homeless)
            .chain(BASELINES.map(|(name, rule)| (name.into(), Contender::Baseline(rule))))
            .collect();
    };
    let settings = sweep.settings.iter().map(|(name, setting)| {
        let mut config = Config::clone(&stage.config);
        setting.apply(&mut config, stage.service);
        (name.clone(), Contender::Usher(Arc::new(config)))
    });
    settings.collect()
}

fn run_one(stage: &Stage, name: String, contender: Contender, report: impl Fn()) -> Outcome {
    let progress = |seconds: u64| {
        if seconds.is_multiple_of(PROGRESS_STEP) {
            report();
        }
    };
    match contender {
        Contender::Usher(config) => {
            World::new(stage, &config, &mut Usher::new(stage, Arc::clone(&config))).run(name, progress)
        }
        Contender::Baseline(rule) => {
            World::new(stage, &stage.config, &mut Baseline::new(stage, rule)).run(name, progress)
        }
    }
}
