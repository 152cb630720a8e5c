//! `usher agent`: reports an edge server's load, health and round trips.

use std::collections::HashSet;
use std::net::IpAddr;
use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, ensure};
use reqwest::Url;
use tracing::level_filters::LevelFilter;

use super::signals::Signals;
use super::{client, logging, times};
use crate::agent::{self, Announcement, Check, Options, Source, TOKEN_VARIABLE};
use crate::config::Prefix;
use crate::fetch;
use crate::state::Token;

/// Routers take a report that is a minute old as stale, so one may be lost even at the longest.
const INTERVALS: RangeInclusive<Duration> = Duration::from_millis(100)..=Duration::from_secs(30);
/// From what a test wants to what the quietest site does.
const LONG_TIMES: RangeInclusive<Duration> = Duration::from_millis(100)..=Duration::from_secs(3600);

/// Report an edge server's load, health and round trips to routers
///
/// It runs on each server, or once beside a cluster's load balancer. The token comes from --token-file or $USHER_TOKEN.
#[derive(Debug, clap::Args)]
pub struct Agent {
    /// A router's HTTP listener, such as https://ns1.example.net:9353; repeat it for each router
    #[arg(long = "router", env = "USHER_ROUTERS", hide_env_values = true, value_name = "URL", required = true)]
    #[arg(value_delimiter = ',', value_parser = fetch::parse_url)]
    routers: Vec<Url>,
    /// The cluster's name in the routers' config
    #[arg(long, env = "USHER_CLUSTER", value_name = "NAME", value_parser = parse_name)]
    cluster: String,
    /// This server's name [default: speak for the whole cluster]
    #[arg(long, env = "USHER_SERVER", value_name = "NAME", value_parser = parse_name)]
    server: Option<String>,
    /// Holds what `usher token CLUSTER` prints
    #[arg(long, env = "USHER_TOKEN_FILE", value_name = "FILE")]
    token_file: Option<PathBuf>,
    /// The authorities that vouch for the routers, in PEM [default: the system's]
    #[arg(long, env = "USHER_CA_FILE", value_name = "FILE")]
    ca_file: Option<PathBuf>,
    /// How often to measure load, run the checks and report
    #[arg(long, value_name = "TIME", default_value = "1s", value_parser = times::within(INTERVALS))]
    interval: Duration,
    /// The TCP ports that clients connect to, for round trips and connections
    #[arg(long = "port", value_name = "PORT", default_value = "80,443", value_delimiter = ',')]
    #[arg(value_parser = clap::value_parser!(u16).range(1..))]
    ports: Vec<u16>,

    /// interface[:NAMES], cpu, connections[:PORTS], nginx:URL, nginx-requests:URL, prometheus:URL#METRIC,
    /// command:COMMAND or command-counter:COMMAND; a factor may come first, as in 8*prometheus:...
    #[arg(long, help_heading = "Load", value_name = "SOURCE", default_value = "interface")]
    load: Source,
    /// Report no total load
    #[arg(long, help_heading = "Load", conflicts_with = "load")]
    no_load: bool,
    /// The load of one class, in the same unit; repeat it for each class
    #[arg(long = "class-load", help_heading = "Load", value_name = "CLASS=SOURCE", value_parser = parse_class_load)]
    class_loads: Vec<(String, Source)>,
    /// Report zero once a metric's or a command's counter has stood still this long [default: report nothing]
    #[arg(long, help_heading = "Load", value_name = "TIME", value_parser = times::within(LONG_TIMES))]
    idle_after: Option<Duration>,

    /// Take the server out while this fails: a URL, tcp:HOST:PORT or command:COMMAND; may be repeated
    #[arg(long = "check", help_heading = "Health", value_name = "CHECK")]
    checks: Vec<Check>,
    /// Take the server out while this file exists
    #[arg(long, help_heading = "Health", value_name = "FILE")]
    drain_file: Option<PathBuf>,

    /// Announce the server at this address, for as long as the agent runs; one for each family
    #[arg(long, help_heading = "Joining", value_name = "ADDRESS", value_delimiter = ',', requires = "server")]
    join: Vec<IpAddr>,
    /// The announced server's weight [default: the router's]
    #[arg(long, help_heading = "Joining", requires = "join", value_parser = parse_weight)]
    weight: Option<f64>,
    /// The announced server's pool [default: the router's]
    #[arg(long, help_heading = "Joining", value_name = "NAME", requires = "join", value_parser = parse_name)]
    pool: Option<String>,

