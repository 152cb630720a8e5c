//! What a service's names answer with apart from addresses, encoded at load.

use super::file::service_binding;
use super::referred;
use crate::config::{ServerId, Service};

pub struct Offer {
    pub ttl: u32,
    /// The data of its HTTPS record.
    pub https: Option<Box<[u8]>>,
    /// Of the nodes that it refers to, in rising order.
    hosts: Vec<(ServerId, Box<[u8]>)>,
}

impl Offer {
    pub(super) fn new(service: &Service) -> Self {
        let hosts = service.refer.iter().flat_map(|refer| refer.nodes.iter().zip(referred::hosts(refer)));
        Self {
            ttl: service.ttl,
            https: service.https.as_ref().and_then(|https| service_binding::of_owner(&https.parameters())),
            hosts: hosts.map(|(node, host)| (node.server, Box::from(&*host))).collect(),
        }
    }

    /// The name of a node in NS records.
    pub fn host(&self, server: ServerId) -> Option<&[u8]> {
        self.hosts.binary_search_by_key(&server, |host| host.0).ok().map(|at| &*self.hosts[at].1)
    }
}
