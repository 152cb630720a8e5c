//! What usher's HTTP clients share: no proxy, no redirect, a time limit, and replies of bounded size.

use std::error::Error;
use std::path::Path;
use std::time::Duration;
use std::{io, iter};

use reqwest::{Client, ClientBuilder, Response, Url, redirect};

use crate::config::NamedFile;
use crate::tls;

/// A router closes a connection after 10 s idle, and a request sent on it at that moment would be lost.
const IDLE_TIMEOUT: Duration = Duration::from_secs(8);

#[derive(Debug, thiserror::Error)]
pub enum FetchError {
    #[error("connection refused")]
    Refused,
    #[error("no reply in time")]
    TimedOut,
    #[error("the reply passes the limit of {} MiB", .0 >> 20)]
    TooLarge(usize),
    #[error("the reply is not HTTP; if the listener has a certificate, use https://")]
    NotHttp,
    #[error("the certificate is self-signed, or from an authority that is not trusted here")]
    Untrusted,
    #[error("{0}")]
    Other(String),
}

/// Keeps the innermost cause alone, since the outer ones quote the URL, which may hold a password.
impl From<reqwest::Error> for FetchError {
    fn from(error: reqwest::Error) -> Self {
        let error = error.without_url();
        let cause = iter::successors(Some(&error as &dyn Error), |&error| error.source()).last().unwrap_or(&error);
        match cause.downcast_ref::<io::Error>().map(io::Error::kind) {
            Some(io::ErrorKind::ConnectionRefused) => Self::Refused,
            _ if error.is_timeout() => Self::TimedOut,
            _ if cause.downcast_ref().is_some_and(hyper::Error::is_parse) => Self::NotHttp,
            // rustls has no words for these two, and no type for the second.
            _ if ["UnknownIssuer", "CaUsedAsEndEntity"].iter().any(|it| cause.to_string().contains(it)) => {
                Self::Untrusted
            }
            _ => Self::Other(cause.to_string()),
        }
    }
}

/// A client for `url`. Over HTTPS it trusts the authorities in `ca_file` alone, or else the system's.
pub fn client(url: &Url, ca_file: Option<&Path>, timeout: Duration) -> anyhow::Result<Client> {
    let builder = builder(timeout);
    let builder = match ca_file {
        Some(path) => builder.tls_backend_preconfigured(tls::client_trusting(path)?),
        // Otherwise a machine without CA certificates could not speak plain HTTP either.
        None if url.scheme() == "http" => builder.tls_certs_only([]),
        None => builder,
    };
    Ok(builder.build().map_err(FetchError::from)?)
}

/// A client for the listener that shows this very certificate, whatever names are in it.
pub fn pinned_client(certificate: &NamedFile, timeout: Duration) -> anyhow::Result<Client> {
    let pinned = tls::client_pinned_to(certificate).map_err(|error| anyhow::anyhow!("{error}"))?;
    Ok(builder(timeout).tls_backend_preconfigured(pinned).build().map_err(FetchError::from)?)
}

fn builder(timeout: Duration) -> ClientBuilder {
    tls::install_provider();
    let builder = Client::builder().no_proxy().redirect(redirect::Policy::none()).timeout(timeout);
    builder.pool_idle_timeout(IDLE_TIMEOUT).user_agent(concat!("usher/", env!("CARGO_PKG_VERSION")))
}

pub async fn read_body(mut response: Response, limit: usize) -> Result<Vec<u8>, FetchError> {
    let mut body = Vec::new();
    while let Some(chunk) = response.chunk().await? {
        if body.len() + chunk.len() > limit {
            return Err(FetchError::TooLarge(limit));
        }
        body.extend_from_slice(&chunk);
    }
    Ok(body)
}

/// Also takes the `host:port` that the log gives.
pub fn parse_url(text: &str) -> Result<Url, &'static str> {
    let url = if text.contains("://") { Url::parse(text) } else { Url::parse(&format!("http://{text}")) };
    url.ok()
        .filter(|url| matches!(url.scheme(), "http" | "https"))
        .ok_or("expected a URL such as http://127.0.0.1:9353")
}

/// Without the user name, password and query, any of which may be a secret.
pub fn shown(url: &Url) -> String {
    format!("{}{}", url.origin().ascii_serialization(), url.path().trim_end_matches('/'))
}

#[cfg(test)]
mod tests {
    use tokio::io::{AsyncReadExt, AsyncWriteExt};
    use tokio::net::TcpListener;

    use super::*;

    /// From a server that answers every request with `reply`. The URL has a password and a key.
    async fn get(reply: &'static str) -> Result<Response, FetchError> {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = parse_url(&format!("me:sesame@{}/?key=sesame", listener.local_addr().unwrap())).unwrap();
        assert!(!shown(&url).contains("sesame"));
        tokio::spawn(async move {
            while let Ok((mut stream, _)) = listener.accept().await {
                assert_ne!(stream.read(&mut [0; 4096]).await.unwrap(), 0);
                stream.write_all(reply.as_bytes()).await.unwrap();
            }
        });
        Ok(client(&url, None, Duration::from_secs(60)).unwrap().get(url).send().await?)
    }

    #[tokio::test]
    async fn redirect_is_not_followed() {
        let response = get("HTTP/1.0 307 \r\nLocation: /elsewhere\r\n\r\n").await.unwrap();
        assert_eq!((response.status().as_u16(), response.url().path()), (307, "/"));
    }

    #[tokio::test]
    async fn reply_ends_at_its_limit() {
        let read = async |limit| read_body(get("HTTP/1.0 200 \r\n\r\n12345").await.unwrap(), limit).await;
        assert_eq!(read(5).await.unwrap(), b"12345");
        assert!(matches!(read(4).await, Err(FetchError::TooLarge(4))));
    }

    #[tokio::test]
    async fn error_does_not_quote_the_url() {
        let error = get("not HTTP\r\n\r\n").await.unwrap_err().to_string();
        assert!(!error.contains("sesame"), "{error}");
    }
}
