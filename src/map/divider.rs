//! Lays the sources over each other, and makes a network of each row and of the places that share a cell.

use std::fmt::Display;
use std::sync::Arc;

use foldhash::HashMap;
use xxhash_rust::xxh3::xxh3_64;

use super::absorb::Area;
use super::network::{Network, NetworkId, Origin};
use super::packed::Packed;
use super::place::Place;
use super::policy::Policy;
use super::ranking::Ranker;
use super::sources::{Geo, Row, Sources};
use super::space::{Nesting, beside, first_block};
use super::sphere::Point;
use crate::config::{ClusterId, Config, Location};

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

/// How far apart clusters are is told by the distance to the farthest of this many: the first choice, and those that
/// take its spill.
const SPACED_CLUSTERS: usize = 3;

/// Where clusters are farther apart than this, or fewer, places still stay recognisable.
const WIDEST_SPACING_KM: f64 = 1500.0;

/// All that is known of some addresses apart from their place in the database.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
struct Overlay {
    row: Option<u32>,
    /// The longest prefix that the config names, and the longest in the latency files.
    named: Option<u32>,
    measured: Option<u32>,
    asn: Option<u32>,
    is_private: bool,
}

/// What the config and the latency files say of some addresses.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Handling {
    treatment: u32,
    measured: Option<u32>,
}

/// Addresses outside the networks files are one network if they have the same kind and cell.
#[derive(Clone, PartialEq, Eq, Hash)]
struct Kind {
    is_private: bool,
    /// The position in `MapFiles::geofeeds` of the one that placed it.
    geofeed: Option<u32>,
    continent: Option<[u8; 2]>,
    country: Option<[u8; 2]>,
    nearest: Vec<ClusterId>,
    handling: Handling,
}

type Cell = Option<(i16, i16)>;

/// The places of one kind in one cell.
struct Gathering {
    network: NetworkId,
    /// The sum of their points.
    total: Point,
    is_one_spot: bool,
}

pub struct Divider<'a, 'config> {
    config: &'a Config,
    sources: &'a Sources,
    policy: &'a mut Policy<'config>,
    ranker: &'a Ranker,
    networks: Vec<Network>,
    kinds: HashMap<Kind, usize>,
    gatherings: HashMap<(usize, Cell), Gathering>,
    /// By row. Nearly all are one network, and there may be millions, so those skip the hashing.
    first_parts: Vec<Option<(Handling, NetworkId)>>,
    other_parts: HashMap<(u32, Handling), NetworkId>,
}

impl<'a, 'config> Divider<'a, 'config> {
    pub fn new(config: &'a Config, sources: &'a Sources, policy: &'a mut Policy<'config>, ranker: &'a Ranker) -> Self {
        let (networks, kinds, gatherings, other_parts) = Default::default();
        let first_parts = vec![None; sources.rows.len()];
        Self { config, sources, policy, ranker, networks, kinds, gatherings, first_parts, other_parts }
    }

    /// The id of every address's network. `measured` has the prefixes of the latency files.
    pub fn divide(&mut self, measured: &Nesting) -> Packed {
        let Sources { geo, rows, asns, .. } = self.sources;
        let private = Nesting::new(PRIVATE.map(|prefix| prefix.parse().expect("the list is well formed"))).innermost;
        let listed = Nesting::new(rows.iter().map(|row| row.prefix)).innermost;
        let named = self.policy.prefixes().clone();
        let rest =
            beside(beside(named.changes(), private.changes()), beside(measured.innermost.changes(), asns.changes()));
        let overlays = beside(listed.changes(), rest).map(|(start, (row, ((named, private), (measured, asn))))| {
            let overlay = Overlay { row, named, measured, asn, is_private: false };
            let is_bare = overlay == Overlay::default();
            (start, (!is_bare || private.is_some()).then_some(Overlay { is_private: is_bare, ..overlay }))
        });

        let (mut overlays, mut places) = (overlays.peekable(), geo.runs.changes().peekable());
        let (mut runs, mut place) = (Packed::new(0), Geo::NOWHERE);
        // Nearly all runs have no overlay, and there are millions, so those skip the hashing.
        let mut bare = vec![None; geo.places.len()];
        let mut overlaid = HashMap::default();
        while let Some((mut start, overlay)) = overlays.next() {
            let last = overlays.peek().map_or(u128::MAX, |next| next.0 - 1);
            let is_own = |&row: &u32| matches!(rows[row as usize].origin, Origin::NetworksFile { .. });
            let own = overlay.and_then(|overlay| Some(self.part_of_row(overlay.row.filter(is_own)?, overlay)));
            place = places.next_if(|next| next.0 == start).map_or(place, |next| next.1);
            loop {
                let network = own.unwrap_or_else(|| match overlay {
                    None => *bare[place as usize].get_or_insert_with(|| self.gather(place, Overlay::default())),
                    Some(overlay) => *overlaid.entry((place, overlay)).or_insert_with(|| self.gather(place, overlay)),
                });
                runs.set_from(start, network.0);
                let Some(next) = places.next_if(|next| next.0 <= last) else { break };
                (start, place) = next;
            }
        }
        runs
    }

    fn part_of_row(&mut self, index: u32, overlay: Overlay) -> NetworkId {
        let Row { prefix, place, asn, origin, .. } = &self.sources.rows[index as usize];
        let handling = self.handling(Overlay { asn: asn.or(overlay.asn), ..overlay }, place);
        let first = self.first_parts[index as usize];
        let known = first.and_then(|(usual, network)| match usual == handling {
            true => Some(network),
            false => self.other_parts.get(&(index, handling)).copied(),
        });
        known.unwrap_or_else(|| {
            let network = self.add(prefix, handling, place, *asn, origin);
            match first {
                None => self.first_parts[index as usize] = Some((handling, network)),
                Some(_) => _ = self.other_parts.insert((index, handling), network),
            }
            network
        })
    }

