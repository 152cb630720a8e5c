//! DNS over TLS (RFC 7858).

use futures_util::StreamExt;
use hickory_proto::op::SerialMessage;
use hickory_server::net::DnsStreamHandle;
use hickory_server::net::runtime::iocompat::AsyncIoTokioAsStd;
use hickory_server::net::tls::tls_from_stream;
use tokio::net::TcpStream;
use tokio::task::coop;
use tokio_rustls::server::TlsStream;

use super::session::Session;
use crate::answer::Transport;

pub(super) const PROTOCOL: &str = "dot";

/// The stream writes each reply before it reads on, so a client that does not read has at most one waiting.
pub(super) async fn converse(stream: TlsStream<TcpStream>, session: &Session) -> anyhow::Result<()> {
    let (mut queries, mut replies) = tls_from_stream(AsyncIoTokioAsStd(stream), session.peer);
    while let Some(query) = queries.next().await {
        if let Some(reply) = session.answer(Transport::Tls, query?.bytes()) {
            replies.send(SerialMessage::new(reply, session.peer))?;
        }
        // One read may bring hundreds of queries, and other connections wait.
        coop::consume_budget().await;
    }
    Ok(())
}
