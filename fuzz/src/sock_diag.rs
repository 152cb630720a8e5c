//! Any datagram gives connections or an error, and no more connections than fit it.

use std::ops::ControlFlow;

use usher::unstable::visit_datagram;

/// A `nlmsghdr` and an `inet_diag_msg`.
const LEAST_BYTES: usize = 16 + 72;

pub fn check(bytes: &[u8]) {
    let mut count = 0;
    let _ = visit_datagram(bytes, &mut |connection| {
        assert_eq!(connection.peer, connection.peer.to_canonical());
        count += 1;
        ControlFlow::Continue(())
    });
    assert!(count <= bytes.len() / LEAST_BYTES);
}
