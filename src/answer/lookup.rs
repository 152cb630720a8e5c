//! Fills the sections of a reply from the zones, by RFC 1034 §4.3.2 as RFC 2308, 4592, 6672 and 9471 amend it.

mod additional;
mod aliases;
mod extras;
mod overflow;
mod proofs;
mod referral;

use std::net::IpAddr;

use arc_swap::ArcSwap;
use arrayvec::ArrayVec;

use self::proofs::Holding;
use super::challenges::Challenges;
use super::outcome::Rcode;
use super::steer::{Alias, Ask, Steer, Steered};
use super::subnet::Subnet;
use super::verdict::{Reason, Verdict};
use super::writer::{Full, Owner, Section, Writer};
use crate::config::{Family, Serial, ServiceId};
use crate::dnssec::{Signer, Signing, Subject, Unsigned};
use crate::zone::{Catalog, Found, Node, RecordType, Rrset, WireName, Zone, name};

/// One question, and what its answer depends on.
pub(super) struct Lookup<'a> {
    pub catalog: &'a Catalog,
    pub signing: &'a Signing,
    pub challenges: &'a ArcSwap<Challenges>,
    pub follow_steered_cname: bool,
    pub name: &'a WireName,
    pub record_type: RecordType,
    pub resolver: IpAddr,
    pub subnet: Option<Subnet<'a>>,
    pub dnssec_ok: bool,
    /// Whether the asker understands NXDOMAIN with a compact denial (RFC 9824 §5.1).
    pub compact_ok: bool,
    /// Whether a truncated reply has the asker come back another way.
    pub is_udp: bool,
    /// Unix seconds.
    pub now: u32,
}

/// Why a reply is not whole.
enum Stop {
    Full,
    Unsigned,
}

impl From<Full> for Stop {
    fn from(Full: Full) -> Self {
        Self::Full
    }
}

impl From<Unsigned> for Stop {
    fn from(Unsigned: Unsigned) -> Self {
        Self::Unsigned
    }
}

impl Lookup<'_> {
    #[inline]
    pub fn run(&self, steer: &mut impl Steer, writer: &mut Writer) -> Verdict {
        let Some(zone) = self.zone() else { return Verdict::because(Rcode::Refused, Reason::NotAuthoritative) };
        let keys = self.signing.keys();
        let signer = match keys.as_ref().and_then(|keys| keys.signer(zone.origin(), self.now)) {
            None => None,
            Some(Err(Unsigned)) => return Verdict::because(Rcode::ServFail, Reason::NotReady),
            Some(Ok(_)) if self.record_type == RecordType::NXNAME => {
                return Verdict::because(Rcode::FormErr, Reason::InvalidQueryType);
            }
            Some(Ok(signer)) => Some(signer),
        };
        let verdict = Verdict { authoritative: true, is_compact: signer.is_some(), ..Verdict::new(Rcode::NoError) };
        let mut search = Search { lookup: self, zone, signer, subject: Subject::Listed, steer, writer, verdict };
        match search.run() {
            Ok(()) => search.verdict,
            Err(Stop::Full) => Verdict { truncated: true, ..search.verdict },
            Err(Stop::Unsigned) => {
                search.writer.clear();
                // TCP has a budget of its own, which forged queries cannot spend.
                let instead = if self.is_udp {
                    Verdict { truncated: true, ..verdict }
                } else {
                    Verdict::because(Rcode::ServFail, Reason::NotReady)
                };
                Verdict { steered: search.verdict.steered, scope: search.verdict.scope, ..instead }
            }
        }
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
    /// `None` if the zone is not signed.
    signer: Option<Signer<'a>>,
    /// Of the name that was found last.
    subject: Subject,
    steer: &'a mut S,
    writer: &'a mut Writer<'w>,
    verdict: Verdict,
}

