//! The cryptography that all of usher's TLS uses, and the certificate and key that a listener proves itself with.

mod authorities;
mod pinned;

use std::path::Path;
use std::sync::Arc;

use anyhow::{anyhow, ensure};
use arc_swap::ArcSwap;
use rustls::client::WebPkiServerVerifier;
use rustls::crypto::{CryptoProvider, ring};
use rustls::pki_types::pem::{self, PemObject};
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::server::{ClientHello, ParsedCertificate, ResolvesServerCert};
use rustls::sign::{CertifiedKey, SigningKey, SingleCertAndKey};
use rustls::{ClientConfig, ConfigBuilder, NamedGroup, RootCertStore, ServerConfig, WantsVerifier};

pub use self::authorities::Authorities;
pub use self::pinned::Pinned;
use crate::config::{IdentityFiles, NamedFile};
use crate::input::{self, Diagnostic, Diagnostics};

/// A hundred times a long chain.
const MAX_PEM_BYTES: u64 = 1 << 20;
/// Twenty times the bundle of all public authorities.
const MAX_CA_BYTES: u64 = 4 << 20;

/// A certificate chain and the key that belongs to it.
#[derive(Debug, Clone)]
pub struct Identity {
    config: ServerConfig,
    pair: Arc<Renewable>,
}

#[derive(Debug)]
struct Renewable(ArcSwap<CertifiedKey>);

#[expect(deprecated, reason = "ring lacks post-quantum key exchange, but builds with no more than a C compiler")]
pub fn provider() -> Arc<CryptoProvider> {
    let mut provider = ring::default_provider();
    // The library puts P-384 first, which takes ten times as long as the others.
    provider.kx_groups = vec![ring::kx_group::X25519, ring::kx_group::SECP256R1, ring::kx_group::SECP384R1];
    Arc::new(provider)
}

/// For libraries that take the provider from the process.
pub fn install_provider() {
    // It fails only if a provider is installed already.
    let _ = Arc::unwrap_or_clone(provider()).install_default();
}

/// The certificates of a CA file. There is at least one, and all are valid.
pub fn read_authorities(path: &Path) -> anyhow::Result<Arc<Authorities>> {
    let fault = |cause: String| anyhow!("cannot use {} as a CA file: {cause}", path.display());
    let text = without_blanks(&input::read_source(path, MAX_CA_BYTES)?.text);
    let (mut authorities, mut roots) = (Vec::new(), RootCertStore::empty());
    for (certificate, number) in CertificateDer::pem_slice_iter(text.as_bytes()).zip(1..) {
        let certificate = certificate.map_err(|_| fault(format!("certificate {number} is cut off or damaged")))?;
        roots.add(certificate.clone()).map_err(|_| fault(format!("certificate {number} is not valid X.509")))?;
        authorities.push(certificate);
    }
    ensure!(!roots.is_empty(), fault("it holds no certificate; expected PEM: -----BEGIN CERTIFICATE-----".to_owned()));
    let chains = WebPkiServerVerifier::builder_with_provider(Arc::new(roots), provider()).build()?;
    Ok(Arc::new(Authorities { certificates: authorities, chains }))
}

/// For a client that trusts this CA file alone.
pub fn client_trusting(path: &Path) -> anyhow::Result<ClientConfig> {
    let builder = ClientConfig::builder_with_provider(provider()).with_safe_default_protocol_versions()?;
    Ok(builder.dangerous().with_custom_certificate_verifier(read_authorities(path)?).with_no_client_auth())
}

/// The system's authorities, of which there is at least one. An error names `user` as the one who needs them.
pub fn system_roots(user: &str) -> Result<Arc<RootCertStore>, Diagnostic> {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
    if roots.is_empty() {
        return Err(Diagnostic::error(format!("{user} finds no CA certificates on this system"))
            .help("install the ca-certificates package, or set `ca_file`"));
    }
    Ok(Arc::new(roots))
}

/// For a client that trusts the system's authorities.
pub fn client_trusting_system(user: &str) -> Result<ClientConfig, Diagnostic> {
    Ok(client_builder()?.with_root_certificates(system_roots(user)?).with_no_client_auth())
}

/// For a client of the listener that has this certificate, at whatever address.
pub fn client_pinned_to(certificate: &NamedFile) -> Result<ClientConfig, Diagnostic> {
    let pinned = Pinned { certificate: Some(read_chain(certificate)?.swap_remove(0)), ..Pinned::any() };
    Ok(client_builder()?.dangerous().with_custom_certificate_verifier(Arc::new(pinned)).with_no_client_auth())
}

fn client_builder() -> Result<ConfigBuilder<ClientConfig, WantsVerifier>, Diagnostic> {
    ClientConfig::builder_with_provider(provider())
        .with_safe_default_protocol_versions()
        .map_err(|error| Diagnostic::error(format!("cannot set up TLS: {error}")))
}

impl Pinned {
    pub fn any() -> Self {
        Self { certificate: None, algorithms: provider().signature_verification_algorithms }
    }
}

