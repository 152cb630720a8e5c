//! Adds what a validator needs in a signed zone: signatures (RFC 4035 §3.1), and compact denials (RFC 9824).

use std::iter;
use std::net::IpAddr;

use arrayvec::ArrayVec;

use super::{Search, Stop};
use crate::answer::challenges::Challenges;
use crate::answer::steer::Steer;
use crate::answer::writer::{Owner, Section};
use crate::config::{Family, MAX_ANSWERS};
use crate::dnssec::nsec::Nsec;
use crate::dnssec::{Keyset, Subject};
use crate::zone::{Node, RecordType};

/// What a denial says of a name.
#[derive(Clone, Copy)]
pub(super) enum Holding<'a> {
    Missing,
    Name(Node<'a>),
    Cut(Node<'a>),
}

impl<'a, S: Steer> Search<'a, '_, S> {
    /// Adds the signatures of an RRset that has just been written, if they are wanted.
    #[inline]
    pub(super) fn sign<'d>(
        &mut self,
        section: Section,
        (owner, subject): (Owner, Subject),
        (record_type, ttl): (RecordType, u32),
        records: impl Iterator<Item = &'d [u8]> + Clone,
    ) -> Result<(), Stop> {
        let Some(signer) = self.signer.filter(|_| self.lookup.dnssec_ok) else { return Ok(()) };
        for rrsig in signer.sign(subject, self.name_of(owner), (record_type, ttl), records) {
            self.writer.rrset(section, owner, RecordType::RRSIG, [(ttl, &rrsig?[..])])?;
        }
        Ok(())
    }

    /// Sorts them first, so that every shuffle has the same signature.
    #[inline(never)]
    pub(super) fn sign_addresses(&mut self, owner: Owner, ttl: u32, addresses: &mut [IpAddr]) -> Result<(), Stop> {
        addresses.sort_unstable();
        let record_type = if addresses[0].is_ipv4() { RecordType::A } else { RecordType::AAAA };
        let bytes = |address: &IpAddr| match address {
            IpAddr::V4(address) => address.to_ipv6_compatible().octets(),
            IpAddr::V6(address) => address.octets(),
        };
        let records: ArrayVec<_, MAX_ANSWERS> = addresses.iter().map(bytes).collect();
        let start = if record_type == RecordType::A { 12 } else { 0 };
        self.sign(Section::Answer, (owner, self.subject), (record_type, ttl), records.iter().map(|it| &it[start..]))
    }

    /// Answers for the types that signing adds to a name. False if the question is for another.
    #[inline]
    pub(super) fn answer_for_signing(&mut self, holding: Holding, owner: Owner) -> Result<bool, Stop> {
        let (Some(signer), asked) = (self.signer, self.lookup.record_type) else { return Ok(false) };
        if matches!(asked, RecordType::NSEC | RecordType::RRSIG) {
            return self.prove(Section::Answer, holding, owner).map(|()| true);
        }
        let records = signer.keyset.records(asked);
        if records.is_empty() || self.name_of(owner) != self.zone.origin() {
            return Ok(false);
        }
        self.put_records(
            Section::Answer,
            (owner, Subject::Listed),
            (asked, Keyset::TTL),
            records.iter().map(|it| &**it),
        )?;
        Ok(true)
    }

    /// Adds the name's NSEC record. Never inlined, to keep its buffer off the stack of other queries.
    #[inline(never)]
    pub(super) fn prove(&mut self, section: Section, holding: Holding, owner: Owner) -> Result<(), Stop> {
        let Some(signer) = self.signer else { return Ok(()) };
        let name = self.name_of(owner);
        let mut nsec = Nsec::new(name, self.zone.origin(), matches!(holding, Holding::Cut(_)));
        match holding {
            Holding::Missing => nsec.add(RecordType::NXNAME),
            Holding::Name(node) => self.list_types(node, name, &mut nsec),
            Holding::Cut(cut) => {
                let own = [RecordType::NS, RecordType::DS].into_iter().filter(|&it| cut.rrset(it).is_some());
                own.for_each(|record_type| nsec.add(record_type));
            }
        }
        let (head, records) = ((RecordType::NSEC, self.negative_ttl(name)), iter::once(nsec.data()));
        if matches!(section, Section::Answer) && self.lookup.record_type == RecordType::RRSIG {
            // One RRset's signatures stand for all (RFC 8482 §7).
            for rrsig in signer.sign(self.subject, name, head, records) {
                self.writer.rrset(section, owner, RecordType::RRSIG, [(head.1, &rrsig?[..])])?;
            }
            return Ok(());
        }
        self.put_records(section, (owner, self.subject), head, records)
    }

    fn list_types(&self, node: Node, name: &[u8], nsec: &mut Nsec) {
        node.rrsets().for_each(|rrset| nsec.add(rrset.record_type));
        for (family, record_type) in Family::BOTH.into_iter().zip([RecordType::A, RecordType::AAAA]) {
            if node.steering.is_some_and(|(service, _)| self.steer.has_family(service, family)) {
                nsec.add(record_type);
            }
        }
        if node.steering.is_some_and(|(service, _)| self.lookup.catalog.offer(service).https.is_some()) {
            nsec.add(RecordType::HTTPS);
        }
        if let Some(signer) = self.signer.filter(|_| name == self.zone.origin()) {
            Keyset::TYPES.into_iter().filter(|&it| !signer.keyset.records(it).is_empty()).for_each(|it| nsec.add(it));
        }
        let Self { lookup, .. } = self;
        let has_token =
            Challenges::may_lie_at(name) && lookup.challenges.load().records(name, lookup.now).next().is_some();
        // A token may have come since the question was looked up.
        if lookup.catalog.is_whoami(name) || has_token && lookup.record_type != RecordType::TXT {
            nsec.add(RecordType::TXT);
        }
    }
}
