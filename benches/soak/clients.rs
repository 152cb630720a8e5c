//! Asks the live nodes at a steady rate. No query is sent twice, so one lost packet shows.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use anyhow::Result;
use hickory_proto::op::Message;

use crate::judge::{Exchange, Judge};
use crate::node::Node;
use crate::queries::{Queries, Query};
use crate::run::Run;
use crate::sites::SERVERS;
use crate::support::{exchange_tcp, exchange_udp};

/// Each waits for its reply, so this many queries can be on their way to a node.
pub const PER_NODE: usize = 4;

/// A resolver has given up by then.
const LOST_AFTER: Duration = Duration::from_secs(5);

#[derive(Default)]
pub struct Tally {
    pub queries: AtomicU64,
    pub over_tcp: AtomicU64,
    pub wrong: AtomicU64,
    pub lost: AtomicU64,
    pub slowest_micros: AtomicU64,
    /// How often each server came first in an answer, since its agent last looked.
    pub visits: [AtomicU64; SERVERS],
}

pub struct Clients<'a> {
    pub run: &'a Run,
    pub queries: &'a Queries,
    pub judge: &'a Judge<'a>,
    pub tally: &'a Tally,
    /// Queries a second to each node.
    pub rate: u32,
}

impl Clients<'_> {
    /// Is one of the node's clients until the run is over.
    pub fn ask(&self, node: &Node, mut random: fastrand::Rng) -> Result<()> {
        let gap = Duration::from_secs(PER_NODE as u64) / self.rate;
        let mut due = Instant::now() + gap.mul_f64(random.f64());
        loop {
            self.run.pause(due.saturating_duration_since(Instant::now()))?;
            self.ask_once(node, &self.queries.draw(&mut random))?;
            // No burst makes up for a stall.
            due = Instant::now().max(due + gap);
        }
    }

    fn ask_once(&self, node: &Node, query: &Query) -> Result<()> {
        let bytes = query.question.0.to_vec()?;
        let transport = if query.over_tcp { "TCP" } else { "UDP" };
        let exchange = if query.over_tcp { exchange_tcp } else { exchange_udp };
        let (oldest, sent) = (node.oldest_version(), Instant::now());
        let Some(reply) = node.if_live(|router| exchange(router.dns, &bytes, LOST_AFTER)) else { return Ok(()) };
        self.tally.queries.fetch_add(1, Relaxed);
        self.tally.over_tcp.fetch_add(query.over_tcp.into(), Relaxed);
        let reply = match reply {
            Ok(reply) => reply,
            Err(error) => {
                self.tally.lost.fetch_add(1, Relaxed);
                self.run.fail(&format!("{} lost a query over {transport}: {error}\n{}", node.name, query.question.0));
                return Ok(());
            }
        };
        self.tally.slowest_micros.fetch_max(sent.elapsed().as_micros() as u64, Relaxed);
        match self.judge.judge(&Exchange { query, sent, versions: [oldest, node.newest_version()] }, &reply) {
            Ok(servers) => servers.iter().take(1).for_each(|&first| _ = self.tally.visits[first].fetch_add(1, Relaxed)),
            Err(error) => {
                self.tally.wrong.fetch_add(1, Relaxed);
                let shown = Message::from_vec(&reply).map_or_else(|_| format!("{reply:02x?}"), |it| it.to_string());
                self.run.fail(&format!("{} answered wrongly over {transport}: {error:#}\n{shown}", node.name));
            }
        }
        Ok(())
    }
}
