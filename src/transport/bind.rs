//! Opens the sockets, apart from serving them, so that a taken port is found before the slow work of loading.

use std::io::{self, ErrorKind};
use std::net::{SocketAddr, TcpListener, UdpSocket};
use std::num::NonZero;
use std::thread;

use socket2::{Domain, SockRef, Socket, Type};

use super::proxies::Proxies;
use super::sockets::{Label, Purpose, Sockets};
use crate::{config, system};

/// Holds several thousand queries: tens of milliseconds of full load, should a worker lose its core.
const UDP_BUFFER_BYTES: libc::c_int = 4 << 20;

/// One largest reply. Left to grow, the buffer of each client that never reads would take megabytes.
const TCP_SEND_BUFFER_BYTES: usize = 64 << 10;

/// Linux's default for `net.core.somaxconn`, which caps it.
const TCP_BACKLOG: libc::c_int = 4096;

/// Half of the descriptors are left to probes, files and the API, however many clients connect.
const DESCRIPTOR_PARTS: usize = 2;

/// The free TCP port that the kernel picks for port 0 is now and then taken for UDP.
const FREE_PORT_ATTEMPTS: usize = 16;

/// The first port that needs no privilege, unless the machine is set otherwise.
const FIRST_UNPRIVILEGED_PORT: u16 = 1024;

/// Bound sockets that nothing reads yet. An IPv6 address, `::` included, takes IPv6 only.
#[derive(Debug)]
pub struct Listeners {
    pub(super) addresses: Vec<SocketAddr>,
    /// One for each worker of each address.
    pub(super) udp: Vec<UdpSocket>,
    /// For each worker that an address has gained, the position in `udp` of a socket of that address.
    gained: Vec<usize>,
    pub(super) tcp: Vec<TcpListener>,
    pub(super) limits: config::Tcp,
    pub(super) proxies: Proxies,
}

#[derive(Debug, thiserror::Error)]
#[error("cannot listen on {address} ({}): {cause}{}", purpose.name(), self.advice())]
pub struct BindError {
    address: SocketAddr,
    purpose: Purpose,
    cause: io::Error,
}

impl Listeners {
    /// Uses the given `sockets` where they fit, and notes there all that it uses.
    pub fn bind(dns: &config::Dns, sockets: &mut Sockets) -> Result<Self, BindError> {
        let limits = fit_limits(dns.tcp, "TCP", DESCRIPTOR_PARTS, system::raise_descriptor_limit());
        let workers = dns.threads.unwrap_or_else(|| thread::available_parallelism().map_or(1, NonZero::get));
        let proxies = Proxies::new(&dns.proxies);
        let mut listeners =
            Self { addresses: Vec::new(), udp: Vec::new(), gained: Vec::new(), tcp: Vec::new(), limits, proxies };
        for &(mut address) in &dns.listen {
            address.set_ip(address.ip().to_canonical());
            let mut attempts = if address.port() == 0 { FREE_PORT_ATTEMPTS } else { 1 };
            while let Err(error) = listeners.add(address, workers, sockets) {
                attempts -= 1;
                if attempts == 0 || error.cause.kind() != ErrorKind::AddrInUse {
                    return Err(error);
                }
            }
        }
        Ok(listeners)
    }

    /// The addresses in the config's order, with the real port in place of 0.
    pub fn addresses(&self) -> &[SocketAddr] {
        &self.addresses
    }

    /// Gives a socket to each worker that a given address has gained. The kernel sends queries there at once, so it is
    /// left to the last moment before they are served.
    pub fn widen(&mut self, sockets: &mut Sockets) -> io::Result<()> {
        for position in std::mem::take(&mut self.gained) {
            SockRef::from(&self.udp[position]).set_reuse_port(true)?;
            let socket = bind_udp(self.udp[position].local_addr()?, true)?;
            sockets.note(&socket, Label { purpose: Purpose::Udp, is_any_port: false, is_activated: false })?;
            self.udp.push(socket.into());
        }
        Ok(())
    }

