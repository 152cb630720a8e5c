//! Addresses of machines, and what else a server and a host have in common.

use std::net::{IpAddr, Ipv4Addr};

use crate::config::prefix::Prefix;

pub const DEFAULT_POOL: &str = "default";

/// The address of one machine.
pub fn parse_address(text: &str) -> Result<IpAddr, String> {
    let address = text.trim().parse::<IpAddr>().map(|address| address.to_canonical());
    let address = address.map_err(|_| r#"expected an address, such as "192.0.2.1" or "2001:db8::1""#)?;
    if address.is_unspecified() || address.is_multicast() || address == Ipv4Addr::BROADCAST {
        return Err(format!("{address} is not the address of one machine"));
    }
    Ok(address)
}

pub fn parse_prefix(text: &str) -> Result<Prefix, String> {
    text.parse::<Prefix>().map_err(|error| error.to_string())
}
