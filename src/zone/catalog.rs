//! All the zones that are served, with the steered names in them.

use std::ptr;

use foldhash::HashMap;
use hickory_proto::rr::Name;

use super::name::{self, MAX_NAME_LENGTH, WireName, show};
use super::offer::Offer;
use super::record::{Record, RecordType};
use super::steered::{self, Claim};
use super::tree::{Found, Zone};
use super::{check, file, folder, overflow, referred, whoami};
use crate::config::{self, Config, Serial, Service, ServiceId};
use crate::input::{Diagnostic, Diagnostics};

/// The most aliases in one reply, as in Knot. A resolver asks again where a reply ends.
pub const MAX_CHAIN: usize = 5;
/// Resolvers give up at about a dozen aliases, over however many replies.
const MAX_RESOLVED_CHAIN: usize = 16;

pub struct Catalog {
    zones: Vec<Zone>,
    origins: Origins,
    record_count: usize,
    whoami: Option<WireName>,
    /// By service.
    offers: Vec<Offer>,
}

impl Catalog {
    /// Reads every zone. The result is fit to serve only if no error was added to `diagnostics`.
    pub fn load(config: &Config, diagnostics: &mut Diagnostics) -> Self {
        let read = |zone: &config::Zone, diagnostics: &mut _| file::read_file(&zone.file, &zone.name, diagnostics);
        let zones = folder::all_zones(config, diagnostics);
        let catalog = Self::build(&zones, &config.services, read, diagnostics).with_whoami(&config.dns, diagnostics);
        for (_, span) in config.redirect.aliases.values().filter(|(name, _)| catalog.steered(name).is_none()) {
            let error = Diagnostic::error("this name is not steered").at(span);
            diagnostics.push(error.help("give one of a service's names, with a number in place of any {serial}"));
        }
        catalog
    }

    /// As [`load`](Self::load), with each zone's records from `read`.
    pub fn build(
        zones: &[config::Zone],
        services: &[Service],
        mut read: impl FnMut(&config::Zone, &mut Diagnostics) -> Vec<Record>,
        diagnostics: &mut Diagnostics,
    ) -> Self {
        let names: Vec<WireName> = zones.iter().map(|zone| (&zone.name).into()).collect();
        let origins = Origins::new(&names);
        let claims = claims_by_zone(services, &origins, zones.len(), diagnostics);
        let offers = services.iter().map(Offer::new).collect();
        let mut catalog =
            Self { zones: Vec::with_capacity(zones.len()), origins, record_count: 0, whoami: None, offers };
        let mut overflow = overflow::Check::new(services);
        for ((configured, origin), claims) in zones.iter().zip(&names).zip(claims) {
            let errors_before = diagnostics.errors();
            let mut records = read(configured, diagnostics);
            let read_whole = diagnostics.errors() == errors_before;
            let (cuts, claims): (Vec<_>, Vec<_>) = claims.into_iter().partition(|claim| claim.refer.is_some());
            let is_ours = |name: &[u8]| catalog.origins.around(name) == Some(catalog.zones.len());
            referred::add_records(origin, &cuts, is_ours, &mut records, diagnostics);
            check::tidy(origin, &mut records, diagnostics);
            let mut zone = fill(origin, &records).unwrap_or_else(|error| {
                diagnostics.push(error.in_file(&configured.file.path));
                records.clear();
                Zone::new(origin, 0)
            });
            // Otherwise the missing record may be the one that was just refused.
            if read_whole && diagnostics.errors() == errors_before {
                check::apex(&zone, &configured.file, diagnostics);
            }
            referred::steer(&mut zone, &cuts, diagnostics);
            steered::add(&mut zone, &records, &names, &claims, diagnostics);
            overflow.zone(&zone, &records, diagnostics);
            check::contents(&zone, &records, diagnostics);
            check::signing(&records, configured.dnssec.is_on, diagnostics);
            let steered_ttls = claims.iter().map(|claim| claim.ttl);
            zone.longest_ttl = records.iter().map(|record| record.ttl).chain(steered_ttls).max().unwrap_or(0);
            zone.shrink_to_fit();
            catalog.zones.push(zone);
            catalog.record_count += records.len();
        }
        overflow.finish(|name| Some(catalog.zone_of(name)?.find(name)), |name| catalog.resolve(name), diagnostics);
        catalog
    }

    /// Adds the whoami name, if `dns` has one.
    pub fn with_whoami(mut self, dns: &config::Dns, diagnostics: &mut Diagnostics) -> Self {
        let Some((name, span)) = &dns.whoami else { return self };
        let name = WireName::from(name);
        let zone = self.origins.around(&name).and_then(|position| self.zones.get_mut(position));
        match whoami::add(zone, &name, span) {
            Ok(()) => self.whoami = Some(name),
            Err(error) => diagnostics.push(error),
        }
        self
    }

