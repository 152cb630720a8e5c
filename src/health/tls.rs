//! Sets up TLS for an HTTPS check: whom to trust, and which name to ask for.

use std::net::IpAddr;
use std::sync::Arc;

use rustls::client::Resumption;
use rustls::pki_types::ServerName;
use rustls::{ClientConfig, RootCertStore};
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;
use tokio_rustls::client::TlsStream;

use super::failure::Failure;
use crate::config::{NamedFile, ProbeTls};
use crate::input::Diagnostic;
use crate::tls::{Authorities, Pinned, provider, read_authorities, system_roots};

pub(super) struct Tls {
    connector: TlsConnector,
    /// `None` is the probed address.
    name: Option<ServerName<'static>>,
}

/// The system's authorities, read at most once for all checks, and not at all if none needs them.
#[derive(Default)]
pub(super) struct SystemRoots(Option<Arc<RootCertStore>>);

impl Tls {
    /// `host` is the name in the Host header, without its port.
    pub(super) fn new(
        check: &str,
        settings: &ProbeTls,
        host: Option<&str>,
        system_roots: &mut SystemRoots,
    ) -> Result<Self, Diagnostic> {
        let name = settings.sni.as_deref().or(host).map(|name| server_name(check, name)).transpose()?;
        let builder = ClientConfig::builder_with_provider(provider())
            .with_safe_default_protocol_versions()
            .map_err(|error| Diagnostic::error(format!("check {check:?} cannot set up TLS: {error}")))?;
        let builder = match (settings.verify, settings.ca_file.as_ref().map(read_roots).transpose()?) {
            (true, Some(roots)) => builder.dangerous().with_custom_certificate_verifier(roots),
            (true, None) => builder.with_root_certificates(system_roots.load(check)?),
            (false, _) => builder.dangerous().with_custom_certificate_verifier(Arc::new(Pinned::any())),
        };
        let mut config = builder.with_no_client_auth();
        // A resumed session shows no certificate, so it would hide one that has expired or been replaced.
        config.resumption = Resumption::disabled();
        config.alpn_protocols = vec![b"http/1.1".to_vec()];
        Ok(Self { connector: Arc::new(config).into(), name })
    }

    pub(super) async fn connect(&self, address: IpAddr, stream: TcpStream) -> Result<TlsStream<TcpStream>, Failure> {
        let name = self.name.clone().unwrap_or_else(|| address.into());
        self.connector.connect(name, stream).await.map_err(|error| Failure::during("TLS handshake failed", &error))
    }
}

impl SystemRoots {
    fn load(&mut self, check: &str) -> Result<Arc<RootCertStore>, Diagnostic> {
        let roots = self.0.take().map_or_else(|| system_roots(&format!("check {check:?}")), Ok)?;
        Ok(Arc::clone(self.0.insert(roots)))
    }
}

fn server_name(check: &str, name: &str) -> Result<ServerName<'static>, Diagnostic> {
    ServerName::try_from(name.trim_matches(['[', ']']).to_owned()).map_err(|_| {
        Diagnostic::error(format!("check {check:?} cannot ask for {name:?} over TLS"))
            .help("set `sni` to a host name or an address")
    })
}

fn read_roots(file: &NamedFile) -> Result<Arc<Authorities>, Diagnostic> {
    read_authorities(&file.path).map_err(|error| Diagnostic::error(error.to_string()).at(&file.span))
}
