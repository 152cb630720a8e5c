//! Options for UDP sockets that `socket2` does not offer.

use std::io;
use std::os::fd::AsRawFd;

use libc::c_int;
use socket2::{Domain, Socket};

/// Makes each received datagram say which address it was sent to.
pub fn report_destination(socket: &Socket, domain: Domain) -> io::Result<()> {
    match domain {
        Domain::IPV6 => set(socket, libc::IPPROTO_IPV6, libc::IPV6_RECVPKTINFO, 1),
        _ => set(socket, libc::IPPROTO_IP, libc::IP_PKTINFO, 1),
    }
}

/// Keeps a forged "packet too big" from forcing replies into fragments, which can be spoofed.
///
/// IPv4 replies also say "don't fragment", which spares the kernel drawing an id for each. None exceeds 1260 bytes.
pub fn ignore_path_mtu(socket: &Socket, domain: Domain) -> io::Result<()> {
    match domain {
        Domain::IPV6 => set(socket, libc::IPPROTO_IPV6, libc::IPV6_MTU_DISCOVER, libc::IPV6_PMTUDISC_OMIT),
        _ => set(socket, libc::IPPROTO_IP, libc::IP_MTU_DISCOVER, libc::IP_PMTUDISC_PROBE),
    }
}

/// Asks for buffers of `bytes` each way. Without `CAP_NET_ADMIN` the kernel grants at most `net.core.rmem_max` and
/// `net.core.wmem_max`.
pub fn enlarge_buffers(socket: &impl AsRawFd, bytes: c_int) -> io::Result<()> {
    for (forced, capped) in [(libc::SO_RCVBUFFORCE, libc::SO_RCVBUF), (libc::SO_SNDBUFFORCE, libc::SO_SNDBUF)] {
        set(socket, libc::SOL_SOCKET, forced, bytes).or_else(|_| set(socket, libc::SOL_SOCKET, capped, bytes))?;
    }
    Ok(())
}

fn set(socket: &impl AsRawFd, level: c_int, name: c_int, value: c_int) -> io::Result<()> {
    let length = size_of_val(&value) as libc::socklen_t;
    // SAFETY: the pointer and the length describe `value`, which the call only reads.
    match unsafe { libc::setsockopt(socket.as_raw_fd(), level, name, (&raw const value).cast(), length) } {
        0 => Ok(()),
        _ => Err(io::Error::last_os_error()),
    }
}
