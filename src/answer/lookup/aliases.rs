//! Follows CNAMEs and DNAMEs within a zone.

use arrayvec::ArrayVec;

use super::{Search, Step, Stop};
use crate::answer::outcome::Rcode;
use crate::answer::steer::Steer;
use crate::answer::writer::{Owner, Section};
use crate::dnssec::Subject;
use crate::zone::{MAX_CHAIN, RecordType, WireName};

impl<'a, S: Steer> Search<'a, '_, S> {
    /// Writes a chain of aliases, until it ends, leaves the zone, loops or grows too long.
    #[inline(never)]
    pub(super) fn follow(&mut self, mut step: Step<'a>) -> Result<(), Stop> {
        let mut name = self.lookup.name.clone();
        let mut visited = ArrayVec::<WireName, MAX_CHAIN>::new();
        let mut dnames = ArrayVec::<&[u8], MAX_CHAIN>::new();
        while !visited.is_full() {
            let (ttl, target) = match step {
                Step::Done => break,
                Step::Cname(cname) => {
                    self.put(Section::Answer, (Owner::Name(&name), self.subject), cname)?;
                    (None, WireName::new(cname.first().1))
                }
                Step::Overflow(alias) => match self.overflow(&name, alias)? {
                    None => break,
                    target => (None, target),
                },
                Step::Dname(node) => {
                    let Some(dname) = node.rrset(RecordType::DNAME) else { break };
                    if !dnames.contains(&node.name) {
                        self.put(Section::Answer, (Owner::Name(node.name), Subject::Listed), dname)?;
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
            // The apex's DS is the parent's to deny: a validator rejects the child's proof (RFC 6840 §4.4).
            let is_for_parent =
                self.is_signing() && self.lookup.record_type == RecordType::DS && *name == *self.zone.origin();
            let is_ours = !is_for_parent && self.lookup.catalog.is_zone_of(self.zone, &name);
            let is_answered = self.lookup.record_type == RecordType::CNAME
                || self.lookup.record_type == RecordType::DNAME && dnames.contains(&&*name);
            if is_answered || visited.contains(&name) || !is_ours {
                break;
            }
            step = self.step(&name, Owner::Name(&name), !matches!(step, Step::Dname(_)))?;
        }
        Ok(())
    }
}
