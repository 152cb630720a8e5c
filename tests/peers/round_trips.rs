//! Real agents, over links with real delay, move a client to the cluster that is faster though farther.
//!
//! The test runs itself again in a network namespace of its own, which holds the client and the router. Each edge has
//! another. No link leads out of them.

use std::collections::VecDeque;
use std::fs;
use std::io::{Read, Write};
use std::net::{IpAddr, Ipv4Addr, TcpStream};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use crate::support::{Folder, PATIENCE, Process, Router, ZONE, in_a_namespace, ip, tool, wait_until};

const CLIENT: &str = "198.18.7.1";
const SUBNET: &str = "198.18.7.0/24";
const NAME: &str = "www.cdn.example";
const LIFETIME: Duration = Duration::from_secs(10);

/// The client is in Mainz, 30 km from fra and 350 km from ams.
const CONFIG: &str = "
http.listen = '0.0.0.0:0'
dns.listen = ['127.0.0.1:0']
zone = [{ name = 'cdn.example', file = 'cdn.example.zone' }]
map = { networks = ['networks.csv'], latency_expiry = '10s' }
allocation.interval = '200ms'
service.web.names = ['www.cdn.example']
cluster.fra = { location = [50.11, 8.68], servers = ['198.18.1.2'] }
cluster.ams = { location = [52.37, 4.90], servers = ['198.18.2.2'] }
";

const NGINX: &str = "daemon off; master_process off; user root root; pid nginx.pid; events {}
http {
    access_log off; client_body_temp_path .; proxy_temp_path .; fastcgi_temp_path .; uwsgi_temp_path .; scgi_temp_path .;
    server { listen 80; return 200 'the end'; }
}";

#[test]
fn client_moves_to_the_faster_cluster_and_stays() {
    in_a_namespace("round_trips::client_moves_to_the_faster_cluster_and_stays", move_and_stay);
}

fn move_and_stay() {
    ip(tool("ip"), &format!("address add {CLIENT} dev lo"));
    let (fra, ams) = (Site::new("fra", 1, 60), Site::new("ams", 2, 5));

    let folder = Folder::empty();
    folder.write("usher.toml", CONFIG);
    folder.write("cdn.example.zone", ZONE);
    folder.write("networks.csv", "198.18.0.0/16,50.00,8.27\n");
    let mut router = Router::start_unready(folder);
    router.http.set_ip(Ipv4Addr::LOCALHOST.into());
    let router = router.ready();
    let mut client = Client { router: &router, connections: VecDeque::new() };
    let measurements = || router.metrics().sum("usher_latency_measurements", &[]);

    // Slow as it is, one measurement alone is no reason to leave.
    let passive = fra.agent(&router, &[]);
    wait_until("fra's measurement of the client's connections", || {
        assert_eq!(client.download(), fra.address);
        measurements() == 1.0
    });
    (0..5).for_each(|_| assert_eq!(client.download(), fra.address));

    let _active = ams.agent(&router, &["--ping-allow", SUBNET]);
    wait_until("the move to ams", || client.download() == ams.address);
    assert_eq!(router.resolve(NAME, SUBNET).scope(), Some(24));
    assert_eq!(router.resolve(NAME, "198.18.6.0/24").addresses(), [fra.address]);

    drop(passive);
    let moved = Instant::now();
    wait_until("the lifetime of fra's last measurement to pass", || {
        assert_eq!(client.download(), ams.address);
        moved.elapsed() > LIFETIME * 3 / 2
    });
}

struct Client<'a> {
    router: &'a Router,
    /// Kept open for a while, as a browser's are.
    connections: VecDeque<TcpStream>,
}

impl Client<'_> {
    /// Resolves, downloads, and says from where.
    fn download(&mut self) -> IpAddr {
        let edge = self.router.resolve(NAME, SUBNET).addresses()[0];
        let mut connection = TcpStream::connect_timeout(&(edge, 80).into(), PATIENCE).unwrap();
        connection.set_read_timeout(Some(PATIENCE)).unwrap();
        connection.write_all(b"GET / HTTP/1.1\r\nHost: www.cdn.example\r\n\r\n").unwrap();
        let mut reply = Vec::new();
        while !reply.ends_with(b"the end") {
            let mut byte = [0];
            connection.read_exact(&mut byte).unwrap();
            reply.extend(byte);
        }
        self.connections.push_front(connection);
        self.connections.truncate(20);
        edge
    }
}

/// An nginx in a namespace of its own, behind a link that delays each packet.
struct Site {
    name: &'static str,
    address: IpAddr,
    nginx: Process,
    _link: [Console; 2],
    _folder: Folder,
}

impl Site {
    fn new(name: &'static str, third: u8, one_way_ms: u32) -> Self {
        let folder = Folder::empty();
        folder.write("nginx.conf", NGINX);
        let mut nginx = tool("unshare");
        nginx.arg("--net").arg(tool("nginx").get_program()).args(["-e", "stderr", "-c", "nginx.conf", "-p"]);
        let nginx = Process::start(nginx.arg(folder.path()));
        wait_until("nginx", || folder.path().join("nginx.pid").exists());

        let (near, far, socket) = (format!("to-{name}"), format!("at-{name}"), folder.path().join("switch"));
        let switch = Console::start(tool("vde_switch").args(["--hub", "--tap", &near, "--sock"]).arg(&socket));
        let exists = |link: &str| fs::read_to_string("/proc/self/net/dev").unwrap().contains(link);
        wait_until("the switch", || exists(&near) && socket.join("ctl").exists());
        let mut delay_line = tool("wirefilter");
        delay_line.args(["-v", &format!("{}:tap://{far}", socket.display()), "-d", &one_way_ms.to_string()]);
        let address = IpAddr::from([198, 18, third, 2]);
        let site = Self { name, address, nginx, _link: [Console::start(&mut delay_line), switch], _folder: folder };
        wait_until("the delay line", || exists(&far));

        ip(tool("ip"), &format!("link set {far} netns {}", site.nginx.id()));
        ip(tool("ip"), &format!("link set {near} up"));
        ip(tool("ip"), &format!("route add {address} dev {near} src {CLIENT}"));
        let inside = || site.run(tool("ip").get_program().to_str().unwrap());
        ip(inside(), &format!("address add {address} dev {far}"));
        ip(inside(), &format!("link set {far} up"));
        ip(inside(), &format!("route add {CLIENT} dev {far}"));
        site
    }

    fn run(&self, program: &str) -> Command {
        let mut command = tool("nsenter");
        command.args(["--net", "--target", &self.nginx.id().to_string(), program]);
        command
    }

    fn agent(&self, router: &Router, more: &[&str]) -> Process {
        let mut agent = self.run(env!("CARGO_BIN_EXE_usher"));
        agent.env("USHER_TOKEN", router.folder.run(&["token", self.name]).success().trim());
        agent.args(["agent", "--router", &format!("http://{CLIENT}:{}", router.http.port()), "--cluster", self.name]);
        Process::start(agent.args(["--load", "connections", "--rtt-interval", "1s"]).args(more))
    }
}

/// A program that would end if its input did.
struct Console(Child);

impl Console {
    fn start(command: &mut Command) -> Self {
        Self(command.stdin(Stdio::piped()).stdout(Stdio::null()).spawn().unwrap())
    }
}

impl Drop for Console {
    fn drop(&mut self) {
        self.0.kill().and_then(|()| self.0.wait()).ok();
    }
}
