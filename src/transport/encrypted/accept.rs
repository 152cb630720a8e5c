//! Accepts TCP connections and shakes hands, for TLS and HTTPS alike.

use std::rc::Rc;
use std::sync::Arc;

use rustls::ServerConfig;
use tokio::net::{TcpListener, TcpStream};
use tokio::{task, time};
use tokio_rustls::TlsAcceptor;
use tokio_rustls::server::TlsStream;

use super::session::{Session, Sessions};
use crate::transport::tcp::ACCEPT_PAUSE;

pub(super) async fn run(
    listener: TcpListener,
    config: Arc<ServerConfig>,
    sessions: Rc<Sessions>,
    converse: impl AsyncFn(TlsStream<TcpStream>, &Session) -> anyhow::Result<()> + Copy + 'static,
) {
    while let Some(accepted) = sessions.phases.while_serving(listener.accept()).await {
        match accepted {
            Ok((stream, peer)) => {
                let acceptor = TlsAcceptor::from(Arc::clone(&config));
                sessions.admit(peer, async move |session| converse(acceptor.accept(stream).await?, session).await);
            }
            Err(error) => {
                sessions.counters.tcp_accept_errors.add(1);
                tracing::debug!(%error, "cannot accept an encrypted connection");
                time::sleep(ACCEPT_PAUSE).await;
            }
        }
        // Lets an evicted connection give back its descriptor before the next is taken.
        task::yield_now().await;
    }
}