impl Identity {
    /// `None` comes with at least one error. A fault in one file does not hide one in the other.
    pub fn load(files: &IdentityFiles, diagnostics: &mut Diagnostics) -> Option<Self> {
        let chain = read_chain(&files.certificate).map_err(|error| diagnostics.push(error)).ok();
        let key = read_key(&files.key).map_err(|error| diagnostics.push(error)).ok();
        Self::new(CertifiedKey::new(chain?, key?), files).map_err(|error| diagnostics.push(error)).ok()
    }

    /// Speaks TLS 1.2 and 1.3, and offers these application protocols (ALPN).
    pub fn server_config(&self, protocols: &[&str]) -> Arc<ServerConfig> {
        let mut config = self.config.clone();
        config.alpn_protocols = protocols.iter().map(|protocol| protocol.as_bytes().to_vec()).collect();
        Arc::new(config)
    }

    /// Makes a client show this certificate to a server that asks for one.
    pub fn shown_by(&self, mut client: ClientConfig) -> ClientConfig {
        client.client_auth_cert_resolver = Arc::new(SingleCertAndKey::from(self.pair.0.load_full()));
        client
    }

    /// The server's own certificate, without its issuers'.
    pub fn certificate_pem(&self) -> String {
        let encoded = data_encoding::BASE64_MIME.encode(&self.pair.0.load().cert[0]);
        format!("-----BEGIN CERTIFICATE-----\r\n{encoded}-----END CERTIFICATE-----\r\n")
    }

    /// From now on, every listener that was made from this identity or a clone shows the certificate of `renewed`.
    pub fn renew(&self, renewed: &Self) {
        self.pair.0.store(renewed.pair.0.load_full());
    }

    fn new(pair: CertifiedKey, files: &IdentityFiles) -> Result<Self, Diagnostic> {
        pair.keys_match().map_err(|_| {
            let problem = format!("is not the key of the first certificate in {}", files.certificate.path.display());
            fault(&files.key, &problem).help("give the matching key, and put the server's own certificate first")
        })?;
        // rustls takes P-384 whenever a client offers it, at the price of a second round trip. Every TLS 1.3 client
        // must speak P-256 (RFC 8446 §9.1).
        let mut provider = Arc::unwrap_or_clone(provider());
        provider.kx_groups.retain(|group| group.name() != NamedGroup::secp384r1);
        let builder = ServerConfig::builder_with_provider(Arc::new(provider))
            .with_safe_default_protocol_versions()
            .map(ConfigBuilder::<ServerConfig, _>::with_no_client_auth)
            .map_err(|error| Diagnostic::error(format!("cannot set up TLS: {error}")))?;
        let pair = Arc::new(Renewable(ArcSwap::from_pointee(pair)));
        Ok(Self { config: builder.with_cert_resolver(Arc::<Renewable>::clone(&pair)), pair })
    }
}

impl ResolvesServerCert for Renewable {
    fn resolve(&self, _: ClientHello<'_>) -> Option<Arc<CertifiedKey>> {
        Some(self.0.load_full())
    }
}

fn read_chain(file: &NamedFile) -> Result<Vec<CertificateDer<'static>>, Diagnostic> {
    let refuse = |problem| fault(file, problem).help("expected PEM: the server's certificate, then its issuers'");
    let text = read_pem(file)?;
    let chain: Result<Vec<_>, _> = CertificateDer::pem_slice_iter(text.as_bytes()).collect();
    let chain = chain.map_err(|_| refuse("is cut off or damaged"))?;
    let own = chain.first().ok_or_else(|| refuse("holds no certificate"))?;
    ParsedCertificate::try_from(own).map_err(|_| refuse("does not start with a valid X.509 version 3 certificate"))?;
    Ok(chain)
}

/// Errors never quote the file, since they end up in logs.
fn read_key(file: &NamedFile) -> Result<Arc<dyn SigningKey>, Diagnostic> {
    let refuse = |problem| {
        fault(file, problem)
            .help("expected PEM without a passphrase: RSA of 2048 to 4096 bits, ECDSA P-256 or P-384, or Ed25519")
    };
    let key = PrivateKeyDer::from_pem_slice(read_pem(file)?.as_bytes()).map_err(|error| match error {
        pem::Error::NoItemsFound => refuse("holds no unencrypted private key"),
        _ => refuse("is cut off, damaged or encrypted"),
    })?;
    provider().key_provider.load_private_key(key).map_err(|_| refuse("holds a key that usher cannot sign with"))
}

fn read_pem(file: &NamedFile) -> Result<String, Diagnostic> {
    let source = input::read_source(&file.path, MAX_PEM_BYTES)
        .map_err(|error| Diagnostic::error(error.to_string()).at(&file.span))?;
    Ok(without_blanks(&source.text))
}

/// Pasting leaves blanks around lines, which would hide the markers.
pub fn without_blanks(pem: &str) -> String {
    pem.lines().flat_map(|line| [line.trim(), "\n"]).collect()
}

pub fn fault(file: &NamedFile, problem: &str) -> Diagnostic {
    Diagnostic::error(format!("{} {problem}", file.path.display())).at(&file.span)
}
