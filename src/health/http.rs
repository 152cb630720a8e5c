//! Sends one GET on a connection of its own, and judges the response. It knows no proxies and follows no redirects.

use std::future::poll_fn;
use std::net::SocketAddr;
use std::pin::{Pin, pin};

use hyper::body::{Body, Incoming};
use hyper::client::conn::http1;
use hyper::header::{CONNECTION, HOST, USER_AGENT};
use hyper::http::uri::Authority;
use hyper::{Request, Response};
use hyper_util::rt::TokioIo;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;

use super::failure::Failure;
use super::tls::{SystemRoots, Tls};
use crate::config::HttpProbe;
use crate::input::Diagnostic;

/// How much of a response is held at once, and how far into the body the text is looked for. Status pages are far
/// shorter.
const MAX_READ_BYTES: usize = 64 << 10;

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

    pub(super) async fn probe(&self, address: SocketAddr, stream: TcpStream) -> Result<(), Failure> {
        // The request follows the last message of a TLS handshake, and must not wait for that to be acknowledged.
        stream.set_nodelay(true).map_err(|error| Failure::during("cannot connect", &error))?;
        match &self.tls {
            // Boxed so that plain probes do not carry the kilobytes of a TLS session.
            Some(tls) => Box::pin(async { self.get(address, tls.connect(address.ip(), stream).await?).await }).await,
            None => self.get(address, stream).await,
        }
    }

    async fn get(&self, address: SocketAddr, stream: impl AsyncRead + AsyncWrite + Unpin) -> Result<(), Failure> {
        let request = Request::get(&self.settings.path)
            .header(HOST, self.host(address))
            .header(USER_AGENT, AGENT)
            .header(CONNECTION, "close")
            .body(String::new())
            .map_err(|error| Failure::during("cannot form the request", &error))?;
        let failed = |error: hyper::Error| Failure::during("no HTTP response", &error);
        let mut builder = http1::Builder::new();
        builder.max_buf_size(MAX_READ_BYTES).title_case_headers(true);
        let (mut sender, connection) = builder.handshake(TokioIo::new(stream)).await.map_err(failed)?;
        let mut exchange = pin!(async { self.judge(sender.send_request(request).await.map_err(failed)?).await });
        // The connection runs here and not in a task, so that it closes when the probe ends or times out. If it ends
        // first, it has passed the response or its error to the exchange.
        tokio::select! {
            biased;
            result = &mut exchange => return result,
            _ = connection => {}
        }
        exchange.await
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
