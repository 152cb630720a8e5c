//! Carries entries from one worker to the writer, with no lock, allocation or system call.

use std::net::IpAddr;
use std::time::SystemTime;

use arrayvec::ArrayString;
use fastrand::Rng;
use rtrb::{Consumer, Producer, RingBuffer};

use crate::answer::{Chosen, Outcome, Transport};
use crate::config::Config;
use crate::transport::Exchange;

/// More than one worker answers between two of the writer's turns. The memory is not touched while the log is off.
const MAX_ENTRIES: usize = 8192;
const MAX_BYTES: usize = 2 << 20;

/// As long as a name in the config may be. Ids would mean something else to the writer after a reload.
type Name = ArrayString<63>;

/// All of an entry but its messages.
#[derive(Clone, Copy)]
pub(super) struct Head {
    pub time: SystemTime,
    pub peer: IpAddr,
    pub transport: Transport,
    pub outcome: Outcome,
    pub service: Option<Name>,
    pub cluster: Option<Name>,
    query_length: usize,
    reply_length: usize,
}

pub(super) struct Entry<'a> {
    pub head: Head,
    pub query: &'a [u8],
    pub reply: Option<&'a [u8]>,
}

/// A worker's end.
pub(in crate::router) struct Queue {
    heads: Producer<Head>,
    messages: Producer<u8>,
    random: Rng,
}

/// The writer's end.
pub(super) struct Outlet {
    heads: Consumer<Head>,
    messages: Consumer<u8>,
}

/// A queue, while the log is on.
pub(in crate::router) struct Tap<'a> {
    queue: &'a mut Queue,
    config: &'a Config,
    sample: f64,
}

impl Queue {
    pub(super) fn new() -> (Self, Outlet) {
        let (heads, messages) = (RingBuffer::new(MAX_ENTRIES), RingBuffer::new(MAX_BYTES));
        let outlet = Outlet { heads: heads.1, messages: messages.1 };
        (Self { heads: heads.0, messages: messages.0, random: Rng::new() }, outlet)
    }

    #[inline]
    pub fn tap<'a>(&'a mut self, config: &'a Config) -> Option<Tap<'a>> {
        Some(Tap { sample: config.query_log.as_ref()?.sample, queue: self, config })
    }
}

impl Tap<'_> {
    /// False if the exchange is in the sample, and there is no room for it.
    #[inline(never)]
    pub fn offer(
        &mut self,
        transport: Transport,
        exchange: &Exchange,
        outcome: Outcome,
        chosen: Option<Chosen>,
    ) -> bool {
        let Queue { heads, messages, random } = &mut *self.queue;
        if random.f64() >= self.sample {
            return true;
        }
        let (query, reply) = (exchange.query, exchange.reply.get(..exchange.reply_length.unwrap_or(0)).unwrap_or(&[]));
        if heads.is_full() || messages.slots() < query.len() + reply.len() {
            return false;
        }
        let Config { services, clusters, .. } = self.config;
        let head = Head {
            time: SystemTime::now(),
            peer: exchange.peer,
            transport,
            outcome,
            service: chosen.and_then(|it| Name::from(&services.get(it.service.index())?.name).ok()),
            cluster: chosen.and_then(|it| Name::from(&clusters.get(it.cluster.index())?.name).ok()),
            query_length: query.len(),
            reply_length: reply.len(),
        };
        // The head goes last, so that whoever sees it finds its messages.
        messages.push_entire_slice(query).is_ok()
            && messages.push_entire_slice(reply).is_ok()
            && heads.push(head).is_ok()
    }
}

impl Outlet {
    pub fn waiting(&self) -> usize {
        self.heads.slots()
    }

    pub fn take<'a>(&mut self, buffer: &'a mut Vec<u8>) -> Option<Entry<'a>> {
        let head = self.heads.pop().ok()?;
        buffer.resize(head.query_length + head.reply_length, 0);
        self.messages.pop_entire_slice(buffer).ok()?;
        let (query, reply) = buffer.split_at(head.query_length);
        Some(Entry { head, query, reply: Some(reply).filter(|reply| !reply.is_empty()) })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::answer::DropReason;

    fn offer(queue: &mut Queue, config: &Config, query: &[u8]) -> bool {
        let exchange = Exchange::new(query, [127, 0, 0, 1].into(), &mut []);
        queue.tap(config).unwrap().offer(Transport::Udp, &exchange, Outcome::Dropped(DropReason::TooShort), None)
    }

    #[test]
    fn full_queue_refuses_whole_entries_and_recovers() {
        let config = Config::from_toml("query_log.json_file = 'log'");
        let ((mut queue, mut outlet), mut buffer) = (Queue::new(), Vec::new());
        for (length, room) in [(1, MAX_ENTRIES), (60_000, MAX_BYTES / 60_000), (999, MAX_BYTES / 999)] {
            let query = |number: usize| vec![number as u8; length];
            let taken = (0..room + 10).filter(|&number| offer(&mut queue, &config, &query(number))).count();
            assert_eq!((taken, outlet.waiting()), (room, room));
            (0..room).for_each(|number| assert_eq!(outlet.take(&mut buffer).unwrap().query, query(number)));
        }
    }

    #[test]
    fn sample_is_the_configured_share() {
        let (mut queue, outlet) = Queue::new();
        queue.random.seed(1);
        assert!(queue.tap(&Config::from_toml("")).is_none());
        let config = Config::from_toml("query_log = { json_file = 'log', sample = 0.1 }");
        assert!((0..10_000).all(|_| offer(&mut queue, &config, b"query")));
        assert!((900..1100).contains(&outlet.waiting()));
    }
}
