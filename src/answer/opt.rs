//! The OPT record of a reply (RFC 6891). Room for it is set aside first, so that truncation never drops it.

use super::cookie::ServerCookie;
use super::query::Edns;
use super::subnet::Subnet;
use super::verdict::Verdict;
use super::wire::{flag, option};
use crate::zone::RecordType;

/// A reply this small crosses any path without fragments (IPv6's minimum MTU, less the headers).
pub const MAX_UDP_PAYLOAD: usize = 1232;

/// The root, type, payload size, extended code, version, flags and length.
const FIXED_LENGTH: usize = 11;
/// An option's code and length.
const OPTION_HEAD: usize = 4;
/// A client cookie and ours.
const COOKIE_LENGTH: usize = 8 + size_of::<ServerCookie>();
/// An extended error without text.
const REASON_LENGTH: usize = OPTION_HEAD + 2;
/// Padded replies are a multiple of this long (RFC 8467 §4.1).
const PADDING_BLOCK: usize = 468;

pub(super) struct Opt<'a> {
    edns: &'a Edns<'a>,
    server_cookie: Option<ServerCookie>,
    nsid: Option<&'a [u8]>,
}

impl<'a> Opt<'a> {
    /// `room` is what the reply has left after its question. An NSID that is too long for it is left out.
    #[inline]
    pub fn new(edns: &'a Edns<'a>, server_cookie: Option<ServerCookie>, nsid: Option<&'a [u8]>, room: usize) -> Self {
        let mut opt = Self { edns, server_cookie, nsid: None };
        opt.nsid =
            nsid.filter(|nsid| edns.wants_nsid && opt.length() + REASON_LENGTH + OPTION_HEAD + nsid.len() <= room);
        opt
    }

    /// Without an extended error, which goes only in replies that have no records and so have room to spare.
    #[inline]
    pub fn length(&self) -> usize {
        FIXED_LENGTH
            + self.edns.subnet.map_or(0, |subnet| OPTION_HEAD + subnet.option.len())
            + self.server_cookie.map_or(0, |_| OPTION_HEAD + COOKIE_LENGTH)
            + self.nsid.map_or(0, |nsid| OPTION_HEAD + nsid.len())
    }

    pub fn wants_padding(&self) -> bool {
        self.edns.wants_padding
    }

    /// Returns the bytes written; `None` if they do not fit.
    #[inline]
    pub fn write(&self, verdict: &Verdict, buffer: &mut [u8]) -> Option<usize> {
        let length = self.length() + verdict.reason.map_or(0, |_| REASON_LENGTH);
        let (fixed, mut rest) = buffer.get_mut(..length)?.split_first_chunk_mut::<FIXED_LENGTH>()?;
        *fixed = [0; FIXED_LENGTH];
        fixed[1..3].copy_from_slice(&RecordType::OPT.0.to_be_bytes());
        fixed[3..5].copy_from_slice(&(MAX_UDP_PAYLOAD as u16).to_be_bytes());
        fixed[5] = verdict.rcode.code() >> 4;
        fixed[7] = if self.edns.dnssec_ok { flag::DNSSEC_OK } else { 0 };
        fixed[7] |= if self.edns.compact_ok && verdict.is_compact { flag::COMPACT_OK } else { 0 };
        fixed[9..].copy_from_slice(&(rest.len() as u16).to_be_bytes());
        if let Some(subnet) = self.edns.subnet {
            let data = add_option(&mut rest, option::SUBNET, subnet.option.len())?;
            data.copy_from_slice(subnet.option);
            *data.get_mut(Subnet::SCOPE_OFFSET)? = verdict.scope.map_or(0, |scope| subnet.reply_scope(scope));
        }
        if let (Some(cookie), Some(ours)) = (self.edns.cookie, &self.server_cookie) {
            let (client, server) = add_option(&mut rest, option::COOKIE, COOKIE_LENGTH)?.split_first_chunk_mut()?;
            *client = *cookie.client;
            server.copy_from_slice(ours);
        }
        if let Some(nsid) = self.nsid {
            add_option(&mut rest, option::NSID, nsid.len())?.copy_from_slice(nsid);
        }
        if let Some(reason) = verdict.reason {
            add_option(&mut rest, option::EXTENDED_ERROR, 2)?.copy_from_slice(&(reason as u16).to_be_bytes());
        }
        Some(length)
    }
}

/// Pads (RFC 7830) a reply whose OPT record runs from `start` to its `end`. Returns the new end; `None` if there is no
/// room for the option.
pub(super) fn pad(reply: &mut [u8], start: usize, end: usize) -> Option<usize> {
    let padded = (end + OPTION_HEAD).next_multiple_of(PADDING_BLOCK).min(reply.len());
    let length = padded.checked_sub(end + OPTION_HEAD)?;
    add_option(&mut reply.get_mut(end..)?, option::PADDING, length)?.fill(0);
    let options = start + FIXED_LENGTH;
    *reply.get_mut(..options)?.last_chunk_mut()? = ((padded - options) as u16).to_be_bytes();
    Some(padded)
}

/// Starts an option at the front of `rest`, and returns the place of its data.
#[inline]
fn add_option<'b>(rest: &mut &'b mut [u8], code: u16, length: usize) -> Option<&'b mut [u8]> {
    let (head, data) = rest.split_off_mut(..OPTION_HEAD + length)?.split_at_mut(OPTION_HEAD);
    head[..2].copy_from_slice(&code.to_be_bytes());
    head[2..].copy_from_slice(&(length as u16).to_be_bytes());
    Some(data)
}
