//! What a process gets from the one that started it, and gives to one that it starts.

use std::ffi::{CStr, OsStr};
use std::io;
use std::os::fd::{AsRawFd, BorrowedFd, FromRawFd, OwnedFd, RawFd};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::{Child, Command};

/// Starts `command` with `descriptors` open under the same numbers. No other child gets them.
pub fn spawn_with(mut command: Command, descriptors: &[BorrowedFd<'_>]) -> io::Result<Child> {
    let numbers: Vec<_> = descriptors.iter().map(AsRawFd::as_raw_fd).collect();
    // SAFETY: between `fork` and `exec` the closure only reads its list and calls `fcntl`, which is safe there.
    unsafe { command.pre_exec(move || numbers.iter().try_for_each(|&number| set_flags(number, 0))) };
    command.spawn()
}

/// Takes a descriptor that was open when this process started. Call it before there are other threads.
pub fn inherit(number: RawFd) -> io::Result<OwnedFd> {
    // SAFETY: the command takes and returns only numbers.
    let flags = unsafe { libc::fcntl(number, libc::F_GETFD) };
    if number <= libc::STDERR_FILENO || flags < 0 || flags & libc::FD_CLOEXEC != 0 {
        return Err(io::Error::other(format!("descriptor {number} was not passed to this process")));
    }
    set_flags(number, libc::FD_CLOEXEC)?;
    // SAFETY: it is open, and has no owner: all that this process has opened or taken is marked `FD_CLOEXEC`.
    Ok(unsafe { OwnedFd::from_raw_fd(number) })
}

/// The sockets of systemd's socket activation. Call it before there are other threads.
pub fn activated_descriptors() -> io::Result<Vec<OwnedFd>> {
    /// `SD_LISTEN_FDS_START`.
    const FIRST: RawFd = 3;
    // `sd_notify::listen_fds` would mark them, after which nothing shows that they have no owner.
    let number = |name| std::env::var(name).ok().map(|text| text.parse::<u32>());
    if number("LISTEN_PID") != Some(Ok(std::process::id())) {
        return Ok(Vec::new());
    }
    let count = number("LISTEN_FDS").unwrap_or(Ok(0)).map_err(|_| io::Error::other("LISTEN_FDS is not a number"))?;
    (FIRST..).take(count as usize).map(inherit).collect()
}

pub fn replace_stderr(with: BorrowedFd<'_>) -> io::Result<()> {
    // SAFETY: the call takes only numbers, and standard error stays open throughout.
    match unsafe { libc::dup2(with.as_raw_fd(), libc::STDERR_FILENO) } {
        -1 => Err(io::Error::last_os_error()),
        _ => Ok(()),
    }
}

/// The path that this program was started by. Unlike in `current_exe`, links in it are not resolved.
pub fn started_path() -> Option<PathBuf> {
    // SAFETY: the call takes and returns a number.
    let address = unsafe { libc::getauxval(libc::AT_EXECFN) } as *const libc::c_char;
    // SAFETY: this entry is a terminated string, which the kernel put on the first stack for the life of the process.
    let text = (!address.is_null()).then(|| unsafe { CStr::from_ptr(address) })?;
    Some(OsStr::from_bytes(text.to_bytes()).into())
}

fn set_flags(number: RawFd, flags: libc::c_int) -> io::Result<()> {
    // SAFETY: the command takes and returns only numbers.
    match unsafe { libc::fcntl(number, libc::F_SETFD, flags) } {
        -1 => Err(io::Error::last_os_error()),
        _ => Ok(()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn descriptor_that_has_an_owner_or_is_closed_cannot_be_inherited() {
        let file = tempfile::tempfile().unwrap();
        for number in [-1, 0, 2, file.as_raw_fd(), RawFd::MAX] {
            assert!(inherit(number).is_err(), "{number}");
        }
    }
}
