//! Decides whose allocation a node answers from.

use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;

use super::fingerprint::Fingerprint;
use super::messages::Allocation;
use crate::fleet::{Holder, Sender};
use crate::router::fleet_status::Role;

/// An allocation with all that it takes to apply it.
#[derive(Debug)]
pub(super) struct Issued {
    pub from: Sender,
    /// When it came.
    pub at: Instant,
    pub allocation: Allocation,
    pub adjustments: Bytes,
}

#[derive(Debug, PartialEq, Eq)]
pub(super) enum Refusal {
    /// Its sender has been deposed.
    Outdated,
    /// It was made for a map that has yet to come.
    Incomplete,
}

/// What a node does in a step.
#[derive(Debug)]
pub(super) enum Duty {
    Lead { term: u64 },
    Obey { issued: Arc<Issued>, role: Role },
    Alone,
}

#[derive(Debug)]
pub(super) struct Orders {
    latest: Option<Arc<Issued>>,
    lease: Duration,
    alone_after: Duration,
}

impl Orders {
    pub fn new(lease: Duration, alone_after: Duration) -> Self {
        Self { latest: None, lease, alone_after }
    }

    pub fn latest(&self) -> Option<&Issued> {
        self.latest.as_deref()
    }

    /// Takes a leader's allocation, which may be this node's own. It may come before word of that leader's lease.
    pub fn offer(
        &mut self,
        from: Sender,
        mut allocation: Allocation,
        holder: Option<&Holder>,
        now: Instant,
    ) -> Result<(), Refusal> {
        // Only for a while, so that a term from a wrong clock cannot shut out every later leader.
        let recent = self.latest().filter(|latest| now.saturating_duration_since(latest.at) < self.lease);
        let least = recent.map(|latest| latest.allocation.term).max(holder.map(|holder| holder.term));
        if Some(allocation.term) < least {
            return Err(Refusal::Outdated);
        }
        let held = self.latest().filter(|latest| latest.allocation.adjustments == allocation.adjustments);
        let adjustments = held.map(|held| held.adjustments.clone());
        let adjustments = adjustments.or(allocation.attached.take()).ok_or(Refusal::Incomplete)?;
        self.latest = Some(Arc::new(Issued { from, at: now, allocation, adjustments }));
        Ok(())
    }

