//! The changes that a plan can try, as they are written on the command line.

use std::fmt;
use std::str::FromStr;

use crate::config::{Cluster, MAX_CAPACITY, Selector, parse_bit_rate, parse_selector};

/// No forecast multiplies by more, and sums stay far from overflow.
const MAX_FACTOR: f64 = 1e6;

/// `fra=40Gbps`, `fra=2000` or `fra=50%`.
#[derive(Debug, Clone)]
pub struct CapacityChange {
    pub cluster: String,
    capacity: NewCapacity,
}

#[derive(Debug, Clone, Copy)]
enum NewCapacity {
    Amount(f64),
    Factor(f64),
}

/// `country:DE=2`.
#[derive(Debug, Clone)]
pub struct Scale {
    pub(super) selector: Selector,
    pub(super) factor: f64,
    written: String,
}

impl CapacityChange {
    /// False for a percentage of a cluster that has no limit.
    pub(super) fn apply(&self, cluster: &mut Cluster) -> bool {
        match self.capacity {
            NewCapacity::Amount(amount) => {
                cluster.capacity = Some(amount);
                true
            }
            NewCapacity::Factor(factor) => {
                let classes = cluster.class_capacity.iter_mut().map(|(_, limit)| limit);
                let limits = cluster.capacity.iter_mut().chain(&mut cluster.capacity_per_weight).chain(classes);
                let limits: Vec<_> = limits.collect();
                let has_limit = !limits.is_empty();
                limits.into_iter().for_each(|limit| *limit *= factor);
                has_limit
            }
        }
    }
}

impl FromStr for CapacityChange {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let (cluster, value) = text.split_once('=').ok_or("expected CLUSTER=CAPACITY, such as fra=40Gbps")?;
        let capacity = match value.trim().ends_with('%') {
            true => parse_factor(value).map(NewCapacity::Factor),
            false => (unsigned(value).and_then(|value| value.parse().ok().or_else(|| parse_bit_rate(value))))
                .filter(|amount| (0.0..=MAX_CAPACITY).contains(amount))
                .map(NewCapacity::Amount),
        };
        let capacity = capacity.ok_or("a capacity is like 2000, 40Gbps or 50%, without a sign and at most 1e15")?;
        Ok(Self { cluster: cluster.trim().to_owned(), capacity })
    }
}

impl Scale {
    /// Lower wins, in the order that rules do.
    pub(super) fn precedence(&self) -> (u8, u8) {
        match self.selector {
            Selector::Prefix(prefix) => (0, u8::MAX - prefix.length()),
            Selector::Asn(_) => (1, 0),
            Selector::Region { .. } => (2, 0),
            Selector::Country(_) => (3, 0),
            Selector::Continent(_) => (4, 0),
            Selector::Default => (5, 0),
        }
    }
}

impl FromStr for Scale {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (selector, factor) = text.rsplit_once('=').ok_or("expected MATCH=FACTOR, such as country:DE=2")?;
        let factor = parse_factor(factor).ok_or("a factor is like 1.5 or 150%, without a sign and at most 1e6")?;
        Ok(Self { selector: parse_selector(selector)?, factor, written: text.to_owned() })
    }
}

impl fmt::Display for Scale {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.written)
    }
}

fn parse_factor(text: &str) -> Option<f64> {
    let text = unsigned(text)?;
    let factor = match text.strip_suffix('%') {
        Some(percent) => percent.trim().parse::<f64>().ok()? / 100.0,
        None => text.strip_suffix('x').unwrap_or(text).parse().ok()?,
    };
    (0.0..=MAX_FACTOR).contains(&factor).then_some(factor)
}

/// Whoever writes `+20%` means 120%, and must not get 20%.
fn unsigned(text: &str) -> Option<&str> {
    Some(text.trim()).filter(|text| !text.starts_with(['+', '-']))
}
