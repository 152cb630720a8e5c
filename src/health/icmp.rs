//! Pings servers, through one socket for each address family.

use std::io;
use std::net::IpAddr;
use std::sync::atomic::{AtomicU16, Ordering};
use std::time::Duration;

use surge_ping::{Client, Config, ICMP, IcmpPacket, PingIdentifier, PingSequence, SurgeError};

use super::failure::Failure;
use crate::system;

/// Holds thousands of replies. The default overflows in a short stall, and a lost reply looks like a dead server.
const BUFFER_BYTES: libc::c_int = 4 << 20;

/// The usual 56 bytes, since filters have been known to drop pings of other sizes.
const PAYLOAD: [u8; 56] = [0; 56];

/// The message types of RFC 792 and RFC 4443.
const ECHO_REPLY_V4: u8 = 0;
const ECHO_REPLY_V6: u8 = 129;

#[derive(Debug, thiserror::Error)]
#[error("check {check:?} cannot open an ICMP socket: {}", explain_icmp_error(cause, "use kind = \"tcp\""))]
pub struct IcmpError {
    pub(super) check: String,
    pub(super) cause: io::Error,
}

#[derive(Default)]
pub struct Pinger {
    /// IPv4, then IPv6.
    clients: [Option<Client>; 2],
    /// Shared by all probes, so that two checks of one address never wait for the same reply.
    sequence: AtomicU16,
}

impl Pinger {
    /// Opens the socket for the family of `address`, unless it is open.
    pub fn open(&mut self, address: IpAddr) -> io::Result<()> {
        let client = &mut self.clients[usize::from(address.is_ipv6())];
        if client.is_none() {
            let kind = if address.is_ipv6() { ICMP::V6 } else { ICMP::V4 };
            let opened = Client::new(&Config::builder().kind(kind).build())?;
            system::enlarge_buffers(&opened.get_socket().get_native_sock(), BUFFER_BYTES)?;
            *client = Some(opened);
        }
        Ok(())
    }

    /// Returns the round trip, and waits for as long as the caller does.
    pub async fn ping(&self, address: IpAddr) -> Result<Duration, Failure> {
        let client = self.clients[usize::from(address.is_ipv6())].as_ref();
        let client = client.ok_or_else(|| Failure::new("no ICMP socket is open"))?;
        let mut pinger = client.pinger(address, PingIdentifier(fastrand::u16(..))).await;
        let sequence = PingSequence(self.sequence.fetch_add(1, Ordering::Relaxed));
        // A raw socket also delivers a router's "unreachable" as the answer to a ping.
        let (kind, expected, time) = match pinger.timeout(Duration::MAX).ping(sequence, &PAYLOAD).await {
            Ok((IcmpPacket::V4(packet), time)) => (packet.get_icmp_type().0, ECHO_REPLY_V4, time),
            Ok((IcmpPacket::V6(packet), time)) => (packet.get_icmpv6_type().0, ECHO_REPLY_V6, time),
            Err(SurgeError::IOError(error)) => return Err(Failure::during("cannot ping", &error)),
            Err(error) => return Err(Failure::during("cannot ping", &error)),
        };
        if kind == expected {
            Ok(time)
        } else {
            Err(Failure::new(&format!("ICMP type {kind} instead of an echo reply")))
        }
    }
}

/// Why [`Pinger::open`] failed, and what to do about it.
pub fn explain_icmp_error(cause: &io::Error, alternative: &str) -> String {
    match cause.kind() {
        io::ErrorKind::PermissionDenied => format!(
            "permission denied; add usher's group to the sysctl \
            net.ipv4.ping_group_range (it covers IPv6 too), grant CAP_NET_RAW, or {alternative}"
        ),
        _ => cause.to_string(),
    }
}
