//! Lays the sources over each other and divides all addresses into networks.

use std::collections::BTreeMap;
use std::sync::Arc;

use foldhash::HashMap;
use xxhash_rust::xxh3::xxh3_64;

use super::network::{Network, NetworkId, Origin};
use super::place::Place;
use super::policy::Policy;
use super::ranking::Ranker;
use super::score::Measurement;
use super::sources::{Geo, Sources};
use super::space::{Nesting, Runs, bounds, first_block};
use super::sphere::Point;
use crate::config::{ClusterId, Config, Location, Prefix};

/// Places merge within squares of this side, about 90 km: a millisecond of round trip.
const CELL_DEGREES: f64 = 0.8;

/// Addresses that say nothing about where a client is (RFC 1122, 1918, 3927, 4193, 4291 and 6598).
const PRIVATE: [&str; 10] = [
    "0.0.0.0/8",
    "10.0.0.0/8",
    "100.64.0.0/10",
    "127.0.0.0/8",
    "169.254.0.0/16",
    "172.16.0.0/12",
    "192.168.0.0/16",
    "::/127",
    "fc00::/7",
    "fe80::/10",
];

/// The networks in the order of their lowest addresses, and the network of every address.
pub fn partition(
    config: &Config,
    sources: &Sources,
    policy: &mut Policy,
    ranker: &Ranker,
) -> (Vec<Network>, Runs<NetworkId>) {
    let measured = Nesting::new(sources.latency.keys().copied());
    let overlays = overlays(sources, policy, &measured);
    let mut builder = Builder { sources, policy, ranker, drafts: Vec::new(), by_identity: HashMap::default() };

    // Nearly all runs have no overlay, and there are millions, so those skip the hashing.
    let mut bare = vec![None; sources.geo.places.len()];
    let mut overlaid = HashMap::default();
    let runs = sources.geo.runs.combine(&overlays, |place, overlay| match overlay {
        None => *bare[place as usize].get_or_insert_with(|| builder.network(place, Overlay::default())),
        Some(overlay) => *overlaid.entry((place, overlay)).or_insert_with(|| builder.network(place, overlay)),
    });

    let latency: Vec<_> = sources.latency.iter().collect();
    let mut networks = Vec::with_capacity(builder.drafts.len());
    for (index, id) in runs.values.iter().enumerate() {
        if id.index() == networks.len() {
            let draft = &builder.drafts[id.index()];
            let around = measured.outward(draft.identity.measured).map(|index| latency[index]);
            let example = first_block(runs.starts[index], runs.end(index));
            let is_one_block = bounds(example.address(), example.length()).1 == runs.end(index);
            networks.push(Network { is_one_block, ..builder.finish(config, draft, example, around) });
        } else {
            networks[id.index()].is_one_block = false;
        }
    }
    (networks, runs)
}

/// All that is known of some addresses apart from their place in the database.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
struct Overlay {
    row: Option<usize>,
    /// The longest prefix that the config names, and the longest in the latency files.
    named: Option<usize>,
    measured: Option<usize>,
    asn: Option<u32>,
    is_private: bool,
}

fn overlays(sources: &Sources, policy: &Policy, measured: &Nesting) -> Runs<Option<Overlay>> {
    let private = Nesting::new(PRIVATE.map(|prefix| prefix.parse().expect("the list is well formed")));
    let rows = Nesting::new(sources.rows.iter().map(|row| row.prefix));
    (rows.innermost.combine(policy.prefixes(), |row, named| Overlay { row, named, ..Overlay::default() }))
        .combine(&measured.innermost, |overlay, measured| Overlay { measured, ..overlay })
        .combine(&sources.asns, |overlay, asn| Overlay { asn, ..overlay })
        .combine(&private.innermost, |overlay, private| match overlay == Overlay::default() {
            true => private.map(|_| Overlay { is_private: true, ..overlay }),
            false => Some(overlay),
        })
}

/// Addresses with the same identity are one network.
#[derive(Clone, PartialEq, Eq, Hash)]
struct Identity {
    site: Site,
    treatment: usize,
    measured: Option<usize>,
}

#[derive(Clone, PartialEq, Eq, Hash)]
enum Site {
    Private,
    Row(Prefix),
    Area {
        /// The position in `MapFiles::geofeeds` of the one that placed it.
        geofeed: Option<usize>,
        continent: Option<[u8; 2]>,
        country: Option<[u8; 2]>,
        cell: Option<(i16, i16)>,
        nearest: Vec<ClusterId>,
    },
}

struct Draft {
    identity: Identity,
    place: Place,
    asn: Option<u32>,
    origin: Origin,
    /// The sum of the merged places' points.
    total: Point,
    is_one_spot: bool,
}

