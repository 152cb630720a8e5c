//! Says which peers count as one client, for limits on connections.

use std::net::{IpAddr, Ipv6Addr};

/// One IPv6 host commonly has a whole /64 to pick addresses from.
const IPV6_CLIENT_MASK: Ipv6Addr = Ipv6Addr::from_bits(u128::MAX << 64);

/// The same for all addresses of one client.
pub fn client_at(peer: IpAddr) -> IpAddr {
    match peer.to_canonical() {
        IpAddr::V6(address) => IpAddr::V6(address & IPV6_CLIENT_MASK),
        address => address,
    }
}
