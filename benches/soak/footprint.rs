//! What a process holds, and whether that is flat.

use std::fs;

use anyhow::{Context, Result};

/// Descriptors and threads come and go with probes, requests and allocations. A leak raises their floor.
const MEASURES: [Measure; 3] = [
    Measure { name: "memory, KiB", percentile: 50, percent_more: 10, and_more: 2048 },
    Measure { name: "descriptors", percentile: 10, percent_more: 0, and_more: 3 },
    Measure { name: "threads", percentile: 10, percent_more: 0, and_more: 2 },
];

/// The value that stands for a window of samples, and how much the late one may exceed the early one.
struct Measure {
    name: &'static str,
    percentile: usize,
    percent_more: u64,
    and_more: u64,
}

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
    let trend = |(index, Measure { name, percentile, percent_more, and_more }): (usize, _)| {
        let level = |window: &[Footprint]| {
            let mut values: Vec<_> = window.iter().map(|sample| sample.0[index]).collect();
            values.sort_unstable();
            values.get(fifth * percentile / 100).copied()
        };
        let (early, late) = (level(&samples[fifth..2 * fifth])?, level(&samples[samples.len() - fifth..])?);
        Some(Trend { name, early, late, limit: early + early * percent_more / 100 + and_more })
    };
    MEASURES.into_iter().enumerate().filter_map(trend).collect()
}