    fn gather(&mut self, listed: u32, overlay: Overlay) -> NetworkId {
        let Sources { geo, rows, .. } = self.sources;
        let listed_place = &geo.places[listed as usize];
        let row = overlay.row.map(|row| &rows[row as usize]).filter(|row| {
            // A geofeed that only confirms the country leaves the database's finer place standing.
            let is_country_alone = row.place.country.is_some() && row.place.region.is_none() && !row.has_city;
            !(row.geofeed.is_some() && is_country_alone && row.place.country == listed_place.country)
        });
        let (place, origin) = match row {
            Some(row) => (&row.place, &row.origin),
            None if listed != Geo::NOWHERE => (listed_place, &geo.origin),
            None if overlay.is_private => (listed_place, &Origin::Private),
            None => (listed_place, &Origin::Unlisted),
        };
        let (point, cell) = (place.location.map(Point::new), place.location.map(cell));
        let kind = Kind {
            is_private: *origin == Origin::Private,
            geofeed: row.and_then(|row| row.geofeed),
            continent: place.continent,
            country: place.country,
            nearest: point.map_or_else(Vec::new, |point| self.ranker.nearest(point, self.config.map.exact_choices)),
            handling: self.handling(overlay, place),
        };
        let next = self.kinds.len();
        let number = self.kinds.get(&kind).copied().unwrap_or_else(|| *self.kinds.entry(kind.clone()).or_insert(next));
        let total = point.unwrap_or_default();
        let Some(gathering) = self.gatherings.get_mut(&(number, cell)) else {
            let network = self.add(kind.spell(cell, self.config), kind.handling, place, None, origin);
            self.gatherings.insert((number, cell), Gathering { network, total, is_one_spot: true });
            return network;
        };
        let shared = &mut self.networks[gathering.network.index()].place;
        shared.region.take_if(|region| place.region.as_ref().is_none_or(|other| other.keys[0] != region.keys[0]));
        gathering.is_one_spot &= place.location == shared.location;
        gathering.total = gathering.total.plus(total);
        gathering.network
    }

    fn handling(&mut self, overlay: Overlay, place: &Place) -> Handling {
        Handling { treatment: self.policy.treat(overlay.named, overlay.asn, place) as u32, measured: overlay.measured }
    }

    fn add(
        &mut self,
        name: impl Display,
        handling: Handling,
        place: &Place,
        asn: Option<u32>,
        origin: &Origin,
    ) -> NetworkId {
        let treatment = Arc::clone(self.policy.treatment(handling.treatment as usize));
        let measured = handling.measured.map(|index| self.sources.latency[index as usize].0.to_string());
        let key = format!("{name}|{}|{}", treatment.signature, measured.unwrap_or_default());
        self.networks.push(Network {
            key: xxh3_64(key.as_bytes()),
            place: place.clone(),
            asn: asn.or(treatment.asn),
            origin: origin.clone(),
            // Both are known once the runs are final.
            example: first_block(0, u128::MAX),
            is_one_block: false,
            treatment,
            measured: handling.measured,
        });
        NetworkId::from_index(self.networks.len() - 1)
    }

    /// The networks, and those among them that may merge further.
    pub fn finish(mut self) -> (Vec<Network>, Vec<(NetworkId, Area)>) {
        let mut areas = Vec::new();
        for ((kind, _), Gathering { network: id, total, is_one_spot }) in self.gatherings {
            let network = &mut self.networks[id.index()];
            // What is nearest to each of some places is also nearest to their centre.
            if !is_one_spot {
                network.place.location = Some(total.location());
            }
            // The built-in table is coarse already, and what an operator has measured or been told stays as it is.
            if let (Origin::Database(_), None, Some(location)) =
                (&network.origin, network.measured, network.place.location)
            {
                let centre = Point::new(location);
                let spacing = self.ranker.kilometres_to_best(centre, SPACED_CLUSTERS).unwrap_or(f64::INFINITY);
                areas.push((id, Area::new(kind, centre, spacing.clamp(1.0, WIDEST_SPACING_KM))));
            }
        }
        (self.networks, areas)
    }
}

impl Kind {
    /// In names rather than positions, so that it holds in another config. Only a geofeed goes by its place in the
    /// list, as its path may differ between nodes.
    fn spell(&self, cell: Cell, config: &Config) -> String {
        if self.is_private {
            return "private".to_owned();
        }
        let geofeed = self.geofeed.iter().map(|file| format!("feed{file}"));
        let codes = [self.continent, self.country].map(|code| code.unwrap_or(*b"--").escape_ascii().to_string());
        let cell = cell.map(|(band, step)| format!("{band},{step}"));
        let nearest = self.nearest.iter().map(|cluster| config.clusters[cluster.index()].name.clone());
        geofeed.chain(codes).chain(cell).chain(nearest).collect::<Vec<_>>().join(" ")
    }
}

/// A band of latitude, and a step along it that is as long as the band is wide.
fn cell(location: Location) -> (i16, i16) {
    let band = (location.latitude / CELL_DEGREES).round();
    let step = location.longitude * (band * CELL_DEGREES).to_radians().cos() / CELL_DEGREES;
    (band as i16, step.round() as i16)
}
