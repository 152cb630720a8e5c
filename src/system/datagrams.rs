//! Receives a batch of datagrams in one system call, and sends their replies in another.

use std::mem::{self, offset_of};
use std::net::{IpAddr, Ipv6Addr, UdpSocket};
use std::os::fd::AsRawFd;
use std::{io, ptr};

/// Enough to make the cost of entering the kernel negligible, while the first query of a full batch still waits only
/// about a tenth of a millisecond for the last.
pub const BATCH_SIZE: usize = 32;

/// The buffers of one worker: room for datagrams of `RECEIVE` bytes and replies of `REPLY` bytes.
pub struct Datagrams<const RECEIVE: usize, const REPLY: usize> {
    slots: Vec<Slot<RECEIVE, REPLY>>,
    received: usize,
    // These two hold pointers, which are written anew before each call and never followed after it.
    headers: [libc::mmsghdr; BATCH_SIZE],
    vectors: [libc::iovec; BATCH_SIZE],
}

/// The small fields come first, so that they and a usual query share a few cache lines.
#[repr(C, align(64))]
struct Slot<const RECEIVE: usize, const REPLY: usize> {
    /// Also holds the shorter `sockaddr_in`.
    peer: libc::sockaddr_in6,
    peer_length: libc::socklen_t,
    destination: Destination,
    destination_length: usize,
    length: usize,
    received: [u8; RECEIVE],
    reply: [u8; REPLY],
}

/// The one control message that a socket may be set to deliver: the address that a datagram was sent to.
#[repr(C)]
struct Destination {
    header: libc::cmsghdr,
    data: [u8; size_of::<libc::in6_pktinfo>().next_multiple_of(size_of::<usize>())],
}

impl<const RECEIVE: usize, const REPLY: usize> Datagrams<RECEIVE, REPLY> {
    pub fn new() -> Self {
        // SAFETY: all three types hold only integers and raw pointers, for which zero is a valid value.
        unsafe {
            let slots = (0..BATCH_SIZE).map(|_| mem::zeroed()).collect();
            Self { slots, received: 0, headers: mem::zeroed(), vectors: mem::zeroed() }
        }
    }

    /// Waits for one datagram, then takes those queued behind it. One longer than `RECEIVE` is cut short.
    pub fn receive(&mut self, socket: &UdpSocket) -> io::Result<()> {
        self.received = 0;
        for ((slot, header), vector) in self.slots.iter_mut().zip(&mut self.headers).zip(&mut self.vectors) {
            *vector = libc::iovec { iov_base: slot.received.as_mut_ptr().cast(), iov_len: RECEIVE };
            slot.describe(header, vector, size_of::<libc::sockaddr_in6>() as _, size_of::<Destination>());
        }
        let headers = self.headers.as_mut_ptr();
        // SAFETY: each of the `BATCH_SIZE` headers was just pointed at buffers of the stated lengths in `self`, which
        // is borrowed exclusively for the call. Any bytes are valid in those buffers.
        let count = unsafe {
            libc::recvmmsg(socket.as_raw_fd(), headers, BATCH_SIZE as _, libc::MSG_WAITFORONE as _, ptr::null_mut())
        };
        self.received = usize::try_from(count).map_err(|_| io::Error::last_os_error())?;
        for (slot, header) in self.slots.iter_mut().zip(&self.headers).take(self.received) {
            slot.length = header.msg_len as usize;
            slot.peer_length = header.msg_hdr.msg_namelen;
            slot.destination_length = header.msg_hdr.msg_controllen as _;
        }
        Ok(())
    }

    /// Each received datagram, with its sender and the buffer for its reply.
    pub fn iter_mut(&mut self) -> impl Iterator<Item = (&[u8], IpAddr, &mut [u8])> {
        self.slots[..self.received].iter_mut().map(|slot| {
            let peer = slot.peer_address();
            (&slot.received[..slot.length], peer, &mut slot.reply[..])
        })
    }

    /// Sends the replies that have a length, each from the address that was asked. Returns how many the kernel
    /// refused. It never waits: a full queue towards one peer must not stop the answers to others.
    pub fn reply(&mut self, socket: &UdpSocket, lengths: &[Option<usize>]) -> usize {
        let replies = self.slots[..self.received].iter_mut().zip(lengths);
        let replies = replies.filter_map(|(slot, length)| Some((slot, (*length)?)));
        let mut count = 0;
        for (((slot, length), header), vector) in replies.zip(&mut self.headers).zip(&mut self.vectors) {
            if slot.destination_length > 0 {
                slot.destination.leave_interface_to_routing();
            }
            *vector = libc::iovec { iov_base: slot.reply.as_mut_ptr().cast(), iov_len: length.min(REPLY) };
            slot.describe(header, vector, slot.peer_length, slot.destination_length);
            count += 1;
        }

        let mut failed = 0;
        let mut rest = &mut self.headers[..count];
        while !rest.is_empty() {
            // SAFETY: each header in `rest` was just pointed at buffers in `self`, with lengths that lie within them.
            let sent = unsafe {
                libc::sendmmsg(socket.as_raw_fd(), rest.as_mut_ptr(), rest.len() as _, libc::MSG_DONTWAIT as _)
            };
            // The call stops at the first failure, and reports it only if nothing went before.
            failed += usize::from(sent < 1);
            rest = &mut rest[sent.max(1) as usize..];
        }
        failed
    }
}

impl<const RECEIVE: usize, const REPLY: usize> Slot<RECEIVE, REPLY> {
    fn describe(
        &mut self,
        header: &mut libc::mmsghdr,
        vector: &mut libc::iovec,
        peer_length: libc::socklen_t,
        destination_length: usize,
    ) {
        let message = &mut header.msg_hdr;
        message.msg_name = (&raw mut self.peer).cast();
        message.msg_namelen = peer_length;
        message.msg_iov = vector;
        message.msg_iovlen = 1;
        message.msg_control = (&raw mut self.destination).cast();
        message.msg_controllen = destination_length as _;
        message.msg_flags = 0;
    }

    fn peer_address(&self) -> IpAddr {
        const { assert!(offset_of!(libc::sockaddr_in, sin_addr) == offset_of!(libc::sockaddr_in6, sin6_flowinfo)) };
        match libc::c_int::from(self.peer.sin6_family) {
            libc::AF_INET => IpAddr::from(self.peer.sin6_flowinfo.to_ne_bytes()),
            _ => Ipv6Addr::from(self.peer.sin6_addr.s6_addr).to_canonical(),
        }
    }
}

impl Destination {
    /// The way back need not be the way in. Only a link-local source is tied to its interface.
    fn leave_interface_to_routing(&mut self) {
        let is_link_local = |octets: &[u8; 16]| Ipv6Addr::from(*octets).is_unicast_link_local();
        let interface = match self.header.cmsg_level {
            libc::IPPROTO_IP => offset_of!(libc::in_pktinfo, ipi_ifindex),
            _ if self.data.first_chunk().is_some_and(is_link_local) => return,
            _ => offset_of!(libc::in6_pktinfo, ipi6_ifindex),
        };
        self.data[interface..][..size_of::<libc::c_int>()].fill(0);
    }
}
