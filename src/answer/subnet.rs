//! The client subnet option (RFC 7871).

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

/// `::ffff:0.0.0.0/96`, where IPv6 spells the IPv4 addresses.
const MAPPED_BLOCK: u128 = 0xffff << 32;
const MAPPED_LENGTH: u8 = 96;

/// A well-formed option.
#[derive(Clone, Copy)]
pub(super) struct Subnet<'a> {
    /// As it came, to be echoed.
    pub option: &'a [u8],
    address: IpAddr,
    source_length: u8,
}

impl<'a> Subnet<'a> {
    /// The place of the scope in the option.
    pub const SCOPE_OFFSET: usize = 3;

    #[inline]
    pub fn parse(option: &'a [u8]) -> Option<Self> {
        let &[0, family, source_length, 0, ref bytes @ ..] = option else { return None };
        let width = match family {
            1 => 32,
            2 => 128,
            _ => return None,
        };
        if source_length > width || bytes.len() != usize::from(source_length.div_ceil(8)) {
            return None;
        }
        if source_length % 8 != 0 && bytes.last()? << (source_length % 8) != 0 {
            return None;
        }
        let address = if family == 1 { IpAddr::from(padded::<4>(bytes)) } else { IpAddr::from(padded::<16>(bytes)) };
        Some(Self { option, address, source_length })
    }

    pub fn as_sent(self) -> (IpAddr, u8) {
        (self.address, self.source_length)
    }

    /// The address to steer by; `None` if the resolver withholds it.
    #[inline]
    pub fn client(self) -> Option<IpAddr> {
        (self.client_length() > 0).then(|| self.address.to_canonical())
    }

    /// The bits of [`client`](Self::client) that the resolver gave.
    #[inline]
    pub fn client_length(self) -> u8 {
        self.source_length.saturating_sub(if self.is_mapped() { MAPPED_LENGTH } else { 0 })
    }

    /// Turns a scope in the family of [`client`](Self::client) into one in the family of the option.
    #[inline]
    pub fn reply_scope(self, scope: u8) -> u8 {
        let scope = if self.client().is_some() { scope } else { 0 };
        match self.address {
            _ if self.source_length == 0 => 0,
            IpAddr::V4(_) => scope.min(Ipv4Addr::BITS as u8),
            IpAddr::V6(_) if self.is_mapped() => MAPPED_LENGTH + scope.min(Ipv4Addr::BITS as u8),
            // The mapped block is steered as IPv4, so no other scope may cover it.
            IpAddr::V6(address) => {
                let shared_bits = (address.to_bits() ^ MAPPED_BLOCK).leading_zeros() as u8;
                scope.max(shared_bits + 1).min(Ipv6Addr::BITS as u8)
            }
        }
    }

    fn is_mapped(self) -> bool {
        matches!(self.address, IpAddr::V6(address) if address.to_ipv4_mapped().is_some())
    }
}

#[inline]
fn padded<const N: usize>(bytes: &[u8]) -> [u8; N] {
    std::array::from_fn(|at| bytes.get(at).copied().unwrap_or(0))
}
