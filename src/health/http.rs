//! Sends one GET, and judges the response. It knows no proxies and follows no redirects.

use std::future::poll_fn;
use std::net::SocketAddr;
use std::pin::Pin;
use std::time::Instant;

use hyper::body::{Body, Incoming};
use hyper::header::{CONNECTION, HOST, USER_AGENT};
use hyper::http::uri::Authority;
use hyper::{Request, Response};
use tokio::net::TcpStream;

use super::connection::{Connection, MAX_READ_BYTES};
use super::failure::Failure;
use super::keeping::Keeper;
use super::tls::{SystemRoots, Tls};
use crate::config::HttpProbe;
use crate::input::Diagnostic;

/// Lets operators tell probes from clients in their access logs.
const AGENT: &str = concat!("usher/", env!("CARGO_PKG_VERSION"));

pub(super) struct HttpProber {
    settings: HttpProbe,
    tls: Option<Tls>,
}

impl HttpProber {
    pub(super) fn new(check: &str, settings: &HttpProbe, system_roots: &mut SystemRoots) -> Result<Self, Diagnostic> {
        let fault = |key, error: &dyn std::error::Error| {
            Diagnostic::error(format!("check {check:?} has a `{key}` that HTTP cannot carry: {error}"))
        };
        settings.path.parse::<hyper::Uri>().map_err(|error| fault("path", &error))?;
        let authority = settings.host.as_deref().map(str::parse::<Authority>).transpose();
        let authority = authority.map_err(|error| fault("host", &error))?;
        let host = authority.as_ref().map(Authority::host);
        let tls = settings.tls.as_ref().map(|tls| Tls::new(check, tls, host, system_roots)).transpose()?;
        Ok(Self { settings: settings.clone(), tls })
    }

    pub(super) fn port(&self) -> u16 {
        self.settings.port
    }

    pub(super) fn is_encrypted(&self) -> bool {
        self.tls.is_some()
    }

    /// `connect` runs even if a kept connection carries the request, since that can outlive its listener.
    pub(super) async fn probe(
        &self,
        address: SocketAddr,
        connect: impl Future<Output = Result<TcpStream, Failure>>,
        keeper: Option<&Keeper>,
    ) -> Result<(), Failure> {
        let now = Instant::now();
        let kept = keeper.and_then(|keeper| Some((keeper, keeper.take(now)?)));
        let stream = connect.await?;
        // The server may have closed a kept connection, so only a failure on a new one counts.
        if let Some((keeper, (mut connection, lease))) = kept
            && self.get(address, &mut connection, true).await.is_ok()
        {
            keeper.keep(connection, lease);
            return Ok(());
        }
        // The request follows the last message of a TLS handshake, and must not wait for that to be acknowledged.
        stream.set_nodelay(true).map_err(|error| Failure::during("cannot connect", &error))?;
        let mut connection = match &self.tls {
            // Boxed so that other probes do not carry the kilobytes of a handshake.
            Some(tls) => Box::pin(async { Connection::new(tls.connect(address.ip(), stream).await?).await }).await?,
            None => Connection::new(stream).await?,
        };
        let leased = keeper.and_then(|keeper| Some((keeper, keeper.lease(now)?)));
        self.get(address, &mut connection, leased.is_some()).await?;
        if let Some((keeper, lease)) = leased {
            keeper.keep(connection, lease);
        }
        Ok(())
    }

    async fn get(&self, address: SocketAddr, connection: &mut Connection, keeps: bool) -> Result<(), Failure> {
        let request = Request::get(&self.settings.path)
            .header(HOST, self.host(address))
            .header(USER_AGENT, AGENT)
            .header(CONNECTION, if keeps { "keep-alive" } else { "close" })
            .body(String::new())
            .map_err(|error| Failure::during("cannot form the request", &error))?;
        connection.exchange(request, |response| self.judge(response)).await
    }

    fn host(&self, address: SocketAddr) -> String {
        let usual_port = if self.tls.is_some() { 443 } else { 80 };
        match (&self.settings.host, address) {
            (Some(host), _) => host.clone(),
            (None, _) if address.port() != usual_port => address.to_string(),
            (None, SocketAddr::V4(address)) => address.ip().to_string(),
            (None, SocketAddr::V6(address)) => format!("[{}]", address.ip()),
        }
    }

    async fn judge(&self, response: Response<Incoming>) -> Result<(), Failure> {
        let status = response.status().as_u16();
        if !self.settings.status.iter().any(|range| range.contains(&status)) {
            return Err(Failure::new(&format!("HTTP status {status}")));
        }
        match self.settings.body.as_deref() {
            None | Some("") => Ok(()),
            Some(text) => find(response.into_body(), text).await,
        }
    }
}

async fn find(mut body: Incoming, text: &str) -> Result<(), Failure> {
    let mut seen = Vec::new();
    while let Some(frame) = poll_fn(|context| Pin::new(&mut body).poll_frame(context)).await {
        let frame = frame.map_err(|error| Failure::during("cannot read the body", &error))?;
        let Some(data) = frame.data_ref() else { continue };
        let unsearched = seen.len().saturating_sub(text.len());
        seen.extend_from_slice(&data[..data.len().min(MAX_READ_BYTES - seen.len())]);
        if seen[unsearched..].windows(text.len()).any(|window| window == text.as_bytes()) {
            return Ok(());
        }
        if seen.len() == MAX_READ_BYTES {
            return Err(Failure::new(&format!("the first {} KiB of the body lack {text:?}", MAX_READ_BYTES >> 10)));
        }
    }
    Err(Failure::new(&format!("the body lacks {text:?}")))
}
