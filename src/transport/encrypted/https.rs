//! DNS over HTTPS (RFC 8484), on HTTP/2.

use bytes::Bytes;
use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use h2::RecvStream;
use h2::server::{Builder, SendResponse};
use hickory_server::net::NetError;
use hickory_server::net::h2::message_from;
use hickory_server::net::http::{self, DEFAULT_DNS_QUERY_PATH, Version};
use hyper::header::{ACCEPT, ALLOW, CACHE_CONTROL, CONTENT_TYPE, HeaderValue};
use hyper::{Method, Request, Response, StatusCode};
use tokio::net::TcpStream;
use tokio_rustls::server::TlsStream;

use super::session::{MAX_STREAMS, Session};
use crate::answer::Transport;

pub(super) const PROTOCOL: &str = "h2";

/// Holds a browser's headers and a GET query of 4 KiB.
const MAX_HEADER_BYTES: u32 = 8 << 10;

const MEDIA_TYPE: &str = "application/dns-message";

/// A body's share of the flow-control window comes back only with its reply, so all of a connection's unanswered
/// bodies together take no more than the 64 KiB that HTTP/2 starts with.
pub(super) async fn converse(stream: TlsStream<TcpStream>, session: &Session) -> anyhow::Result<()> {
    let handshake =
        Builder::new().max_concurrent_streams(MAX_STREAMS).max_header_list_size(MAX_HEADER_BYTES).handshake(stream);
    let mut connection = handshake.await?;
    let mut exchanges = FuturesUnordered::new();
    let mut is_closing = false;
    loop {
        tokio::select! {
            // Finishing first keeps requests that are reset at once from piling up.
            biased;
            Some(result) = exchanges.next() => if let Err(error) = result {
                tracing::trace!(peer = %session.peer, %error, "HTTPS request ended");
            },
            // The client finishes what it has asked, and connects anew for the rest.
            () = session.end_of_serving(), if !is_closing => {
                is_closing = true;
                connection.graceful_shutdown();
            }
            request = connection.accept() => {
                let Some((request, respond)) = request.transpose()? else { return Ok(()) };
                exchanges.push(exchange(request, respond, session));
            }
        }
    }
}

async fn exchange(
    request: Request<RecvStream>,
    mut respond: SendResponse<Bytes>,
    session: &Session,
) -> anyhow::Result<()> {
    let query = read_query(request).await;
    match query.and_then(|query| session.answer(Transport::Https, &query).ok_or(StatusCode::BAD_REQUEST)) {
        Ok(reply) => {
            let mut response = http::response(Version::Http2, reply.len())?;
            // A steered answer is for one client, and an HTTP cache would hand it to others.
            response.headers_mut().insert(CACHE_CONTROL, HeaderValue::from_static("no-store"));
            respond.send_response(response, false)?.send_data(reply.into(), true)?;
        }
        Err(status) => {
            respond.send_response(Response::builder().status(status).header(ALLOW, "GET, POST").body(())?, true)?;
        }
    }
    Ok(())
}

/// hickory's errors do not say which status they deserve, so the common ones are told apart first.
async fn read_query(mut request: Request<RecvStream>) -> Result<Bytes, StatusCode> {
    if request.uri().path() != DEFAULT_DNS_QUERY_PATH {
        return Err(StatusCode::NOT_FOUND);
    }
    match *request.method() {
        Method::GET => {}
        Method::POST if request.headers().get(CONTENT_TYPE).is_some_and(|kind| kind == MEDIA_TYPE) => {}
        Method::POST => return Err(StatusCode::UNSUPPORTED_MEDIA_TYPE),
        _ => return Err(StatusCode::METHOD_NOT_ALLOWED),
    }
    // hickory insists on this header, which RFC 8484 §4.1 only recommends.
    request.headers_mut().entry(ACCEPT).or_insert(HeaderValue::from_static(MEDIA_TYPE));
    match message_from(None, DEFAULT_DNS_QUERY_PATH.into(), request).await {
        Ok(query) => Ok(query.freeze()),
        Err(NetError::RequestTooLarge) => Err(StatusCode::PAYLOAD_TOO_LARGE),
        Err(_) => Err(StatusCode::BAD_REQUEST),
    }
}
