//! Hands each topic's messages to its listeners, whole and in order.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

use arc_swap::ArcSwap;
use async_nats::Subscriber;
use bytes::Bytes;
use futures_util::StreamExt;
use tokio::runtime::Handle;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc};
use tokio::task;

use super::assembly::Assembly;
use super::condition::Condition;
use super::envelope::{LARGE_BYTES, MAX_BODY_BYTES, Packed, Part, Sender};

/// Ten messages from each of a hundred nodes.
const QUEUE_LENGTH: usize = 1024;

#[derive(Debug, Clone)]
pub struct Received {
    pub from: Sender,
    pub body: Bytes,
}

pub struct Inbox {
    lanes: ArcSwap<HashMap<&'static str, Vec<Lane>>>,
    condition: Arc<Condition>,
}

/// What waits to be unpacked for one listener.
#[derive(Clone)]
struct Lane {
    queue: mpsc::Sender<Waiting>,
    /// In bytes.
    room: Arc<Semaphore>,
}

type Waiting = (Sender, Packed, OwnedSemaphorePermit);

impl Inbox {
    pub fn new(condition: Arc<Condition>) -> Self {
        Self { lanes: ArcSwap::default(), condition }
    }

    pub fn listen(&self, topic: &'static str, runtime: &Handle) -> mpsc::Receiver<Received> {
        let ((queue, waiting), (listener, received)) = (mpsc::channel(QUEUE_LENGTH), mpsc::channel(QUEUE_LENGTH));
        runtime.spawn(unpack(waiting, listener, Arc::clone(&self.condition)));
        let lane = Lane { queue, room: Arc::new(Semaphore::new(MAX_BODY_BYTES)) };
        self.lanes.rcu(|lanes| {
            let mut lanes = HashMap::clone(lanes);
            let listeners = lanes.entry(topic).or_default();
            listeners.retain(|lane| !lane.queue.is_closed());
            listeners.push(lane.clone());
            lanes
        });
        received
    }

    /// Returns when the subscription ends.
    pub async fn run(&self, mut subscription: Subscriber, prefix: &str, me: &Sender) {
        let mut assembly = Assembly::default();
        while let Some(message) = subscription.next().await {
            self.condition.received_bytes.fetch_add(message.payload.len() as u64, Relaxed);
            let lanes = self.lanes.load();
            // A later release may have more topics.
            let known = message.subject.strip_prefix(prefix).and_then(|topic| lanes.get_key_value(topic));
            let Some((&topic, listeners)) = known else { continue };
            match Part::parse(topic, &message.payload) {
                Ok(part) if part.header.from == *me => {}
                Ok(part) => {
                    let from = part.header.from.clone();
                    if let Some(packed) = assembly.add(topic, part, Instant::now()) {
                        let open = listeners.iter().filter(|lane| !lane.queue.is_closed());
                        let behind = open.filter(|lane| !lane.offer(&from, &packed)).count();
                        self.condition.dropped.fetch_add(behind as u64, Relaxed);
                    }
                    self.condition.dropped.fetch_add(assembly.take_lost(), Relaxed);
                }
                Err(fault) => self.condition.count_malformed(None, &format!("on {topic}: {fault}")),
            }
        }
    }
}

impl Lane {
    fn offer(&self, from: &Sender, packed: &Packed) -> bool {
        let room = Arc::clone(&self.room).try_acquire_many_owned(packed.bytes.len() as u32);
        room.is_ok_and(|room| self.queue.try_send((from.clone(), packed.clone(), room)).is_ok())
    }
}

async fn unpack(mut waiting: mpsc::Receiver<Waiting>, listener: mpsc::Sender<Received>, condition: Arc<Condition>) {
    while let Some((from, packed, _room)) = waiting.recv().await {
        // The larger a body, the fewer may lie unread before it, so that a slow listener cannot fill the memory.
        let unread = (MAX_BODY_BYTES / packed.length.max(1)).clamp(1, QUEUE_LENGTH) - 1;
        let Ok(Some(place)) = listener.reserve_many(QUEUE_LENGTH - unread).await.map(|mut it| it.next()) else {
            return;
        };
        let body = if packed.length > LARGE_BYTES {
            let Ok(body) = task::spawn_blocking(|| packed.unpack()).await else { return };
            body
        } else {
            packed.unpack()
        };
        match body {
            Ok(body) => place.send(Received { from, body }),
            Err(fault) => condition.count_malformed(Some(&from.node), &fault.to_string()),
        }
    }
}
