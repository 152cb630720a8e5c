//! Reads and swaps the values of one key-value bucket.
//!
//! It makes JetStream's three requests itself. The library's `kv` may read from a replica that is behind, and its
//! errors do not tell a write that failed from one that may have succeeded.

use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwapOption;
use async_nats::{Client, HeaderMap, Request, RequestErrorKind};
use bytes::Bytes;
use data_encoding::BASE64;
use serde::Deserialize;
use serde_json::{Value, json};
use tokio::sync::Mutex;
use tokio::time::{Instant, timeout_at};

use super::condition::{Condition, Layer};
use crate::config;

/// For a whole call: several round trips across the world, and less than a person waits for a drain.
const CALL_TIME: Duration = Duration::from_secs(2);
/// Reads may work while writes fail, as on a full disk. They end the trouble only if no write has failed for this long.
const WRITE_MEMORY: Duration = Duration::from_secs(3);
/// The header of a swap counts towards the server's limit.
const HEADER_BYTES: usize = 128;

/// The fewest that outlive the loss of one.
const SAFE_REPLICAS: usize = 3;

// JetStream's `err_code`.
const NO_QUORUM: u32 = 10008;
const NO_MESSAGE: u32 = 10037;
const STREAM_EXISTS: u32 = 10058;
const NO_STREAM: u32 = 10059;
const WRONG_SEQUENCE: u32 = 10071;
const NOT_CLUSTERED: u32 = 10074;
/// Later releases say this while another write to the key is under way.
const WRITE_UNDER_WAY: u32 = 10164;

const NO_QUORUM_TEXT: &str = "NATS cannot store: JetStream has no quorum, or is electing a leader";

pub struct Store {
    bucket: String,
    replicas: Option<usize>,
    /// NATS 2.9 leaves the servers with different settings for a stream that is made twice at once.
    creating: Mutex<()>,
    condition: Arc<Condition>,
    /// `None` once a later one has succeeded.
    write_failed_at: ArcSwapOption<Instant>,
}

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Entry {
    pub value: Option<Bytes>,
    /// 0 if the key was never written. It starts again when NATS loses its data.
    pub revision: u64,
}

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum StoreError {
    #[error("another node has changed the value in NATS meanwhile")]
    Conflict,
    #[error("the value has {size} bytes, and NATS takes {limit}; raise its max_payload")]
    TooLarge { size: usize, limit: usize },
    /// Surely not stored.
    #[error("{0}")]
    Unavailable(String),
    /// It may have been stored, or may yet be.
    #[error("{0}")]
    Unconfirmed(String),
}

#[derive(Deserialize)]
struct Reply {
    error: Option<Refusal>,
    /// Of a read.
    message: Option<Stored>,
    /// Of a write.
    seq: Option<u64>,
}

#[derive(Deserialize)]
struct Refusal {
    #[serde(default)]
    err_code: u32,
    #[serde(default)]
    description: String,
}

#[derive(Deserialize)]
struct Stored {
    seq: u64,
    /// Both in Base64.
    #[serde(default)]
    data: String,
    #[serde(default)]
    hdrs: String,
}

enum Failure {
    Conflict,
    Refused(Refusal),
    NobodyListens,
    Silence,
    Disconnected,
    Nonsense,
}

impl Store {
    pub(super) fn new(fleet: &config::Fleet, condition: Arc<Condition>) -> Self {
        Self {
            bucket: fleet.name.clone(),
            replicas: fleet.replicas,
            creating: Mutex::new(()),
            condition,
            write_failed_at: ArcSwapOption::empty(),
        }
    }

    /// From the server that leads the bucket. One that was just cut off does not know yet, but no swap succeeds there.
    pub async fn get(&self, key: &str) -> Result<Entry, StoreError> {
        let client = self.condition.connection().map_err(StoreError::Unavailable)?;
        let entry = self.read(&client, key, Instant::now() + CALL_TIME).await;
        entry.inspect(|_| self.note_success()).map_err(|failure| StoreError::Unavailable(self.note(&failure)))
    }

