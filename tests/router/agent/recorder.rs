//! A stand-in router that accepts everything, and keeps what it was sent.

use std::net::SocketAddr;
use std::sync::{Arc, Mutex};

use axum::http::{Method, Uri};
use serde_json::Value;
use tokio::net::TcpListener;
use tokio::runtime::{Builder, Runtime};

use crate::support::wait_for;

pub struct Recorder {
    pub address: SocketAddr,
    /// Such as `POST /api/v1/reports`, with the body.
    requests: Arc<Mutex<Vec<(String, Value)>>>,
    _runtime: Runtime,
}

impl Recorder {
    pub fn start() -> Self {
        let runtime = Builder::new_multi_thread().worker_threads(1).enable_all().build().unwrap();
        let listener = runtime.block_on(TcpListener::bind("127.0.0.1:0")).unwrap();
        let address = listener.local_addr().unwrap();
        let requests = Arc::new(Mutex::new(Vec::new()));
        let kept = Arc::clone(&requests);
        let record = async move |method: Method, uri: Uri, body: String| {
            kept.lock().unwrap().push((format!("{method} {uri}"), serde_json::from_str(&body).unwrap_or_default()));
            r#"{"expires_in_seconds": 0.3}"#
        };
        runtime.spawn(async { axum::serve(listener, axum::Router::new().fallback(record)).await });
        Self { address, requests, _runtime: runtime }
    }

    pub fn bodies(&self, request: &str) -> Vec<Value> {
        let requests = self.requests.lock().unwrap();
        requests.iter().filter(|(line, _)| line == request).map(|(_, body)| body.clone()).collect()
    }

    /// Waits until the latest report is as wanted.
    #[track_caller]
    pub fn report(&self, is_wanted: impl Fn(&Value) -> bool) -> Value {
        wait_for("a report", || self.bodies("POST /api/v1/reports").pop().filter(&is_wanted))
    }
}
