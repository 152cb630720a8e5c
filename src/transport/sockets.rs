//! Every listening socket of the process: those that it was given, until a listener claims them, and those in use,
//! so that they can be given on.

use std::io::{self, ErrorKind};
use std::mem::MaybeUninit;
use std::net::SocketAddr;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd, RawFd};
use std::thread;
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};
use socket2::{SockRef, Socket, Type};

/// A worker empties a full receive buffer many times over in this time.
const EMPTYING: Duration = Duration::from_secs(1);

/// What a socket carries.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Purpose {
    Udp,
    Tcp,
    Tls,
    Https,
    Quic,
    Http,
    Redirect,
    /// Of another release.
    #[serde(other)]
    Unknown,
}

/// What the kernel cannot tell about a socket.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct Label {
    pub purpose: Purpose,
    /// The config left the port to the kernel.
    pub is_any_port: bool,
    /// systemd holds it too, so it outlives this process.
    pub is_activated: bool,
}

#[derive(Debug, Default)]
pub struct Sockets {
    given: Vec<Held>,
    in_use: Vec<Held>,
    /// The numbers under which the claimed ones were given.
    claimed: Vec<RawFd>,
}

#[derive(Debug)]
pub(super) struct Held {
    pub socket: Socket,
    pub address: SocketAddr,
    pub is_activated: bool,
    /// `None` as it comes from systemd.
    purpose: Option<Purpose>,
    is_any_port: bool,
    kind: Type,
}

#[derive(Debug, thiserror::Error)]
pub enum GivenSocketError {
    #[error(
        "descriptor {0} is neither a UDP socket nor a listening TCP socket; in a socket unit, give ListenDatagram= and \
         ListenStream= an address and a port, and leave Accept= off"
    )]
    Unfit(RawFd),
    #[error(
        "systemd passed a {protocol} socket on {address}, where the config has no listener; make the socket unit and \
         the config name the same addresses, and restart both units"
    )]
    Unnamed { address: SocketAddr, protocol: &'static str },
}

impl Purpose {
    pub fn name(self) -> &'static str {
        match self {
            Self::Udp => "UDP",
            Self::Tcp => "TCP",
            Self::Tls => "TLS",
            Self::Https => "HTTPS",
            Self::Quic => "QUIC",
            Self::Http => "HTTP",
            Self::Redirect => "redirects",
            Self::Unknown => "unknown",
        }
    }

    fn kind(self) -> Type {
        if matches!(self, Self::Udp | Self::Quic) { Type::DGRAM } else { Type::STREAM }
    }
}

impl Sockets {
    /// `label` is `None` for a socket from systemd.
    pub fn give(&mut self, descriptor: OwnedFd, label: Option<Label>) -> Result<(), GivenSocketError> {
        let socket = Socket::from(descriptor);
        let kind = socket.r#type().ok().filter(|&kind| kind == Type::DGRAM || socket.is_listener().unwrap_or(false));
        let address = socket.local_addr().ok().and_then(|it| it.as_socket()).filter(|it| it.port() != 0);
        let (kind, address) = kind.zip(address).ok_or(GivenSocketError::Unfit(socket.as_raw_fd()))?;
        self.given.push(Held {
            socket,
            address,
            kind,
            purpose: label.map(|label| label.purpose),
            is_any_port: label.is_some_and(|label| label.is_any_port),
            is_activated: label.is_none_or(|label| label.is_activated),
        });
        Ok(())
    }

    /// Closes the given sockets that no listener has claimed. One of systemd's would stay open with nobody to read it.
    pub fn close_unclaimed(&mut self) -> Result<(), GivenSocketError> {
        let Some(held) = self.given.drain(..).find(|held| held.is_activated) else { return Ok(()) };
        let protocol = if held.kind == Type::DGRAM { "UDP" } else { "TCP" };
        Err(GivenSocketError::Unnamed { address: held.address, protocol })
    }

    pub fn claimed(&self) -> &[RawFd] {
        &self.claimed
    }

    pub fn in_use(&self) -> impl Iterator<Item = (BorrowedFd<'_>, Label)> {
        self.in_use.iter().filter_map(|&Held { ref socket, purpose, is_any_port, is_activated, .. }| {
            Some((socket.as_fd(), Label { purpose: purpose?, is_any_port, is_activated }))
        })
    }

    /// For when another process has `taken` some of those in use. Returns once the workers, which must still be
    /// running, have emptied the other UDP sockets for good.
    pub fn release(self, taken: &[RawFd]) {
        let is_left = |held: &&Held| held.purpose == Some(Purpose::Udp) && !taken.contains(&held.socket.as_raw_fd());
        let left: Vec<_> = self.in_use.iter().filter(is_left).collect();
        // A socket that is connected, here to itself, keeps its queue, while the kernel gives new datagrams to the
        // others on its port.
        for held in &left {
            if let Err(error) = held.socket.connect(&held.address.into()) {
                tracing::debug!(address = %held.address, %error, "cannot turn queries away from a socket");
            }
        }
        let peek = libc::MSG_PEEK | libc::MSG_DONTWAIT;
        let has_queue = |held: &&Held| held.socket.recv_with_flags(&mut [MaybeUninit::uninit()], peek).is_ok();
        let begun = Instant::now();
        while left.iter().any(has_queue) && begun.elapsed() < EMPTYING {
            thread::sleep(Duration::from_millis(1));
        }
    }

    /// Takes a given socket for the listener that the config puts at `named`.
    pub(super) fn claim(&mut self, purpose: Purpose, named: SocketAddr) -> Option<Held> {
        let position = self.given.iter().position(|held| {
            let is_there = match named.port() {
                0 => held.is_any_port && held.address.ip() == named.ip(),
                _ => held.address == named,
            };
            is_there && held.kind == purpose.kind() && held.purpose.is_none_or(|former| former == purpose)
        })?;
        let held = self.given.remove(position);
        self.claimed.push(held.socket.as_raw_fd());
        Some(held)
    }

    pub(super) fn note(&mut self, socket: &impl AsFd, label: Label) -> io::Result<()> {
        let socket = SockRef::from(socket).try_clone()?;
        let address = socket.local_addr()?.as_socket().ok_or(ErrorKind::Unsupported)?;
        let Label { purpose, is_any_port, is_activated } = label;
        let kind = purpose.kind();
        self.in_use.push(Held { socket, address, is_activated, purpose: Some(purpose), is_any_port, kind });
        Ok(())
    }

    /// Puts a better cause in place of "address in use" where a given socket is what is in the way.
    pub(super) fn blame(&self, purpose: Purpose, named: SocketAddr, cause: io::Error) -> io::Error {
        let overlaps = |held: &&Held| {
            let (one, other) = (held.address.ip(), named.ip());
            let shares_address = one == other || one.is_unspecified() || other.is_unspecified();
            held.kind == purpose.kind() && held.address.port() == named.port() && shares_address
        };
        match self.given.iter().find(overlaps).filter(|_| cause.kind() == ErrorKind::AddrInUse) {
            Some(Held { address, is_activated: true, .. }) => io::Error::other(format!(
                "it overlaps {address}, which systemd passed; write the address alike in the socket unit and the config"
            )),
            Some(Held { address, .. }) => io::Error::other(format!(
                "it overlaps {address} of the running router; this change needs a restart, not an upgrade"
            )),
            None => cause,
        }
    }
}
