//! Any file gets errors that can be shown, or becomes a zone that answers for each of its records.

use usher::unstable::{Diagnostics, Rcode, Transport};

use crate::files::{NEXT_FILE, check_shown};
use crate::server::{ask, load};

pub fn check(bytes: &[u8]) {
    let files: Vec<_> = bytes.split(|&byte| byte == NEXT_FILE).collect();
    let mut diagnostics = Diagnostics::default();
    let (authority, records) = load(&files, &mut diagnostics);
    check_shown(&diagnostics);
    if diagnostics.errors() > 0 {
        return;
    }
    for record in records {
        let header = [0, 0, 0, 0, 0, 1, 0, 0, 0, 0, 0, 0];
        let query = [&header, &*record.owner, &record.record_type.0.to_be_bytes(), &[0, 1]].concat();
        for transport in [Transport::Udp, Transport::Tcp] {
            let (replied, reply) = ask(&authority, &query, transport, 0).unwrap();
            assert_ne!(replied.rcode, Rcode::FormErr);
            assert!(transport == Transport::Tcp || reply.len() <= 512);
            check_layout(&reply, query.len());
        }
    }
}

/// Record data is not decoded, as hickory refuses some that BIND loads.
fn check_layout(reply: &[u8], mut at: usize) {
    let number = |at: usize| usize::from(u16::from_be_bytes([reply[at], reply[at + 1]]));
    for _ in 0..number(6) + number(8) + number(10) {
        while let length @ 1..=63 = reply[at] {
            at += 1 + usize::from(length);
        }
        if reply[at] != 0 {
            assert!((0xc000 + 12..0xc000 + at).contains(&number(at)), "a pointer leads to an earlier name");
            at += 1;
        }
        at += 1 + 10 + number(at + 1 + 8);
    }
    assert_eq!(at, reply.len());
}
