//! Lists established TCP connections, with what the kernel has measured on them. See sock_diag(7).
//!
//! The offsets are those of `linux/netlink.h`, `linux/inet_diag.h` and `linux/tcp.h`, the same on every architecture.

use std::io::{self, Read};
use std::net::IpAddr;
use std::ops::ControlFlow;
use std::time::Duration;

use socket2::{Domain, Socket, Type};

const SOCK_DIAG_BY_FAMILY: u16 = 20;
const TCP_ESTABLISHED: u32 = 1;
/// The attribute that holds a `tcp_info`.
const INET_DIAG_INFO: u16 = 2;

/// The sizes of `nlmsghdr`, `inet_diag_req_v2`, `inet_diag_msg` and `nlattr`.
const HEADER_BYTES: usize = 16;
const REQUEST_BYTES: usize = 56;
const MESSAGE_BYTES: usize = 72;
const ATTRIBUTE_BYTES: usize = 4;

/// The kernel puts at most this much of a dump in one datagram.
const DATAGRAM_BYTES: usize = 32 << 10;
/// The kernel answers at once; this only keeps a sandbox that does not from holding a thread for ever.
const TIMEOUT: Duration = Duration::from_secs(2);

/// The kernel's own word for this is "no such file or directory".
const NO_MODULE: &str = "the kernel does not list TCP connections; load its module with `modprobe tcp_diag`";

#[derive(Debug, Clone, Copy)]
pub struct Connection {
    pub local_port: u16,
    pub peer: IpAddr,
    /// `None` if it was not asked for, or has not been measured yet.
    pub path: Option<PathMeasures>,
}

#[derive(Debug, Clone, Copy)]
pub struct PathMeasures {
    /// The least of the last few minutes, so without delayed acknowledgements and queues.
    pub round_trip: Duration,
    pub since_last_send: Duration,
    /// Segments with data, including those sent again.
    pub sent: u32,
    pub retransmitted: u32,
}

/// Visits the connections of one family in this network namespace, in no order. It needs no privilege.
pub fn visit_connections(
    domain: Domain,
    with_measures: bool,
    mut visit: impl FnMut(Connection) -> ControlFlow<()>,
) -> io::Result<()> {
    let mut socket = Socket::new(libc::AF_NETLINK.into(), Type::DGRAM, Some(libc::NETLINK_SOCK_DIAG.into()))?;
    socket.set_read_timeout(Some(TIMEOUT))?;
    socket.send(&request(domain, with_measures))?;
    let mut buffer = vec![0; DATAGRAM_BYTES];
    loop {
        let received = match socket.read(&mut buffer) {
            Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
            received => received?,
        };
        if visit_datagram(&buffer[..received], &mut visit)?.is_break() {
            return Ok(());
        }
    }
}

/// Breaks at the end of the dump, or when `visit` does.
pub fn visit_datagram(
    mut rest: &[u8],
    visit: &mut impl FnMut(Connection) -> ControlFlow<()>,
) -> io::Result<ControlFlow<()>> {
    let malformed = || io::Error::new(io::ErrorKind::InvalidData, "malformed sock_diag reply");
    loop {
        let length = word(rest, 0).ok_or_else(malformed)? as usize;
        let body = rest.get(HEADER_BYTES..length).ok_or_else(malformed)?;
        if half_word(rest, 4).is_some_and(|kind| [libc::NLMSG_DONE, libc::NLMSG_ERROR].contains(&kind.into())) {
            return match word(body, 0).map(|code| code.cast_signed().saturating_neg()) {
                Some(libc::ENOENT) => Err(io::Error::new(io::ErrorKind::Unsupported, NO_MODULE)),
                Some(code @ 1..) => Err(io::Error::from_raw_os_error(code)),
                _ => Ok(ControlFlow::Break(())),
            };
        }
        if visit(connection(body).ok_or_else(malformed)?).is_break() {
            return Ok(ControlFlow::Break(()));
        }
        match rest.get(length.next_multiple_of(4)..) {
            None | Some([]) => return Ok(ControlFlow::Continue(())),
            Some(next) => rest = next,
        }
    }
}

