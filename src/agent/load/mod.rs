//! Measures load, in all and for each class. What cannot be measured is left out, and never given as zero.

mod host;
mod nginx;
mod page;
mod prometheus;
mod rate;
mod source;

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use anyhow::{Context, anyhow, ensure};
use futures_util::future::join_all;
use tokio::sync::watch;
use tokio::time::{self, MissedTickBehavior};

#[cfg(feature = "unstable")]
pub use self::{nginx::parse as nginx_status, prometheus::Selector};
pub use source::Source;

use super::command;
use super::trouble::Trouble;
use crate::config::MAX_CAPACITY;
use page::Page;
use rate::{Rate, Reading};
use source::Kind;

/// For a page or a command, unless the interval is longer. An SNMP walk takes seconds.
const TIMEOUT: Duration = Duration::from_secs(5);
/// Some network drivers refresh their counters only every two seconds.
const INTERFACE_IDLE_AFTER: Duration = Duration::from_secs(3);
/// Twice the half minute at which slow devices refresh their counters.
const FROZEN_AFTER: Duration = Duration::from_secs(60);

/// Has a total, or a class, or both.
#[derive(Debug, Clone)]
pub(super) struct Load {
    pub total: Option<f64>,
    pub classes: BTreeMap<String, f64>,
    /// Of the time that it covers.
    pub middle: Instant,
}

pub(super) struct Sampler {
    meters: Vec<Meter>,
    pages: Vec<Page>,
    interval: Duration,
}

struct Meter {
    /// `None` is the total.
    class: Option<String>,
    source: Source,
    /// Its index among the pages, if it reads one.
    page: Option<usize>,
    rate: Rate,
    trouble: Trouble,
}

impl Sampler {
    /// Each source comes with its class, or with `None` for the total.
    pub(super) fn new(
        sources: impl Iterator<Item = (Option<String>, Source)>,
        interval: Duration,
        idle_after: Option<Duration>,
        ports: &[u16],
    ) -> anyhow::Result<Self> {
        let mut sampler = Self { meters: Vec::new(), pages: Vec::new(), interval };
        for (class, mut source) in sources {
            match &mut source.kind {
                Kind::Interfaces(names) if names.is_empty() => {
                    *names = host::default_interfaces()?;
                    tracing::info!("load is the bits a second sent on {}", names.join(" and "));
                }
                Kind::Interfaces(names) => drop(host::bits_sent(names)?),
                Kind::Connections(own) if own.is_empty() => own.extend(ports),
                _ => {}
            }
            let rate = match source.kind {
                Kind::Interfaces(_) => Rate::new(Some(INTERFACE_IDLE_AFTER), false),
                Kind::Cpu | Kind::NginxRequests(_) => Rate::new(Some(Duration::ZERO), false),
                _ => Rate::new(idle_after, true),
            };
            let task = class.as_ref().map_or("measuring load".to_owned(), |class| format!("measuring load of {class}"));
            let page = sampler.page_for(&source.kind)?;
            sampler.meters.push(Meter { class, source, page, rate, trouble: Trouble::new(task) });
        }
        Ok(sampler)
    }

    pub(super) async fn run(mut self, loads: &watch::Sender<Option<Load>>) {
        let mut ticks = time::interval(self.interval);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        loop {
            ticks.tick().await;
            let load = self.sample().await;
            tracing::debug!(total = load.as_ref().and_then(|load| load.total), "measured");
            loads.send_replace(load);
        }
    }

    fn page_for(&mut self, kind: &Kind) -> anyhow::Result<Option<usize>> {
        let (url, word) = match kind {
            Kind::NginxConnections(url) | Kind::NginxRequests(url) => (url, ""),
            Kind::Prometheus(url, selector) => (url, selector.name.as_str()),
            _ => return Ok(None),
        };
        let index = self.pages.iter().position(|page| page.url == *url).unwrap_or(self.pages.len());
        if index == self.pages.len() {
            self.pages.push(Page::new(url.clone(), TIMEOUT.max(self.interval))?);
        }
        self.pages[index].words.push(word.to_owned());
        Ok(Some(index))
    }

    async fn sample(&mut self) -> Option<Load> {
        let pages = join_all(self.pages.iter().map(|page| async { (page.fetch().await, Instant::now()) })).await;
        let timeout = TIMEOUT.max(self.interval);
        let readings = join_all(self.meters.iter_mut().map(|meter| async {
            let result = meter.read(meter.page.map(|index| &pages[index]), timeout).await;
            Some((meter.class.clone(), meter.trouble.note(result)??))
        }));
        let mut load = None;
        for (class, Reading { value, middle }) in readings.await.into_iter().flatten() {
            let load = load.get_or_insert(Load { total: None, classes: BTreeMap::new(), middle });
            match class {
                Some(class) => drop(load.classes.insert(class, value)),
                None => (load.total, load.middle) = (Some(value), middle),
            }
        }
        load
    }
}

impl Meter {
    /// `page` comes with the time at which it arrived.
    async fn read(
        &mut self,
        page: Option<&(Result<String, String>, Instant)>,
        timeout: Duration,
    ) -> anyhow::Result<Option<Reading>> {
        let text = page.map_or(Ok(""), |(text, _)| text.as_deref().map_err(|error| anyhow!(error.clone())))?;
        let single = |value: f64| [(0, value)].into();
        let (series, is_counter) = match &self.source.kind {
            Kind::Interfaces(names) => (host::bits_sent(names)?, true),
            Kind::Cpu => (single(host::busy_seconds()?), true),
            Kind::Connections(ports) => (single(host::connections(ports.clone()).await?), false),
            Kind::NginxConnections(_) => (single(nginx::parse(text)?.busy), false),
            Kind::NginxRequests(_) => (single(nginx::parse(text)?.requests), true),
            Kind::Prometheus(_, selector) => selector.select(text).map(|found| (found.series, found.is_counter))?,
            Kind::Command(script) => (single(number(&command::run(script, timeout).await?)?), false),
            Kind::CommandCounter(script) => (single(number(&command::run(script, timeout).await?)?), true),
        };
        let now = page.map_or_else(Instant::now, |&(_, arrival)| arrival);
        let reading = if is_counter {
            self.rate.update(series, now)
        } else {
            Some(Reading { value: series.values().sum(), middle: now })
        };
        let is_frozen = is_counter && self.rate.frozen_for(now).is_some_and(|time| time >= FROZEN_AFTER);
        ensure!(!is_frozen, "the counter stands still, so load is unknown; if that means idle, set --idle-after");
        let Some(Reading { value, middle }) = reading else { return Ok(None) };
        let value = value * self.source.factor;
        // More is a fault of the source, and would get the whole report refused, with the health in it.
        ensure!((0.0..=MAX_CAPACITY).contains(&value), "the value is not a number from 0 to {MAX_CAPACITY:e}");
        Ok(Some(Reading { value, middle }))
    }
}

fn number(output: &str) -> anyhow::Result<f64> {
    let number = output.trim().parse().ok().filter(|number: &f64| number.is_finite());
    number.with_context(|| format!("expected one number, but the command printed {:?}", output.trim()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn load_that_a_router_would_refuse_is_left_out() {
        for (source, expected) in [("command:echo 1e15", Some(1e15)), ("command:echo 2e15", None)] {
            let sources = [(None, source.parse().unwrap())].into_iter();
            let mut sampler = Sampler::new(sources, Duration::from_secs(60), None, &[]).unwrap();
            assert_eq!(sampler.sample().await.and_then(|load| load.total), expected);
        }
    }
}
