//! Reads demand over time from a table of `time,prefix,demand`.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::UNIX_EPOCH;

use super::scenario::MAX_SECONDS;
use crate::config::Prefix;
use crate::input::{Cell, Column, Diagnostic, Diagnostics, Source, read_table};
use crate::map::{Map, NetworkId};

const COLUMNS: [Column; 3] = [
    Column::required("time", &["timestamp", "seconds", "second", "datetime", "date"]),
    Column::PREFIX,
    Column::required("demand", &["load", "qps", "traffic"]),
];

/// A thousand times the world's traffic in bits a second.
const MAX_DEMAND: f64 = 1e18;

#[derive(Debug)]
pub struct Trace {
    pub curves: BTreeMap<NetworkId, Curve>,
    /// From the first row's time to the last one's.
    pub seconds: u64,
}

/// Points of time and demand, joined by straight lines, and level before the first and after the last.
#[derive(Debug, Clone)]
pub struct Curve(Vec<(i64, f64)>);

impl Trace {
    /// Rows of the same prefix and time add up, and so do the prefixes of one network.
    pub fn read(source: &Arc<Source>, map: &Map, diagnostics: &mut Diagnostics) -> Option<Self> {
        let mut prefixes = BTreeMap::<Prefix, BTreeMap<i64, f64>>::new();
        let errors = diagnostics.errors();
        read_table(source, &COLUMNS, diagnostics, |[time, prefix, demand], _| {
            let (time, prefix, amount) = (seconds(&time)?, prefix.parse()?, demand.number()?);
            if !(0.0..=MAX_DEMAND).contains(&amount) {
                return Err(demand.invalid(format!("expected a number from 0 to {MAX_DEMAND:e}")));
            }
            *prefixes.entry(prefix).or_default().entry(time).or_default() += amount;
            Ok(())
        });
        if diagnostics.errors() > errors {
            return None;
        }
        let times = || prefixes.values().flat_map(BTreeMap::keys);
        let (first, last) = (*times().min().unwrap_or(&0), *times().max().unwrap_or(&0));
        let seconds = last.abs_diff(first);
        if !(1..=MAX_SECONDS).contains(&seconds) {
            let error = Diagnostic::error(format!("the trace covers {seconds} seconds")).in_file(&source.path);
            diagnostics.push(error.help("it needs rows of at least two times, at most 31 days apart"));
            return None;
        }
        let mut networks = BTreeMap::<_, Vec<_>>::new();
        for (prefix, points) in &prefixes {
            networks.entry(map.locate(prefix.address()).network).or_default().push(points);
        }
        let curves = networks.into_iter().map(|(network, parts)| (network, Curve::sum(&parts, first)));
        Some(Self { curves: curves.collect(), seconds })
    }
}

impl Curve {
    pub fn at(&self, second: i64) -> f64 {
        let next = self.0.partition_point(|point| point.0 <= second);
        let (from, to) = (self.0[next.saturating_sub(1)], self.0[next.min(self.0.len() - 1)]);
        from.1 + (to.1 - from.1) * (second - from.0) as f64 / (to.0 - from.0).max(1) as f64
    }

    pub fn peak(&self) -> f64 {
        self.0.iter().map(|point| point.1).fold(0.0, f64::max)
    }

    /// Adds up changes of slope, so that parts with different times cost no more than their points.
    fn sum(parts: &[&BTreeMap<i64, f64>], start: i64) -> Self {
        let mut bends = BTreeMap::from([(start, 0.0)]);
        for ((from, low), (to, high)) in parts.iter().flat_map(|part| part.iter().zip(part.iter().skip(1))) {
            let slope = (high - low) / (to - from) as f64;
            *bends.entry(*from).or_default() += slope;
            *bends.entry(*to).or_default() -= slope;
        }
        let mut level: f64 = parts.iter().filter_map(|part| part.values().next()).sum();
        let (mut slope, mut before) = (0.0, start);
        let point = |(time, bend): (i64, f64)| {
            level += slope * (time - before) as f64;
            (slope, before) = (slope + bend, time);
            (time - start, level.max(0.0))
        };
        Self(bends.into_iter().map(point).collect())
    }
}

/// A number of seconds, a time of day, or a date and time in UTC.
fn seconds(cell: &Cell) -> Result<i64, Diagnostic> {
    /// The year 5000 in Unix time. More is in milliseconds.
    const LATEST: f64 = 1e11;
    let text = cell.text();
    if !text.contains(':') {
        let number = cell.number().ok().filter(|number| (0.0..LATEST).contains(number));
        return number.map(|number| number.round() as i64).ok_or_else(|| unreadable(cell));
    }
    let text = text.trim_end_matches("+00:00");
    let whole = if text.matches(':').count() == 1 { format!("{text}:00") } else { text.to_owned() };
    let dated = if whole.contains('-') { whole } else { format!("1970-01-01 {whole:0>8}") };
    let time = humantime::parse_rfc3339_weak(&dated).ok().and_then(|time| time.duration_since(UNIX_EPOCH).ok());
    time.map(|time| time.as_secs() as i64).ok_or_else(|| unreadable(cell))
}

fn unreadable(cell: &Cell) -> Diagnostic {
    cell.invalid("expected seconds, a time such as 18:30, or a UTC date and time such as 2026-03-01 18:30:00")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn prefixes_with_different_times_add_up() {
        let (one, other) = (BTreeMap::from([(100, 0.0), (110, 10.0)]), BTreeMap::from([(105, 4.0), (125, 0.0)]));
        let sum = Curve::sum(&[&one, &other], 100);
        for (second, expected) in [(-9, 4.0), (2, 6.0), (10, 13.0), (15, 12.0), (99, 10.0)] {
            assert!((sum.at(second) - expected).abs() < 1e-9, "{second}");
        }
    }
}
