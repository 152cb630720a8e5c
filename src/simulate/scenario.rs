//! Reads a scenario: how the world behaves, and what happens in it. All times are whole seconds.

use std::ops::RangeInclusive;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use super::cache::Policy;
use super::events::{HotSerial, Outage, Pulse, Surge};
use crate::config::read::{File, Flag, Form, Integer, Item, List, Located, Number, Table, Text, Time, document};
use crate::config::{DEFAULT_OPEN_AT, MAX_HOMES, NamedFile, OPEN_AT, Selector, nearest, parse_selector};
use crate::input::{Diagnostic, Diagnostics, Source, Span, read_source};

const SHIPPED: [(&str, &str); 6] = [
    ("ordinary-day", include_str!("../../scenarios/ordinary-day.toml")),
    ("flash-crowd", include_str!("../../scenarios/flash-crowd.toml")),
    ("lost-site", include_str!("../../scenarios/lost-site.toml")),
    ("flapping-server", include_str!("../../scenarios/flapping-server.toml")),
    ("hot-serial", include_str!("../../scenarios/hot-serial.toml")),
    ("long-tail", include_str!("../../scenarios/long-tail.toml")),
];

/// A month, which takes some minutes to run.
pub const MAX_SECONDS: u64 = 31 * 86_400;

/// Each is looked at every second. The file's limit leaves a kilobyte for each.
const MAX_EVENTS: usize = 1_000;
const MAX_BYTES: u64 = 2 << 20;

/// `scenarios/ordinary-day.toml` explains each key.
#[derive(Debug, Clone)]
pub struct Scenario {
    pub name: String,
    pub description: String,
    /// `None` is a day, or the length of the trace.
    pub duration: Option<u64>,
    pub start_hour: f64,
    pub lead_in: u64,
    pub service: Option<(String, Span)>,
    pub demand: Demand,
    pub resolvers: Resolvers,
    pub reports: Reporting,
    pub content: Catalogue,
    pub cache: Caching,
    pub shedding: Thresholds,
    pub surges: Vec<Surge>,
    pub outages: Vec<Outage>,
    pub hot_serial: Option<HotSerial>,
    /// In place of the service's own.
    pub home: Option<Homes>,
}

#[derive(Debug, Clone)]
pub struct Homes {
    pub clusters: Vec<String>,
    pub span: Span,
    pub open_at: f64,
}

#[derive(Debug, Clone)]
pub struct Demand {
    pub trace: Option<NamedFile>,
    pub peak: RangeInclusive<f64>,
    pub night: f64,
    pub noise: f64,
}

#[derive(Debug, Clone, Copy)]
pub struct Resolvers {
    pub lookups_per_second: f64,
    pub hidden_load: f64,
    pub slow_share: f64,
    pub slow_time: u64,
}

#[derive(Debug, Clone, Copy)]
pub struct Reporting {
    pub interval: u64,
    pub delay: u64,
    pub noise: f64,
    pub is_dated: bool,
}

#[derive(Debug, Clone, Copy)]
pub struct Catalogue {
    pub serials: usize,
    pub serial_exponent: f64,
    pub objects: usize,
    pub object_exponent: f64,
}

#[derive(Debug, Clone, Copy)]
pub struct Caching {
    pub policy: Policy,
    pub bytes: u64,
    pub second_hit: bool,
    pub requests_per_second: u32,
}

#[derive(Debug, Clone, Copy)]
pub struct Thresholds {
    pub off_above: f64,
    pub on_below: f64,
    pub hold: u64,
}

impl Scenario {
    /// `name` is that of a shipped scenario, or else a path.
    pub fn load(name: &Path, diagnostics: &mut Diagnostics) -> Option<Self> {
        if let Some(&(_, text)) = SHIPPED.iter().find(|shipped| name.as_os_str() == shipped.0) {
            return Self::parse(&Source::new(name, text), diagnostics);
        }
        let refuse = |error: crate::input::ReadError| {
            let names = SHIPPED.map(|shipped| shipped.0);
            diagnostics.push(Diagnostic::error(error.to_string()).help(
                match nearest(&name.to_string_lossy(), names) {
                    Some(meant) => format!("did you mean {meant}?"),
                    None => format!("name a file, or one of {}", names.join(", ")),
                },
            ));
        };
        let source = read_source(name, MAX_BYTES).map_err(refuse).ok()?;
        Self::parse(&source, diagnostics)
    }

