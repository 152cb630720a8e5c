//! DNS over QUIC (RFC 9250).

use std::io;
use std::net::{Ipv4Addr, UdpSocket};
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use hickory_server::net::quic::DoqErrorCode;
use quinn::crypto::rustls::QuicServerConfig;
use quinn::{
    Endpoint, EndpointConfig, Incoming, ReadToEndError, RecvStream, SendStream, ServerConfig, TokioRuntime,
    TransportConfig,
};
use tokio::{task, time};

use super::session::{MAX_STREAMS, Session, Sessions};
use crate::answer::Transport;
use crate::tls::Identity;

const PROTOCOL: &str = "doq";

/// A query of 4 KiB and its length. One with the longest name, every option and padding is under 1 KiB.
const MAX_STREAM_BYTES: u32 = 2 + (4 << 10);

/// Two of the largest replies, sent and not yet acknowledged.
const SEND_WINDOW_BYTES: u64 = 128 << 10;

/// First packets that wait for the thread. Clients repeat those that are dropped.
const MAX_INCOMING: usize = 1024;

/// What may follow a first packet while it waits: several times the largest ClientHello.
const INCOMING_BUFFER_BYTES: u64 = 16 << 10;

/// A stalled handshake is repeated after three times this. Most clients are nearer, and kdig 3.2 always waits for the
/// repeat, which takes a second with the usual 333 ms.
const INITIAL_ROUND_TRIP: Duration = Duration::from_millis(100);

/// For the connections to send that they are closed.
const LEAVE_TAKING: Duration = Duration::from_millis(20);

pub(super) fn endpoint(socket: UdpSocket, identity: &Identity, idle_timeout: Duration) -> io::Result<Endpoint> {
    let mut transport = TransportConfig::default();
    transport
        .max_concurrent_bidi_streams(MAX_STREAMS.into())
        .max_concurrent_uni_streams(0_u32.into())
        .stream_receive_window((2 * MAX_STREAM_BYTES).into())
        .initial_rtt(INITIAL_ROUND_TRIP)
        .send_window(SEND_WINDOW_BYTES)
        .datagram_receive_buffer_size(None)
        .max_idle_timeout(idle_timeout.try_into().ok());
    let crypto = QuicServerConfig::try_from(identity.server_config(&[PROTOCOL])).map_err(io::Error::other)?;
    let mut config = ServerConfig::with_crypto(Arc::new(crypto));
    // Answers and limits go by the client's address, so a connection keeps the one it started with.
    config.migration(false);
    config.transport_config(Arc::new(transport)).max_incoming(MAX_INCOMING).incoming_buffer_size(INCOMING_BUFFER_BYTES);
    Endpoint::new(EndpointConfig::default(), Some(config), socket, Arc::new(TokioRuntime))
}

pub(super) async fn accept(endpoint: Endpoint, sessions: Rc<Sessions>) {
    while let Some(Some(incoming)) = sessions.phases.while_serving(endpoint.accept()).await {
        // A forged address must displace nobody, but the proof costs a round trip, so it is asked only under load.
        if incoming.remote_address_validated() || sessions.is_quiet() {
            sessions.admit(incoming.remote_address(), async move |session| converse(incoming, session).await);
        } else if let Err(error) = incoming.retry() {
            error.into_incoming().ignore();
        }
        task::yield_now().await;
    }
    leave_socket(&endpoint).await;
}

/// An endpoint reads its socket until its closed connections have timed out, and would take the packets of the process
/// that now has it. Whatever it takes before this, clients send again.
async fn leave_socket(endpoint: &Endpoint) {
    endpoint.set_server_config(None);
    time::sleep(LEAVE_TAKING).await;
    // After one move it would still read the socket before.
    for _ in 0..2 {
        if let Err(error) = UdpSocket::bind((Ipv4Addr::LOCALHOST, 0)).and_then(|socket| endpoint.rebind(socket)) {
            tracing::debug!(%error, "cannot leave a QUIC socket");
        }
    }
}

async fn converse(incoming: Incoming, session: &Session) -> anyhow::Result<()> {
    let connection = tokio::select! {
        connection = incoming.into_future() => connection?,
        () = session.end_of_serving() => return Ok(()),
    };
    let mut exchanges = FuturesUnordered::new();
    loop {
        tokio::select! {
            biased;
            Some(result) = exchanges.next() => if let Err(code) = result {
                connection.close(DoqErrorCode::into(code), b"");
                return Ok(());
            },
            () = session.end_of_serving() => {
                connection.close(DoqErrorCode::NoError.into(), b"");
                return Ok(());
            }
            streams = connection.accept_bi() => exchanges.push(exchange(streams?, session)),
        }
    }
}

/// An error ends the whole connection (RFC 9250 §4.3.3).
async fn exchange((mut send, mut receive): (SendStream, RecvStream), session: &Session) -> Result<(), DoqErrorCode> {
    let bytes = match receive.read_to_end(MAX_STREAM_BYTES as usize).await {
        Ok(bytes) => bytes,
        Err(ReadToEndError::TooLong) => return Err(DoqErrorCode::ExcessiveLoad),
        Err(ReadToEndError::Read(_)) => {
            send.reset(DoqErrorCode::RequestCancelled.into()).ok();
            return Ok(());
        }
    };
    let reply = unframe(&bytes).and_then(|query| session.answer(Transport::Quic, query));
    let reply = reply.ok_or(DoqErrorCode::ProtocolError)?;
    let framed = [&(reply.len() as u16).to_be_bytes(), reply.as_slice()].concat();
    // It fails only if the client has lost interest. Dropping the stream finishes it.
    send.write_all(&framed).await.ok();
    Ok(())
}

/// A stream holds exactly one message, whose ID is 0 (RFC 9250 §4.2).
fn unframe(bytes: &[u8]) -> Option<&[u8]> {
    let (length, query) = bytes.split_first_chunk()?;
    (usize::from(u16::from_be_bytes(*length)) == query.len() && query.starts_with(&[0, 0])).then_some(query)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn stream_must_hold_one_whole_message_with_id_zero() {
        assert_eq!(unframe(&[0, 3, 0, 0, 7]), Some(&[0, 0, 7][..]));
        for refused in [&[0][..], &[0, 3, 0, 0], &[0, 2, 0, 0, 7], &[0, 3, 0, 1, 7]] {
            assert_eq!(unframe(refused), None, "{refused:?}");
        }
    }
}
