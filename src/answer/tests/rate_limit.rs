use std::net::Ipv4Addr;
use std::thread;

use super::*;
use crate::config::RateLimit;

fn limit(replies_per_second: u32, slip: u32, exempt: &[&str]) -> RateLimit {
    RateLimit { replies_per_second, slip, exempt: exempt.iter().map(|prefix| prefix.parse().unwrap()).collect() }
}

fn limited(limit: &RateLimit) -> Server {
    let mut server = Server::new("");
    server.authority.rate_limiter = Some(Arc::new(RateLimiter::new(limit)));
    server
}

/// `A` for each answer, `T` for each truncated reply, and `-` for silence.
fn burst(server: &mut Server, peer: &str, count: usize) -> String {
    server.peer = peer.parse().unwrap();
    let ask = |_| match server.try_send(&query("edge.example", "A")) {
        Ok(reply) if reply.status == "NOERROR tc" && reply.answer.is_empty() && reply.outcome.slipped => 'T',
        Ok(reply) if reply.answer.len() == 1 => 'A',
        Err(DropReason::RateLimit) => '-',
        _ => '?',
    };
    (0..count).map(ask).collect()
}

#[test]
fn excess_slips_or_is_dropped_counts_no_demand_and_is_forgotten_in_a_second() {
    for (slip, expected) in [(0, "AAA-----"), (1, "AAATTTTT"), (2, "AAAT-T-T"), (3, "AAAT--T-")] {
        let mut server = limited(&limit(3, slip, &[]));
        assert_eq!(burst(&mut server, "198.51.100.1", 8), expected);
        assert_eq!(server.steer.asks.len(), 3);
        server.now += 1;
        assert_eq!(burst(&mut server, "198.51.100.1", 8), expected);
    }
}

#[test]
fn budget_is_shared_by_a_24_or_a_56() {
    let mut server = limited(&limit(1, 0, &[]));
    let ipv4 = ["198.51.100.0", "198.51.100.255", "::ffff:198.51.100.9", "198.51.101.0"];
    assert_eq!(ipv4.map(|peer| burst(&mut server, peer, 1)).concat(), "A--A");
    let ipv6 = ["2001:db8::", "2001:db8:0:ff:ffff::1", "2001:db8:0:100::", "0:0:c633:6400::"];
    assert_eq!(ipv6.map(|peer| burst(&mut server, peer, 1)).concat(), "A-AA");
}

#[test]
fn exempt_sources_and_tcp_are_neither_limited_nor_counted() {
    let mut server = limited(&limit(1, 0, &["10.1.0.0/16", "2001:db8::/32", "10.0.0.0/8", "198.51.100.7"]));
    for peer in ["10.0.0.0", "10.2.0.0", "2001:db8::1", "198.51.100.7"] {
        assert_eq!(burst(&mut server, peer, 3), "AAA", "{peer}");
    }
    server.transport = Transport::Tcp;
    assert_eq!(burst(&mut server, "198.51.100.8", 3), "AAA");
    server.transport = Transport::Udp;
    for peer in ["9.255.255.255", "11.0.0.0", "2001:db9::", "198.51.100.8"] {
        assert_eq!(burst(&mut server, peer, 2), "A-", "{peer}");
    }
}

#[test]
fn slipped_reply_brings_the_cookie_that_lifts_the_limit() {
    let mut server = limited(&limit(1, 1, &[]));
    let with_cookie = |cookie: &[u8]| with_options(query("edge.example", "A"), &[(10, cookie), (3, &[])]);
    assert_eq!(server.send(&with_cookie(&[1; 8])).status, "NOERROR aa");
    assert_eq!(server.send(&with_cookie(&[1; 24])).status, "NOERROR tc");
    let slipped = server.send(&with_cookie(&[1; 8]));
    assert_eq!(slipped.status, "NOERROR tc");
    assert!(slipped.bytes.len() <= with_cookie(&[1; 8]).len() + 16, "only the server cookie is added");
    for _ in 0..5 {
        assert_eq!(server.send(&with_cookie(&slipped.option(10).unwrap())).status, "NOERROR aa");
    }
}

#[test]
fn error_replies_are_limited_too() {
    let mut server = limited(&limit(1, 2, &[]));
    let statuses = [(); 3].map(|()| server.try_send(&[0; 12]).map(|reply| reply.status));
    assert_eq!(statuses, [Ok("FORMERR".into()), Ok("FORMERR tc".into()), Err(DropReason::RateLimit)]);
}

#[test]
fn worker_whose_clock_lags_does_not_renew_the_budget() {
    let limiter = RateLimiter::new(&limit(2, 0, &[]));
    let answered = [8, 7, 8, 7].map(|now| limiter.charge([198, 51, 100, 1].into(), now) == Allowance::Answer);
    assert_eq!(answered, [true, true, false, false]);
}

#[test]
fn workers_share_one_budget() {
    let limiter = RateLimiter::new(&limit(10_000, 0, &[]));
    let is_answered = || limiter.charge([198, 51, 100, 1].into(), 5) == Allowance::Answer;
    assert!(is_answered());
    let answered: usize = thread::scope(|scope| {
        let workers = [(); 4].map(|()| scope.spawn(|| (0..5000).filter(|_| is_answered()).count()));
        workers.into_iter().map(|worker| worker.join().unwrap()).sum()
    });
    assert_eq!(answered, 9999);
}

#[test]
fn spray_over_a_full_table_neither_frees_a_flooded_block_nor_limits_others() {
    let limiter = RateLimiter::with_sets(&limit(10, 0, &[]), 1);
    let is_answered = |peer: Ipv4Addr| limiter.charge(peer.into(), 5) == Allowance::Answer;
    let flooded = Ipv4Addr::new(198, 51, 100, 1);
    assert_eq!((0..20).filter(|_| is_answered(flooded)).count(), 10);
    // The key is random, and once in four million times a block has the tag of the flooded one.
    assert!((0..5000).filter(|block| !is_answered(Ipv4Addr::from_bits(block << 8))).count() <= 1);
    assert!(!is_answered(flooded));
}