    /// Stores `value` if the key is still at `revision`, and returns the new one.
    ///
    /// A cluster of NATS 2.9 compares before it replicates, so of two swaps at one moment both may succeed. The later
    /// one stands, and the other's node finds that out at its next read.
    pub async fn swap(&self, key: &str, value: Bytes, revision: u64) -> Result<u64, StoreError> {
        let client = self.condition.connection().map_err(StoreError::Unavailable)?;
        let (size, limit) = (value.len(), client.max_payload().saturating_sub(HEADER_BYTES));
        if size > limit {
            return Err(StoreError::TooLarge { size, limit });
        }
        let deadline = Instant::now() + CALL_TIME;
        let mut written = self.write(&client, key, value.clone(), revision, deadline).await;
        if matches!(written, Err(Failure::NobodyListens)) {
            // Reading makes the bucket, or finds out what else is wrong.
            self.read(&client, key, deadline).await.map_err(|failure| StoreError::Unavailable(self.note(&failure)))?;
            written = self.write(&client, key, value, revision, deadline).await;
        }
        let has_failed = !matches!(written, Ok(_) | Err(Failure::Conflict));
        self.write_failed_at.store(has_failed.then(|| Arc::new(Instant::now())));
        written.inspect(|_| self.note_success()).map_err(|failure| match failure {
            Failure::Conflict => StoreError::Conflict,
            Failure::Refused(_) | Failure::NobodyListens => StoreError::Unavailable(self.note(&failure)),
            Failure::Silence | Failure::Disconnected | Failure::Nonsense => {
                StoreError::Unconfirmed(self.note(&failure))
            }
        })
    }

    async fn read(&self, client: &Client, key: &str, deadline: Instant) -> Result<Entry, Failure> {
        let query = json!({"last_by_subj": self.subject(key)});
        let mut reply = self.call(client, "MSG.GET", &query, deadline).await;
        if let Err(Failure::Refused(Refusal { err_code: NO_STREAM, .. })) = reply {
            self.create(client, deadline).await?;
            reply = self.call(client, "MSG.GET", &query, deadline).await;
        }
        match reply {
            Err(Failure::Refused(Refusal { err_code: NO_MESSAGE, .. })) => Ok(Entry::default()),
            reply => reply?.message.and_then(Stored::into_entry).ok_or(Failure::Nonsense),
        }
    }

    async fn write(
        &self,
        client: &Client,
        key: &str,
        value: Bytes,
        revision: u64,
        deadline: Instant,
    ) -> Result<u64, Failure> {
        let mut headers = HeaderMap::new();
        headers.insert("Nats-Expected-Last-Subject-Sequence", revision.to_string());
        let reply = ask(client, self.subject(key), Request::new().headers(headers).payload(value), deadline).await?;
        reply.seq.ok_or(Failure::Nonsense)
    }

    async fn create(&self, client: &Client, deadline: Instant) -> Result<(), Failure> {
        let _alone = timeout_at(deadline, self.creating.lock()).await.map_err(|_| Failure::Silence)?;
        match self.create_with(client, self.replicas.unwrap_or(SAFE_REPLICAS), deadline).await {
            Err(Failure::Refused(Refusal { err_code: NOT_CLUSTERED, .. })) if self.replicas.is_none() => {
                self.create_with(client, 1, deadline).await
            }
            result => result,
        }
    }

    /// The stream that NATS's own tools take for a bucket with a history of one.
    async fn create_with(&self, client: &Client, replicas: usize, deadline: Instant) -> Result<(), Failure> {
        let settings = json!({
            "name": format!("KV_{}", self.bucket),
            "subjects": [self.subject(">")],
            "storage": "file",
            "num_replicas": replicas,
            "max_msgs_per_subject": 1,
            "discard": "new",
            "allow_rollup_hdrs": true,
            "deny_delete": true,
        });
        match self.call(client, "CREATE", &settings, deadline).await {
            Ok(_) | Err(Failure::Refused(Refusal { err_code: STREAM_EXISTS, .. })) => Ok(()),
            Err(failure) => Err(failure),
        }
    }