/// What one name leads to.
enum Step<'a> {
    Done,
    Cname(Rrset<'a>),
    Dname(Node<'a>),
    Overflow(Alias),
}

impl<'a, S: Steer> Search<'a, '_, S> {
    #[inline]
    fn run(&mut self) -> Result<(), Stop> {
        match self.step(self.lookup.name, Owner::Question, false)? {
            Step::Done => Ok(()),
            alias => self.follow(alias),
        }
    }

    /// A name `is_written` if a CNAME of the zone spells it out, so that no asker can make up more of its kind.
    #[inline]
    fn step(&mut self, name: &[u8], owner: Owner, is_written: bool) -> Result<Step<'a>, Stop> {
        let found = self.zone.find(name);
        self.subject = if is_written { Subject::Listed } else { subject_of(found, name) };
        match found {
            Found::Name(node) => return self.at_name(node, name, owner),
            Found::Dname(node) => return Ok(Step::Dname(node)),
            Found::Cut(cut) if self.lookup.record_type == RecordType::DS && cut.name == name => {
                match cut.rrset(RecordType::DS) {
                    Some(ds) => self.put(Section::Answer, (owner, Subject::Listed), ds)?,
                    None => self.deny(Holding::Cut(cut), owner)?,
                }
            }
            Found::Cut(cut) => {
                // The flag speaks of the first name in the answer (RFC 1035 §4.1.1).
                self.verdict.authoritative = matches!(owner, Owner::Name(_));
                self.refer(cut)?;
            }
            Found::Nothing if self.lookup.challenges.load().has(name) => {
                self.subject = Subject::Listed;
                return self.at_name(Node::default(), name, owner);
            }
            Found::Nothing if self.lookup.dnssec_ok && self.answer_for_signing(Holding::Missing, owner)? => {}
            Found::Nothing => {
                // The proof says that the name exists and has no type, so the code must not say otherwise unasked.
                if !self.is_signing() || self.lookup.compact_ok {
                    self.verdict.rcode = Rcode::NxDomain;
                }
                self.deny(Holding::Missing, owner)?;
            }
        }
        Ok(Step::Done)
    }

    #[inline]
    fn at_name(&mut self, node: Node<'a>, name: &[u8], owner: Owner) -> Result<Step<'a>, Stop> {
        let asked = self.lookup.record_type;
        if node.steering.is_some() && matches!(owner, Owner::Name(_)) && !self.lookup.follow_steered_cname {
            return Ok(Step::Done);
        }
        if Challenges::may_lie_at(name) && self.challenge(node, name, owner)?
            || self.answer_for_signing(Holding::Name(node), owner)?
        {
            return Ok(Step::Done);
        }
        // ANY gets one RRset (RFC 8482 §4.1).
        if let Some(rrset) = node.rrsets().find(|rrset| rrset.record_type == asked || asked == RecordType::ANY) {
            self.put(Section::Answer, (owner, self.subject), rrset)?;
            self.add_hosts(name, rrset);
        } else if let Some(steering) = node.steering {
            match self.steer(steering, owner)? {
                Some(step) => return Ok(step),
                None if self.https(steering.0, owner)? => {}
                None => self.deny(Holding::Name(node), owner)?,
            }
        } else if matches!(asked, RecordType::TXT | RecordType::ANY) && self.lookup.catalog.is_whoami(name) {
            self.whoami(owner)?;
        } else {
            // These two stand beside a CNAME, so they are never looked for behind it.
            let follows = !matches!(asked, RecordType::RRSIG | RecordType::NSEC);
            match node.rrset(RecordType::CNAME) {
                Some(cname) if follows => return Ok(Step::Cname(cname)),
                _ => self.deny(Holding::Name(node), owner)?,
            }
        }
        Ok(Step::Done)
    }

    /// `None` if the name has no such type.
    #[inline]
    fn steer(
        &mut self,
        (service, serial): (ServiceId, Option<Serial>),
        owner: Owner,
    ) -> Result<Option<Step<'a>>, Stop> {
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
                    self.writer.addresses(owner, ttl, &addresses)?;
                    if self.is_signing() {
                        self.sign_addresses(owner, ttl, &mut addresses)?;
                    }
                    return Ok(Some(Step::Done));
                }
                Steered::Alias { cluster, ttl, scope } => {
                    self.verdict.scope = Some(scope);
                    return Ok(Some(Step::Overflow(Alias { cluster, serial, ttl })));
                }
                // An empty answer would be cached as "no such type" for all of a resolver's clients.
                Steered::Addresses { scope, .. } | Steered::Failed { scope } => {
                    self.verdict = Verdict { steered: true, scope: Some(scope), ..Verdict::new(Rcode::ServFail) };
                    return Ok(Some(Step::Done));
                }
            }
        }
        Ok(None)
    }

    /// Adds the SOA that lets a resolver cache a negative reply (RFC 2308 §3).
    fn deny(&mut self, holding: Holding, owner: Owner) -> Result<(), Stop> {
        let (apex, ttl) = (self.zone.apex(), self.negative_ttl(self.name_of(owner)));
        let soa = apex.rrset(RecordType::SOA).into_iter().map(|soa| soa.first().1);
        self.put_records(Section::Authority, (Owner::Name(apex.name), Subject::Listed), (RecordType::SOA, ttl), soa)?;
        if self.is_signing() { self.prove(Section::Authority, holding, owner) } else { Ok(()) }
    }

    fn negative_ttl(&self, name: &[u8]) -> u32 {
        let (ttl, data) = self.zone.apex().rrset(RecordType::SOA).map(Rrset::first).unwrap_or_default();
        let minimum = data.last_chunk().map_or(ttl, |minimum| u32::from_be_bytes(*minimum));
        ttl.min(minimum).min(if Challenges::may_lie_at(name) { Challenges::TTL } else { u32::MAX })
    }

    /// Writes an RRset that the zone speaks for.
    #[inline]
    fn put(&mut self, section: Section, owner: (Owner, Subject), rrset: Rrset) -> Result<(), Stop> {
        self.writer.rrset(section, owner.0, rrset.record_type, rrset.records())?;
        if !self.is_signing() {
            return Ok(());
        }
        self.sign(section, owner, (rrset.record_type, rrset.first().0), rrset.records().map(|(_, data)| data))
    }

    /// As [`Self::put`], for data of one type and TTL.
    fn put_records<'d>(
        &mut self,
        section: Section,
        owner: (Owner, Subject),
        (record_type, ttl): (RecordType, u32),
        records: impl Iterator<Item = &'d [u8]> + Clone,
    ) -> Result<(), Stop> {
        self.writer.rrset(section, owner.0, record_type, records.clone().map(|data| (ttl, data)))?;
        self.sign(section, owner, (record_type, ttl), records)
    }

    #[inline]
    fn is_signing(&self) -> bool {
        self.signer.is_some() && self.lookup.dnssec_ok
    }

    #[inline]
    fn name_of<'n>(&self, owner: Owner<'n>) -> &'n [u8]
    where
        'a: 'n,
    {
        match owner {
            Owner::Question => self.lookup.name,
            Owner::Name(name) => name,
        }
    }
}

#[inline]
fn subject_of(found: Found, name: &[u8]) -> Subject {
    match found {
        Found::Name(node) if name::first_label(node.name) == b"*" && node.name != name => Subject::Invented,
        Found::Nothing => Subject::Invented,
        Found::Name(_) | Found::Cut(_) | Found::Dname(_) => Subject::Listed,
    }
}
