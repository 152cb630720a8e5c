//! Answers a steered name with a CNAME, for a client that is seated at a host.

use std::iter;

use super::{Search, Stop};
use crate::answer::outcome::Rcode;
use crate::answer::steer::{Alias, Steer};
use crate::answer::verdict::Verdict;
use crate::answer::writer::{Owner, Section};
use crate::zone::{RecordType, WireName};

impl<S: Steer> Search<'_, '_, S> {
    /// Writes the CNAME at `name`, and gives its target if the reply goes on there.
    pub(super) fn overflow(&mut self, name: &[u8], alias: Alias) -> Result<Option<WireName>, Stop> {
        let Some(target) = self.steer.host(alias) else {
            self.verdict = Verdict { steered: true, scope: self.verdict.scope, ..Verdict::new(Rcode::ServFail) };
            return Ok(None);
        };
        let owner = (Owner::Name(name), self.subject);
        self.put_records(Section::Answer, owner, (RecordType::CNAME, alias.ttl), iter::once(&*target))?;
        // ANY gets one RRset (RFC 8482 §4.1).
        Ok((self.lookup.record_type != RecordType::ANY).then_some(target))
    }
}