    /// `name` is in lower case.
    pub fn is_whoami(&self, name: &[u8]) -> bool {
        self.whoami.as_deref() == Some(name)
    }

    pub fn offer(&self, service: ServiceId) -> &Offer {
        &self.offers[service.index()]
    }

    pub fn zone_count(&self) -> usize {
        self.zones.len()
    }

    /// Static records only.
    pub fn record_count(&self) -> usize {
        self.record_count
    }

    /// The innermost zone around `name`, which is in lower case.
    #[inline]
    pub fn zone_of(&self, name: &[u8]) -> Option<&Zone> {
        self.zones.get(self.origins.around(name)?)
    }

    /// Whether `zone` is the one that answers for `name`.
    pub fn is_zone_of(&self, zone: &Zone, name: &[u8]) -> bool {
        self.zone_of(name).is_some_and(|found| ptr::eq(found, zone))
    }

    /// What steers `name`, or the name that CNAMEs and DNAMEs in these zones lead to from it.
    pub fn steered(&self, name: &Name) -> Option<(ServiceId, Option<Serial>)> {
        if let Found::Name(node) = self.resolve(name.into())? { node.steering } else { None }
    }

    /// As [`Self::steered`], for the service that refers resolvers to other nodes for the name.
    pub fn referred(&self, name: &Name) -> Option<(ServiceId, Option<Serial>)> {
        if let Found::Cut(cut) = self.resolve(name.into())? { cut.steering } else { None }
    }

    /// The steered name or the cut at which the aliases from `name` end.
    pub(super) fn resolve(&self, mut name: WireName) -> Option<Found<'_>> {
        for _ in 0..=MAX_RESOLVED_CHAIN {
            name = match self.zone_of(&name)?.find(&name) {
                Found::Name(node) if node.steering.is_some() => return Some(Found::Name(node)),
                Found::Name(node) => WireName::new(node.rrset(RecordType::CNAME)?.first().1)?,
                Found::Dname(node) => name.rewritten(node.name, node.rrset(RecordType::DNAME)?.first().1)?,
                Found::Cut(cut) => return Some(Found::Cut(cut)),
                Found::Nothing => return None,
            };
        }
        None
    }
}

/// Finds the position of a name's zone.
struct Origins {
    positions: HashMap<Box<[u8]>, usize>,
    /// Spares the hashing of most suffixes of a name.
    has_length: [bool; MAX_NAME_LENGTH + 1],
}

impl Origins {
    fn new(names: &[WireName]) -> Self {
        let mut has_length = [false; MAX_NAME_LENGTH + 1];
        names.iter().for_each(|name| has_length[name.len()] = true);
        Self { positions: names.iter().map(|name| Box::from(&**name)).zip(0..).collect(), has_length }
    }

    #[inline]
    fn around(&self, name: &[u8]) -> Option<usize> {
        name::suffixes(name)
            .filter(|suffix| self.has_length.get(suffix.len()) == Some(&true))
            .find_map(|suffix| self.positions.get(suffix).copied())
    }
}

fn claims_by_zone<'a>(
    services: &'a [Service],
    origins: &Origins,
    zone_count: usize,
    diagnostics: &mut Diagnostics,
) -> Vec<Vec<Claim<'a>>> {
    let mut claims: Vec<_> = (0..zone_count).map(|_| Vec::new()).collect();
    for (index, service) in services.iter().enumerate() {
        for claim in service.names.iter().map(|name| Claim::new(ServiceId::from_index(index), service, name)) {
            match origins.around(&claim.name) {
                Some(position) => claims[position].push(claim),
                None => diagnostics.push(
                    Diagnostic::error("this steered name is outside every zone")
                        .at(claim.span)
                        .help(format!("add a [[zone]] that holds {}", show(&claim.name))),
                ),
            }
        }
    }
    claims
}

/// Makes a zone of tidied records.
fn fill(origin: &[u8], records: &[Record]) -> Result<Zone, Diagnostic> {
    let by_name = || records.chunk_by(|a, b| a.owner == b.owner);
    let mut zone = Zone::new(origin, by_name().count());
    for records in by_name() {
        zone.add_records(&records[0].owner, records);
        if zone.is_overfull() {
            let limits = format!("{} names or {} GiB", Zone::MAX_NAMES, Zone::MAX_BYTES >> 30);
            return Err(Diagnostic::error(format!("the zone {} passes the limit of {limits}", show(origin))));
        }
    }
    Ok(zone)
}
