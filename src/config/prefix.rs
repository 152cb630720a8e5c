//! Blocks of addresses, in one spelling each.

use std::fmt;
use std::net::IpAddr;
use std::str::FromStr;

use ipnetwork::IpNetwork;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Family {
    V4,
    V6,
}

impl Family {
    pub const BOTH: [Self; 2] = [Self::V4, Self::V6];

    pub fn of(address: IpAddr) -> Self {
        if address.is_ipv4() { Self::V4 } else { Self::V6 }
    }
}

/// An aligned block. It has no host bits, and `::ffff:a.b.c.d` is held as IPv4.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Prefix(IpNetwork);

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum PrefixError {
    #[error("expected an address or a prefix such as 198.51.100.0/24")]
    Address,
    #[error("the length after \"/\" must be from 0 to {0}")]
    Length(u8),
}

impl Prefix {
    /// The block of `length` bits around `address`.
    pub fn new(address: IpAddr, length: u8) -> Result<Self, PrefixError> {
        if address.is_ipv6() && address.to_canonical().is_ipv4() && (96..=128).contains(&length) {
            return Self::new(address.to_canonical(), length - 96);
        }
        IpNetwork::new(address, length)
            .and_then(|block| IpNetwork::new(block.network(), length))
            .map(Self)
            .map_err(|_| PrefixError::Length(width(address)))
    }

    /// The first address.
    pub fn address(self) -> IpAddr {
        self.0.ip()
    }

    pub fn length(self) -> u8 {
        self.0.prefix()
    }

    pub fn contains(self, address: IpAddr) -> bool {
        self.0.contains(address.to_canonical())
    }
}

/// A bare address is a block of one. `ipnetwork`'s own parser is not used, as it takes `10.1/16`.
impl FromStr for Prefix {
    type Err = PrefixError;

    fn from_str(text: &str) -> Result<Self, PrefixError> {
        let (address, length) = text.split_once('/').map_or((text, None), |(address, length)| (address, Some(length)));
        let address: IpAddr = address.trim().parse().map_err(|_| PrefixError::Address)?;
        let length = length.map_or(Ok(width(address)), |length| length.trim().parse());
        Self::new(address, length.map_err(|_| PrefixError::Length(width(address)))?)
    }
}

impl fmt::Display for Prefix {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

fn width(address: IpAddr) -> u8 {
    if address.is_ipv4() { 32 } else { 128 }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_block_has_one_spelling() {
        for (written, held) in [
            ("198.51.100.7/24", "198.51.100.0/24"),
            ("::ffff:198.51.100.0/120", "198.51.100.0/24"),
            ("2001:DB8::1", "2001:db8::1/128"),
            (" 0.0.0.0 / 0 ", "0.0.0.0/0"),
        ] {
            assert_eq!(written.parse::<Prefix>().unwrap().to_string(), held);
        }
    }

    #[test]
    fn short_addresses_and_long_lengths_are_refused() {
        assert_eq!("0.03".parse::<Prefix>(), Err(PrefixError::Address));
        assert_eq!("10.1/16".parse::<Prefix>(), Err(PrefixError::Address));
        assert_eq!("10.0.0.0/33".parse::<Prefix>(), Err(PrefixError::Length(32)));
    }
}
