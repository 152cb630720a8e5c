//! Keeps one connection to one of the configured servers, on a thread of its own.
//!
//! async-nats can reconnect by itself, but then sends all that it was given meanwhile: old counts, and writes that were
//! reported as failed. So each connection has its own client and runtime, and all that they hold ends with them.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use async_nats::{Client, ConnectError, ConnectErrorKind, Event, ServerError};
use tokio::runtime;
use tokio::sync::{mpsc, watch};
use tokio::time::{sleep, timeout};

use super::access::Access;
use super::condition::{Condition, Layer};
use super::envelope::Sender;
use super::inbox::Inbox;
use super::outbox::{Load, Publisher};

pub const THREAD_NAME: &str = "usher-fleet";
/// For what is queued when the link closes.
pub const FLUSH_TIME: Duration = Duration::from_millis(500);
/// The client gives up at the third ping without an answer.
const PING_INTERVAL: Duration = Duration::from_millis(900);
/// For one address: five round trips to the far side of the world, and the check of a password.
const HANDSHAKE_TIME: Duration = Duration::from_millis(2500);
/// For one URL, with the lookup of its name and a second address.
const ATTEMPT_TIME: Duration = Duration::from_secs(6);
/// After each pass over the servers. It is drawn, so that a fleet does not come back in step.
const PAUSE_MS: std::ops::Range<u64> = 200..600;
/// Longer than JetStream's elections. A server that cannot store for this long may be cut off from the others.
const STORE_PATIENCE: Duration = Duration::from_secs(12);
/// With no other server to try, a new client still frees what the old one keeps of each unanswered request.
const LONE_STORE_PATIENCE: Duration = Duration::from_hours(1);
/// A subscription that was refused stays so for its connection, even once the permission is given.
const REFUSAL_PATIENCE: Duration = Duration::from_secs(5);
/// Parts that have arrived and wait for the inbox, which is on the same thread and never waits.
const SUBSCRIPTION_LENGTH: usize = 16_384;

pub struct Connection {
    pub urls: Vec<String>,
    /// Of subjects, with its dot.
    pub prefix: String,
    pub me: Sender,
    pub access: Access,
    pub condition: Arc<Condition>,
    pub inbox: Arc<Inbox>,
    pub publisher: Publisher,
    pub has_tried: watch::Sender<bool>,
    /// Also set by the end of its sender.
    pub closing: watch::Receiver<bool>,
}

enum End {
    /// With the cause.
    NotConnected(String),
    Lost,
    Closed,
}

impl Connection {
    /// Tries the servers in the order of the config, round and round, until the link closes.
    pub fn keep(mut self) {
        let mut causes = vec![None; self.urls.len()];
        for index in (0..self.urls.len()).cycle() {
            let url = self.urls[index].clone();
            match self.use_server(&url) {
                End::Closed => return,
                End::Lost => causes.fill(None),
                End::NotConnected(cause) => causes[index] = Some(cause),
            }
            if let Some(causes) = causes.iter().map(Option::as_deref).collect::<Option<Vec<_>>>() {
                self.condition.report(Layer::Connection, &summary(&self.urls, &causes));
                self.has_tried.send_replace(true);
            }
            if index + 1 == self.urls.len() {
                std::thread::sleep(Duration::from_millis(fastrand::u64(PAUSE_MS)));
            }
        }
    }

    fn use_server(&mut self, url: &str) -> End {
        let runtime = match runtime::Builder::new_current_thread().thread_name(THREAD_NAME).enable_all().build() {
            Ok(runtime) => runtime,
            Err(error) => return End::NotConnected(error.to_string()),
        };
        let end = runtime.block_on(async {
            let (mut closing, (events, heard)) = (self.closing.clone(), mpsc::unbounded_channel());
            let connected = tokio::select! {
                biased;
                _ = closing.wait_for(|&is_closing| is_closing) => return End::Closed,
                connected = self.connect(url, events) => connected,
            };
            match connected {
                Ok(client) => self.serve(url, client, heard).await,
                Err(cause) => End::NotConnected(cause),
            }
        });
        self.condition.client.store(None);
        runtime.shutdown_background();
        self.publisher.discard();
        end
    }

