//! Measures the processor time that probing 10,000 servers every 5 s takes, for each kind of check.
//!
//! The servers are addresses in 127.1.0.0/16, which one stand-in edge answers in a process whose time is not
//! counted. Loopback does charge the prober for the kernel's work at both ends. Arguments pick kinds by name.

use std::fmt::Write;
use std::io::BufRead;
use std::net::{Ipv4Addr, SocketAddr};
use std::path::Path;
use std::process::{Command, Stdio};
use std::sync::Arc;
use std::time::{Duration, Instant};
use std::{env, fs, io, thread};

use anyhow::{Context, Result, ensure};
use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, IsCa, KeyPair, PKCS_ECDSA_P256_SHA256};
use rustls::ServerConfig;
use rustls::crypto::CryptoProvider;
use rustls::crypto::ring::kx_group::X25519;
use rustls::pki_types::PrivatePkcs8KeyDer;
use tokio::io::{AsyncBufReadExt, AsyncRead, AsyncWrite, AsyncWriteExt, BufReader};
use tokio::net::TcpSocket;
use tokio::runtime::{Builder, Runtime};
use tokio_rustls::TlsAcceptor;
use usher::unstable::{Config, Diagnostics, Probes, Source, new_runtime, raise_descriptor_limit, tls_provider};

const SERVERS: u32 = 10_000;
const INTERVAL: Duration = Duration::from_secs(5);
const HOST: &str = "edge.example";
/// Set for the process that is the edge, to the file for its authority's certificate.
const EDGE: &str = "USHER_BENCH_EDGE";

fn main() -> Result<()> {
    if let Some(ca_file) = env::var_os(EDGE) {
        return stand_in(ca_file.as_ref());
    }
    let ca_file = tempfile::NamedTempFile::new()?;
    let mut command = Command::new(env::current_exe()?);
    let mut edge = command.env(EDGE, ca_file.path()).stdin(Stdio::piped()).stdout(Stdio::piped()).spawn()?;
    let mut ports = String::new();
    io::BufReader::new(edge.stdout.take().context("the edge has no output")?).read_line(&mut ports)?;
    let (plain, encrypted) = ports.trim().split_once(' ').context("the edge did not start")?;

    let wanted: Vec<_> = env::args().skip(1).filter(|argument| !argument.starts_with('-')).collect();
    println!("{SERVERS} servers, probed every {INTERVAL:?}. HTTPS is TLS 1.3 with X25519 and a P-256 certificate.\n");
    println!("{:<8}{:>10}{:>12}{:>8}{:>26}", "check", "probes/s", "µs a probe", "cores", "cores in the first round");
    for (kind, settings) in [
        ("icmp", String::new()),
        ("tcp", format!("port = {plain}")),
        ("http", format!("port = {plain}")),
        ("https", format!("port = {encrypted}\nhost = '{HOST}'\nca_file = {:?}", ca_file.path())),
    ] {
        if wanted.is_empty() || wanted.iter().any(|it| it == kind) {
            measure(kind, &settings)?;
        }
    }
    edge.wait()?;
    Ok(())
}

/// Prints its two ports, and serves until its input ends.
fn stand_in(ca_file: &Path) -> Result<()> {
    raise_descriptor_limit();
    let runtime = Builder::new_multi_thread().enable_all().build()?;
    let (acceptor, authority) = identity()?;
    fs::write(ca_file, authority)?;
    println!("{} {}", listen(&runtime, None)?, listen(&runtime, Some(acceptor))?);
    io::copy(&mut io::stdin(), &mut io::sink())?;
    Ok(())
}

