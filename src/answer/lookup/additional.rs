//! Fills the additional section with the addresses of the hosts that a reply names.

use arrayvec::ArrayVec;

use super::{Search, Stop};
use crate::answer::steer::Steer;
use crate::answer::writer::{Owner, Section};
use crate::dnssec::Subject;
use crate::zone::{Found, Node, RecordType, Rrset, WireName, host, name};

/// More hosts than a UDP reply has room to give addresses for. Glue is not limited by it.
const MAX_HOSTS: usize = 64;

impl<S: Steer> Search<'_, '_, S> {
    /// Adds the addresses of the hosts that an answer names, for as long as they fit.
    pub(super) fn add_hosts(&mut self, owner: &[u8], rrset: Rrset) {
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
    pub(super) fn add_host(
        &mut self,
        host: &WireName,
        named_by: RecordType,
        also: Option<RecordType>,
    ) -> Result<(), Stop> {
        if !name::is_within(host, self.zone.origin()) {
            return Ok(());
        }
        let (found, owner) = (self.zone.find(host), Owner::Name(host));
        let node = match found {
            Found::Name(node) => Some(node),
            Found::Cut(_) if named_by == RecordType::NS => self.zone.written(host),
            _ => None,
        };
        let rrsets = node.into_iter().flat_map(Node::rrsets);
        rrsets
            .filter(|rrset| [Some(RecordType::A), Some(RecordType::AAAA), also].contains(&Some(rrset.record_type)))
            .try_for_each(|rrset| match found {
                // Glue is the child's, and has no signature.
                Found::Cut(_) => {
                    Ok(self.writer.rrset(Section::Additional, owner, rrset.record_type, rrset.records())?)
                }
                // No flag would say that signatures are missing, and in a roll a resolver may need either key's.
                _ => {
                    let before = self.writer.mark();
                    let put = self.put(Section::Additional, (owner, Subject::Listed), rrset);
                    put.inspect_err(|_| self.writer.rewind(before))
                }
            })
    }
}