    async fn call(&self, client: &Client, verb: &str, body: &Value, deadline: Instant) -> Result<Reply, Failure> {
        let subject = format!("$JS.API.STREAM.{verb}.KV_{}", self.bucket);
        ask(client, subject, Request::new().payload(body.to_string().into()), deadline).await
    }

    fn subject(&self, key: &str) -> String {
        format!("$KV.{}.{key}", self.bucket)
    }

    fn note_success(&self) {
        let do_writes_fail = self.write_failed_at.load_full().is_some_and(|at| at.elapsed() < WRITE_MEMORY);
        if !do_writes_fail && self.condition.clear(Layer::Store) {
            tracing::info!("the bucket in NATS answers");
        }
    }

    /// Returns the cause in words.
    fn note(&self, failure: &Failure) -> String {
        let text = match failure {
            Failure::Conflict => return StoreError::Conflict.to_string(),
            Failure::Disconnected => return "lost the connection to NATS".to_owned(),
            Failure::Silence | Failure::Refused(Refusal { err_code: NO_QUORUM, .. }) => NO_QUORUM_TEXT.to_owned(),
            Failure::NobodyListens => "NATS cannot store: JetStream is not enabled, or not yet ready".to_owned(),
            Failure::Nonsense => "NATS cannot store: the answer is not JetStream's".to_owned(),
            Failure::Refused(Refusal { description, .. }) => {
                let replicas = self.replicas.unwrap_or(SAFE_REPLICAS);
                format!("NATS cannot store in bucket {} (replicas = {replicas}): {description}", self.bucket)
            }
        };
        self.condition.report(Layer::Store, &text);
        self.condition.trouble().unwrap_or(text)
    }
}

impl Stored {
    fn into_entry(self) -> Option<Entry> {
        let (data, headers) = (BASE64.decode(self.data.as_bytes()).ok()?, BASE64.decode(self.hdrs.as_bytes()).ok()?);
        // What `nats kv del` and `nats kv purge` leave.
        let is_deleted = String::from_utf8_lossy(&headers).contains("KV-Operation:");
        Some(Entry { value: (!is_deleted).then(|| data.into()), revision: self.seq })
    }
}

async fn ask(client: &Client, subject: String, request: Request, deadline: Instant) -> Result<Reply, Failure> {
    let answer = timeout_at(deadline, client.send_request(subject, request)).await.map_err(|_| Failure::Silence)?;
    let message = answer.map_err(|error| match error.kind() {
        RequestErrorKind::NoResponders => Failure::NobodyListens,
        _ => Failure::Disconnected,
    })?;
    parse_reply(&message.payload)
}

fn parse_reply(payload: &[u8]) -> Result<Reply, Failure> {
    let mut reply: Reply = serde_json::from_slice(payload).map_err(|_| Failure::Nonsense)?;
    match reply.error.take() {
        None => Ok(reply),
        Some(Refusal { err_code: WRONG_SEQUENCE | WRITE_UNDER_WAY, .. }) => Err(Failure::Conflict),
        Some(refusal) => Err(Failure::Refused(refusal)),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lost_race_is_a_conflict_in_the_words_of_any_release() {
        let refusal = |code: u32| json!({"error": {"code": 400, "err_code": code}, "stream": "KV_usher", "seq": 0});
        let is_conflict = |code| matches!(parse_reply(refusal(code).to_string().as_bytes()), Err(Failure::Conflict));
        assert_eq!([10071, 10164, 10077].map(is_conflict), [true, true, false]);
    }
}
