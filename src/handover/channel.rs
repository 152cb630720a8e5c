//! Carries the messages of a handover, each as a line of JSON.

use std::io::{self, BufRead, ErrorKind, Read};
use std::os::unix::net;
use std::time::Duration;

use serde::Serialize;
use serde::de::{DeserializeOwned, IgnoredAny};
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::UnixStream;
use tokio::time::timeout;

/// For the other process to do something brief: to end, to stop reading its sockets, or to write two small files.
pub const GRACE: Duration = Duration::from_secs(2);

/// Several times the legacy of a router whose stores are all full.
const MAX_MESSAGE_BYTES: u64 = 2 << 30;

pub struct Channel(BufReader<UnixStream>);

impl Channel {
    /// It needs a tokio runtime.
    pub fn new(stream: net::UnixStream) -> io::Result<Self> {
        stream.set_nonblocking(true)?;
        Ok(Self(BufReader::new(stream.try_into()?)))
    }

    pub async fn send(&mut self, message: &impl Serialize) -> io::Result<()> {
        let mut line = serde_json::to_vec(message)?;
        line.push(b'\n');
        self.0.write_all(&line).await
    }

    pub async fn receive<T: DeserializeOwned>(&mut self) -> io::Result<T> {
        let mut line = Vec::new();
        (&mut self.0).take(MAX_MESSAGE_BYTES).read_until(b'\n', &mut line).await?;
        parse(&line)
    }

    /// The other side can still send.
    pub async fn close(&mut self) {
        let _ = self.0.shutdown().await;
    }

    /// Gives up after [`GRACE`].
    pub async fn closed(&mut self) {
        let _ = timeout(GRACE, self.receive::<IgnoredAny>()).await;
    }
}

/// For the first message, which comes before there is a runtime, and is alone until it is answered.
pub fn receive_first<T: DeserializeOwned>(stream: &net::UnixStream) -> io::Result<T> {
    let mut line = Vec::new();
    io::BufReader::new(stream.take(MAX_MESSAGE_BYTES)).read_until(b'\n', &mut line)?;
    parse(&line)
}

fn parse<T: DeserializeOwned>(line: &[u8]) -> io::Result<T> {
    if !line.ends_with(b"\n") {
        return Err(io::Error::new(ErrorKind::UnexpectedEof, "the other process has ended"));
    }
    serde_json::from_slice(line).map_err(|error| io::Error::new(ErrorKind::InvalidData, error))
}
