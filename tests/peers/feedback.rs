//! The whole feedback loop: clients resolve and download from nginx, agents report its load, and the router steers.

use std::net::{IpAddr, SocketAddr, TcpStream};
use std::ops::RangeInclusive;
use std::thread;
use std::time::{Duration, Instant};

use crate::support::{Folder, Process, Router, free_port, request, tool, usher, wait_until, wait_within};

/// In requests a second, which is what the agents report. Queries are fewer, as clients keep their answers.
const CAPACITY: f64 = 100.0;
const SETTLED: RangeInclusive<f64> = 0.75 * CAPACITY..=CAPACITY;

/// Each client downloads once a second.
const CALM_CLIENTS: u32 = 50;
const SURGE_CLIENTS: u32 = 150;

/// Long enough that the luck of the draw is a few percent of a window's load.
const WINDOW_SECONDS: u32 = 5;

/// A loop that swings would leave the band within this many windows.
const STEADY_WINDOWS: usize = 4;

/// It also bounds the load that a failing test makes.
const PHASE_LIMIT: Duration = Duration::from_secs(180);

const FILE_BYTES: usize = 20_000;

const CONFIG: &str = "threads = 1
[map]
networks = ['networks.csv']
[allocation]
interval = '1s'
[service.web]
names = ['a{serial}.cdn.example']
ttl = '2s'
[cluster.fra]
location = [50.11, 8.68]
capacity = 100
servers = [{ name = 'fra-1', ipv4 = '127.0.1.1' }, { name = 'fra-2', ipv4 = '127.0.1.2' }]
[cluster.ams]
location = [52.37, 4.90]
capacity = 300
servers = [{ name = 'ams-1', ipv4 = '127.0.2.1' }]
";

const SERVERS: [(&str, &str, [u8; 4]); 3] =
    [("fra", "fra-1", [127, 0, 1, 1]), ("fra", "fra-2", [127, 0, 1, 2]), ("ams", "ams-1", [127, 0, 2, 1])];

#[test]
fn cluster_offered_half_again_its_capacity_settles_within_it_and_takes_the_traffic_back() {
    let folder = Folder::with_config(CONFIG);
    folder.write("networks.csv", "198.51.100.0/24,50.00,8.27\n");
    let (router, port) = (Router::start(folder), free_port());
    let _edges = SERVERS.map(|(cluster, name, address)| Edge::start(&router, cluster, name, (address, port).into()));
    wait_until("both clusters' reports", || router.metrics().values("usher_cluster_load", &[]).len() == 2);
    let mut clients = Clients { router: &router, port, answers: vec![None; SURGE_CLIENTS as usize] };

    assert_eq!(clients.download(CALM_CLIENTS).ams, 0.0);

    let mut steady = 0;
    wait_within(PHASE_LIMIT, "a steady load within Frankfurt's capacity", || {
        let Served { fra, ams } = clients.download(SURGE_CLIENTS);
        // A window in which a busy machine held the clients back shows nothing.
        let was_offered = fra + ams >= 0.95 * f64::from(SURGE_CLIENTS);
        steady = if was_offered && SETTLED.contains(&fra) { steady + 1 } else { 0 };
        (steady == STEADY_WINDOWS).then_some(())
    });

    wait_within(PHASE_LIMIT, "the return to Frankfurt", || (clients.download(CALM_CLIENTS).ams == 0.0).then_some(()));
}

/// An nginx and the agent that watches it.
struct Edge {
    _agent: Process,
    _nginx: Process,
    _folder: Folder,
}

impl Edge {
    fn start(router: &Router, cluster: &str, name: &str, address: SocketAddr) -> Self {
        let folder = Folder::empty();
        folder.write("file", vec![b'x'; FILE_BYTES]);
        let temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map(|it| format!("{it}_temp_path {it};"));
        let config = format!(
            "daemon off; master_process off; pid nginx.pid; events {{}}
            http {{
                access_log off; {}
                server {{ listen {address}; root .; add_header Cluster {cluster}; location = /status {{ stub_status; }} }}
            }}",
            temporary.concat()
        );
        let config = folder.write("nginx.conf", config);
        let nginx = Process::start(tool("nginx").args(["-e", "stderr", "-p"]).arg(folder.path()).arg("-c").arg(config));
        wait_until("nginx", || TcpStream::connect(address).is_ok());

        let token = folder.write("token", router.folder.run(&["token", cluster]).success());
        let mut agent = usher();
        agent.args(["agent", "--cluster", cluster, "--server", name, "--interval", "1s", "--token-file"]).arg(token);
        agent.args(["--no-passive-rtt", "--router", &format!("http://{}", router.http)]);
        agent.args(["--load", &format!("nginx-requests:http://{address}/status")]);
        Self { _agent: Process::start(&mut agent), _nginx: nginx, _folder: folder }
    }
}

/// All in Mainz, each behind a resolver of its own.
struct Clients<'a> {
    router: &'a Router,
    port: u16,
    /// By client: an address, and when it expires.
    answers: Vec<Option<(IpAddr, Instant)>>,
}

/// Whole downloads a second.
#[derive(Debug, Default)]
struct Served {
    fra: f64,
    ams: f64,
}

impl Clients<'_> {
    /// The first `count` clients download for one window, evenly spaced.
    fn download(&mut self, count: u32) -> Served {
        let (start, mut served) = (Instant::now(), Served::default());
        for turn in 1..=count * WINDOW_SECONDS {
            thread::sleep((Duration::from_secs(turn.into()) / count).saturating_sub(start.elapsed()));
            let edge = SocketAddr::new(self.resolve(turn % count), self.port);
            let response = request(edge, "GET", "/file", &[], b"");
            assert_eq!((response.status, response.body.len()), (200, FILE_BYTES));
            *(if response.header("Cluster") == Some("fra") { &mut served.fra } else { &mut served.ams }) += 1.0;
        }
        let seconds = start.elapsed().as_secs_f64();
        let served = Served { fra: served.fra / seconds, ams: served.ams / seconds };
        println!("{count} offered: {served:.0?}");
        served
    }

    fn resolve(&mut self, client: u32) -> IpAddr {
        let answer = &mut self.answers[client as usize];
        if let Some((address, _)) = answer.filter(|&(_, expiry)| Instant::now() < expiry) {
            return address;
        }
        let reply = self.router.resolve(&format!("a{}.cdn.example", client + 1), "198.51.100.0/24");
        // Clients that began together would otherwise ask again together for ever.
        let kept = Duration::from_secs(reply.message.answers[0].ttl.into()).mul_f64(0.5 + fastrand::f64());
        answer.insert((reply.addresses()[0], Instant::now() + kept)).0
    }
}
