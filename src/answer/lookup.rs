//! Fills the sections of a reply from the zones, by RFC 1034 §4.3.2 as RFC 2308, 4592, 6672 and 9471 amend it.

use std::net::IpAddr;

use arrayvec::ArrayVec;

use super::facts::Facts;
use super::outcome::Rcode;
use super::steer::{Ask, Steer, Steered};
use super::subnet::Subnet;
use super::verdict::{Reason, Verdict};
use super::writer::{Full, Owner, Section, Writer};
use crate::config::{Family, Serial, ServiceId};
use crate::zone::{Catalog, Found, MAX_CHAIN, Node, RecordType, Rrset, WireName, Zone, host, name};

/// More hosts than a UDP reply has room to give addresses for. Glue is not limited by it.
const MAX_HOSTS: usize = 64;

/// One question, and what its answer depends on.
pub(super) struct Lookup<'a> {
    pub catalog: &'a Catalog,
    pub follow_steered_cname: bool,
    pub name: &'a WireName,
    pub record_type: RecordType,
    pub resolver: IpAddr,
    pub subnet: Option<Subnet<'a>>,
}

impl Lookup<'_> {
    #[inline]
    pub fn run(&self, steer: &mut impl Steer, writer: &mut Writer) -> Verdict {
        let Some(zone) = self.zone() else { return Verdict::because(Rcode::Refused, Reason::NotAuthoritative) };
        let verdict = Verdict { authoritative: true, ..Verdict::new(Rcode::NoError) };
        let mut search = Search { lookup: self, zone, steer, writer, verdict };
        let truncated = search.run().is_err();
        Verdict { truncated, ..search.verdict }
    }

    #[inline]
    fn zone(&self) -> Option<&Zone> {
        // A DS record lies on the parent's side of a cut (RFC 4035 §3.1.4.1).
        if self.record_type == RecordType::DS
            && let Some(above) = name::parent(self.name).and_then(|parent| self.catalog.zone_of(parent))
            && matches!(above.find(self.name), Found::Cut(cut) if *cut.name == **self.name)
        {
            return Some(above);
        }
        self.catalog.zone_of(self.name)
    }
}

struct Search<'a, 'w, S> {
    lookup: &'a Lookup<'a>,
    zone: &'a Zone,
    steer: &'a mut S,
    writer: &'a mut Writer<'w>,
    verdict: Verdict,
}

