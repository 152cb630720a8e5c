//! Times the run, and prints its progress and its result.

use std::fmt::Display;
use std::process::ExitCode;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use anyhow::Result;

use crate::clients::Tally;
use crate::footprint::{Footprint, Trend, trends};
use crate::outages::{Cause, Outages};
use crate::run::Run;

const TICK: Duration = Duration::from_millis(100);
const TICKS_IN_A_SAMPLE: u32 = 10;

pub struct Report<'a> {
    run: &'a Run,
    tally: &'a Tally,
    outages: &'a Outages,
    process: u32,
    samples: Vec<Footprint>,
    /// The most that this thread overslept. If that is seconds, the machine may be to blame for a failure.
    longest_stall: Duration,
}

impl<'a> Report<'a> {
    pub fn new(run: &'a Run, tally: &'a Tally, outages: &'a Outages, process: u32) -> Self {
        Self { run, tally, outages, process, samples: Vec::new(), longest_stall: Duration::ZERO }
    }

    pub fn watch(&mut self, minutes: u64) -> Result<()> {
        let start = Instant::now();
        println!("\nMINUTE    QUERIES  WRONG   LOST  FAULTS  MEMORY, KiB  DESCRIPTORS");
        for minute in 1..=minutes {
            while start.elapsed().as_secs() < 60 * minute {
                self.sample()?;
            }
            let Footprint([memory, descriptors, _]) = Footprint::of(self.process)?;
            let [queries, wrong, lost] =
                [&self.tally.queries, &self.tally.wrong, &self.tally.lost].map(|it| it.load(Relaxed));
            let faults: u32 = self.run.faults().values().sum();
            println!("{minute:6} {queries:10} {wrong:6} {lost:6} {faults:7} {memory:12} {descriptors:12}");
        }
        Ok(())
    }

    pub fn conclude(&self) -> ExitCode {
        let row = |name: &str, value: &dyn Display| println!("{name:36}{value:>10}");
        let time = |name: &str, time: Duration| row(name, &format!("{:.2} s", time.as_secs_f64()));
        println!();
        row("queries", &self.tally.queries.load(Relaxed));
        row("  over TCP", &self.tally.over_tcp.load(Relaxed));
        row("  wrong", &self.tally.wrong.load(Relaxed));
        row("  lost", &self.tally.lost.load(Relaxed));
        time("slowest reply", Duration::from_micros(self.tally.slowest_micros.load(Relaxed)));
        time("dead server in answers for", self.outages.longest_lingering(Cause::Dead));
        time("drained server in answers for", self.outages.longest_lingering(Cause::Drained));
        time("longest stall of the machine", self.longest_stall);
        println!("\nFAULTS");
        self.run.faults().iter().for_each(|(kind, count)| row(kind, count));

        let mut failures = self.run.failures();
        println!("\n{:36}{:>10}{:>10}{:>10}", "THE STEADY NODE", "EARLY", "LATE", "LIMIT");
        for Trend { name, early, late, limit } in trends(&self.samples) {
            println!("{name:36}{early:10}{late:10}{limit:10}");
            failures.extend((late > limit).then(|| format!("not flat: {name} went from {early} to {late}")));
        }
        if self.run.was_interrupted() {
            failures.push("interrupted".to_owned());
        }
        failures.iter().for_each(|failure| println!("\n{failure}"));
        let (verdict, code) =
            if failures.is_empty() { ("Passed", ExitCode::SUCCESS) } else { ("FAILED", ExitCode::FAILURE) };
        println!("\n{verdict}. Logs are in {}", self.run.folder().display());
        code
    }

    fn sample(&mut self) -> Result<()> {
        for _ in 0..TICKS_IN_A_SAMPLE {
            let start = Instant::now();
            self.run.pause(TICK)?;
            let stall = start.elapsed().saturating_sub(TICK);
            if stall > 5 * TICK {
                self.run.note(&format!("the machine stalled for {stall:.1?}"));
            }
            self.longest_stall = self.longest_stall.max(stall);
        }
        self.samples.push(Footprint::of(self.process)?);
        Ok(())
    }
}
