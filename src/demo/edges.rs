//! Stand-in edge servers: real HTTP on loopback, which the router probes, clients fetch from and agents watch.

use std::future::IntoFuture;
use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use anyhow::Context;
use axum::http::StatusCode;
use axum::routing::get;
use tokio::net::TcpListener;
use tokio::task::JoinSet;

use super::world::{self, SERVERS, SITES};

/// A port that is free on the first address is rarely taken on another, and hardly ever five times running.
const ATTEMPTS: usize = 5;

/// The counter on each edge's `/metrics`.
pub const METRIC: &str = "edge_requests_total";

/// They stop listening when this is dropped.
pub struct Edges {
    pub port: u16,
    /// By site.
    is_failing: Arc<[AtomicBool; SITES.len()]>,
    servers: JoinSet<io::Result<()>>,
}

impl Edges {
    /// They share one free port, as a check has only one.
    pub async fn start() -> anyhow::Result<Self> {
        let mut started = Self::start_once().await;
        for _ in 1..ATTEMPTS {
            if started.is_err() {
                started = Self::start_once().await;
            }
        }
        started
    }

    /// Every server of a failing site answers 503. The router is not told: its probes have to find out.
    pub fn set_failing(&self, site: usize, is_failing: bool) {
        self.is_failing[site].store(is_failing, Ordering::Relaxed);
    }

    async fn start_once() -> anyhow::Result<Self> {
        let mut edges = Self { port: 0, is_failing: Arc::default(), servers: JoinSet::new() };
        for site in 0..SITES.len() {
            for number in 1..=SERVERS {
                let address = world::server(site, number);
                let listener = TcpListener::bind((address, edges.port)).await;
                let listener = listener.with_context(|| format!("cannot start an edge at {address}:{}", edges.port))?;
                edges.port = listener.local_addr()?.port();
                let pages = pages(site, number, Arc::clone(&edges.is_failing));
                edges.servers.spawn(axum::serve(listener, pages).into_future());
            }
        }
        Ok(edges)
    }
}

/// Probes and the agent's own requests are not load.
fn pages(site: usize, number: u8, is_failing: Arc<[AtomicBool; SITES.len()]>) -> axum::Router {
    let page = move || page(site, number, is_failing[site].load(Ordering::Relaxed));
    let (health, requests) = (page.clone(), Arc::new(AtomicU64::new(0)));
    let counted = Arc::clone(&requests);
    let metrics = async move || format!("# TYPE {METRIC} counter\n{METRIC} {}\n", counted.load(Ordering::Relaxed));
    let routes = axum::Router::new().route("/healthz", get(async move || health())).route("/metrics", get(metrics));
    routes.fallback(async move || {
        requests.fetch_add(1, Ordering::Relaxed);
        page()
    })
}

fn page(site: usize, number: u8, is_failing: bool) -> (StatusCode, String) {
    let server = format!("{}-{number} in {}", SITES[site].name, SITES[site].city);
    if is_failing {
        (StatusCode::SERVICE_UNAVAILABLE, format!("{server} is down\n"))
    } else {
        (StatusCode::OK, format!("Hello from {server}\n"))
    }
}