    pub fn parse(source: &Arc<Source>, diagnostics: &mut Diagnostics) -> Option<Self> {
        let name = source.path.file_stem().unwrap_or_default().to_string_lossy().into_owned();
        document(source, diagnostics, |top| scenario(name, top))
    }
}

fn scenario(name: String, top: &mut Table) -> Option<Scenario> {
    let description = top.optional("description", TEXT).unwrap_or_default();
    let duration = top.optional("duration", Seconds(1..=MAX_SECONDS));
    let start_hour = top.optional("start_hour", Number(0.0..=24.0)).unwrap_or(0.0);
    let lead_in = top.optional("lead_in", Seconds(0..=86_400)).unwrap_or(600);
    let service = top.optional("service", Located(TEXT)).map(|(name, item)| (name, item.span()));
    let demand = top.section("demand", demand);
    let resolvers = top.section("resolvers", resolvers);
    let reports = top.section("reports", reports);
    let content = top.section("content", content);
    let cache = top.section("cache", cache);
    let shedding = top.section("shedding", shedding);
    let surges = top.sections("surge", MAX_EVENTS, surge);
    let outages = top.sections("outage", MAX_EVENTS, outage);
    let hot_serial = top.optional("hot_serial", HotSerialForm);
    let home = top.section("home", homes).flatten();
    Some(Scenario {
        name,
        description,
        duration,
        start_hour,
        lead_in,
        service,
        demand: demand?,
        resolvers: resolvers?,
        reports: reports?,
        content: content?,
        cache: cache?,
        shedding: shedding?,
        surges: surges?,
        outages: outages?,
        hot_serial,
        home,
    })
}

fn homes(table: &mut Table) -> Option<Homes> {
    let (clusters, open_at) =
        (table.optional("clusters", Located(List(TEXT, 1..=MAX_HOMES))), table.optional("open_at", OPEN_AT));
    if open_at.is_some() {
        table.require("clusters");
    }
    clusters.map(|(clusters, item)| Homes { clusters, span: item.span(), open_at: open_at.unwrap_or(DEFAULT_OPEN_AT) })
}

fn demand(table: &mut Table) -> Demand {
    let peak = table.optional("peak", List(Number(0.001..=100.0), 1..=2)).unwrap_or(vec![0.6, 1.0]);
    let (first, last) = (peak[0], peak[peak.len() - 1]);
    Demand {
        trace: table.optional("trace", File),
        peak: first.min(last)..=first.max(last),
        night: table.optional("night", SHARE).unwrap_or(0.35),
        noise: table.optional("noise", NOISE).unwrap_or(0.1),
    }
}

fn resolvers(table: &mut Table) -> Resolvers {
    Resolvers {
        lookups_per_second: table.optional("lookups_per_second", Number(1.0..=1e8)).unwrap_or(1e5),
        hidden_load: table.optional("hidden_load", Number(1.0..=1e4)).unwrap_or(10.0),
        slow_share: table.optional("slow_share", SHARE).unwrap_or(0.1),
        slow_time: table.optional("slow_time", Seconds(1..=86_400)).unwrap_or(120),
    }
}

fn reports(table: &mut Table) -> Reporting {
    Reporting {
        interval: table.optional("interval", Seconds(1..=3600)).unwrap_or(1),
        delay: table.optional("delay", Seconds(0..=600)).unwrap_or(5),
        noise: table.optional("noise", NOISE).unwrap_or(0.1),
        is_dated: table.optional("dated", Flag).unwrap_or(true),
    }
}

fn content(table: &mut Table) -> Catalogue {
    Catalogue {
        serials: table.optional("serials", Integer(1..=10_000)).unwrap_or(200),
        serial_exponent: table.optional("serial_exponent", Number(0.0..=4.0)).unwrap_or(0.8),
        objects: table.optional("objects", Integer(1..=1_000_000)).unwrap_or(200),
        object_exponent: table.optional("object_exponent", Number(0.0..=4.0)).unwrap_or(0.9),
    }
}

