//! Keeps systemd informed while a router answers: that it is ready, how it is doing, and that it is still alive.

use std::sync::Arc;
use std::time::Duration;

use tokio::task::JoinSet;
use tokio::time::sleep;

use crate::router::{Live, Router, Vitals};
use crate::system::Notice;

/// A thread may miss two looks in a row, as on a machine that is briefly swamped, before the watchdog bites.
const LOOKS_A_PERIOD: u32 = 4;

/// Whoever types `systemctl status` after a failed command sees the failure.
const STATUS_PERIOD: Duration = Duration::from_millis(500);

/// Dropping the result ends the notices.
pub fn start(router: &Router) -> JoinSet<()> {
    let mut tasks = JoinSet::new();
    Notice::Ready.send();
    if std::env::var_os("NOTIFY_SOCKET").is_some() {
        tasks.spawn(describe(Arc::clone(router.live())));
    }
    if let Some(period) = sd_notify::watchdog_enabled().filter(|period| !period.is_zero()) {
        tasks.spawn(feed_watchdog(router.vitals(), period));
    }
    tasks
}

async fn feed_watchdog(vitals: Vitals, period: Duration) {
    let mut missed = 0;
    loop {
        missed = if vitals.are_good() { 0 } else { missed + 1 };
        if missed == 0 {
            Notice::Alive.send();
        } else if missed == LOOKS_A_PERIOD - 1 {
            tracing::error!("a thread that answers or allocates is stuck; systemd's watchdog is not being fed");
        }
        sleep(period / LOOKS_A_PERIOD).await;
    }
}

async fn describe(live: Arc<Live>) {
    let mut told = String::new();
    loop {
        let (upgrades, reloads) = (live.upgrades.status(), live.reloads.status());
        let mut text = format!("usher {} is answering", env!("CARGO_PKG_VERSION"));
        if upgrades.in_progress {
            text += "; an upgrade is in progress";
        } else if let Some(error) = upgrades.error {
            text += &format!("; the last upgrade failed: {error}");
        }
        if let Some(error) = reloads.config.error.or(reloads.map.error) {
            text += &format!("; the last reload failed: {error}");
        }
        if text != told {
            Notice::Status(&text).send();
            told = text;
        }
        sleep(STATUS_PERIOD).await;
    }
}
