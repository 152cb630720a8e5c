//! Answers with the records that no zone file holds: the whoami name's, ACME's challenges, and a service's HTTPS.

use std::iter;

use super::{Search, Stop};
use crate::answer::challenges::Challenges;
use crate::answer::facts::Facts;
use crate::answer::outcome::Rcode;
use crate::answer::steer::Steer;
use crate::answer::subnet::Subnet;
use crate::answer::verdict::Verdict;
use crate::answer::writer::{Owner, Section};
use crate::config::ServiceId;
use crate::dnssec::Subject;
use crate::zone::{Node, RecordType};

impl<S: Steer> Search<'_, '_, S> {
    /// Never inlined, to keep its buffer off the stack of other queries.
    #[inline(never)]
    pub(super) fn whoami(&mut self, owner: Owner) -> Result<(), Stop> {
        let (resolver, subnet) = (self.lookup.resolver, self.lookup.subnet);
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
        self.put_records(Section::Answer, (owner, Subject::Invented), (RecordType::TXT, 0), facts.records())
    }

    /// False if the question is for another type, or the service has no HTTPS record.
    #[inline(never)]
    pub(super) fn https(&mut self, service: ServiceId, owner: Owner) -> Result<bool, Stop> {
        let offer = self.lookup.catalog.offer(service);
        let Some(data) = offer.https.as_deref().filter(|_| self.lookup.record_type == RecordType::HTTPS) else {
            return Ok(false);
        };
        self.verdict.gave_https = true;
        self.put_records(Section::Answer, (owner, self.subject), (RecordType::HTTPS, offer.ttl), iter::once(data))?;
        Ok(true)
    }

    /// Answers with the name's tokens, and any text that is written for it. False if it has no token.
    #[inline(never)]
    pub(super) fn challenge(&mut self, node: Node, name: &[u8], owner: Owner) -> Result<bool, Stop> {
        let challenges = self.lookup.challenges.load();
        let tokens = challenges.records(name, self.lookup.now);
        if !matches!(self.lookup.record_type, RecordType::TXT | RecordType::ANY) || tokens.clone().next().is_none() {
            return Ok(false);
        }
        // A wildcard gives way to it, as to any name that exists.
        let written = node.rrset(RecordType::TXT).filter(|_| node.name == name);
        let written = written.into_iter().flat_map(|rrset| rrset.records()).map(|(_, data)| data);
        let records = written.filter(|data| tokens.clone().all(|token| token != *data)).chain(tokens.clone());
        self.put_records(Section::Answer, (owner, Subject::Listed), (RecordType::TXT, Challenges::TTL), records)?;
        Ok(true)
    }
}
