//! The metrics of queries, their listeners and their log.

use std::sync::atomic::Ordering::Relaxed;

use prometheus::Result;

use super::{Scrape, named};
use crate::answer::Rcode;
use crate::config::LogOutput;
use crate::router::{COOKIE_STATES, DROP_REASONS, Live, QUERY_TYPES, QueryCounters, TRANSPORTS};
use crate::transport::Counts;

impl Scrape {
    pub(super) fn queries(&self, counters: &QueryCounters) -> Result<()> {
        let replies = TRANSPORTS.into_iter().enumerate().flat_map(|(at, transport)| {
            Rcode::ALL.map(|rcode| ([transport, rcode.name()], counters.total(|it| &it.replies[at][rcode as usize])))
        });
        self.counters("dns_replies_total", "Replies to DNS queries.", ["transport", "rcode"], replies)?;
        let types = named(&QUERY_TYPES, |at| counters.total(|worker| &worker.types[at]));
        self.counters("dns_queries_total", "Queries that got a reply, by the type asked for.", ["type"], types)?;
        let cookies = named(&COOKIE_STATES, |at| counters.total(|worker| &worker.cookies[at]));
        self.counters("dns_cookies_total", "Queries that got a reply, by their cookie.", ["state"], cookies)?;
        let dropped = named(&DROP_REASONS, |at| counters.total(|worker| &worker.dropped[at]));
        self.counters("dns_dropped_total", "Packets that got no reply.", ["reason"], dropped)?;
        self.counter("dns_steered_total", "Queries for steered addresses.", counters.total(|it| &it.steered))?;
        self.counter("dns_referrals_total", "Referrals to the nearest nodes.", counters.total(|it| &it.referred))?;
        self.counter(
            "dns_https_records_total",
            "Answers with a service's HTTPS record.",
            counters.total(|it| &it.gave_https),
        )?;
        self.counter("dns_truncated_total", "Replies with the TC flag.", counters.total(|it| &it.truncated))?;
        self.counter("dns_slipped_total", "Replies that the rate limit truncated.", counters.total(|it| &it.slipped))?;
        self.counter("dns_client_subnet_total", "Queries with a client subnet.", counters.total(|it| &it.with_subnet))
    }

    pub(super) fn query_log(&self, live: &Live) -> Result<()> {
        let outputs = || LogOutput::ALL.into_iter().map(|output| [output.key()]).zip(&live.query_log.counts);
        let written = outputs().map(|(output, counts)| (output, counts.written.load(Relaxed)));
        self.counters("query_log_written_total", "Entries that an output has taken.", ["output"], written)?;
        let dropped = outputs().map(|(output, counts)| (output, counts.dropped.load(Relaxed)));
        let dropped = dropped.chain([(["all"], live.queries.total(|worker| &worker.unlogged))]);
        self.counters("query_log_dropped_total", "Entries dropped for lack of room.", ["output"], dropped)?;
        let configured = outputs().filter(|(_, counts)| counts.is_configured.load(Relaxed));
        let up = configured.map(|(output, counts)| (output, counts.is_up.load(Relaxed).into()));
        self.gauges("query_log_up", "1 if the output is open, and its last write met no error.", ["output"], up)
    }

    pub(super) fn listeners(&self, counts: &Counts) -> Result<()> {
        let errors = [
            (["udp_receive"], counts.udp_receive_errors),
            (["udp_send"], counts.udp_send_errors),
            (["tcp_accept"], counts.tcp_accept_errors),
        ];
        self.counters("dns_socket_errors_total", "Failed operations on DNS sockets.", ["operation"], errors)?;
        self.counter("dns_proxy_header_errors_total", "Missing or invalid PROXY headers.", counts.proxy_header_errors)?;
        self.counter("dns_tcp_accepted_total", "TCP connections accepted.", counts.tcp_accepted)?;
        let closed = [(["evicted"], counts.tcp_evicted), (["idle"], counts.tcp_timed_out)];
        self.counters("dns_tcp_closed_total", "TCP connections that the router closed.", ["reason"], closed)?;
        self.counter("dns_encrypted_accepted_total", "Encrypted connections accepted.", counts.encrypted_accepted)?;
        let closed = [(["evicted"], counts.encrypted_evicted), (["idle"], counts.encrypted_timed_out)];
        self.counters(
            "dns_encrypted_closed_total",
            "Encrypted connections that the router closed.",
            ["reason"],
            closed,
        )?;
        self.gauge("dns_encrypted_connections", "Encrypted connections open now.", counts.encrypted_open as f64)?;
        self.gauge("dns_tcp_connections", "TCP connections open now.", counts.tcp_open as f64)
    }
}
