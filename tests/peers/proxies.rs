//! Behind dnsdist and HAProxy, each client gets the cluster that is nearest to itself.

use std::net::{Ipv4Addr, SocketAddr, TcpStream};

use crate::support::{Finished, Folder, Process, Router, dig_from, free_port, tool, wait_until};

const CONFIG: &str = "proxy_protocol_from = ['127.0.0.1']
[map]
networks = ['networks.csv']
[service.web]
names = ['www.cdn.example']
[cluster.fra]
location = [50.11, 8.68]
servers = ['192.0.2.1']
[cluster.nyc]
location = [40.71, -74.01]
servers = ['192.0.2.2']
";

/// Clients ask from loopback addresses that the map puts in Mainz and in Boston.
const NETWORKS: &str = "127.0.1.0/24,50.00,8.27\n127.0.2.0/24,42.36,-71.06\n";
const CLIENTS: [(&str, &str); 2] = [("127.0.1.7", "192.0.2.1"), ("127.0.2.7", "192.0.2.2")];

#[test]
fn dnsdist_passes_its_health_check_and_names_clients_over_udp_and_tcp() {
    let (router, front) = (router(), free_address());
    // An empty suffix turns off dnsdist's look-up of its own security status.
    let config = format!(
        "setSecurityPollSuffix('')
        setLocal('{front}')
        newServer({{address = '{}', useProxyProtocol = true, checkName = 'cdn.example.', checkType = 'SOA',
            mustResolve = true}})
        addAction(AllRule(), SetProxyProtocolValuesAction({{['224'] = 'a value that usher skips'}}))",
        router.dns
    );
    let config = router.folder.write("dnsdist.conf", config);
    let dnsdist = Process::start(tool("dnsdist").args(["--supervised", "--disable-syslog", "-C"]).arg(config));
    wait_until("dnsdist's health check", || (dnsdist.output() + &dnsdist.log()).contains("as 'up'"));
    assert_clients_are_steered(&router, front, "+notcp");
    assert_clients_are_steered(&router, front, "+tcp");
}

#[test]
fn haproxy_names_clients_over_tcp() {
    let (router, front) = (router(), free_address());
    let config = format!(
        "listen dns
            mode tcp
            bind {front}
            timeout connect 1m
            timeout client 1m
            timeout server 1m
            server usher {} send-proxy-v2 proxy-v2-options crc32c check\n",
        router.dns
    );
    let _haproxy = Process::start(tool("haproxy").args(["-db", "-f"]).arg(router.folder.write("haproxy.cfg", config)));
    assert_clients_are_steered(&router, front, "+tcp");
}

fn router() -> Router {
    let folder = Folder::with_config(CONFIG);
    folder.write("networks.csv", NETWORKS);
    Router::start(folder)
}

fn free_address() -> SocketAddr {
    (Ipv4Addr::LOCALHOST, free_port()).into()
}

fn assert_clients_are_steered(router: &Router, front: SocketAddr, transport: &str) {
    wait_until("the proxy's listener", || TcpStream::connect(front).is_ok());
    for (client, server) in CLIENTS {
        let mut dig = dig_from(client, front);
        let output = Finished::run(dig.args(["www.cdn.example", transport, "+short"])).success();
        assert_eq!(output.trim(), server, "{client} {transport}");
    }
    assert_eq!(router.metrics().sum("usher_dns_proxy_header_errors_total", &[]), 0.0);
}
