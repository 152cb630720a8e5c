//! Keeps the open connections in order of their last query, to say which one gives way when a limit is reached.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::net::IpAddr;

use crate::transport::client::client_at;

/// A connection's place in the order. The lowest has waited longest.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Ticket(u64);

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
struct Client(Option<IpAddr>);

pub struct Roster<T> {
    max_total: usize,
    max_per_client: usize,
    issued: u64,
    connections: BTreeMap<Ticket, (Client, T)>,
    clients: HashMap<Client, BTreeSet<Ticket>>,
}

impl<T> Roster<T> {
    pub fn new(max_total: usize, max_per_client: usize) -> Self {
        Self { max_total, max_per_client, issued: 0, connections: BTreeMap::new(), clients: HashMap::new() }
    }

    pub fn len(&self) -> usize {
        self.connections.len()
    }

    /// Removes the connection, if any, that must close before `peer` has another. A client at its own limit
    /// displaces only itself. `None` is a client that its proxy has yet to name, to which only the total applies.
    pub fn make_room(&mut self, peer: Option<IpAddr>) -> Option<T> {
        match self.clients.get(&Client::of(peer)) {
            Some(tickets) if peer.is_some() && tickets.len() >= self.max_per_client => self.remove(*tickets.first()?),
            _ if self.len() >= self.max_total => self.remove_idlest(),
            _ => None,
        }
    }

    pub fn insert(&mut self, peer: Option<IpAddr>, connection: impl FnOnce(Ticket) -> T) -> Ticket {
        self.issued += 1;
        let (ticket, client) = (Ticket(self.issued), Client::of(peer));
        self.connections.insert(ticket, (client, connection(ticket)));
        self.clients.entry(client).or_default().insert(ticket);
        ticket
    }

    /// Makes a connection the last to give way.
    pub fn refresh(&mut self, ticket: &mut Ticket) {
        if let Some(&(Client(peer), _)) = self.connections.get(ticket)
            && let Some(connection) = self.remove(*ticket)
        {
            *ticket = self.insert(peer, |_| connection);
        }
    }

    pub fn remove_idlest(&mut self) -> Option<T> {
        self.remove(*self.connections.keys().next()?)
    }

    pub fn remove(&mut self, ticket: Ticket) -> Option<T> {
        let (client, connection) = self.connections.remove(&ticket)?;
        if let Some(tickets) = self.clients.get_mut(&client) {
            tickets.remove(&ticket);
            if tickets.is_empty() {
                self.clients.remove(&client);
            }
        }
        Some(connection)
    }
}

impl Client {
    fn of(peer: Option<IpAddr>) -> Self {
        Self(peer.map(client_at))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn address(text: &str) -> Option<IpAddr> {
        Some(text.parse().unwrap())
    }

    #[test]
    fn addresses_of_one_ipv6_subnet_share_a_limit() {
        let mut roster = Roster::new(10, 1);
        roster.insert(address("2001:db8:0:1::1"), |_| "first");
        assert_eq!(roster.make_room(address("2001:db8:0:2::1")), None);
        assert_eq!(roster.make_room(address("2001:db8:0:1:ffff::2")), Some("first"));
    }

    #[test]
    fn unnamed_clients_are_held_only_to_the_total() {
        let mut roster = Roster::new(2, 1);
        roster.insert(None, |_| "first");
        assert_eq!(roster.make_room(None), None);
        roster.insert(None, |_| "second");
        assert_eq!(roster.make_room(None), Some("first"));
    }

    #[test]
    fn client_that_has_left_takes_no_memory() {
        let mut roster = Roster::new(10, 10);
        let mut ticket = roster.insert(address("192.0.2.1"), |_| ());
        roster.refresh(&mut ticket);
        roster.remove(ticket);
        assert_eq!((roster.len(), roster.clients.len()), (0, 0));
    }
}
