//! Keeps a fleet of three real nodes under queries and faults, and judges every reply: see docs/soak.md.

#[path = "../../tests/support/mod.rs"]
pub mod support;

mod agents;
mod clients;
mod edges;
mod fleet;
mod footprint;
mod judge;
mod node;
mod operator;
mod outages;
mod queries;
mod report;
mod run;
mod sites;

use std::path::PathBuf;
use std::process::ExitCode;
use std::thread;
use std::time::Duration;

use anyhow::Result;
use clap::{Parser, value_parser};

use agents::Agents;
use clients::{Clients, Tally};
use fleet::Fleet;
use judge::Judge;
use operator::Operator;
use outages::Outages;
use queries::Queries;
use report::Report;
use run::Run;
use sites::Sites;
use support::{BINARY, Edge, Nats};

/// Keeps a fleet of three nodes under queries and faults, and judges every reply.
#[derive(Parser)]
#[command(bin_name = "scripts/soak")]
struct Options {
    /// How long to run
    #[arg(long, default_value_t = 30, value_parser = value_parser!(u64).range(1..=1440))]
    minutes: u64,
    /// Decides the queries and the order of faults
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// Queries a second to each node
    #[arg(long, default_value_t = 300, value_parser = value_parser!(u32).range(10..=5000))]
    rate: u32,
    /// Seconds in which answers must follow the death or the return of an edge
    #[arg(long, default_value_t = 10, value_parser = value_parser!(u64).range(..=15))]
    grace: u64,
    /// The usher to run, in place of this tree's
    #[arg(long, env = "USHER_SOAK_BINARY")]
    binary: Option<PathBuf>,
    /// `cargo bench` passes it.
    #[arg(long, hide = true)]
    bench: bool,
}

fn main() -> Result<ExitCode> {
    let options = Options::parse();
    let run = Run::begin()?;
    let mut edges = Edge::group::<{ sites::SERVERS }>();
    let mut nats = Nats::start();
    let sites = Sites { edge_port: edges[0].port(), nats: nats.urls(), rate: options.rate };
    let fleet = Fleet::start(&run, sites, &options.binary.unwrap_or_else(|| BINARY.into()))?;

    let mut random = fastrand::Rng::with_seed(options.seed);
    let (outages, tally) = (Outages::new(Duration::from_secs(options.grace)), Tally::default());
    let (judge, queries) = (Judge::new(&outages, &fleet.key)?, Queries::new(&mut random));
    let clients = Clients { run: &run, queries: &queries, judge: &judge, tally: &tally, rate: options.rate };
    let mut report = Report::new(&run, &tally, &outages, fleet.steady_process()?);
    println!("{} minutes, seed {}, {} queries a second to each node", options.minutes, options.seed, options.rate);
    println!("Logs are in {}", run.folder().display());

    run.catch_panics();
    thread::scope(|scope| {
        let (run, fleet, outages, tally, clients) = (&*run, &fleet, &outages, &tally, &clients);
        for node in fleet.nodes.iter().flat_map(|node| [node; clients::PER_NODE]) {
            let random = random.fork();
            run.spawn(scope, move || clients.ask(node, random));
        }
        let (edges, for_edges, for_agents) = (&mut edges, random.fork(), random.fork());
        let operator = Operator { run, outages, fleet, nats: &mut nats, random, drain: None };
        run.spawn(scope, move || edges::break_and_mend(run, outages, edges, for_edges));
        run.spawn(scope, move || Agents { run, outages, fleet, tally }.report(for_agents));
        run.spawn(scope, move || operator.work());
        run.spawn(scope, || report.watch(options.minutes));
    });
    fleet.shut_down(&run)?;
    Ok(report.conclude())
}
