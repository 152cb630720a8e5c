//! Spreads each row's demand over the map units that its addresses lie in.

use std::collections::{BTreeMap, HashMap};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use super::changes::Scale;
use super::demand::Row;
use super::scenario::Scenario;
use crate::config::{Family, Prefix, Selector};
use crate::map::{Map, NetworkId};
use crate::steering::{MapUnit, Pools};

/// The first and last address, as numbers within their family.
type Stretch = (u128, u128);

/// The part of a row that lies in one network.
#[derive(Debug, Clone, Copy)]
pub struct Piece {
    /// `None` if the config lacks the row's class.
    pub unit: Option<MapUnit>,
    pub demand: f64,
    pub scaled: f64,
}

pub struct Located {
    /// By row.
    pub pieces: Vec<Vec<Piece>>,
    /// By scale: whether it decided the factor of any address.
    pub is_used: Vec<bool>,
}

struct Walker<'a> {
    map: &'a Map,
    scales: &'a [Scale],
    /// Each network's most specific scale that is not a prefix.
    by_place: HashMap<NetworkId, Option<usize>>,
    is_used: Vec<bool>,
}

pub fn locate(scenario: &Scenario, rows: &[Row], scales: &[Scale]) -> Located {
    let Scenario { config, map, .. } = scenario;
    let pools = Pools::new(config, |_, _| true);
    let networks = (0..map.network_count()).map(NetworkId::from_index);
    let by_key: HashMap<_, _> = networks.map(|id| (map.network(id).key, id)).collect();
    let mut listed: Vec<_> = rows.iter().map(listing).collect();
    listed.sort_unstable();
    listed.dedup();

    let mut walker = Walker { map, scales, by_place: HashMap::new(), is_used: vec![false; scales.len()] };
    // A wide prefix takes a long walk, which its repeats are spared.
    let mut walked = HashMap::new();
    let pieces = rows.iter().map(|row| {
        let is_whole = |id| map.network(id).is_one_block && map.network(id).example == row.prefix;
        // A block that this map cuts up is better known by its addresses than by its key.
        let known = row
            .network
            .and_then(|known| by_key.get(&known.key).copied().filter(|&id| !known.is_one_block || is_whole(id)));
        let class = config.class_of_demand(&row.class);
        let key = (listing(row), known);
        let weights =
            walked.get(&key).cloned().unwrap_or_else(|| walker.walk(row.prefix, &own_stretches(row, &listed), known));
        if weights.len() > 1 {
            walked.entry(key).or_insert_with(|| weights.clone());
        }
        let total: f64 = weights.values().map(|weight| weight.0).sum();
        let pieces = weights.into_iter().map(|(network, (plain, scaled))| Piece {
            unit: class.map(|class| {
                let usual = if pools.has_family(class, Family::V4) { Family::V4 } else { Family::V6 };
                MapUnit { network, class, family: row.family.unwrap_or(usual) }
            }),
            demand: row.demand * (plain / total),
            scaled: row.demand * (scaled / total),
        });
        pieces.collect()
    });
    Located { pieces: pieces.collect(), is_used: walker.is_used }
}

/// In their order, a row comes right before those inside it.
type Listing<'a> = (&'a str, Option<Family>, Family, u128, u8, u128);

fn listing(row: &Row) -> Listing<'_> {
    let (first, last) = stretch(row.prefix);
    (&row.class, row.family, Family::of(row.prefix.address()), first, row.prefix.length(), last)
}

/// The row's addresses that no narrower row of its class has; or all of them, if that leaves none.
fn own_stretches(row: &Row, listed: &[Listing]) -> Vec<Stretch> {
    let own @ (class, asked, family, first, _, last) = listing(row);
    let later = &listed[listed.partition_point(|other| *other <= own)..];
    let inner =
        later.iter().take_while(|other| (other.0, other.1, other.2) == (class, asked, family) && other.3 <= last);
    let (mut stretches, mut next) = (Vec::new(), Some(first));
    for &(.., start, _, end) in inner {
        stretches.extend(next.filter(|&next| next < start).map(|next| (next, start - 1)));
        next = next.and_then(|next| Some(next.max(end.checked_add(1)?)));
    }
    stretches.extend(next.filter(|&next| next <= last).map(|next| (next, last)));
    if stretches.is_empty() { vec![(first, last)] } else { stretches }
}

impl Walker<'_> {
    /// How many of the addresses each network has, as they are and weighted by their factors.
    fn walk(
        &mut self,
        prefix: Prefix,
        stretches: &[Stretch],
        known: Option<NetworkId>,
    ) -> BTreeMap<NetworkId, (f64, f64)> {
        let mut weights = BTreeMap::<_, (f64, f64)>::new();
        for &(mut first, last) in stretches {
            loop {
                let address = match prefix.address() {
                    IpAddr::V4(_) => IpAddr::from(Ipv4Addr::from_bits(first as u32)),
                    IpAddr::V6(_) => IpAddr::from(Ipv6Addr::from_bits(first)),
                };
                let located = self.map.locate(address);
                let network = known.unwrap_or(located.network);
                let (factor, factor_end) = self.factor(address, network);
                let end = last.min(first | host_bits(address, located.scope)).min(factor_end);
                let (weight, count) = (weights.entry(network).or_default(), (end - first) as f64 + 1.0);
                *weight = (weight.0 + count, weight.1 + count * factor);
                if end == last {
                    break;
                }
                first = end + 1;
            }
        }
        weights
    }

    /// The address's factor, and the last address before some scaled prefix starts or ends.
    fn factor(&mut self, address: IpAddr, network: NetworkId) -> (f64, u128) {
        let (scales, at) = (self.scales, number(address));
        let precedence = |&index: &usize| scales[index].precedence();
        let mut winner = *self.by_place.entry(network).or_insert_with(|| {
            let matches = |&index: &usize| self.map.network(network).lies_in(&scales[index].selector);
            (0..scales.len()).filter(matches).min_by_key(precedence)
        });
        let mut end = u128::MAX;
        for (index, scale) in scales.iter().enumerate() {
            let Selector::Prefix(prefix) = scale.selector else { continue };
            let (first, last) = stretch(prefix);
            if prefix.address().is_ipv4() != address.is_ipv4() || last < at {
                continue;
            }
            if first <= at {
                winner = winner.into_iter().chain([index]).min_by_key(precedence);
            }
            end = end.min(if first <= at { last } else { first - 1 });
        }
        let Some(winner) = winner else { return (1.0, end) };
        self.is_used[winner] = true;
        (scales[winner].factor, end)
    }
}

fn stretch(prefix: Prefix) -> Stretch {
    let first = number(prefix.address());
    (first, first | host_bits(prefix.address(), prefix.length()))
}

fn number(address: IpAddr) -> u128 {
    match address {
        IpAddr::V4(address) => address.to_bits().into(),
        IpAddr::V6(address) => address.to_bits(),
    }
}

fn host_bits(address: IpAddr, length: u8) -> u128 {
    let all = if address.is_ipv4() { u32::MAX.into() } else { u128::MAX };
    all.unbounded_shr(length.into())
}
