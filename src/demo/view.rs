//! Reads from the router where it sends each audience, and puts that and its changes in words.

use std::fmt;

use anyhow::anyhow;

use super::world::{self, AUDIENCES, CAPACITY, SERVERS, SITES, Site};
use crate::config::Family;
use crate::control::Limit;
use crate::router::explanation::{Candidate, Standing};
use crate::router::{Client, Live, QueryType, Question};

/// Each cell of a bar is 5% of a site's capacity.
const BAR_CELLS: usize = 20;

/// What the router held at one moment.
pub struct View {
    sites: Vec<SiteView>,
    routes: Vec<Route>,
}

struct SiteView {
    site: &'static Site,
    healthy: usize,
    /// As its agents report it.
    load: Option<f64>,
}

/// Where one audience goes.
struct Route {
    city: &'static str,
    /// Best first.
    candidates: Vec<Candidate>,
}

impl View {
    pub fn of(router: &Live) -> anyhow::Result<Self> {
        let mut routes = Vec::new();
        for audience in &AUDIENCES {
            let name = world::EXAMPLE_NAME.parse().map_err(|error| anyhow!("{error}"))?;
            let client = Client(audience.subnet.into());
            let question =
                Question { name, query_type: QueryType(Family::V4), client, resolver: None, why_not: None, path: None };
            routes.push(Route { city: audience.city, candidates: router.explain(&question)?.clusters });
        }
        // After the routes, so that a move is never told before the failure that caused it.
        let clusters = router.status().clusters;
        let sites = SITES.iter().filter_map(|site| {
            let cluster = clusters.iter().find(|cluster| cluster.name == site.name)?;
            let healthy = cluster.servers.iter().filter(|server| server.is_healthy()).count();
            Some(SiteView { site, healthy, load: cluster.load })
        });
        Ok(Self { sites: sites.collect(), routes })
    }

    /// A sentence for each site that went down or came back, and for each audience whose sites are not the same.
    pub fn changes_since(&self, before: &Self) -> Vec<String> {
        let sites =
            self.sites.iter().zip(&before.sites).filter_map(|(now, before)| match (before.healthy, now.healthy) {
                (1.., 0) => Some(format!("{} is down: all its servers fail their probes", now.site.name)),
                (0, 1..) => Some(format!("{} passes its probes again", now.site.name)),
                _ => None,
            });
        let moved = self.routes.iter().zip(&before.routes).filter(|(now, before)| !now.sites().eq(before.sites()));
        sites.chain(moved.map(|(route, _)| route.to_string())).collect()
    }

    /// A row for each site.
    pub fn table(&self) -> impl fmt::Display {
        self.rows(|_| true)
    }

    /// A row for each site whose audiences, or shares of them, are not as `before`.
    pub fn table_of_changes_since(&self, before: &Self) -> Option<impl fmt::Display> {
        let differs = move |site: &Site| self.audiences_of(site) != before.audiences_of(site);
        SITES.iter().any(differs).then(|| self.rows(differs))
    }

    fn rows(&self, is_shown: impl Fn(&Site) -> bool) -> impl fmt::Display {
        fmt::from_fn(move |f| {
            writeln!(f, "       {:16}  {:3}  {:25}  SERVES", "SITE", "UP", "LOAD / CAPACITY")?;
            for SiteView { site, healthy, load } in self.sites.iter().filter(|view| is_shown(view.site)) {
                let used = load.unwrap_or(0.0) / f64::from(CAPACITY);
                let percent = load.map_or("?".to_owned(), |_| format!("{:.0}%", used * 100.0));
                let bar = "█".repeat(((used * BAR_CELLS as f64).round() as usize).min(BAR_CELLS));
                write!(f, "       {} {:12}  {healthy}/{SERVERS}  ", site.name, site.city)?;
                writeln!(f, "{bar:·<BAR_CELLS$} {percent:>4}  {}", self.audiences_of(site))?;
            }
            Ok(())
        })
    }

    fn audiences_of(&self, site: &Site) -> String {
        let served = self.routes.iter().filter_map(|route| {
            route.seats().find(|seat| seat.name == site.name).map(|seat| with_share(route.city, seat.share))
        });
        let served: Vec<_> = served.collect();
        if served.is_empty() { "nobody".to_owned() } else { served.join(", ") }
    }
}

impl Route {
    fn seats(&self) -> impl Iterator<Item = &Candidate> {
        self.candidates.iter().filter(|candidate| candidate.standing == Standing::Seated)
    }

    fn sites(&self) -> impl Iterator<Item = &str> {
        self.seats().map(|seat| seat.name.as_str())
    }
}

/// Such as "Munich → fra 60%, ams 40% (fra is full)".
impl fmt::Display for Route {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let seats: Vec<_> = self.seats().map(|seat| with_share(&seat.name, seat.share)).collect();
        let last_seat = self.candidates.iter().rposition(|candidate| candidate.standing == Standing::Seated);
        let reasons = self.candidates[..last_seat.unwrap_or(0)].iter().map(|better| match better.standing {
            Standing::Down => format!("{} is down", better.name),
            Standing::Drained => format!("{} is drained", better.name),
            Standing::HasRoom => format!("{} has room again", better.name),
            _ if better.limit == Some(Limit::HeldBack) => format!("{} takes more only gradually", better.name),
            _ => format!("{} is full", better.name),
        });
        let reasons: Vec<_> = reasons.collect();
        let why = if reasons.is_empty() { "its nearest site".to_owned() } else { reasons.join(", ") };
        write!(f, "{} → {} ({why})", self.city, seats.join(", "))
    }
}

/// A part never reads as 0% or 100%.
fn with_share(name: &str, share: f64) -> String {
    if share >= 1.0 { name.to_owned() } else { format!("{name} {:.0}%", (share * 100.0).clamp(1.0, 99.0)) }
}
