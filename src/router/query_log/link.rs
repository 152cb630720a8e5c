//! An open file, pipe or socket of the log. No call waits for a reader.

use std::fs::{self, File, Metadata, OpenOptions};
use std::io::{self, ErrorKind, Read, Write};
use std::os::fd::OwnedFd;
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::Path;
use std::time::{Duration, Instant};

use socket2::{Domain, SockAddr, Socket, Type};

use super::frames::{self, Control};
use crate::config::{Config, LogOutput};
use crate::input::{Diagnostic, Diagnostics};
use crate::system::unix_time;

/// The log says who asked for what, so it is not for every user.
const FILE_MODE: u32 = 0o640;

const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(10);

pub(super) struct Link {
    kind: LogOutput,
    pub stream: File,
    /// Until a socket's reader has accepted: when it was asked, and its reply so far.
    handshake: Option<(Instant, Vec<u8>)>,
}

/// Finds the mistakes that show without opening anything. A socket's reader, and its folder, may come later.
pub(in crate::router) fn check_paths(config: &Config, diagnostics: &mut Diagnostics) {
    for (kind, file) in config.query_log.iter().flat_map(|log| &log.outputs) {
        let folder = file.path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
        let fault = match kind {
            LogOutput::DnstapSocket => {
                SockAddr::unix(&file.path).is_err().then_some("a socket's path has at most 107 bytes")
            }
            _ if file.path.is_dir() => Some("it is a folder"),
            _ => folder.try_exists().is_ok_and(|exists| !exists).then_some("its folder does not exist"),
        };
        if let Some(fault) = fault {
            diagnostics
                .push(Diagnostic::error(format!("cannot log to {}: {fault}", file.path.display())).at(&file.span));
        }
    }
}

impl Link {
    pub fn open(kind: LogOutput, path: &Path) -> io::Result<Self> {
        let (mut stream, greeting) = match kind {
            LogOutput::JsonFile => (append_to(path)?, None),
            LogOutput::DnstapFile => (set_aside(path).and_then(|()| append_to(path))?, Some(Control::Start)),
            LogOutput::DnstapSocket => (connect(path)?, Some(Control::Ready)),
        };
        if let Some(greeting) = greeting {
            // On a full disk, a part of it would make the file one that the next attempt must not touch.
            stream.write_all(&greeting.frame()).inspect_err(|_| drop(stream.set_len(0)))?;
        }
        Ok(Self { kind, stream, handshake: (kind == LogOutput::DnstapSocket).then(|| (Instant::now(), Vec::new())) })
    }

    /// Takes the handshake further. An error means that the reader has refused or gone.
    pub fn is_ready(&mut self) -> io::Result<bool> {
        if self.kind != LogOutput::DnstapSocket {
            return Ok(true);
        }
        let mut buffer = [0; 512];
        let count = match self.stream.read(&mut buffer) {
            Ok(0) => return Err(io::Error::new(ErrorKind::UnexpectedEof, "the reader has closed the socket")),
            Err(error) if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) => 0,
            read => read?,
        };
        let Some((asked, reply)) = &mut self.handshake else { return Ok(true) };
        reply.extend_from_slice(&buffer[..count]);
        if frames::is_accepted(reply)? {
            self.stream.write_all(&Control::Start.frame())?;
            self.handshake = None;
        } else if asked.elapsed() > HANDSHAKE_TIMEOUT {
            return Err(io::Error::new(ErrorKind::TimedOut, "the reader does not answer the handshake"));
        }
        Ok(self.handshake.is_none())
    }

    pub fn is_regular_file(&self) -> bool {
        self.stream.metadata().is_ok_and(|metadata| metadata.is_file())
    }

    /// Whether `path` no longer leads to the open file, or that has been emptied of its start frame.
    pub fn is_rotated(&self, path: &Path) -> bool {
        let identity = |metadata: io::Result<Metadata>| metadata.ok().map(|it| (it.dev(), it.ino()));
        match self.kind {
            LogOutput::DnstapSocket => false,
            _ if identity(self.stream.metadata()) != identity(fs::metadata(path)) => true,
            LogOutput::DnstapFile => self.is_regular_file() && starts_as_dnstap(path).is_ok_and(|starts| !starts),
            LogOutput::JsonFile => false,
        }
    }

    /// The last `torn` bytes are the start of an entry. Failures are of no use to anyone by now.
    pub fn close(mut self, torn: usize) {
        let cut = |metadata: Metadata| self.stream.set_len(metadata.len().saturating_sub(torn as u64));
        let is_whole = torn == 0 || self.stream.metadata().and_then(cut).is_ok();
        if !is_whole || self.kind == LogOutput::JsonFile || self.handshake.is_some() {
            return;
        }
        if self.stream.write_all(&Control::Stop.frame()).is_ok() && self.kind == LogOutput::DnstapSocket {
            await_finish(&Socket::from(OwnedFd::from(self.stream)));
        }
    }
}

/// A reader whose last frame meets a closed socket may take that for a failure.
fn await_finish(mut socket: &Socket) {
    const PATIENCE: Duration = Duration::from_millis(250);
    if socket.set_nonblocking(false).and_then(|()| socket.set_read_timeout(Some(PATIENCE))).is_ok() {
        drop(socket.read(&mut [0; 64]));
    }
}

fn append_to(path: &Path) -> io::Result<File> {
    OpenOptions::new().append(true).create(true).mode(FILE_MODE).custom_flags(libc::O_NONBLOCK).open(path)
}

fn connect(path: &Path) -> io::Result<File> {
    let socket = Socket::new(Domain::UNIX, Type::STREAM, None)?;
    socket.set_nonblocking(true)?;
    socket.connect(&SockAddr::unix(path)?)?;
    Ok(OwnedFd::from(socket).into())
}

/// A file holds one stream, and readers stop at its end. So an earlier one is kept under another name, where a process
/// that is being replaced can also finish it.
fn set_aside(path: &Path) -> io::Result<()> {
    if !fs::metadata(path).is_ok_and(|metadata| metadata.is_file() && metadata.len() > 0) {
        return Ok(());
    }
    if !starts_as_dnstap(path)? {
        return Err(io::Error::other("the file holds something other than dnstap; move it away"));
    }
    let path = fs::canonicalize(path)?;
    fs::rename(&path, path.with_added_extension(unix_time().as_micros().to_string()))
}

fn starts_as_dnstap(path: &Path) -> io::Result<bool> {
    let (expected, mut start) = (Control::Start.frame(), Vec::new());
    File::open(path)?.take(expected.len() as u64).read_to_end(&mut start)?;
    Ok(start == expected)
}
