//! Receives many datagrams in one system call; and the bare echo, which does nothing else but send them back.

use std::array;
use std::io::{IoSlice, IoSliceMut};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, UdpSocket};
use std::os::fd::AsRawFd;
use std::thread;

use nix::sys::socket::{MsgFlags, MultiHeaders, SockaddrStorage, recvmmsg, sendmmsg};

pub const BATCH: usize = 32;
/// Above every query and reply of the benchmark.
const DATAGRAM: usize = 512;
/// What two address records add to a query.
const ANSWER_BYTES: usize = 32;

pub struct Batch {
    headers: MultiHeaders<SockaddrStorage>,
    buffers: [[u8; DATAGRAM]; BATCH],
    lengths: [usize; BATCH],
    senders: [Option<SockaddrStorage>; BATCH],
}

impl Batch {
    pub fn new() -> Self {
        let headers = MultiHeaders::preallocate(BATCH, None);
        Self { headers, buffers: [[0; DATAGRAM]; BATCH], lengths: [0; BATCH], senders: [None; BATCH] }
    }

    /// The datagrams that are waiting.
    pub fn poll(&mut self, socket: &UdpSocket) -> impl Iterator<Item = &[u8]> {
        let count = self.receive(socket, MsgFlags::MSG_DONTWAIT);
        self.buffers.iter().zip(self.lengths).take(count).map(|(buffer, length)| &buffer[..length])
    }

    fn receive(&mut self, socket: &UdpSocket, flags: MsgFlags) -> usize {
        let mut slices = self.buffers.each_mut().map(|buffer| [IoSliceMut::new(buffer)]);
        let Ok(received) = recvmmsg(socket.as_raw_fd(), &mut self.headers, &mut slices, flags, None) else { return 0 };
        let keep = |(index, message): (usize, nix::sys::socket::RecvMsg<_>)| {
            (self.lengths[index], self.senders[index]) = (message.bytes, message.address);
        };
        received.enumerate().map(keep).count()
    }
}

/// Runs until it is killed.
pub fn echo(port: u16) {
    thread::scope(|scope| {
        for address in [IpAddr::from(Ipv4Addr::LOCALHOST), Ipv6Addr::LOCALHOST.into()] {
            let socket = UdpSocket::bind((address, port)).expect("the port is free");
            scope.spawn(move || echo_on(&socket));
        }
    });
}

fn echo_on(socket: &UdpSocket) {
    let mut batch = Batch::new();
    let mut headers = MultiHeaders::preallocate(BATCH, None);
    loop {
        let count = batch.receive(socket, MsgFlags::MSG_WAITFORONE);
        let replies: [_; BATCH] =
            array::from_fn(|index| [IoSlice::new(&batch.buffers[index][..batch.lengths[index] + ANSWER_BYTES])]);
        let (replies, receivers) = (&replies[..count], &batch.senders[..count]);
        sendmmsg(socket.as_raw_fd(), &mut headers, replies, receivers, [], MsgFlags::empty()).ok();
    }
}