    fn add(&mut self, address: SocketAddr, workers: usize, sockets: &mut Sockets) -> Result<(), BindError> {
        let failed = |purpose| move |cause| BindError { address, purpose, cause };
        let (tcp, label) = find_tcp(Purpose::Tcp, address, sockets).map_err(failed(Purpose::Tcp))?;
        let bound = tcp.local_addr().map_err(failed(Purpose::Tcp))?;
        self.add_udp(bound, workers, sockets).map_err(failed(Purpose::Udp))?;
        sockets.note(&tcp, label).map_err(failed(Purpose::Tcp))?;
        self.tcp.push(tcp);
        self.addresses.push(bound);
        Ok(())
    }

    fn add_udp(&mut self, address: SocketAddr, workers: usize, sockets: &mut Sockets) -> io::Result<()> {
        let first = self.udp.len();
        let (mut is_given, mut is_activated) = (false, false);
        // Each of systemd's sockets needs a reader, however few workers the config wants.
        while (is_activated || self.udp.len() - first < workers)
            && let Some(held) = sockets.claim(Purpose::Udp, address)
        {
            (is_given, is_activated) = (true, held.is_activated);
            held.socket.set_nonblocking(false)?;
            tune_udp(&held.socket, address)?;
            sockets.note(&held.socket, Label { purpose: Purpose::Udp, is_any_port: false, is_activated })?;
            self.udp.push(held.socket.into());
        }
        for worker in self.udp.len() - first..workers {
            if is_activated {
                // Only sockets of one user can share a port, so the workers share systemd's.
                self.udp.push(self.udp[first].try_clone()?);
            } else if is_given {
                self.gained.push(first);
            } else {
                // The first socket offers to share its port only once it has it. Otherwise it would silently join the
                // sockets of another server, and each would get some of the queries.
                let socket = bind_udp(address, worker > 0).map_err(|it| sockets.blame(Purpose::Udp, address, it))?;
                socket.set_reuse_port(workers > 1)?;
                sockets.note(&socket, Label { purpose: Purpose::Udp, is_any_port: false, is_activated })?;
                self.udp.push(socket.into());
            }
        }
        Ok(())
    }
}

/// A TCP listener at `address`: one of the given `sockets`, or else a new one.
pub fn listen(purpose: Purpose, address: SocketAddr, sockets: &mut Sockets) -> Result<TcpListener, BindError> {
    let listener = find_tcp(purpose, address, sockets).and_then(|(it, label)| sockets.note(&it, label).map(|()| it));
    listener.map_err(|cause| BindError { address, purpose, cause })
}

pub(super) fn listen_for_quic(address: SocketAddr, sockets: &mut Sockets) -> Result<UdpSocket, BindError> {
    let purpose = Purpose::Quic;
    let found = match sockets.claim(purpose, address) {
        Some(held) => tune_udp(&held.socket, address).map(|()| (held.socket, held.is_activated)),
        None => bind_udp(address, false).map(|it| (it, false)).map_err(|cause| sockets.blame(purpose, address, cause)),
    };
    let socket = found.and_then(|(socket, is_activated)| {
        sockets.note(&socket, Label { purpose, is_any_port: address.port() == 0, is_activated })?;
        Ok(socket.into())
    });
    socket.map_err(|cause| BindError { address, purpose, cause })
}

impl BindError {
    fn advice(&self) -> String {
        let key = match self.purpose {
            Purpose::Udp | Purpose::Tcp => "dns.listen".to_owned(),
            Purpose::Http => "http.listen".to_owned(),
            Purpose::Redirect => "redirect.listen".to_owned(),
            other => format!("dns.encrypted.{}", other.name().to_lowercase()),
        };
        match self.cause.kind() {
            ErrorKind::AddrInUse => {
                format!("; stop the program that holds it (`ss -lntup` names it), or change `{key}`")
            }
            ErrorKind::PermissionDenied if self.address.port() < FIRST_UNPRIVILEGED_PORT => {
                "; this port needs CAP_NET_BIND_SERVICE: set `AmbientCapabilities=CAP_NET_BIND_SERVICE` in the systemd \
                 unit, or run `setcap cap_net_bind_service=+ep` on the binary"
                    .to_owned()
            }
            ErrorKind::AddrNotAvailable => {
                format!("; no interface of this machine has that address, so change `{key}`")
            }
            _ => String::new(),
        }
    }
}