    async fn connect(&self, url: &str, events: mpsc::UnboundedSender<Event>) -> Result<Client, String> {
        let has_dialled = AtomicBool::new(false);
        let options = (self.access.options().map_err(|error| error.to_string())?)
            .name(format!("usher {}", self.me.node))
            .no_echo()
            .ignore_discovered_servers()
            .connection_timeout(HANDSHAKE_TIME)
            .ping_interval(PING_INTERVAL)
            .subscription_capacity(SUBSCRIPTION_LENGTH)
            .request_timeout(None)
            // The client's own second attempt must not get ahead of its end.
            .reconnect_delay_callback(
                move |_| if has_dialled.swap(true, Relaxed) { Duration::MAX } else { Duration::ZERO },
            )
            .event_callback(move |event| {
                let _ = events.send(event);
                async {}
            });
        let attempt = timeout(ATTEMPT_TIME, options.connect(url)).await;
        attempt.unwrap_or_else(|_| Err(ConnectErrorKind::TimedOut.into())).map_err(|error| cause(&error))
    }

    async fn serve(&mut self, url: &str, client: Client, events: mpsc::UnboundedReceiver<Event>) -> End {
        let subscription = match client.subscribe(format!("{}>", self.prefix)).await {
            Ok(subscription) => subscription,
            Err(error) => return End::NotConnected(error.to_string()),
        };
        self.publisher.discard();
        self.condition.client.store(Some(Arc::new(client.clone())));
        for layer in [Layer::Connection, Layer::Permissions, Layer::Store] {
            self.condition.clear(layer);
        }
        self.has_tried.send_replace(true);
        tracing::info!(url, "connected to NATS");

        let patience = if self.urls.len() > 1 { STORE_PATIENCE } else { LONE_STORE_PATIENCE };
        let load = self.publisher.load();
        let publishing = async {
            match self.publisher.run(&client, &self.prefix, &self.me).await {
                Ok(()) => std::future::pending().await,
                Err(error) => error,
            }
        };
        let text = tokio::select! {
            () = close_when_asked(&mut self.closing, &load) => return End::Closed,
            error = publishing => format!("cannot publish to NATS at {url}: {error}"),
            () = self.inbox.run(subscription, &self.prefix, &self.me) => format!("NATS at {url} ended the subscription"),
            () = until_disconnected(events, &self.condition) => format!("lost the connection to NATS at {url}"),
            () = until_troubled_for(Layer::Permissions, REFUSAL_PATIENCE, &self.condition) => {
                format!("left NATS at {url}, which refuses this node")
            }
            () = until_troubled_for(Layer::Store, patience, &self.condition) => {
                format!("left NATS at {url}, which cannot store")
            }
        };
        self.condition.report(Layer::Connection, &text);
        End::Lost
    }
}

async fn close_when_asked(closing: &mut watch::Receiver<bool>, load: &Load) {
    let _ = closing.wait_for(|&is_closing| is_closing).await;
    let flushed = async {
        while !load.is_empty() {
            sleep(FLUSH_TIME / 100).await;
        }
    };
    let _ = timeout(FLUSH_TIME, flushed).await;
}

async fn until_disconnected(mut events: mpsc::UnboundedReceiver<Event>, condition: &Condition) {
    while let Some(event) = events.recv().await {
        match event {
            Event::Disconnected | Event::Closed => return,
            Event::SlowConsumer(_) => _ = condition.dropped.fetch_add(1, Relaxed),
            Event::ServerError(ServerError::Other(text)) => {
                condition.report(Layer::Permissions, &format!("NATS refuses this node: {text}"));
            }
            _ => {}
        }
    }
}

async fn until_troubled_for(layer: Layer, patience: Duration, condition: &Condition) {
    while condition.troubled_since(layer).is_none_or(|since| since.elapsed() < patience) {
        sleep(Duration::from_secs(1)).await;
    }
}

fn cause(error: &ConnectError) -> String {
    let detail = std::error::Error::source(error).map_or_else(|| error.to_string(), ToString::to_string);
    match error.kind() {
        ConnectErrorKind::AuthorizationViolation => "authorization failed; check the login in [fleet]".to_owned(),
        ConnectErrorKind::TimedOut => "no answer".to_owned(),
        // The library goes on to advise its own options.
        _ if detail.contains("does not offer it") => "it does not offer TLS".to_owned(),
        _ if detail.contains("fatal alert") => format!("{detail}; check certificate_file in [fleet]"),
        _ => detail.split("; ").next().unwrap_or_default().to_owned(),
    }
}

/// Names each cause once, with the servers that have it.
fn summary(urls: &[String], causes: &[&str]) -> String {
    let mut groups: Vec<(&str, Vec<&str>)> = Vec::new();
    for (url, &cause) in urls.iter().zip(causes) {
        match groups.iter_mut().find(|(known, _)| *known == cause) {
            Some((_, urls)) => urls.push(url),
            None => groups.push((cause, vec![url])),
        }
    }
    let groups: Vec<_> = groups.iter().map(|(cause, urls)| format!("{cause} ({})", urls.join(", "))).collect();
    format!("cannot connect to NATS: {}", groups.join("; "))
}
