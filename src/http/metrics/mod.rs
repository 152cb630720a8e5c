//! Writes the metrics for Prometheus.
//!
//! Each scrape fills a new registry from the router's own counts, so the query path never touches one, and a series
//! ends with the cluster or server that it describes. Label values come from the config or from fixed lists, or
//! name the nodes of the fleet.

mod clusters;
mod control;
mod dns;
mod dnssec;
mod fleet;
mod room;

use std::time::UNIX_EPOCH;

use prometheus::{CounterVec, GaugeVec, Opts, Registry, Result, TextEncoder};

use crate::router::{Live, RedirectResult};

/// A router that is still starting has only `usher_build_info` and `usher_ready`.
pub(super) fn render(live: Option<&Live>) -> Result<String> {
    let scrape = Scrape::new()?;
    let version = [([env!("CARGO_PKG_VERSION")], 1.0)];
    scrape.gauges("build_info", "Always 1; the label gives the version.", ["version"], version)?;
    scrape.gauge("ready", "1 once the router answers queries.", u8::from(live.is_some()).into())?;
    if let Some(live) = live {
        let started = live.started_at.duration_since(UNIX_EPOCH).unwrap_or_default();
        scrape.gauge("start_time_seconds", "When the router began to answer, in Unix time.", started.as_secs_f64())?;
        let (status, listeners) = (live.status(), live.listeners.read());
        let panics = live.queries.total(|worker| &worker.panics) + listeners.panics;
        scrape.counter("dns_panics_total", "Queries that met a fault in usher itself.", panics)?;
        scrape.queries(&live.queries)?;
        let redirects = named(&RedirectResult::NAMED, |at| live.redirects.at(at));
        scrape.counters("redirect_requests_total", "Requests to the redirect listener.", ["result"], redirects)?;
        scrape.query_log(live)?;
        scrape.listeners(&listeners)?;
        scrape.control(&status)?;
        scrape.reloads(&status.reloads)?;
        scrape.upgrades(&status.upgrades)?;
        scrape.drains(&status, live.are_drains_stored())?;
        scrape.gauge("acme_tokens", "Tokens of dns-01 challenges that are served.", live.acme_tokens().len() as f64)?;
        scrape.round_trips(live.latency_counts())?;
        scrape.clusters(&status.clusters)?;
        scrape.servers(&status.clusters)?;
        scrape.agents(&status.clusters)?;
        scrape.dnssec(&status.dnssec)?;
        if let Some(fleet) = &status.fleet {
            scrape.fleet(fleet)?;
        }
    }
    scrape.text()
}

struct Scrape(Registry);

impl Scrape {
    fn new() -> Result<Self> {
        Registry::new_custom(Some("usher".to_owned()), None).map(Self)
    }

    fn text(&self) -> Result<String> {
        TextEncoder::new().encode_to_string(&self.0.gather())
    }

    fn gauge(&self, name: &str, help: &str, value: f64) -> Result<()> {
        self.gauges(name, help, [], [([], value)])
    }

    fn counter(&self, name: &str, help: &str, value: u64) -> Result<()> {
        self.counters(name, help, [], [([], value)])
    }

    fn gauges<'a, const N: usize>(
        &self,
        name: &str,
        help: &str,
        labels: [&str; N],
        series: impl IntoIterator<Item = ([&'a str; N], f64)>,
    ) -> Result<()> {
        let family = GaugeVec::new(Opts::new(name, help), &labels)?;
        for (labels, value) in series {
            family.get_metric_with_label_values(&labels)?.set(value);
        }
        self.0.register(Box::new(family))
    }

    fn counters<'a, const N: usize>(
        &self,
        name: &str,
        help: &str,
        labels: [&str; N],
        series: impl IntoIterator<Item = ([&'a str; N], u64)>,
    ) -> Result<()> {
        let family = CounterVec::new(Opts::new(name, help), &labels)?;
        for (labels, value) in series {
            family.get_metric_with_label_values(&labels)?.inc_by(value as f64);
        }
        self.0.register(Box::new(family))
    }
}

/// One series for each name, with the count at its position.
fn named<'a>(names: &[&'a str], count: impl Fn(usize) -> u64) -> impl Iterator<Item = ([&'a str; 1], u64)> {
    names.iter().enumerate().map(move |(at, &name)| ([name], count(at)))
}
