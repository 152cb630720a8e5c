//! A running `usher serve`.

use std::net::SocketAddr;
use std::time::Duration;

use hickory_proto::rr::RecordType;

use super::dns::{Question, Reply};
use super::folder::{Folder, usher};
use super::http::{Response, request};
use super::metrics::Metrics;
use super::process::Process;
use super::wait::wait_until;

/// An unoptimised build may have a city database of 14 million networks to load first.
const START_LIMIT: Duration = Duration::from_secs(600);

pub struct Router {
    /// The first DNS listener.
    pub dns: SocketAddr,
    pub http: SocketAddr,
    // Before `folder`, so that the process ends before its files go.
    pub process: Process,
    pub folder: Folder,
}

impl Router {
    /// Starts on [`Folder::with_config`], and waits until it is ready.
    pub fn with_config(config: &str) -> Self {
        Self::start(Folder::with_config(config))
    }

    /// Starts on the folder's `usher.toml`, and waits until it is ready.
    pub fn start(folder: Folder) -> Self {
        Self::start_unready(folder).ready()
    }

    /// Waits only until it listens.
    pub fn start_unready(folder: Folder) -> Self {
        let config = folder.path().join("usher.toml");
        Self::start_with(folder, &["serve", "-c", config.to_str().unwrap()])
    }

    /// Runs a command that serves, in the folder, and waits only until it listens.
    pub fn start_with(folder: Folder, arguments: &[&str]) -> Self {
        let process = Process::start(usher().args(arguments).current_dir(folder.path()));
        Self::listening(folder, process)
    }

    /// Waits until a process that serves the folder listens.
    pub fn listening(folder: Folder, mut process: Process) -> Self {
        let dns = first_address(&process.wait_for_log_within(START_LIMIT, "listening for DNS address="));
        let http = first_address(&process.wait_for_log_within(START_LIMIT, "listening for HTTP address="));
        Self { dns, http, process, folder }
    }

    pub fn ready(mut self) -> Self {
        wait_until("/readyz", || {
            assert!(self.process.is_running(), "the router ended before it was ready");
            self.get("/readyz").status == 200
        });
        self
    }

    /// Every DNS listener.
    pub fn dns_listeners(&self) -> Vec<SocketAddr> {
        self.process.log().split("listening for DNS address=").skip(1).map(first_address).collect()
    }

    /// Asks over UDP for the A records of `name`, on behalf of `subnet`.
    pub fn resolve(&self, name: &str, subnet: &str) -> Reply {
        Question::a(name).subnet(subnet).udp(self.dns)
    }

    /// The admin token that the router generated.
    pub fn token(&self) -> String {
        self.folder.read("state/admin.token").trim().to_owned()
    }

    /// Reads without a token.
    pub fn get(&self, path: &str) -> Response {
        request(self.http, "GET", path, &[], b"")
    }

    /// Posts JSON with the admin token.
    pub fn post(&self, path: &str, body: &str) -> Response {
        let authorization = format!("Bearer {}", self.token());
        let headers = [("Authorization", authorization.as_str()), ("Content-Type", "application/json")];
        request(self.http, "POST", path, &headers, body.as_bytes())
    }

    /// What `usher token` prints for the cluster.
    pub fn cluster_token(&self, cluster: &str) -> String {
        self.folder.run(&["token", cluster]).success().trim().to_owned()
    }

    /// What `usher acme token` prints.
    pub fn acme_token(&self) -> String {
        self.folder.run(&["acme", "token"]).success().trim().to_owned()
    }

    /// The texts at `_acme-challenge.DOMAIN`, sorted. They must fit a UDP reply.
    pub fn challenges(&self, domain: &str) -> Vec<String> {
        let reply = Question::new(&format!("_acme-challenge.{domain}"), RecordType::TXT).edns(1232).udp(self.dns);
        let mut texts: Vec<_> = reply.message.answers.iter().map(|record| record.data.to_string()).collect();
        texts.sort();
        texts
    }

    pub fn send(&self, token: &str, method: &str, path: &str, body: &str) -> Response {
        request(self.http, method, path, &[("Authorization", &format!("Bearer {token}"))], body.as_bytes())
    }

    pub fn metrics(&self) -> Metrics {
        let response = self.get("/metrics");
        assert_eq!(response.status, 200, "{response:?}");
        Metrics(response.body)
    }

    /// Sends SIGTERM, expects a clean end, and hands back the files for another start.
    pub fn stop(mut self) -> Folder {
        self.process.signal("TERM");
        assert_eq!(self.process.wait().code(), Some(0));
        self.folder
    }
}

fn first_address(text: &str) -> SocketAddr {
    let word = text.split_whitespace().next().unwrap_or_default();
    word.parse().unwrap_or_else(|_| panic!("the log gives {word:?} as an address"))
}