    /// Do not report the round trips of clients' connections
    #[arg(long, help_heading = "Round trips")]
    no_passive_rtt: bool,
    /// How often to report round trips
    #[arg(long, help_heading = "Round trips", value_name = "TIME", default_value = "10s")]
    #[arg(value_parser = times::within(LONG_TIMES))]
    rtt_interval: Duration,
    /// Ping the addresses that routers name, if they lie in one of these prefixes [default: ping nothing]
    #[arg(long, help_heading = "Round trips", value_name = "PREFIX", value_delimiter = ',')]
    ping_allow: Vec<Prefix>,
    /// The most pings a second
    #[arg(long, help_heading = "Round trips", value_name = "COUNT", default_value_t = 10, requires = "ping_allow")]
    #[arg(value_parser = clap::value_parser!(u32).range(1..=100))]
    ping_rate: u32,
}

impl Agent {
    pub fn run(self) -> anyhow::Result<()> {
        logging::start(LevelFilter::INFO);
        let options = self.options()?;
        for url in options.routers.iter().filter(|url| url.scheme() == "http" && !is_loopback(url)) {
            tracing::warn!("the token goes to {} unencrypted; use https://", fetch::shown(url));
        }
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let result = runtime.block_on(async {
            let mut signals = Signals::catch().context("cannot catch signals")?;
            agent::run(options, async { tracing::info!("stopping on {}", signals.stop().await) }).await
        });
        // A name lookup that hangs must not hold up the exit.
        runtime.shutdown_background();
        result
    }

    fn options(mut self) -> anyhow::Result<Options> {
        let (token, announcement) = (self.token()?, self.announcement()?);
        let mut classes = HashSet::new();
        for (class, _) in &self.class_loads {
            ensure!(classes.insert(class), "--class-load names {class} twice");
        }
        let has_login = |url: &Url| !url.username().is_empty() || url.password().is_some();
        ensure!(!self.routers.iter().any(has_login), "--router takes no user name or password; the token is the login");
        self.routers.sort();
        self.routers.dedup();
        Ok(Options {
            ca_file: self.ca_file,
            server: self.server,
            announcement,
            interval: self.interval,
            load: (!self.no_load).then_some(self.load),
            class_loads: self.class_loads,
            idle_after: self.idle_after,
            ports: self.ports,
            checks: self.checks,
            drain_file: self.drain_file,
            has_passive_round_trips: !self.no_passive_rtt,
            round_trip_interval: self.rtt_interval,
            ping_allow: self.ping_allow,
            pings_per_second: self.ping_rate,
            ..Options::new(self.routers, token, self.cluster)
        })
    }

    fn token(&self) -> anyhow::Result<Token> {
        client::given_token(self.token_file.as_deref())?.with_context(|| {
            let cluster = &self.cluster;
            format!(
                "no token: give --token-file or set ${TOKEN_VARIABLE}; `usher token {cluster}` on a router prints it"
            )
        })
    }

    fn announcement(&self) -> anyhow::Result<Option<Announcement>> {
        let mut announcement = Announcement { weight: self.weight, pool: self.pool.clone(), ..Announcement::default() };
        for address in &self.join {
            let is_first = match address.to_canonical() {
                IpAddr::V4(address) => announcement.ipv4.replace(address).is_none(),
                IpAddr::V6(address) => announcement.ipv6.replace(address).is_none(),
            };
            ensure!(is_first, "--join takes at most one IPv4 and one IPv6 address");
        }
        Ok((!self.join.is_empty()).then_some(announcement))
    }
}

fn is_loopback(url: &Url) -> bool {
    let host = url.host_str().unwrap_or_default().trim_matches(['[', ']']);
    host == "localhost" || host.parse().is_ok_and(|address: IpAddr| address.is_loopback())
}

/// Which names exist is for the router to say. These could not even be put in a URL's path.
fn parse_name(text: &str) -> Result<String, &'static str> {
    if matches!(text.trim(), "" | "." | "..") { Err("expected a name") } else { Ok(text.trim().to_owned()) }
}

fn parse_class_load(text: &str) -> Result<(String, Source), String> {
    let parts = text.split_once('=').filter(|(class, _)| !class.contains(':'));
    let (class, source) = parts.ok_or("expected a class and its source, such as video=interface:eth1")?;
    Ok((parse_name(class)?, source.parse()?))
}

fn parse_weight(text: &str) -> Result<f64, &'static str> {
    text.parse().ok().filter(|weight: &f64| weight.is_finite() && *weight > 0.0).ok_or("expected a number above 0")
}
