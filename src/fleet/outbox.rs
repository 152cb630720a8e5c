//! Takes messages from any thread without waiting, and publishes each topic's in order.

use std::collections::HashMap;
use std::io::{self, Write};
use std::os::unix::net::UnixStream;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use async_nats::Client;
use bytes::Bytes;
use futures_util::FutureExt;
use tokio::io::AsyncReadExt;
use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel};
use tokio::task;

use super::condition::Condition;
use super::envelope::{LARGE_BYTES, MAX_BODY_BYTES, Packed, Sender};

/// The largest message, and another behind it.
const MAX_QUEUED_BYTES: usize = 2 * MAX_BODY_BYTES;
/// A message counts as at least this much, which bounds their number to 16,384.
const MIN_WEIGHT: usize = 32 << 10;
/// On a line that is too slow, newer messages are worth more than a backlog.
const MAX_WAIT: Duration = Duration::from_secs(10);

pub struct Outbox {
    queue: UnboundedSender<Outgoing>,
    /// Waking a task takes a lock of its runtime, in which a thread of low priority could be left standing. A byte on a
    /// socket takes none.
    bell: UnixStream,
    load: Arc<Load>,
}

/// The other end of the outbox.
pub struct Publisher {
    queue: UnboundedReceiver<Outgoing>,
    bell: UnixStream,
    load: Arc<Load>,
    numbered: u64,
}

pub struct Load {
    bytes: AtomicUsize,
    condition: Arc<Condition>,
}

/// Counts as dropped wherever it ends, unless it was sent.
struct Outgoing {
    topic: &'static str,
    body: Bytes,
    queued_at: Instant,
    is_sent: bool,
    load: Arc<Load>,
}

impl Outbox {
    pub fn new(condition: Arc<Condition>) -> io::Result<(Self, Publisher)> {
        let ((sender, receiver), (rung, heard)) = (unbounded_channel(), UnixStream::pair()?);
        rung.set_nonblocking(true)?;
        heard.set_nonblocking(true)?;
        let load = Arc::new(Load { bytes: AtomicUsize::new(0), condition });
        let publisher = Publisher { queue: receiver, bell: heard, load: Arc::clone(&load), numbered: 0 };
        Ok((Self { queue: sender, bell: rung, load }, publisher))
    }

    pub fn send(&self, topic: &'static str, body: Bytes) {
        let message = Outgoing { topic, body, queued_at: Instant::now(), is_sent: false, load: Arc::clone(&self.load) };
        let queued = self.load.bytes.fetch_add(message.weight(), Relaxed) + message.weight();
        let fits = queued <= MAX_QUEUED_BYTES && message.body.len() <= MAX_BODY_BYTES;
        if fits && self.load.condition.is_connected() && self.queue.send(message).is_ok() {
            // A bell that is full is ringing.
            let _ = (&self.bell).write(&[0]);
        }
    }
}

impl Publisher {
    pub fn load(&self) -> Arc<Load> {
        Arc::clone(&self.load)
    }

    /// Drops what was meant for an earlier connection.
    pub fn discard(&mut self) {
        while self.next().is_some() {}
    }

    /// Returns when the outbox is gone. Each topic has a task, so that a large message holds up no other topic.
    pub async fn run(&mut self, client: &Client, prefix: &str, me: &Sender) -> io::Result<()> {
        let mut bell = tokio::net::UnixStream::from_std(self.bell.try_clone()?)?;
        let mut lanes = HashMap::new();
        while bell.read(&mut [0; 256]).await? > 0 {
            while let Some(message) = self.next() {
                let lane = lanes.entry(message.topic).or_insert_with(|| {
                    let (lane, queue) = unbounded_channel();
                    tokio::spawn(run_lane(queue, client.clone(), format!("{prefix}{}", message.topic), me.clone()));
                    lane
                });
                self.numbered += 1;
                let _ = lane.send((self.numbered, message));
            }
        }
        Ok(())
    }

    /// Leaves no waker for a sender to call and, unlike `try_recv`, never waits for one that is halfway.
    fn next(&mut self) -> Option<Outgoing> {
        task::unconstrained(self.queue.recv()).now_or_never().flatten()
    }
}

impl Load {
    pub fn is_empty(&self) -> bool {
        self.bytes.load(Relaxed) == 0
    }
}

impl Outgoing {
    fn weight(&self) -> usize {
        self.body.len().max(MIN_WEIGHT)
    }

    async fn publish(&self, client: &Client, subject: &str, me: &Sender, number: u64) -> anyhow::Result<()> {
        let body = self.body.clone();
        let packed = if body.len() > LARGE_BYTES {
            task::spawn_blocking(|| Packed::new(body)).await?
        } else {
            Packed::new(body)
        };
        for part in packed.parts(self.topic, me, number, client.max_payload()) {
            let length = part.len() as u64;
            client.publish(subject.to_owned(), part).await?;
            // Keeps the next part out of the client's queue, where it would stand before other topics.
            client.flush().await?;
            self.load.condition.sent_bytes.fetch_add(length, Relaxed);
        }
        Ok(())
    }
}

impl Drop for Outgoing {
    fn drop(&mut self) {
        self.load.condition.dropped.fetch_add(u64::from(!self.is_sent), Relaxed);
        self.load.bytes.fetch_sub(self.weight(), Relaxed);
    }
}

async fn run_lane(mut queue: UnboundedReceiver<(u64, Outgoing)>, client: Client, subject: String, me: Sender) {
    while let Some((number, mut message)) = queue.recv().await {
        if message.queued_at.elapsed() <= MAX_WAIT {
            message.is_sent = message.publish(&client, &subject, &me, number).await.is_ok();
        }
    }
}
