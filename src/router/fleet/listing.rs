//! Describes the fleet for the status.

use std::sync::atomic::Ordering;
use std::time::Duration;

use super::hub::Fleet;
use super::messages::Beat;
use crate::router::fleet_status::{FleetStatus, Messages, Node};

/// An upgrade has two processes under one name for a few seconds, or minutes with a large map.
const LONGEST_UPGRADE: Duration = Duration::from_secs(60);

impl Fleet {
    pub fn status(&self) -> FleetStatus {
        let (me, holder, counts) = (self.link.me(), self.lease.holder(), self.link.counts());
        let state = self.state();
        let own = state.beat();
        let leader = state.peers.heard().find(|(sender, _)| holder.as_ref().is_some_and(|it| it.sender == **sender));
        let standard = leader.map_or(own.fingerprint, |(_, peer)| peer.beat.fingerprint);
        let any_reaches = own.ballot.reaches_any() || state.peers.voters().any(|it| it.ballot.reaches_any());
        let node = |name: &str, beat: &Beat, heard: Duration, silent: bool| Node {
            name: name.to_owned(),
            role: beat.role,
            version: beat.version.clone(),
            silent,
            message_age_seconds: heard.as_secs_f64(),
            lag_seconds: beat.lag.map(|lag| lag.as_secs_f64()),
            differs: beat.fingerprint.differences(&standard),
            judges: !silent && (beat.ballot.reaches_any() || !any_reaches),
            answers_per_second: beat.answer_rate,
        };
        let others = state.peers.nodes().into_iter();
        let mut nodes: Vec<_> = others.map(|(name, it)| node(name, &it.beat, it.at.elapsed(), it.is_silent)).collect();
        nodes.push(node(&me.node, &own, Duration::ZERO, false));
        nodes.sort_by(|a, b| a.name.cmp(&b.name));

        let mut twins = state.peers.heard().filter(|(sender, _)| sender.node == me.node);
        let twin = twins.find(|(_, peer)| peer.since.elapsed() > LONGEST_UPGRADE);
        let twin = twin.map(|_| format!("another router is also called \"{}\"; give each its own fleet.node", me.node));
        FleetStatus {
            node: me.node.to_string(),
            role: own.role,
            connected: self.link.is_connected(),
            error: self.link.trouble().or(twin),
            leader: holder.map(|holder| holder.sender.node.to_string()),
            unseen_share: state.unseen_share,
            nodes,
            messages: Messages {
                sent_bytes: counts.sent_bytes,
                received_bytes: counts.received_bytes,
                dropped: counts.dropped,
                malformed: counts.malformed,
                outdated: self.outdated.load(Ordering::Relaxed),
            },
        }
    }
}
