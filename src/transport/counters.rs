//! Counts what only the listeners can see. A UDP query that goes well touches none of these.

use std::sync::atomic::{AtomicU64, Ordering};

/// The live counters of all listeners.
pub type Counters = Counts<Counter>;

/// Totals since the start, but for the open connections.
#[derive(Debug, Default, Clone, Copy, PartialEq, Eq)]
pub struct Counts<T = u64> {
    pub udp_receive_errors: T,
    /// Replies that the kernel refused.
    pub udp_send_errors: T,
    pub tcp_accepted: T,
    pub tcp_accept_errors: T,
    /// Connections open now.
    pub tcp_open: T,
    /// Connections closed to make room for another.
    pub tcp_evicted: T,
    /// Connections closed by the idle timeout.
    pub tcp_timed_out: T,
    /// Datagrams and connections from a listed proxy that did not start with a valid header.
    pub proxy_header_errors: T,
    /// These four are as for TCP, over TLS, HTTPS and QUIC together.
    pub encrypted_accepted: T,
    pub encrypted_open: T,
    pub encrypted_evicted: T,
    pub encrypted_timed_out: T,
    /// Batches that a responder's panic cut short.
    pub panics: T,
}

impl Counters {
    pub fn read(&self) -> Counts {
        Counts {
            udp_receive_errors: self.udp_receive_errors.get(),
            udp_send_errors: self.udp_send_errors.get(),
            tcp_accepted: self.tcp_accepted.get(),
            tcp_accept_errors: self.tcp_accept_errors.get(),
            tcp_open: self.tcp_open.get(),
            tcp_evicted: self.tcp_evicted.get(),
            tcp_timed_out: self.tcp_timed_out.get(),
            proxy_header_errors: self.proxy_header_errors.get(),
            encrypted_accepted: self.encrypted_accepted.get(),
            encrypted_open: self.encrypted_open.get(),
            encrypted_evicted: self.encrypted_evicted.get(),
            encrypted_timed_out: self.encrypted_timed_out.get(),
            panics: self.panics.get(),
        }
    }
}

#[derive(Debug, Default)]
pub struct Counter(AtomicU64);

impl Counter {
    pub(super) fn add(&self, count: usize) {
        self.0.fetch_add(count as u64, Ordering::Relaxed);
    }

    pub(super) fn set(&self, count: usize) {
        self.0.store(count as u64, Ordering::Relaxed);
    }

    fn get(&self) -> u64 {
        self.0.load(Ordering::Relaxed)
    }
}