fn measure(kind: &str, settings: &str) -> Result<()> {
    let mut text = format!("[check.edge]\nkind = '{kind}'\ninterval = '{INTERVAL:?}'\n{settings}\n");
    text.push_str("[cluster.fra]\nlocation = [50.1, 8.7]\ncheck = 'edge'\nservers = [");
    for server in 1..=SERVERS {
        write!(text, "'{}',", Ipv4Addr::from_bits(Ipv4Addr::new(127, 1, 0, 0).to_bits() + server))?;
    }
    let mut diagnostics = Diagnostics::default();
    let config = Config::parse(&Source::new("usher.toml", text + "]"), &mut diagnostics);
    let probes = Probes::prepare(&config.with_context(|| diagnostics.to_string())?, &mut diagnostics);
    ensure!(diagnostics.errors() == 0, "{diagnostics}");

    let runtime = new_runtime()?;
    let _entered = runtime.enter();
    let start = (Instant::now(), prober_seconds()?);
    let health = match probes.start(None, Arc::new(|| ())) {
        Ok(health) => health,
        Err(error) => {
            println!("{kind:<8}not measured: {error}");
            return Ok(());
        }
    };
    runtime.block_on(health.first_round());
    let (settled, before) = ((Instant::now(), prober_seconds()?), health.counts());
    thread::sleep(INTERVAL);
    let (end, after) = ((Instant::now(), prober_seconds()?), health.counts());
    ensure!(after.failed + after.skipped == 0, "not all {kind} probes passed: {after:?}");

    let cores = |from: (Instant, f64), to: (Instant, f64)| (to.1 - from.1) / (to.0 - from.0).as_secs_f64();
    let rate = (after.passed - before.passed) as f64 / (end.0 - settled.0).as_secs_f64();
    let (steady, first) = (cores(settled, end), cores(start, settled));
    println!("{kind:<8}{rate:>10.0}{:>12.0}{steady:>8.3}{first:>26.3}", steady / rate * 1e6);
    Ok(())
}

/// The processor time of the router's runtime, in the kernel and outside it.
fn prober_seconds() -> Result<f64> {
    let mut nanoseconds = 0.0;
    for task in fs::read_dir("/proc/self/task")? {
        let path = task?.path();
        if fs::read_to_string(path.join("comm")).is_ok_and(|name| name.starts_with("usher-")) {
            let times = fs::read_to_string(path.join("schedstat"))?;
            nanoseconds += times.split(' ').next().unwrap_or_default().parse::<f64>()?;
        }
    }
    Ok(nanoseconds / 1e9)
}

/// An acceptor, and the authority that signed its certificate.
fn identity() -> Result<(TlsAcceptor, String)> {
    let mut authority = CertificateParams::default();
    authority.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    let generate = || KeyPair::generate_for(&PKCS_ECDSA_P256_SHA256);
    let (authority, key) = (CertifiedIssuer::self_signed(authority, generate()?)?, generate()?);
    let certificate = CertificateParams::new([HOST.to_owned()])?.signed_by(&key, &authority)?;
    // Web servers take the key share that comes. Given the choice, rustls asks again for one in P-384.
    let provider = CryptoProvider { kx_groups: vec![X25519], ..Arc::unwrap_or_clone(tls_provider()) };
    let config = ServerConfig::builder_with_provider(Arc::new(provider))
        .with_safe_default_protocol_versions()?
        .with_no_client_auth()
        .with_single_cert(vec![certificate.into()], PrivatePkcs8KeyDer::from(key.serialize_der()).into())?;
    Ok((Arc::new(config).into(), authority.pem()))
}

/// Listens on every loopback address and no other. Returns the port.
fn listen(runtime: &Runtime, tls: Option<TlsAcceptor>) -> io::Result<u16> {
    let _entered = runtime.enter();
    let socket = TcpSocket::new_v4()?;
    socket.bind_device(Some(b"lo"))?;
    socket.set_nodelay(true)?;
    socket.bind(SocketAddr::from((Ipv4Addr::UNSPECIFIED, 0)))?;
    let listener = socket.listen(SERVERS)?;
    let port = listener.local_addr()?.port();
    runtime.spawn(async move {
        while let Ok((stream, _)) = listener.accept().await {
            match tls.clone() {
                Some(tls) => tokio::spawn(async move { respond(tls.accept(stream).await?).await }),
                None => tokio::spawn(respond(stream)),
            };
        }
    });
    Ok(port)
}

async fn respond(stream: impl AsyncRead + AsyncWrite + Unpin) -> io::Result<()> {
    let (mut stream, mut request) = (BufReader::new(stream), String::new());
    while !request.contains("Connection: close") && !stream.fill_buf().await?.is_empty() {
        request.clear();
        while stream.read_line(&mut request).await? > "\r\n".len() {}
        stream.write_all(b"HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nok").await?;
        stream.flush().await?;
    }
    stream.shutdown().await
}
