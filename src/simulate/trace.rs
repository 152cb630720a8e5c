//! Reads demand over time from a table of `time,prefix,demand`.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use super::scenario::MAX_SECONDS;
use crate::config::{LoadUnit, Prefix};
use crate::input::{Column, Diagnostic, Diagnostics, Source, Time, read_table};
use crate::map::{Map, NetworkId};

const COLUMNS: [Column; 3] = [
    Column::required("time", &["timestamp", "seconds", "second", "datetime", "date"]),
    Column::PREFIX,
    Column::required("demand", &["load", "qps", "traffic"]),
];

/// A thousand times the world's traffic in bits a second.
const MAX_DEMAND: f64 = 1e18;

/// The years 2000 to 2099, as a spreadsheet saves a date that has lost its format.
const SPREADSHEET_DAYS: Range<f64> = 36_526.0..73_051.0;

/// A time of day that is this much before its prefix's last is more likely on the next day.
const HALF_A_DAY: i64 = 12 * 3600;

/// Each prefix's demand, by time.
type Points = BTreeMap<Prefix, BTreeMap<i64, f64>>;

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
    pub fn read(source: &Arc<Source>, map: &Map, unit: LoadUnit, diagnostics: &mut Diagnostics) -> Option<Self> {
        let prefixes = read_points(source, unit, diagnostics)?;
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

/// `None` comes with an error.
fn read_points(source: &Arc<Source>, unit: LoadUnit, diagnostics: &mut Diagnostics) -> Option<Points> {
    let (mut prefixes, errors) = (Points::new(), diagnostics.errors());
    let (mut may_be_days, mut fraction, mut wrap) = (true, None, None);
    read_table(source, &COLUMNS, diagnostics, |[cell, prefix, demand], _| {
        let (time, points) = (cell.time()?, prefixes.entry(prefix.parse()?).or_default());
        may_be_days &= matches!(time, Time::Count(count) if SPREADSHEET_DAYS.contains(&count));
        match time {
            Time::Count(count) if count.fract() != 0.0 => fraction = fraction.take().or_else(|| Some(cell.span())),
            Time::OfDay(now) if points.last_key_value().is_some_and(|(last, _)| last - now > HALF_A_DAY) => {
                wrap.get_or_insert_with(|| cell.span());
            }
            _ => {}
        }
        *points.entry(time.seconds()).or_default() += unit.read(&demand, 0.0..=MAX_DEMAND)?;
        Ok(())
    });
    if let Some(span) = fraction.filter(|_| may_be_days) {
        let error = Diagnostic::error("these times may be seconds, or a spreadsheet's count of days").at(&span);
        diagnostics.push(error.help("format them like 2026-03-01 18:30:00, or write whole seconds"));
    }
    if let Some(span) = wrap {
        let warning = Diagnostic::warning("this time is read as earlier on the same day").at(&span);
        diagnostics.push(warning.help("if the trace passes midnight, give each time its date"));
    }
    (diagnostics.errors() == errors).then_some(prefixes)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(text: &str, unit: LoadUnit) -> (Vec<(i64, f64)>, String) {
        let mut diagnostics = Diagnostics::default();
        let prefixes = read_points(&Source::new("t.csv", text), unit, &mut diagnostics).unwrap_or_default();
        (prefixes.into_values().flatten().collect(), diagnostics.to_string())
    }

    #[test]
    fn units_in_the_header_count_where_capacities_have_one() {
        let text = "Time (min);Prefix;Demand (Gbps)\n2;::1;1,5";
        assert_eq!(read(text, LoadUnit::BitsPerSecond), (vec![(120, 1.5e9)], String::new()));
        assert_eq!(read(text, LoadUnit::Plain), (vec![(120, 1.5)], String::new()));
    }

    #[test]
    fn times_that_may_mean_something_else_are_named() {
        for (text, message, place) in [
            ("46082,::1,1\n46084.75,::1,1", "count of days", "t.csv:2:1"),
            ("23:50,::1,1\n0:10,::1,1", "passes midnight", "t.csv:2:1"),
            ("01/03/2026 18:30,::1,1", "the day or the month", "t.csv:1:1"),
        ] {
            let (_, messages) = read(text, LoadUnit::Plain);
            assert!(messages.contains(message) && messages.contains(place), "{messages}");
        }
    }

    #[test]
    fn prefixes_with_different_times_add_up() {
        let (one, other) = (BTreeMap::from([(100, 0.0), (110, 10.0)]), BTreeMap::from([(105, 4.0), (125, 0.0)]));
        let sum = Curve::sum(&[&one, &other], 100);
        for (second, expected) in [(-9, 4.0), (2, 6.0), (10, 13.0), (15, 12.0), (99, 10.0)] {
            assert!((sum.at(second) - expected).abs() < 1e-9, "{second}");
        }
    }
}
