//! Opens the sockets, apart from serving them, so that a taken port is found before the slow work of loading.

use std::io::{self, ErrorKind};
use std::net::{SocketAddr, TcpListener, UdpSocket};
use std::num::NonZero;
use std::thread;

use socket2::{Domain, Socket, Type};

use super::proxies::Proxies;
use crate::{config, system};

/// Holds several thousand queries: tens of milliseconds of full load, should a worker lose its core.
const UDP_BUFFER_BYTES: libc::c_int = 4 << 20;

/// One largest reply. Left to grow, the buffer of each client that never reads would take megabytes.
const TCP_SEND_BUFFER_BYTES: usize = 64 << 10;

/// Linux's default for `net.core.somaxconn`, which caps it.
const TCP_BACKLOG: libc::c_int = 4096;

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
    pub(super) tcp: Vec<TcpListener>,
    pub(super) limits: config::Tcp,
    pub(super) proxies: Proxies,
}

#[derive(Debug, thiserror::Error)]
#[error("cannot listen on {address} ({protocol}): {cause}{}", self.advice())]
pub struct BindError {
    pub(super) address: SocketAddr,
    pub(super) protocol: &'static str,
    pub(super) cause: io::Error,
}

impl Listeners {
    pub fn bind(dns: &config::Dns) -> Result<Self, BindError> {
        let limits = fit_limits(dns.tcp, system::raise_descriptor_limit());
        let workers = dns.threads.unwrap_or_else(|| thread::available_parallelism().map_or(1, NonZero::get));
        let proxies = Proxies::new(&dns.proxies);
        let mut listeners = Self { addresses: Vec::new(), udp: Vec::new(), tcp: Vec::new(), limits, proxies };
        for &(mut address) in &dns.listen {
            address.set_ip(address.ip().to_canonical());
            let mut attempts = if address.port() == 0 { FREE_PORT_ATTEMPTS } else { 1 };
            while let Err(error) = listeners.add(address, workers) {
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

    fn add(&mut self, address: SocketAddr, workers: usize) -> Result<(), BindError> {
        let (tcp, bound) = bind_tcp(address).map_err(|cause| BindError { address, protocol: "TCP", cause })?;
        self.udp.extend(bind_udp(bound, workers).map_err(|cause| BindError { address, protocol: "UDP", cause })?);
        self.tcp.push(tcp);
        self.addresses.push(bound);
        Ok(())
    }
}

impl BindError {
    fn advice(&self) -> String {
        let key = match self.protocol {
            "UDP" | "TCP" => "dns.listen".to_owned(),
            other => format!("dns.encrypted.{}", other.to_lowercase()),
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

/// Leaves half of the descriptors to probes, files and the API, however many clients connect.
fn fit_limits(limits: config::Tcp, descriptors: usize) -> config::Tcp {
    let max_connections = limits.max_connections.min(descriptors / 2);
    if max_connections < limits.max_connections {
        tracing::warn!(
            "a limit of {descriptors} open files allows {max_connections} TCP connections, not {}; raise it with \
             `LimitNOFILE=` or `ulimit -n`",
            limits.max_connections
        );
    }
    config::Tcp { max_connections, ..limits }
}

pub(super) fn bind_tcp(address: SocketAddr) -> io::Result<(TcpListener, SocketAddr)> {
    let socket = open(address, Type::STREAM)?;
    // A restart must not wait for old connections to leave TIME_WAIT. A live listener still refuses us.
    socket.set_reuse_address(true)?;
    // Accepted connections inherit these two.
    socket.set_tcp_nodelay(true)?;
    socket.set_send_buffer_size(TCP_SEND_BUFFER_BYTES)?;
    socket.set_nonblocking(true)?;
    socket.bind(&address.into())?;
    socket.listen(TCP_BACKLOG)?;
    let listener = TcpListener::from(socket);
    let bound = listener.local_addr()?;
    Ok((listener, bound))
}

pub(super) fn bind_udp(address: SocketAddr, workers: usize) -> io::Result<Vec<UdpSocket>> {
    let domain = Domain::for_address(address);
    let bind = |worker| {
        let socket = open(address, Type::DGRAM)?;
        system::enlarge_buffers(&socket, UDP_BUFFER_BYTES)?;
        if let Err(error) = system::ignore_path_mtu(&socket, domain) {
            // Sandboxes that imitate Linux may lack the option, and answers are right without it.
            tracing::debug!(%address, %error, "cannot turn off path MTU discovery");
        }
        if address.ip().is_unspecified() {
            system::report_destination(&socket, domain)?;
        }
        // The first socket offers to share its port only once it has it. Otherwise it would silently join the
        // sockets of another server, and each would get some of the queries.
        socket.set_reuse_port(worker > 0)?;
        socket.bind(&address.into())?;
        socket.set_reuse_port(workers > 1)?;
        Ok(socket.into())
    };
    (0..workers).map(bind).collect()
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
        let text = BindError { address: ([127, 0, 0, 1], 53).into(), protocol: "TCP", cause }.to_string();
        assert!(text.contains("127.0.0.1:53") && text.contains("CAP_NET_BIND_SERVICE"), "{text}");
    }

    #[test]
    fn connections_never_take_more_than_half_of_the_descriptors() {
        let limits = config::Tcp { max_connections: 900, max_connections_per_client: 9, idle_timeout: Duration::MAX };
        assert_eq!(fit_limits(limits, 1024).max_connections, 512);
        assert_eq!(fit_limits(limits, 4096).max_connections, 900);
    }
}
