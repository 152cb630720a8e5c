//! Asks the kernel whether a file is open for writing.

use std::fs::File;
use std::io;
use std::os::fd::AsRawFd;

/// From `asm-generic/fcntl.h`; the `libc` crate lacks it.
const F_SETSIG: libc::c_int = 10;

/// `file` is open for reading only. False also where the kernel will not say: for a file of another user, without
/// `CAP_LEASE`, and on file systems of other machines.
pub fn has_writer(file: &File) -> bool {
    // SAFETY: these commands take and return only numbers, and `file` keeps the descriptor open.
    let control = |command, argument: libc::c_int| unsafe { libc::fcntl(file.as_raw_fd(), command, argument) } == 0;
    // A writer that comes during the lease raises a signal. The usual one would end the process; this one is ignored.
    if !is_local(file) || !control(F_SETSIG, libc::SIGURG) {
        return false;
    }
    if control(libc::F_SETLEASE, libc::F_RDLCK) {
        control(libc::F_SETLEASE, libc::F_UNLCK);
        return false;
    }
    io::Error::last_os_error().kind() == io::ErrorKind::WouldBlock
}

/// NFS and SMB refuse a lease that their server has not granted with the same error as one that a writer prevents.
fn is_local(file: &File) -> bool {
    /// NFS, CIFS and SMB2, from `linux/magic.h`.
    const REMOTE: [u32; 3] = [0x6969, 0xff53_4d42, 0xfe53_4d42];
    // SAFETY: `statfs` holds only numbers, so zeros are valid, and the call writes no more than its size.
    unsafe {
        let mut system: libc::statfs = std::mem::zeroed();
        libc::fstatfs(file.as_raw_fd(), &raw mut system) == 0 && !REMOTE.contains(&(system.f_type as u32))
    }
}
