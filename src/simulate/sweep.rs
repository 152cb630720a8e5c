//! One setting with several values, and the cost by which their outcomes are ranked.

use std::str::FromStr;
use std::time::Duration;

use super::results::Totals;
use crate::config::{Config, MAX_ANSWERS, ServiceId};

/// Each is a whole run.
const MAX_VALUES: usize = 32;

/// As in the config.
const LONGEST: Duration = Duration::from_hours(24);

/// In the order of the terms of [`cost`].
pub const COST_FORMULA: &str = "mean round trip in ms + 10 for each 1% of demand over a cluster's capacity \
    + 10 for each 1% unreachable + 1 for each 1% over a server's capacity + 1 for each 1% moved a minute \
    + 0.5 for each 1% of cache misses + 0.2 for each 1% of lookups that resolvers pass on";

#[derive(Debug, Clone)]
pub struct Sweep {
    /// Each named as `KEY=VALUE`.
    pub settings: Vec<(String, Setting)>,
}

#[derive(Debug, Clone, Copy)]
pub enum Setting {
    Ttl(u32),
    /// The least k. The greatest rises with it if it must.
    K(u8),
    Target(f64),
    Interval(Duration),
}

/// In milliseconds for each request: a failed one counts as a second, a miss as 50 ms to the origin, and a lookup
/// as 20 ms to the router.
pub fn cost(totals: &Totals) -> f64 {
    totals.mean_round_trip_ms
        + 1000.0 * (totals.over_capacity + totals.unreachable)
        + 100.0 * (totals.over_server_capacity + totals.moved_per_minute)
        + 50.0 * (1.0 - totals.hit_ratio)
        + 20.0 * totals.uncached_lookups
}

impl FromStr for Sweep {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (key, values) = text.split_once('=').ok_or("expected KEY=a,b,c, such as ttl=10s,20s,60s")?;
        let key = key.trim().to_ascii_lowercase();
        if values.split(',').count() > MAX_VALUES {
            return Err(format!("more than the limit of {MAX_VALUES} values"));
        }
        let setting = |value: &str| Ok((format!("{key}={value}"), Setting::parse(&key, value)?));
        Ok(Self { settings: values.split(',').map(str::trim).map(setting).collect::<Result<_, String>>()? })
    }
}

impl Setting {
    pub fn apply(self, config: &mut Config, service: ServiceId) {
        let service = &mut config.services[service.index()];
        match self {
            Self::Ttl(ttl) => service.ttl = ttl,
            Self::K(k) => service.answers = k..=k.max(*service.answers.end()),
            Self::Target(target) => config.allocation.target = target,
            Self::Interval(interval) => config.allocation.interval = interval,
        }
    }

    fn parse(key: &str, value: &str) -> Result<Self, String> {
        let time = value.parse().map(Duration::from_secs).ok().or_else(|| humantime::parse_duration(value).ok());
        let time = time.filter(|time| time.subsec_nanos() == 0 && *time <= LONGEST);
        let (setting, expected) = match key {
            "ttl" => (time.map(|time| Self::Ttl(time.as_secs() as u32)), "whole seconds up to a day, such as 20s"),
            "interval" => (time.filter(|time| !time.is_zero()).map(Self::Interval), "whole seconds from 1s to a day"),
            "k" => (value.parse().ok().filter(|k| (1..=MAX_ANSWERS as u8).contains(k)).map(Self::K), "1 to 16"),
            "target" => (value.parse().ok().filter(|it| (0.01..=1.0).contains(it)).map(Self::Target), "0.01 to 1"),
            _ => return Err(format!("unknown key {key:?}; the keys are ttl, k, target and interval")),
        };
        setting.ok_or_else(|| format!("invalid {key} {value:?}: expected {expected}"))
    }
}
