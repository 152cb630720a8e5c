//! Splits one TCP stream into queries and writes their replies, each behind its two bytes of length (RFC 7766 §8).

use std::cell::RefCell;
use std::io::{self, ErrorKind};
use std::mem;
use std::net::IpAddr;
use std::sync::Arc;

use tokio::io::AsyncWriteExt;
use tokio::net::TcpStream;
use tokio::task;

use crate::answer::Transport;
use crate::transport::counters::Counters;
use crate::transport::proxy_header::{ProxyHeader, ProxyHeaderError};
use crate::transport::respond::{Exchange, Respond, respond_or_count_panic};

/// About fifty queries: what one connection may have answered before the others get a turn.
const READ_BYTES: usize = 4096;

/// Answering stops at this much unsent output, which bounds what a client that never reads can make us hold.
const WRITE_BYTES: usize = 16 << 10;

/// Both buffers are freed when empty, so an idle connection holds none.
pub(super) struct Connection {
    stream: TcpStream,
    peer: IpAddr,
    input: Vec<u8>,
    output: Vec<u8>,
    /// Whether a message got no reply. The stream is then most likely not DNS, and must not hold its place by sending
    /// more of the same, so it ends once the earlier replies are out.
    ending: bool,
}

/// The responder and the reply buffer that all connections share.
pub(super) struct Answerer<R> {
    responder: R,
    reply: Vec<u8>,
    counters: Arc<Counters>,
}

impl Connection {
    pub(super) fn new(stream: TcpStream, peer: IpAddr) -> Self {
        Self { stream, peer, input: Vec::new(), output: Vec::new(), ending: false }
    }

    /// Waits for the PROXY header, and returns whose connection this is from then on. Anything else in its place is
    /// `InvalidData`.
    pub(super) async fn take_proxy_header(&mut self) -> io::Result<IpAddr> {
        loop {
            match ProxyHeader::parse(&self.input) {
                Ok(header) => {
                    self.input = self.input[header.length..].to_vec();
                    self.peer = header.client.unwrap_or(self.peer);
                    return Ok(self.peer);
                }
                Err(ProxyHeaderError::Invalid) => return Err(ErrorKind::InvalidData.into()),
                Err(ProxyHeaderError::Incomplete) => self.stream.readable().await?,
            }
            self.read()?;
        }
    }

    /// Sends the replies in hand, then waits for at least one whole query and prepares its reply.
    pub(super) async fn advance(&mut self, answerer: &RefCell<Answerer<impl Respond>>) -> io::Result<()> {
        self.stream.write_all(&mem::take(&mut self.output)).await?;
        if self.ending {
            return Err(ErrorKind::InvalidData.into());
        }
        while split_message(&self.input).is_none() {
            // A client that always has more to read would otherwise keep the thread.
            task::yield_now().await;
            self.stream.readable().await?;
            self.read()?;
        }
        self.answer(&mut answerer.borrow_mut());
        Ok(())
    }

    /// Sends the replies in hand and ends the stream. It reads on until the client has seen that, because closing with
    /// input unread would reset the connection, and could destroy those replies.
    pub(super) async fn close(&mut self) -> io::Error {
        let closing = async {
            self.stream.write_all(&mem::take(&mut self.output)).await?;
            self.stream.shutdown().await?;
            tokio::io::copy(&mut self.stream, &mut tokio::io::sink()).await
        };
        closing.await.err().unwrap_or(ErrorKind::UnexpectedEof.into())
    }

    fn read(&mut self) -> io::Result<()> {
        let mut buffer = [0; READ_BYTES];
        match self.stream.try_read(&mut buffer) {
            Ok(0) => return Err(ErrorKind::UnexpectedEof.into()),
            Ok(length) => self.input.extend_from_slice(&buffer[..length]),
            Err(error) if error.kind() == ErrorKind::WouldBlock => {}
            Err(error) => return Err(error),
        }
        Ok(())
    }

    fn answer(&mut self, answerer: &mut Answerer<impl Respond>) {
        let mut rest = &self.input[..];
        while self.output.len() < WRITE_BYTES
            && let Some((query, after)) = split_message(rest)
        {
            let Some(reply) = answerer.answer(query, self.peer) else {
                self.ending = true;
                break;
            };
            self.output.extend_from_slice(&(reply.len() as u16).to_be_bytes());
            self.output.extend_from_slice(reply);
            rest = after;
        }
        self.input = rest.to_vec();
    }
}

impl<R: Respond> Answerer<R> {
    pub(super) fn new(responder: R, counters: Arc<Counters>) -> Self {
        Self { responder, reply: vec![0; u16::MAX.into()], counters }
    }

    fn answer(&mut self, query: &[u8], peer: IpAddr) -> Option<&[u8]> {
        let mut exchanges = [Exchange::new(query, peer, &mut self.reply)];
        respond_or_count_panic(&mut self.responder, Transport::Tcp, &mut exchanges, &self.counters.panics);
        let length = exchanges[0].reply_length?;
        self.reply.get(..length)
    }
}

/// The first message and what follows it, if it has arrived whole.
fn split_message(input: &[u8]) -> Option<(&[u8], &[u8])> {
    let (length, rest) = input.split_first_chunk()?;
    rest.split_at_checked(u16::from_be_bytes(*length).into())
}