    pub fn duty(
        &self,
        me: &Sender,
        own: &Fingerprint,
        holder: Option<&Holder>,
        interval: Duration,
        now: Instant,
    ) -> Duty {
        if let Some(holder) = holder.filter(|holder| holder.sender == *me) {
            return Duty::Lead { term: holder.term };
        }
        let age = |issued: &Issued| now.saturating_duration_since(issued.at);
        let fits = |it: &&Arc<Issued>| it.allocation.fingerprint == *own && age(it) <= interval + self.alone_after;
        let Some(issued) = self.latest.as_ref().filter(fits) else { return Duty::Alone };
        // Where this node cannot read the lease, fresh allocations show that there is a leader.
        let is_fresh = issued.from != *me && age(issued) <= 2 * interval;
        let is_led = is_fresh || holder.is_some_and(|holder| holder.sender == issued.from);
        Duty::Obey { issued: Arc::clone(issued), role: if is_led { Role::Follower } else { Role::Holding } }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::control::Directive;

    const SECOND: Duration = Duration::from_secs(1);

    /// Node `me`, with a lease of 5 s, an interval of 2 s and `alone_after` 15 s. Times are in seconds.
    struct Node(Orders, Instant);

    fn holder((node, term): (&str, u64)) -> Holder {
        Holder { sender: Sender { node: node.into(), instance: 1 }, term }
    }

    impl Node {
        fn new() -> Self {
            Self(Orders::new(5 * SECOND, 15 * SECOND), Instant::now())
        }

        fn hear(&mut self, from: (&str, u64), held: Option<(&str, u64)>, at: u32) -> Result<(), Refusal> {
            self.hear_changed(from, held, at, |_| ())
        }

        fn hear_changed(
            &mut self,
            from: (&str, u64),
            held: Option<(&str, u64)>,
            at: u32,
            change: impl Fn(&mut Allocation),
        ) -> Result<(), Refusal> {
            let (Holder { sender, term }, fingerprint) = (holder(from), Fingerprint::default());
            let (directive, attached) = (Directive::default(), Some(Bytes::new()));
            let mut allocation = Allocation { term, fingerprint, directive, adjustments: 0, attached };
            change(&mut allocation);
            self.0.offer(sender, allocation, held.map(holder).as_ref(), self.1 + at * SECOND)
        }

        fn role(&self, held: Option<(&str, u64)>, at: u32) -> Role {
            let (me, held) = (holder(("me", 0)).sender, held.map(holder));
            match self.0.duty(&me, &Fingerprint::default(), held.as_ref(), 2 * SECOND, self.1 + at * SECOND) {
                Duty::Lead { .. } => Role::Leader,
                Duty::Obey { role, .. } => role,
                Duty::Alone => Role::Alone,
            }
        }
    }

    #[test]
    fn deposed_leader_is_ignored_whether_the_lease_or_its_successor_is_heard_first() {
        assert_eq!(Node::new().hear(("old", 1), Some(("new", 2)), 0), Err(Refusal::Outdated));
        let mut node = Node::new();
        assert_eq!(node.hear(("new", 2), Some(("old", 1)), 0), Ok(()));
        assert_eq!(node.hear(("old", 1), Some(("old", 1)), 1), Err(Refusal::Outdated));
    }

    #[test]
    fn term_from_a_wrong_clock_shuts_out_nobody_for_long() {
        let mut node = Node::new();
        node.hear(("odd", u64::MAX), None, 0).unwrap();
        assert_eq!(node.hear(("new", 2), Some(("new", 2)), 5), Ok(()));
    }

    #[test]
    fn node_that_loses_its_leader_holds_and_then_goes_alone() {
        let (mut node, leader) = (Node::new(), ("ns2", 1));
        assert_eq!(node.role(Some(leader), 0), Role::Alone);
        node.hear(leader, Some(leader), 0).unwrap();
        assert_eq!(node.role(Some(leader), 9), Role::Follower);
        let roles = [4, 5, 17, 18].map(|at| node.role(None, at));
        assert_eq!(roles, [Role::Follower, Role::Holding, Role::Holding, Role::Alone]);
        assert_eq!(node.role(Some(leader), 18), Role::Alone, "a leader that sends nothing");
        assert_eq!(node.role(Some(("me", 2)), 6), Role::Leader);
    }

    #[test]
    fn leader_that_loses_its_lease_holds_as_its_followers_do() {
        let mut node = Node::new();
        node.hear(("me", 1), Some(("me", 1)), 0).unwrap();
        assert_eq!([1, 18].map(|at| node.role(None, at)), [Role::Holding, Role::Alone]);
    }

    #[test]
    fn allocation_for_other_files_or_an_unknown_map_is_not_applied() {
        let (mut node, leader) = (Node::new(), ("ns2", 1));
        let bare = |it: &mut Allocation| it.attached = None;
        assert_eq!(node.hear_changed(leader, None, 0, bare), Err(Refusal::Incomplete));
        node.hear(leader, None, 0).unwrap();
        assert_eq!(node.hear_changed(leader, None, 0, bare), Ok(()));
        let other = |it: &mut Allocation| (it.attached, it.adjustments) = (None, 1);
        assert_eq!(node.hear_changed(leader, None, 0, other), Err(Refusal::Incomplete));
        node.hear_changed(leader, None, 0, |it| it.fingerprint.map = 1).unwrap();
        assert_eq!(node.role(Some(leader), 0), Role::Alone);
    }
}
