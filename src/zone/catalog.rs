//! All the zones that are served, with the steered names in them.

use std::ptr;

use foldhash::HashMap;
use hickory_proto::rr::Name;

use super::name::{self, MAX_NAME_LENGTH, WireName, show};
use super::record::{Record, RecordType};
use super::steered::{self, Claim};
use super::tree::{Found, Zone};
use super::{check, file, folder, whoami};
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
}

impl Catalog {
    /// Reads every zone. The result is fit to serve only if no error was added to `diagnostics`.
    pub fn load(config: &Config, diagnostics: &mut Diagnostics) -> Self {
        let read = |zone: &config::Zone, diagnostics: &mut _| file::read_file(&zone.file, &zone.name, diagnostics);
        let zones = folder::all_zones(config, diagnostics);
        Self::build(&zones, &config.services, read, diagnostics).with_whoami(&config.dns, diagnostics)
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
        let mut catalog = Self { zones: Vec::with_capacity(zones.len()), origins, record_count: 0, whoami: None };
        for ((configured, origin), claims) in zones.iter().zip(&names).zip(claims) {
            let errors_before = diagnostics.errors();
            let mut records = read(configured, diagnostics);
            let read_whole = diagnostics.errors() == errors_before;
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
            steered::add(&mut zone, &records, &names, &claims, diagnostics);
            check::contents(&zone, &records, diagnostics);
            zone.shrink_to_fit();
            catalog.zones.push(zone);
            catalog.record_count += records.len();
        }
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
        let mut name = WireName::from(name);
        for _ in 0..=MAX_RESOLVED_CHAIN {
            name = match self.zone_of(&name)?.find(&name) {
                Found::Name(node) if node.steering.is_some() => return node.steering,
                Found::Name(node) => WireName::new(node.rrset(RecordType::CNAME)?.first().1)?,
                Found::Dname(node) => name.rewritten(node.name, node.rrset(RecordType::DNAME)?.first().1)?,
                Found::Cut(_) | Found::Nothing => return None,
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