/// What one name leads to.
enum Step<'a> {
    Done,
    Cname(Rrset<'a>),
    Dname(Node<'a>),
}

impl<'a, S: Steer> Search<'a, '_, S> {
    #[inline]
    fn run(&mut self) -> Result<(), Full> {
        match self.step(self.lookup.name, Owner::Question)? {
            Step::Done => Ok(()),
            alias => self.follow(alias),
        }
    }

    /// Writes a chain of aliases, until it ends, leaves the zone, loops or grows too long.
    #[inline(never)]
    fn follow(&mut self, mut step: Step<'a>) -> Result<(), Full> {
        let mut name = self.lookup.name.clone();
        let mut visited = ArrayVec::<WireName, MAX_CHAIN>::new();
        let mut dnames = ArrayVec::<&[u8], MAX_CHAIN>::new();
        while !visited.is_full() {
            let (ttl, target) = match step {
                Step::Done => break,
                Step::Cname(cname) => {
                    self.put(Section::Answer, Owner::Name(&name), cname)?;
                    (None, WireName::new(cname.first().1))
                }
                Step::Dname(node) => {
                    let Some(dname) = node.rrset(RecordType::DNAME) else { break };
                    if !dnames.contains(&node.name) {
                        self.put(Section::Answer, Owner::Name(node.name), dname)?;
                        dnames.push(node.name);
                    }
                    let (ttl, target) = dname.first();
                    (Some(ttl), name.rewritten(node.name, target))
                }
            };
            let Some(target) = target else {
                self.verdict.rcode = Rcode::YxDomain;
                break;
            };
            if let Some(ttl) = ttl {
                self.writer.rrset(Section::Answer, Owner::Name(&name), RecordType::CNAME, [(ttl, &*target)])?;
            }
            visited.push(name);
            name = target;
            let is_answered = self.lookup.record_type == RecordType::CNAME
                || self.lookup.record_type == RecordType::DNAME && dnames.contains(&&*name);
            if is_answered || visited.contains(&name) || !self.lookup.catalog.is_zone_of(self.zone, &name) {
                break;
            }
            step = self.step(&name, Owner::Name(&name))?;
        }
        Ok(())
    }

    #[inline]
    fn step(&mut self, name: &[u8], owner: Owner) -> Result<Step<'a>, Full> {
        match self.zone.find(name) {
            Found::Name(node) => return self.at_name(node, name, owner),
            Found::Dname(node) => return Ok(Step::Dname(node)),
            Found::Cut(cut) if self.lookup.record_type == RecordType::DS && cut.name == name => {
                return self.at_name(cut, name, owner);
            }
            Found::Cut(cut) => {
                // The flag speaks of the first name in the answer (RFC 1035 §4.1.1).
                self.verdict.authoritative = matches!(owner, Owner::Name(_));
                self.refer(cut)?;
            }
            Found::Nothing => {
                self.verdict.rcode = Rcode::NxDomain;
                self.deny()?;
            }
        }
        Ok(Step::Done)
    }

    #[inline]
    fn at_name(&mut self, node: Node<'a>, name: &[u8], owner: Owner) -> Result<Step<'a>, Full> {
        let asked = self.lookup.record_type;
        if node.steering.is_some() && matches!(owner, Owner::Name(_)) && !self.lookup.follow_steered_cname {
            return Ok(Step::Done);
        }
        // ANY gets one RRset (RFC 8482 §4.1).
        if let Some(rrset) = node.rrsets().find(|rrset| rrset.record_type == asked || asked == RecordType::ANY) {
            self.put(Section::Answer, owner, rrset)?;
            self.add_hosts(name, rrset);
        } else if let Some(steering) = node.steering {
            self.steer(steering, owner)?;
        } else if matches!(asked, RecordType::TXT | RecordType::ANY) && self.lookup.catalog.is_whoami(name) {
            self.whoami(owner)?;
        } else {
            // These two stand beside a CNAME, so they are never looked for behind it.
            let follows = !matches!(asked, RecordType::RRSIG | RecordType::NSEC);
            match node.rrset(RecordType::CNAME) {
                Some(cname) if follows => return Ok(Step::Cname(cname)),
                _ => self.deny()?,
            }
        }
        Ok(Step::Done)
    }

    #[inline]
    fn steer(&mut self, (service, serial): (ServiceId, Option<Serial>), owner: Owner) -> Result<(), Full> {
        let Lookup { record_type, resolver, subnet, .. } = *self.lookup;
        let subnet = subnet.and_then(Subnet::client);
        let families: &[Family] = match record_type {
            RecordType::A => &[Family::V4],
            RecordType::AAAA => &[Family::V6],
            RecordType::ANY => &Family::BOTH,
            _ => &[],
        };
        for &family in families {
            self.verdict.steered = true;
            let mut addresses = ArrayVec::new();
            match self.steer.steer(&Ask { service, serial, family, resolver, subnet }, &mut addresses) {
                Steered::NoSuchFamily => {}
                Steered::Addresses { ttl, scope } if !addresses.is_empty() => {
                    self.verdict.scope = Some(scope);
                    return self.writer.addresses(owner, ttl, &addresses);
                }
                // An empty answer would be cached as "no such type" for all of a resolver's clients.
                Steered::Addresses { scope, .. } | Steered::Failed { scope } => {
                    self.verdict = Verdict { steered: true, scope: Some(scope), ..Verdict::new(Rcode::ServFail) };
                    return Ok(());
                }
            }
        }
        self.deny()
    }

    /// Never inlined, to keep its buffer off the stack of other queries.
    #[inline(never)]
    fn whoami(&mut self, owner: Owner) -> Result<(), Full> {
        let Lookup { resolver, subnet, .. } = *self.lookup;
        let (client, length) = (subnet.and_then(Subnet::client), subnet.map_or(0, Subnet::client_length));
        let mut facts = Facts::default();
        facts.add(format_args!("resolver={resolver}"));
        match client {
            Some(client) => facts.add(format_args!("subnet={client}/{length}")),
            None => facts.add(format_args!("subnet=none")),
        }
        let Some(scope) = self.steer.describe(resolver, client, &mut facts) else {
            self.verdict = Verdict { scope: Some(length), ..Verdict::new(Rcode::ServFail) };
            return Ok(());
        };
        // The text repeats the subnet, so it holds for no wider block even where the network does.
        self.verdict.scope = Some(scope.max(length));
        self.writer.rrset(Section::Answer, owner, RecordType::TXT, facts.records().map(|data| (0, data)))
    }

    /// Adds the SOA that lets a resolver cache a negative reply (RFC 2308 §3).
    fn deny(&mut self) -> Result<(), Full> {
        let apex = self.zone.apex();
        let Some((ttl, data)) = apex.rrset(RecordType::SOA).map(Rrset::first) else { return Ok(()) };
        let minimum = data.last_chunk().map_or(ttl, |minimum| u32::from_be_bytes(*minimum));
        self.writer.rrset(Section::Authority, Owner::Name(apex.name), RecordType::SOA, [(ttl.min(minimum), data)])
    }

    /// Glue inside the delegated domain must fit; other addresses go in if they do (RFC 9471 §3).
    fn refer(&mut self, cut: Node<'a>) -> Result<(), Full> {
        let Some(servers) = cut.rrset(RecordType::NS) else { return Ok(()) };
        self.put(Section::Authority, Owner::Name(cut.name), servers)?;
        let hosts = || servers.records().filter_map(|(_, host)| WireName::new(host));
        for host in hosts().filter(|host| name::is_within(host, cut.name)) {
            self.add_host(&host, RecordType::NS, None)?;
        }
        let mut others = hosts().filter(|host| !name::is_within(host, cut.name));
        others.try_for_each(|host| self.add_host(&host, RecordType::NS, None)).or(Ok(()))
    }

    /// Adds the addresses of the hosts that an answer names, for as long as they fit.
    fn add_hosts(&mut self, owner: &[u8], rrset: Rrset) {
        let mut added = ArrayVec::<&[u8], MAX_HOSTS>::new();
        for host in rrset.records().map_while(|(_, data)| host(rrset.record_type, owner, data)) {
            if added.iter().any(|earlier| earlier.eq_ignore_ascii_case(host)) {
                continue;
            }
            let Some(lower) = WireName::new(host) else { continue };
            // The target of a service binding may have bindings of its own (RFC 9460 §4.1).
            let is_binding = matches!(rrset.record_type, RecordType::SVCB | RecordType::HTTPS);
            let also = (is_binding && *lower != *owner).then_some(rrset.record_type);
            if added.try_push(host).is_err() || self.add_host(&lower, rrset.record_type, also).is_err() {
                break;
            }
        }
    }

    /// Adds static addresses and any RRset of type `also`. Steered addresses would be cached under the answer's scope.
    fn add_host(&mut self, host: &WireName, named_by: RecordType, also: Option<RecordType>) -> Result<(), Full> {
        if !name::is_within(host, self.zone.origin()) {
            return Ok(());
        }
        let node = match self.zone.find(host) {
            Found::Name(node) => Some(node),
            Found::Cut(_) if named_by == RecordType::NS => self.zone.written(host),
            _ => None,
        };
        let rrsets = node.into_iter().flat_map(Node::rrsets);
        rrsets
            .filter(|rrset| [Some(RecordType::A), Some(RecordType::AAAA), also].contains(&Some(rrset.record_type)))
            .try_for_each(|rrset| self.put(Section::Additional, Owner::Name(host), rrset))
    }

    fn put(&mut self, section: Section, owner: Owner, rrset: Rrset) -> Result<(), Full> {
        self.writer.rrset(section, owner, rrset.record_type, rrset.records())
    }
}