fn request(domain: Domain, with_measures: bool) -> [u8; HEADER_BYTES + REQUEST_BYTES] {
    let mut request = [0; HEADER_BYTES + REQUEST_BYTES];
    request[..4].copy_from_slice(&((HEADER_BYTES + REQUEST_BYTES) as u32).to_ne_bytes());
    request[4..6].copy_from_slice(&SOCK_DIAG_BY_FAMILY.to_ne_bytes());
    request[6..8].copy_from_slice(&((libc::NLM_F_REQUEST | libc::NLM_F_DUMP) as u16).to_ne_bytes());
    let extensions = u8::from(with_measures) << (INET_DIAG_INFO - 1);
    let body = &mut request[HEADER_BYTES..];
    body[..3].copy_from_slice(&[libc::c_int::from(domain) as u8, libc::IPPROTO_TCP as u8, extensions]);
    body[4..8].copy_from_slice(&(1_u32 << TCP_ESTABLISHED).to_ne_bytes());
    request
}

fn connection(message: &[u8]) -> Option<Connection> {
    let local_port = u16::from_be_bytes(bytes(message, 4)?);
    let peer = match libc::c_int::from(*message.first()?) {
        libc::AF_INET => IpAddr::from(bytes::<4>(message, 24)?),
        _ => IpAddr::from(bytes::<16>(message, 24)?).to_canonical(),
    };
    Some(Connection { local_port, peer, path: tcp_info(message.get(MESSAGE_BYTES..)?).and_then(measures) })
}

fn tcp_info(mut attributes: &[u8]) -> Option<&[u8]> {
    loop {
        let length = usize::from(half_word(attributes, 0)?);
        let value = attributes.get(ATTRIBUTE_BYTES..length)?;
        if half_word(attributes, 2)? == INET_DIAG_INFO {
            return Some(value);
        }
        attributes = attributes.get(length.next_multiple_of(4)..)?;
    }
}

/// Reads `tcpi_min_rtt`, `tcpi_last_data_sent`, `tcpi_data_segs_out` and `tcpi_total_retrans`.
fn measures(info: &[u8]) -> Option<PathMeasures> {
    Some(PathMeasures {
        round_trip: Duration::from_micros(word(info, 148).filter(|&least| least != u32::MAX)?.into()),
        since_last_send: Duration::from_millis(word(info, 44)?.into()),
        sent: word(info, 156)?,
        retransmitted: word(info, 100)?,
    })
}

fn word(data: &[u8], offset: usize) -> Option<u32> {
    bytes(data, offset).map(u32::from_ne_bytes)
}

fn half_word(data: &[u8], offset: usize) -> Option<u16> {
    bytes(data, offset).map(u16::from_ne_bytes)
}

fn bytes<const N: usize>(data: &[u8], offset: usize) -> Option<[u8; N]> {
    data.get(offset..)?.first_chunk().copied()
}

#[cfg(test)]
mod tests {
    use std::io::Write;
    use std::net::{TcpListener, TcpStream};

    use super::*;

    #[test]
    fn kernel_tells_of_a_connection_and_the_segments_sent_on_it() {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let address = listener.local_addr().unwrap();
        let mut client = TcpStream::connect(address).unwrap();
        let (mut server, _) = listener.accept().unwrap();
        server.set_nodelay(true).unwrap();
        for _ in 0..3 {
            server.write_all(b"x").unwrap();
            client.read_exact(&mut [0]).unwrap();
        }
        let mut found = Vec::new();
        let collect = |connection: Connection| {
            found.extend((connection.local_port == address.port()).then_some(connection));
            ControlFlow::Continue(())
        };
        visit_connections(Domain::IPV4, true, collect).unwrap();
        let [Connection { peer, path: Some(path), .. }] = found[..] else { panic!("{found:?}") };
        assert_eq!((peer, path.sent - path.retransmitted), (address.ip(), 3));
    }

    #[test]
    fn kernel_without_the_module_is_named_as_the_cause() {
        // A dump that cannot start ends at once, with the error in its last message.
        let kind = (libc::NLMSG_DONE as u16).to_ne_bytes();
        let done = [&20_u32.to_ne_bytes()[..], &kind, &[0; 10], &(-libc::ENOENT).to_ne_bytes()].concat();
        let error = visit_datagram(&done, &mut |_| ControlFlow::Continue(())).unwrap_err();
        assert!(error.to_string().contains("tcp_diag"), "{error}");
    }
}
