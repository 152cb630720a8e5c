//! Tells systemd how the process is doing. Without `NOTIFY_SOCKET` nothing is sent.

use std::sync::Once;

use sd_notify::NotifyState;

#[derive(Debug, Clone, Copy)]
pub enum Notice<'a> {
    /// Also ends a reload.
    Ready,
    Reloading,
    Stopping,
    /// For `systemctl status`.
    Status(&'a str),
    /// From now on that process is the service.
    MainProcess(u32),
    /// Feeds the watchdog.
    Alive,
}

impl Notice<'_> {
    pub fn send(self) {
        static WARNING: Once = Once::new();
        let sent = match self {
            Self::Ready => sd_notify::notify(&[NotifyState::Ready]),
            Self::Reloading => {
                NotifyState::monotonic_usec_now().and_then(|now| sd_notify::notify(&[NotifyState::Reloading, now]))
            }
            Self::Stopping => sd_notify::notify(&[NotifyState::Stopping]),
            // A line break would begin another notice.
            Self::Status(text) => sd_notify::notify(&[NotifyState::Status(&text.replace(char::is_control, " "))]),
            Self::MainProcess(id) => sd_notify::notify(&[NotifyState::MainPid(id)]),
            Self::Alive => sd_notify::notify(&[NotifyState::Watchdog]),
        };
        if let Err(error) = sent {
            WARNING.call_once(|| tracing::warn!(%error, "cannot reach systemd at NOTIFY_SOCKET"));
        }
    }
}
