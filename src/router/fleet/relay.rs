//! Passes reports and round trips between nodes, so that an agent may talk to any of them.

use std::sync::Arc;
use std::time::Duration;

use super::messages::{Listener, Message};
use super::relayed::Relayed;
use super::tasks::Membership;
use crate::router::latency::PostedRoundTrip;
use crate::router::report::LoadReport;

/// Between two messages. Little beside an agent's interval, and it makes thousands of reports a few messages.
const PAUSE: Duration = Duration::from_millis(50);

impl Membership {
    /// `take` gets what the others relay, on the current runtime.
    pub fn relay(&mut self, take: impl Fn(Vec<LoadReport>, Vec<PostedRoundTrip>) + Send + 'static) {
        let fleet = Arc::clone(&self.fleet);
        let mut listener = Listener::new(&fleet.link, Relayed::TOPIC, &fleet.outdated);
        self.tasks.spawn(async move {
            while let Some((_, Relayed { reports, round_trips })) = listener.next().await {
                take(reports.into_iter().map(|it| it.0).collect(), round_trips.into_iter().map(|it| it.0).collect());
            }
        });
        self.tasks.spawn(async move {
            loop {
                let relayed = fleet.outbox.take().await;
                fleet.link.send(Relayed::TOPIC, relayed.numbered());
                tokio::time::sleep(PAUSE).await;
            }
        });
    }
}
