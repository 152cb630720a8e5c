//! Says which connection gives way when a listener is full: the oldest of the client that has most.
//!
//! So a flood displaces only itself, and below the limit a proxy may have any number.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use crate::transport::client_at;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Ticket {
    /// Rises with each connection.
    number: u64,
    client: IpAddr,
}

pub(super) struct Crowd<T> {
    room: usize,
    clients: BTreeMap<IpAddr, BTreeMap<Ticket, T>>,
    /// Each client's number of connections and its oldest, in the order of giving way.
    order: BTreeSet<(Reverse<usize>, Ticket)>,
}

impl Ticket {
    pub fn new(peer: IpAddr, number: u64) -> Self {
        Self { number, client: client_at(peer) }
    }
}

impl<T> Crowd<T> {
    /// `limit` is at least 1.
    pub fn new(limit: usize) -> Self {
        Self { room: limit, clients: BTreeMap::new(), order: BTreeSet::new() }
    }

    /// Removes the connection, if any, that must close before another is inserted.
    pub fn make_room(&mut self) -> Option<T> {
        let &(_, ticket) = self.order.first().filter(|_| self.room == 0)?;
        self.remove(ticket)
    }

    pub fn insert(&mut self, ticket: Ticket, connection: T) {
        self.change(ticket.client, |connections| connections.insert(ticket, connection));
        self.room -= 1;
    }

    pub fn remove(&mut self, ticket: Ticket) -> Option<T> {
        self.change(ticket.client, |connections| connections.remove(&ticket)).inspect(|_| self.room += 1)
    }

    fn change<R>(&mut self, client: IpAddr, act: impl FnOnce(&mut BTreeMap<Ticket, T>) -> R) -> R {
        let place = |connections: &BTreeMap<_, _>| Some((Reverse(connections.len()), *connections.keys().next()?));
        let mut connections = self.clients.remove(&client).unwrap_or_default();
        if let Some(place) = place(&connections) {
            self.order.remove(&place);
        }
        let result = act(&mut connections);
        if let Some(place) = place(&connections) {
            self.order.insert(place);
            self.clients.insert(client, connections);
        }
        result
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The numbers of those that give way, as these peers connect in turn to a listener for three.
    fn displaced(peers: &[&str]) -> Vec<u64> {
        let mut crowd = Crowd::new(3);
        let admit = |(peer, number): (&&str, u64)| {
            let displaced = crowd.make_room();
            crowd.insert(Ticket::new(peer.parse().unwrap(), number), number);
            displaced
        };
        peers.iter().zip(0..).filter_map(admit).collect()
    }

    #[test]
    fn flood_from_one_address_or_ipv6_subnet_displaces_only_itself() {
        assert_eq!(displaced(&["192.0.2.1", "192.0.2.2", "::ffff:192.0.2.2", "192.0.2.2", "192.0.2.3"]), [1, 2]);
        assert_eq!(displaced(&["2001:db8:0:1::1", "2001:db8::1", "2001:db8::2", "2001:db8::3", "192.0.2.3"]), [1, 2]);
    }

    #[test]
    fn among_equals_the_oldest_gives_way() {
        assert_eq!(displaced(&["192.0.2.5", "192.0.2.4", "192.0.2.3", "192.0.2.2", "192.0.2.1"]), [0, 1]);
    }

    #[test]
    fn connection_that_ends_leaves_its_room_once_and_nothing_else() {
        let (mut crowd, ticket) = (Crowd::new(1), Ticket::new([127, 0, 0, 1].into(), 0));
        crowd.insert(ticket, ());
        assert_eq!([crowd.remove(ticket), crowd.remove(ticket)], [Some(()), None]);
        assert_eq!((crowd.room, crowd.clients.len(), crowd.order.len()), (1, 0, 0));
    }
}