/// Lets connections of this `kind` take at most one of so many `parts` of the descriptors.
pub(super) fn fit_limits(limits: config::Tcp, kind: &str, parts: usize, descriptors: usize) -> config::Tcp {
    let max_connections = limits.max_connections.min(descriptors / parts);
    if max_connections < limits.max_connections {
        tracing::warn!(
            "a limit of {descriptors} open files allows {max_connections} {kind} connections, not {}; raise it \
             with `LimitNOFILE=` or `ulimit -n`",
            limits.max_connections
        );
    }
    config::Tcp { max_connections, ..limits }
}

fn find_tcp(purpose: Purpose, address: SocketAddr, sockets: &mut Sockets) -> io::Result<(TcpListener, Label)> {
    let (socket, is_activated) = match sockets.claim(purpose, address) {
        Some(held) => (held.socket, held.is_activated),
        None => (bind_tcp(address, purpose).map_err(|cause| sockets.blame(purpose, address, cause))?, false),
    };
    // Accepted connections inherit these two. The API's replies are far larger than any of DNS.
    socket.set_tcp_nodelay(true)?;
    if purpose != Purpose::Http {
        socket.set_send_buffer_size(TCP_SEND_BUFFER_BYTES)?;
    }
    socket.set_nonblocking(true)?;
    socket.listen(TCP_BACKLOG)?;
    Ok((socket.into(), Label { purpose, is_any_port: address.port() == 0, is_activated }))
}

fn bind_tcp(address: SocketAddr, purpose: Purpose) -> io::Result<Socket> {
    // HTTP has a single address, so its `::` takes IPv4 too where the machine allows.
    let socket = match purpose {
        Purpose::Http => Socket::new(Domain::for_address(address), Type::STREAM, None)?,
        _ => open(address, Type::STREAM)?,
    };
    // A restart must not wait for old connections to leave TIME_WAIT. A live listener still refuses us.
    socket.set_reuse_address(true)?;
    socket.bind(&address.into())?;
    Ok(socket)
}

fn bind_udp(address: SocketAddr, joins_others: bool) -> io::Result<Socket> {
    let socket = open(address, Type::DGRAM)?;
    tune_udp(&socket, address)?;
    socket.set_reuse_port(joins_others)?;
    socket.bind(&address.into())?;
    Ok(socket)
}

fn tune_udp(socket: &Socket, address: SocketAddr) -> io::Result<()> {
    let domain = Domain::for_address(address);
    // systemd may have granted more than this process could ask for.
    if socket.recv_buffer_size()? < UDP_BUFFER_BYTES as usize {
        system::enlarge_buffers(socket, UDP_BUFFER_BYTES)?;
    }
    if let Err(error) = system::ignore_path_mtu(socket, domain) {
        // Sandboxes that imitate Linux may lack the option, and answers are right without it.
        tracing::debug!(%address, %error, "cannot turn off path MTU discovery");
    }
    if address.ip().is_unspecified() {
        system::report_destination(socket, domain)?;
    }
    Ok(())
}

fn open(address: SocketAddr, kind: Type) -> io::Result<Socket> {
    let socket = Socket::new(Domain::for_address(address), kind, None)?;
    if address.is_ipv6() {
        // Lets `0.0.0.0` and `::` be listed side by side, whatever `net.ipv6.bindv6only` says.
        socket.set_only_v6(true)?;
    }
    Ok(socket)
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[test]
    fn refused_port_53_names_the_capability() {
        let cause = io::Error::from_raw_os_error(libc::EACCES);
        let text = BindError { address: ([127, 0, 0, 1], 53).into(), purpose: Purpose::Tcp, cause }.to_string();
        assert!(text.contains("127.0.0.1:53") && text.contains("CAP_NET_BIND_SERVICE"), "{text}");
    }

    #[test]
    fn connections_never_take_more_than_half_of_the_descriptors() {
        let limits = config::Tcp { max_connections: 900, max_connections_per_client: 9, idle_timeout: Duration::MAX };
        assert_eq!(fit_limits(limits, "TCP", DESCRIPTOR_PARTS, 1024).max_connections, 512);
        assert_eq!(fit_limits(limits, "TCP", DESCRIPTOR_PARTS, 4096).max_connections, 900);
    }
}
