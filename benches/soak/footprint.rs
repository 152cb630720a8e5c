//! What a process holds, and whether that is flat.

use std::fs;

use anyhow::{Context, Result};

/// What is measured, and how much the late median may exceed the early one: a share of that, and a number.
const MEASURES: [(&str, f64, u64); 3] = [("memory, KiB", 0.1, 2048), ("descriptors", 0.0, 4), ("threads", 0.0, 2)];

/// In the order of [`MEASURES`].
#[derive(Clone, Copy)]
pub struct Footprint(pub [u64; 3]);

impl Footprint {
    /// Memory leaves out the program's own pages, which the kernel loads and drops as it likes.
    pub fn of(process: u32) -> Result<Self> {
        let status = fs::read_to_string(format!("/proc/{process}/status"))?;
        let field = |name: &str| {
            let value = status.lines().find_map(|line| line.strip_prefix(name)?.split_whitespace().next());
            value.and_then(|it| it.parse::<u64>().ok()).with_context(|| format!("process {process} has ended"))
        };
        let descriptors = fs::read_dir(format!("/proc/{process}/fd"))?.count() as u64;
        Ok(Self([field("RssAnon:")? + field("VmSwap:")?, descriptors, field("Threads:")?]))
    }
}

pub struct Trend {
    pub name: &'static str,
    pub early: u64,
    pub late: u64,
    pub limit: u64,
}

/// Holds the last fifth of the samples against the second. The first is the warm-up.
pub fn trends(samples: &[Footprint]) -> Vec<Trend> {
    let fifth = samples.len() / 5;
    let trend = |(index, (name, share, number)): (usize, (&'static str, f64, u64))| {
        let median = |window: &[Footprint]| {
            let mut values: Vec<_> = window.iter().map(|sample| sample.0[index]).collect();
            values.sort_unstable();
            values.get(fifth / 2).copied()
        };
        let (early, late) = (median(&samples[fifth..2 * fifth])?, median(&samples[samples.len() - fifth..])?);
        Some(Trend { name, early, late, limit: early + (early as f64 * share) as u64 + number })
    };
    MEASURES.into_iter().enumerate().filter_map(trend).collect()
}
