//! A node's link to the others.

use std::convert::Infallible;
use std::sync::{Arc, Mutex, PoisonError};
use std::{io, thread};

use bytes::Bytes;
use serde::de::DeserializeOwned;
use tokio::runtime::{self, Handle, Runtime};
use tokio::sync::{mpsc, watch};

use super::access::Access;
use super::body::decode;
use super::condition::{Condition, Counts};
use super::connection::{Connection, FLUSH_TIME, THREAD_NAME};
use super::envelope::Sender;
use super::inbox::{Inbox, Received};
use super::outbox::Outbox;
use super::store::Store;
use crate::{config, tls};

/// One may be busy with a message while the other renews the lease.
const WORKERS: usize = 2;

pub struct Link {
    me: Sender,
    condition: Arc<Condition>,
    outbox: Outbox,
    inbox: Arc<Inbox>,
    store: Store,
    has_tried: watch::Receiver<bool>,
    closing: watch::Sender<bool>,
    /// Hangs up when the connection's thread ends.
    ended: Mutex<std::sync::mpsc::Receiver<Infallible>>,
    handle: Handle,
    /// `None` only while it is dropped.
    runtime: Option<Runtime>,
}

impl Link {
    /// Returns at once, and connects in the background for as long as it lives.
    pub fn open(fleet: &config::Fleet, access: Access) -> io::Result<Arc<Self>> {
        // For a server that asks for TLS at a nats:// URL.
        tls::install_provider();
        let instance = getrandom::u64().map_err(|error| io::Error::other(error.to_string()))?;
        let me = Sender { node: fleet.node.as_str().into(), instance };
        let condition = Arc::new(Condition::default());
        let (outbox, publisher) = Outbox::new(Arc::clone(&condition))?;
        let inbox = Arc::new(Inbox::new(Arc::clone(&condition)));
        let (has_tried, closing, ended) = (watch::channel(false), watch::channel(false), std::sync::mpsc::channel());
        let connection = Connection {
            urls: fleet.nats.clone(),
            prefix: format!("{}.", fleet.name),
            me: me.clone(),
            access,
            condition: Arc::clone(&condition),
            inbox: Arc::clone(&inbox),
            publisher,
            has_tried: has_tried.0,
            closing: closing.1,
        };
        thread::Builder::new().name(THREAD_NAME.to_owned()).spawn(move || {
            connection.keep();
            drop(ended.0);
        })?;
        let runtime = runtime::Builder::new_multi_thread()
            .worker_threads(WORKERS)
            .thread_name(THREAD_NAME)
            .enable_all()
            .build()?;
        Ok(Arc::new(Self {
            me,
            store: Store::new(fleet, Arc::clone(&condition)),
            condition,
            outbox,
            inbox,
            has_tried: has_tried.1,
            closing: closing.0,
            ended: Mutex::new(ended.1),
            handle: runtime.handle().clone(),
            runtime: Some(runtime),
        }))
    }

    /// For tasks that listen and store. They share it with the lease, so long work belongs in `spawn_blocking`.
    pub fn runtime(&self) -> &Handle {
        &self.handle
    }

    pub fn me(&self) -> &Sender {
        &self.me
    }

    pub fn is_connected(&self) -> bool {
        self.condition.is_connected()
    }

    /// What is wrong, for an operator.
    pub fn trouble(&self) -> Option<String> {
        self.condition.trouble()
    }

    /// Waits until the link has connected, or each server has failed once.
    pub async fn first_attempt(&self) {
        let _ = self.has_tried.clone().wait_for(|&has_tried| has_tried).await;
    }

    /// To every other process of the fleet, at most once, and in order within a topic. It never waits: without a
    /// connection or room in the queue, the message is dropped.
    pub fn send(&self, topic: &'static str, body: Bytes) {
        self.outbox.send(topic, body);
    }

    /// What the others send from now on.
    pub fn listen(&self, topic: &'static str) -> mpsc::Receiver<Received> {
        self.inbox.listen(topic, &self.handle)
    }

    /// Counts a message that does not decode.
    pub fn decode<T: DeserializeOwned>(&self, message: &Received) -> Option<T> {
        decode(&message.body).map_err(|error| self.reject(message, &error.to_string())).ok()
    }

    /// Counts a message that decodes, but makes no sense.
    pub fn reject(&self, message: &Received, why: &str) {
        self.condition.count_malformed(Some(&message.from.node), why);
    }

    pub fn counts(&self) -> Counts {
        self.condition.counts()
    }

    pub fn store(&self) -> &Store {
        &self.store
    }

    /// Sends what is queued, for half a second at most, and disconnects for good.
    pub fn close(&self) {
        self.closing.send_replace(true);
        if self.is_connected() {
            let _ = self.ended.lock().unwrap_or_else(PoisonError::into_inner).recv_timeout(FLUSH_TIME);
        }
    }
}

impl Drop for Link {
    /// A runtime that is simply dropped waits for its threads, and panics within another.
    fn drop(&mut self) {
        if let Some(runtime) = self.runtime.take() {
            runtime.shutdown_background();
        }
    }
}