fn cache(table: &mut Table) -> Caching {
    let policy = |text: &str| match text {
        "lru" => Ok(Policy::Lru),
        "gdsf" => Ok(Policy::Gdsf),
        _ => Err(r#"expected "lru" or "gdsf""#.to_owned()),
    };
    Caching {
        policy: table.optional("policy", Text(policy)).unwrap_or(Policy::Lru),
        bytes: table.optional("size_mb", Integer(1..=10_000_u64)).unwrap_or(100) * 1_000_000,
        second_hit: table.optional("second_hit", Flag).unwrap_or(false),
        requests_per_second: table.optional("requests_per_second", Integer(1..=100_000)).unwrap_or(100),
    }
}

/// With a threshold below capacity, an ordinary evening sets off a cascade, which no operator would put up with.
fn shedding(table: &mut Table) -> Thresholds {
    let off_above = table.optional("off_above", Number(0.01..=10.0)).unwrap_or(1.1);
    let on_below = table.optional("on_below", Number(0.01..=10.0)).unwrap_or(off_above * 0.8 / 1.1);
    if on_below > off_above {
        table.error("on_below", "on_below is above off_above", "a site comes back at a lower load than it left at");
    }
    Thresholds { off_above, on_below, hold: table.optional("hold", TIME).unwrap_or(60) }
}

fn surge(table: &mut Table) -> Option<Surge> {
    let region = |text: &str| match parse_selector(text) {
        Ok(region @ (Selector::Continent(_) | Selector::Country(_) | Selector::Default)) => Ok(region),
        _ => Err(r#"expected a region such as "continent:SA" or "country:BR", or "default" for all"#.to_owned()),
    };
    let region = table.required("region", Located(Text(region)));
    let factor = table.required("factor", Number(0.0..=1000.0));
    let (pulse, (region, item)) = (pulse(table)?, region?);
    Some(Surge { region, span: item.span(), factor: factor?, pulse })
}

fn outage(table: &mut Table) -> Option<Outage> {
    let cluster = table.optional("cluster", Located(TEXT)).map(|(name, item)| (name, item.span()));
    let servers = table.optional("servers", Integer(1..=1_000_000)).unwrap_or(usize::MAX);
    let (at, lasts) = (table.required("at", TIME), table.optional("lasts", TIME).unwrap_or(MAX_SECONDS));
    let every = table.optional("every", Seconds(1..=MAX_SECONDS));
    let times = table.optional("times", Integer(1..=MAX_SECONDS));
    if times.is_some() {
        table.require("every");
    }
    if every.is_some_and(|every| every <= lasts) {
        table.error("every", "the outage repeats before it has ended", "make lasts shorter than every");
    }
    Some(Outage {
        cluster,
        servers,
        at: at?,
        lasts,
        every: every.unwrap_or(u64::MAX),
        times: times.unwrap_or(u64::MAX),
    })
}

fn pulse(table: &mut Table) -> Option<Pulse> {
    let at = table.required("at", TIME);
    let (ramp, lasts) = (table.optional("ramp", TIME), table.optional("lasts", TIME));
    Some(Pulse { at: at?, ramp: ramp.unwrap_or(0), lasts: lasts.unwrap_or(MAX_SECONDS) })
}

const TEXT: Text<String> = Text(|text| Ok(text.to_owned()));
const SHARE: Number = Number(0.0..=1.0);
const TIME: Seconds = Seconds(0..=MAX_SECONDS);

/// Noise reaches three deviations, and must leave an amount above zero.
const NOISE: Number = Number(0.0..=0.33);

struct Seconds(RangeInclusive<u64>);

impl Seconds {
    fn time(&self) -> Time {
        Time(Duration::from_secs(*self.0.start())..=Duration::from_secs(*self.0.end()))
    }
}

impl Form<'_> for Seconds {
    type Value = u64;

    fn read(&self, item: Item) -> Option<u64> {
        let time = self.time().read(item)?;
        if time.subsec_nanos() == 0 { Some(time.as_secs()) } else { item.invalid("expected whole seconds") }
    }

    fn schema(&self) -> serde_json::Value {
        self.time().schema()
    }
}

struct HotSerialForm;

impl Form<'_> for HotSerialForm {
    type Value = HotSerial;

    fn read(&self, item: Item) -> Option<HotSerial> {
        Table::of(item, hot_serial)
    }

    fn schema(&self) -> serde_json::Value {
        Table::schema(hot_serial)
    }
}

fn hot_serial(table: &mut Table) -> Option<HotSerial> {
    let share = table.required("share", SHARE);
    Some(HotSerial { pulse: pulse(table)?, share: share? })
}
