//! Tells systemd how the process is doing. Without `NOTIFY_SOCKET` nothing is sent. See sd_notify(3).

use std::ffi::OsStr;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::sync::Once;
use std::time::Duration;
use std::{env, io};

use sd_notify::NotifyState;

/// systemd ignores a notice of more than 4,096 bytes, and a character takes up to four.
const MAX_STATUS_CHARACTERS: usize = 1000;

/// A manager that is busy empties its queue in a moment. One that has stopped reading must not stop the router.
const TIMEOUT: Duration = Duration::from_secs(5);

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
        if let Some(Err(error)) = env::var_os("NOTIFY_SOCKET").map(|socket| self.send_to(&socket)) {
            WARNING.call_once(|| tracing::warn!(%error, "cannot reach systemd at NOTIFY_SOCKET"));
        }
    }

    /// `sd_notify::notify` would take an abstract name for a path.
    fn send_to(self, socket: &OsStr) -> io::Result<()> {
        let address = match socket.as_bytes() {
            [b'@', name @ ..] => SocketAddr::from_abstract_name(name),
            _ => SocketAddr::from_pathname(socket),
        };
        let sender = UnixDatagram::unbound()?;
        sender.set_write_timeout(Some(TIMEOUT))?;
        sender.send_to_addr(self.text()?.as_bytes(), &address?).map(drop)
    }

    fn text(self) -> io::Result<String> {
        Ok(match self {
            Self::Ready => "READY=1\n".to_owned(),
            Self::Reloading => format!("RELOADING=1\n{}\n", NotifyState::monotonic_usec_now()?),
            Self::Stopping => "STOPPING=1\n".to_owned(),
            Self::Status(text) => {
                let start: String = text.chars().take(MAX_STATUS_CHARACTERS).collect();
                // A line break would begin another notice.
                format!("STATUS={}\n", start.replace(char::is_control, " "))
            }
            Self::MainProcess(id) => format!("MAINPID={id}\n"),
            Self::Alive => "WATCHDOG=1\n".to_owned(),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn socket_may_have_an_abstract_name() {
        let name = format!("usher-test-{}", fastrand::u64(..));
        let manager = UnixDatagram::bind_addr(&SocketAddr::from_abstract_name(&name).unwrap()).unwrap();
        Notice::Ready.send_to(format!("@{name}").as_ref()).unwrap();
        let mut buffer = [0; 64];
        let length = manager.recv(&mut buffer).unwrap();
        assert_eq!(&buffer[..length], b"READY=1\n");
    }

    #[test]
    fn any_status_is_one_line_that_systemd_takes() {
        let text = Notice::Status(&format!("failed\nREADY=1{}", "🦀".repeat(5000))).text().unwrap();
        assert!(text.starts_with("STATUS=failed READY=1") && text.lines().count() == 1 && text.len() <= 4096);
    }
}
