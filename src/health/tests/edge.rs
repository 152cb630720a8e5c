//! A web server that sends whatever bytes a test gives it, and notes what it was asked.

use std::io;
use std::sync::{Arc, Mutex};

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, IsCa, KeyPair};
use rustls::ServerConfig;
use rustls::pki_types::PrivatePkcs8KeyDer;
use tokio::io::{AsyncBufReadExt, AsyncRead, AsyncWrite, AsyncWriteExt, BufReader};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;
use tokio_rustls::TlsAcceptor;

use crate::tls::provider;

/// Listens on 127.0.0.1 until it is dropped.
pub struct Edge {
    pub port: u16,
    script: Arc<Mutex<Script>>,
    task: JoinSet<()>,
}

#[derive(Default)]
struct Script {
    response: String,
    /// Whether to close after the response, or leave that to the prober.
    closes: bool,
    request: String,
    sni: Option<String>,
    handshakes: usize,
}

impl Edge {
    pub async fn http(response: &str) -> Self {
        Self::start(response, None).await
    }

    /// Also returns, as PEM, the new authority that signed its certificate for `name`.
    pub async fn https(response: &str, name: &str) -> (Self, String) {
        let mut authority = CertificateParams::default();
        authority.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        let authority = CertifiedIssuer::self_signed(authority, KeyPair::generate().unwrap()).unwrap();
        let key = KeyPair::generate().unwrap();
        let certificate = CertificateParams::new([name.to_owned()]).unwrap().signed_by(&key, &authority).unwrap();
        (Self::showing(response, certificate, &key).await, authority.pem())
    }

    /// Also returns its certificate, which is marked as an authority and ends when `last_year` starts.
    pub async fn self_signed(response: &str, name: &str, last_year: i32) -> (Self, String) {
        let mut settings = CertificateParams::new([name.to_owned()]).unwrap();
        settings.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        settings.not_after = rcgen::date_time_ymd(last_year, 1, 1);
        let key = KeyPair::generate().unwrap();
        let certificate = settings.self_signed(&key).unwrap();
        let text = certificate.pem();
        (Self::showing(response, certificate, &key).await, text)
    }

    async fn showing(response: &str, certificate: rcgen::Certificate, key: &KeyPair) -> Self {
        let config = ServerConfig::builder_with_provider(provider())
            .with_safe_default_protocol_versions()
            .unwrap()
            .with_no_client_auth()
            .with_single_cert(vec![certificate.into()], PrivatePkcs8KeyDer::from(key.serialize_der()).into())
            .unwrap();
        Self::start(response, Some(Arc::new(config).into())).await
    }

    pub fn closing(self) -> Self {
        self.script.lock().unwrap().closes = true;
        self
    }

    pub fn respond_with(&self, response: &str) {
        self.script.lock().unwrap().response = response.to_owned();
    }

    pub fn last_request(&self) -> String {
        self.script.lock().unwrap().request.clone()
    }

    pub fn last_sni(&self) -> Option<String> {
        self.script.lock().unwrap().sni.clone()
    }

    pub fn handshakes(&self) -> usize {
        self.script.lock().unwrap().handshakes
    }

    pub async fn kill(&mut self) {
        self.task.shutdown().await;
    }

    async fn start(response: &str, tls: Option<TlsAcceptor>) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let port = listener.local_addr().unwrap().port();
        let script = Arc::new(Mutex::new(Script { response: response.to_owned(), ..Script::default() }));
        let (mut task, shared) = (JoinSet::new(), Arc::clone(&script));
        task.spawn(async move {
            while let Ok((stream, _)) = listener.accept().await {
                tokio::spawn(greet(stream, tls.clone(), Arc::clone(&shared)));
            }
        });
        Self { port, script, task }
    }
}

async fn greet(stream: TcpStream, tls: Option<TlsAcceptor>, script: Arc<Mutex<Script>>) -> io::Result<()> {
    let Some(tls) = tls else { return respond(stream, &script).await };
    let stream = tls.accept(stream).await?;
    script.lock().unwrap().handshakes += 1;
    script.lock().unwrap().sni = stream.get_ref().1.server_name().map(str::to_owned);
    respond(stream, &script).await
}

async fn respond(stream: impl AsyncRead + AsyncWrite + Unpin, script: &Mutex<Script>) -> io::Result<()> {
    let mut stream = BufReader::new(stream);
    while !stream.fill_buf().await?.is_empty() {
        let mut request = String::new();
        while stream.read_line(&mut request).await? > "\r\n".len() {}
        let (response, closes) = {
            let mut script = script.lock().unwrap();
            script.request = request;
            (script.response.clone(), script.closes)
        };
        stream.write_all(response.as_bytes()).await?;
        stream.flush().await?;
        if closes {
            return stream.shutdown().await;
        }
    }
    Ok(())
}
