//! Tells the time to the second, for the query path.

use std::ptr;

/// Unix seconds, modulo 2³² as DNS counts them. Linux keeps this value in a page that the process can read, so it
/// costs no system call even where the precise clock does.
pub fn unix_seconds() -> u32 {
    // SAFETY: given a null pointer, `time` writes nothing.
    unsafe { libc::time(ptr::null_mut()) as u32 }
}

/// Since the Unix epoch, for times that must mean the same to another process.
pub fn unix_time() -> std::time::Duration {
    std::time::UNIX_EPOCH.elapsed().unwrap_or_default()
}