struct Builder<'a, 'config> {
    sources: &'a Sources,
    policy: &'a mut Policy<'config>,
    ranker: &'a Ranker,
    drafts: Vec<Draft>,
    by_identity: HashMap<Identity, NetworkId>,
}

impl Builder<'_, '_> {
    fn network(&mut self, listed: u32, overlay: Overlay) -> NetworkId {
        let Sources { geo, rows, .. } = self.sources;
        let listed_place = &geo.places[listed as usize];
        let row = overlay.row.map(|row| &rows[row]).filter(|row| {
            // A geofeed that only confirms the country leaves the database's finer place standing.
            let is_country_alone = row.place.country.is_some() && row.place.region.is_none();
            !(row.geofeed.is_some() && is_country_alone && row.place.country == listed_place.country)
        });
        let (place, origin) = match row {
            Some(row) => (&row.place, &row.origin),
            None if listed != Geo::NOWHERE => (listed_place, &geo.origin),
            None if overlay.is_private => (listed_place, &Origin::Private),
            None => (listed_place, &Origin::Unlisted),
        };
        let point = place.location.map(Point::new);
        let site = match (origin, row) {
            (Origin::Private, _) => Site::Private,
            (Origin::NetworksFile { .. }, Some(row)) => Site::Row(row.prefix),
            _ => Site::Area {
                geofeed: row.and_then(|row| row.geofeed),
                continent: place.continent,
                country: place.country,
                cell: place.location.map(cell),
                nearest: point.map_or_else(Vec::new, |point| self.ranker.nearest(point)),
            },
        };
        let asn = row.and_then(|row| row.asn);
        let treatment = self.policy.treat(overlay.named, asn.or(overlay.asn), place);
        let identity = Identity { site, treatment, measured: overlay.measured };

        let id = *self.by_identity.entry(identity).or_insert_with_key(|identity| {
            let (identity, place, origin) = (identity.clone(), place.clone(), origin.clone());
            self.drafts.push(Draft { identity, place, asn, origin, total: Point::default(), is_one_spot: true });
            NetworkId::from_index(self.drafts.len() - 1)
        });
        self.drafts[id.index()].merge(place, point);
        id
    }

    /// `latency` holds the measured prefixes around the network, longest first.
    fn finish<'a>(
        &self,
        config: &Config,
        draft: &Draft,
        example: Prefix,
        latency: impl Iterator<Item = (&'a Prefix, &'a BTreeMap<ClusterId, Measurement>)>,
    ) -> Network {
        let treatment = Arc::clone(self.policy.treatment(draft.identity.treatment));
        let mut latency = latency.peekable();
        let measured = latency.peek().map(|(prefix, _)| prefix.to_string()).unwrap_or_default();
        let key = format!("{}|{}|{measured}", draft.identity.site.spell(config), treatment.signature);
        let mut measurements = BTreeMap::new();
        for (&cluster, &measurement) in latency.flat_map(|(_, measurements)| measurements) {
            measurements.entry(cluster).or_insert(measurement);
        }
        // What is nearest to each of some places is also nearest to their centre.
        let location = if draft.is_one_spot { draft.place.location } else { Some(draft.total.location()) };
        Network {
            key: xxh3_64(key.as_bytes()),
            place: Place { location, ..draft.place.clone() },
            asn: draft.asn.or(treatment.asn),
            origin: draft.origin.clone(),
            example,
            is_one_block: false,
            treatment,
            measurements: measurements.into_iter().collect(),
        }
    }
}

impl Draft {
    fn merge(&mut self, place: &Place, point: Option<Point>) {
        self.place.region.take_if(|region| place.region.as_ref().is_none_or(|other| other.keys[0] != region.keys[0]));
        self.is_one_spot &= place.location == self.place.location;
        self.total = self.total.plus(point.unwrap_or_default());
    }
}

impl Site {
    /// In names rather than positions, so that it holds in another config.
    fn spell(&self, config: &Config) -> String {
        match self {
            Self::Private => "private".to_owned(),
            Self::Row(prefix) => prefix.to_string(),
            Self::Area { geofeed, continent, country, cell, nearest } => {
                let geofeed = geofeed.iter().map(|file| format!("feed{file}"));
                let codes = [continent, country].map(|code| code.unwrap_or(*b"--").escape_ascii().to_string());
                let cell = cell.map(|(band, step)| format!("{band},{step}"));
                let nearest = nearest.iter().map(|cluster| config.clusters[cluster.index()].name.clone());
                geofeed.chain(codes).chain(cell).chain(nearest).collect::<Vec<_>>().join(" ")
            }
        }
    }
}

/// A band of latitude, and a step along it that is as long as the band is wide.
fn cell(location: Location) -> (i16, i16) {
    let band = (location.latitude / CELL_DEGREES).round();
    let step = location.longitude * (band * CELL_DEGREES).to_radians().cos() / CELL_DEGREES;
    (band as i16, step.round() as i16)
}
