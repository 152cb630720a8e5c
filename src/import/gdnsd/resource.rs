//! A resource with all that it refers to, and the order of its sites for each client.

use std::rc::Rc;

use super::geo_map::{Choice, GeoMap};
use super::groups::Group;
use crate::config::Location;
use crate::input::Span;

pub struct Resource<'a> {
    /// As a zone writes it after the `!`.
    pub name: String,
    pub span: Span,
    pub root: Node,
    pub sites: Vec<Site>,
    pub map: Option<Rc<GeoMap<'a>>>,
}

/// The addresses that a resource has in one cluster.
pub struct Site {
    pub cluster: String,
    pub location: Option<Location>,
    pub group: Group,
    /// For each datacenter around it, the keys by which `admin_state` can force that one; the first that is set counts.
    pub switches: Vec<Vec<String>>,
}

pub enum Node {
    /// A position in [`Resource::sites`].
    Site(usize),
    Alias {
        target: String,
        span: Span,
    },
    /// It could not be carried over, and has its note.
    Lost,
    /// The first healthy one answers: in the map's order, or else in this one.
    Failover {
        datacenters: Vec<(String, Node)>,
        follows_map: bool,
        skips_first: bool,
    },
}

/// The sites that some clients get.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Order<T> {
    pub first: Vec<T>,
    /// Whether the others follow by distance.
    pub is_open: bool,
}

impl Resource<'_> {
    /// One for each mapping of its map, or a single one if it has no map.
    pub fn orders(&self) -> Vec<Order<usize>> {
        let order = |choice| {
            let mut order = Order { first: Vec::new(), is_open: false };
            self.root.walk(choice, &mut order);
            let site = |node: &&Node| if let Node::Site(index) = node { Some(*index) } else { None };
            let mut first: Vec<_> = order.first.iter().filter_map(site).collect();
            // Clients whose every choice was lost are better off at any site than at none.
            if first.is_empty() && !order.first.is_empty() && !order.is_open {
                first.extend(0..self.sites.len());
            }
            Order { first, is_open: order.is_open }
        };
        match &self.map {
            Some(map) => map.mappings.iter().map(|mapping| order(Some(&mapping.choice))).collect(),
            None => vec![order(None)],
        }
    }

    /// Its CNAMEs, starting with the one that clients get by default.
    pub fn aliases(&self) -> Vec<(&str, &Span)> {
        let mut order = Order { first: Vec::new(), is_open: false };
        self.root.walk(self.map.as_ref().map(|map| &map.mappings[0].choice), &mut order);
        self.root.leaves(&mut order.first);
        let aliases = order.first.into_iter().filter_map(|node| match node {
            Node::Alias { target, span } => Some((target.as_str(), span)),
            _ => None,
        });
        aliases.collect()
    }

    /// gdnsd's TTL while all is healthy, before the zone's bounds.
    pub fn ttl(&self) -> Option<u32> {
        self.sites.iter().flat_map(|site| &site.group.parts).filter_map(|part| part.monitoring.ttl).min()
    }
}

impl Node {
    fn walk<'a>(&'a self, choice: Option<&Choice>, order: &mut Order<&'a Self>) {
        if order.is_open {
            return;
        }
        let Self::Failover { datacenters, follows_map, skips_first } = self else { return order.first.push(self) };
        let mut listed = Vec::new();
        match choice.filter(|_| *follows_map) {
            None => listed.extend(0..datacenters.len()),
            Some(Choice::Nearest) => order.is_open = true,
            Some(Choice::Sites(names)) => {
                listed.extend(names.iter().filter_map(|name| datacenters.iter().position(|(known, _)| known == name)));
            }
        }
        let listed = &listed[usize::from(*skips_first && listed.len() > 1)..];
        for (position, index) in listed.iter().enumerate() {
            if !listed[..position].contains(index) {
                datacenters[*index].1.walk(choice, order);
            }
        }
    }

    fn leaves<'a>(&'a self, found: &mut Vec<&'a Self>) {
        match self {
            Self::Failover { datacenters, .. } => datacenters.iter().for_each(|(_, node)| node.leaves(found)),
            _ => found.push(self),
        }
    }
}
