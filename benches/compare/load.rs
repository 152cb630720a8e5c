//! Sends queries from one core: as fast as they are answered, or at a fixed rate.

use std::net::{SocketAddr, UdpSocket};
use std::time::{Duration, Instant};

use nix::sys::socket::{setsockopt, sockopt};

use crate::batch::{BATCH, Batch};
use crate::queries::Queries;

/// Several, so that a server gains nothing by treating a run of queries from one sender alike.
const SOCKETS: usize = 4;
/// Queries in flight at full load: enough that the server never waits, and few enough for a default socket buffer.
const WINDOW: u64 = 5 * BATCH as u64;
/// At a fixed rate, queries leave this many at a time. One at a time, the sender would be slower than the servers.
const BURST: u64 = 4;
/// A query that is not answered after this long is lost.
pub const SILENCE: Duration = Duration::from_millis(300);
const RECEIVE_BUFFER: usize = 4 << 20;

pub struct Load<'a> {
    queries: &'a Queries,
    sockets: [UdpSocket; SOCKETS],
    batch: Batch,
    outgoing: Vec<u8>,
    sends: usize,
    sent: u64,
    first: u64,
}

/// Sorted.
pub struct Latencies {
    pub times: Vec<Duration>,
    pub lost: u64,
}

impl<'a> Load<'a> {
    pub fn new(queries: &'a Queries, port: u16) -> Self {
        let server = SocketAddr::new(queries.kind.server_address(), port);
        let sockets = [(); SOCKETS].map(|()| {
            let socket = UdpSocket::bind((server.ip(), 0)).expect("loopback has a free port");
            socket.connect(server).expect("loopback is reachable");
            setsockopt(&socket, sockopt::UdpGsoSegment, &(queries.length as i32)).expect("Linux 4.18 or later");
            setsockopt(&socket, sockopt::RcvBuf, &RECEIVE_BUFFER).expect("the buffer is set");
            socket
        });
        Self { queries, sockets, batch: Batch::new(), outgoing: Vec::new(), sends: 0, sent: 0, first: 0 }
    }

    /// Leaves out the queries before this one.
    pub fn starting_at(self, index: u64) -> Self {
        Self { first: index, ..self }
    }

    /// Replies a second, of those that `is_good` accepts.
    pub fn saturate(mut self, time: Duration, mut is_good: impl FnMut(&[u8]) -> bool) -> f64 {
        let (mut settled, mut good) = (0, 0_u64);
        let start = Instant::now();
        let mut heard = start;
        while start.elapsed() < time {
            while self.sent + BATCH as u64 <= settled + WINDOW {
                self.send(BATCH as u64);
            }
            let before = settled;
            for socket in &self.sockets {
                for reply in self.batch.poll(socket) {
                    settled += 1;
                    good += u64::from(is_good(reply));
                }
            }
            if settled > before {
                heard = Instant::now();
            } else if heard.elapsed() > SILENCE {
                (settled, heard) = (self.sent, Instant::now());
            }
        }
        good as f64 / start.elapsed().as_secs_f64()
    }

    /// Keeps to the rate whatever the server does, so that a stall counts against every query that it delays.
    pub fn pace(mut self, per_second: f64, time: Duration) -> Latencies {
        let total = (per_second * time.as_secs_f64()) as u64 / BURST * BURST;
        let mut times = Vec::with_capacity(total as usize);
        let start = Instant::now();
        let mut sent_at = vec![start; 1 << u16::BITS];
        let mut last_sent = start;
        while (times.len() as u64) < total && (self.sent < total || last_sent.elapsed() < SILENCE) {
            let now = Instant::now();
            if self.sent < total && (now - start).as_secs_f64() * per_second >= self.sent as f64 {
                (self.sent..self.sent + BURST).for_each(|index| sent_at[usize::from(index as u16)] = now);
                self.send(BURST);
                last_sent = now;
            }
            for socket in &self.sockets {
                let replies = self.batch.poll(socket).filter(|reply| self.queries.kind.is_answered_by(reply));
                times.extend(
                    replies.map(|reply| sent_at[usize::from(u16::from_be_bytes([reply[0], reply[1]]))].elapsed()),
                );
            }
        }
        times.sort_unstable();
        Latencies { lost: total - times.len() as u64, times }
    }

    /// Sends one burst if fewer than `due` have been sent, and hands over the replies that have come.
    pub fn keep_up(&mut self, due: u64, mut hear: impl FnMut(&[u8])) {
        let behind = due.saturating_sub(self.sent).min(BATCH as u64);
        if behind >= BURST {
            self.send(behind);
        }
        for socket in &self.sockets {
            self.batch.poll(socket).for_each(&mut hear);
        }
    }

    pub fn sent(&self) -> u64 {
        self.sent
    }

    fn send(&mut self, count: u64) {
        self.outgoing.clear();
        for index in self.sent..self.sent + count {
            self.outgoing.extend((index as u16).to_be_bytes());
            self.outgoing.extend(&self.queries.get(self.first + index)[2..]);
        }
        self.sockets[self.sends % SOCKETS].send(&self.outgoing).expect("the server is listening");
        self.sends += 1;
        self.sent += count;
    }
}

impl Latencies {
    pub fn percentile(&self, percent: f64) -> Duration {
        self.times[((self.times.len() - 1) as f64 * percent / 100.0) as usize]
    }
}
