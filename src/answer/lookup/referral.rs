//! Refers a resolver to the servers of a subzone: those that are written, or those that steering picks for it.

use arrayvec::ArrayVec;

use super::proofs::Holding;
use super::{Search, Stop};
use crate::answer::outcome::Rcode;
use crate::answer::steer::Steer;
use crate::answer::verdict::Verdict;
use crate::answer::writer::{Owner, Section};
use crate::dnssec::Subject;
use crate::zone::{Node, RecordType, WireName, name};

impl<'a, S: Steer> Search<'a, '_, S> {
    /// Never inlined, to keep its buffers off the stack of other queries.
    #[inline(never)]
    pub(super) fn refer(&mut self, cut: Node<'a>) -> Result<(), Stop> {
        let Some((service, _)) = cut.steering else {
            return cut.rrset(RecordType::NS).map_or(Ok(()), |servers| self.delegate(cut, servers.records()));
        };
        // A resolver keeps one delegation for all its clients, so the subnet has no say and the scope stays 0.
        let mut nodes = ArrayVec::new();
        self.steer.refer(service, self.lookup.resolver, &mut nodes);
        if nodes.is_empty() {
            self.writer.clear();
            self.verdict = Verdict::new(Rcode::ServFail);
            return Ok(());
        }
        self.verdict.referred = true;
        let offer = self.lookup.catalog.offer(service);
        self.delegate(cut, nodes.iter().filter_map(|&node| Some((offer.ttl, offer.host(node)?))))
    }

    /// Glue inside the delegated domain must fit; other addresses go in if they do (RFC 9471 §3).
    fn delegate<'d>(
        &mut self,
        cut: Node<'a>,
        servers: impl Iterator<Item = (u32, &'d [u8])> + Clone,
    ) -> Result<(), Stop> {
        let owner = Owner::Name(cut.name);
        self.writer.rrset(Section::Authority, owner, RecordType::NS, servers.clone())?;
        match cut.rrset(RecordType::DS) {
            _ if !self.is_signing() => {}
            Some(ds) => self.put(Section::Authority, (owner, Subject::Listed), ds)?,
            None => self.prove(Section::Authority, Holding::Cut(cut), owner)?,
        }
        let hosts = || servers.clone().filter_map(|(_, host)| WireName::new(host));
        for host in hosts().filter(|host| name::is_within(host, cut.name)) {
            self.add_host(&host, RecordType::NS, None)?;
        }
        let mut others = hosts().filter(|host| !name::is_within(host, cut.name));
        others.try_for_each(|host| self.add_host(&host, RecordType::NS, None)).or(Ok(()))
    }
}
