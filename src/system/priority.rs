//! A thread's claim to the processor.

use std::io;

/// Gets about a tenth of a core that an ordinary thread also wants, and all of an idle one.
const BACKGROUND_NICENESS: libc::c_int = 10;

/// Makes the calling thread give way to the others. On Linux each thread has a niceness of its own.
pub fn lower_thread_priority() -> io::Result<()> {
    // SAFETY: the calls take and return only numbers.
    let result = unsafe {
        libc::setpriority(libc::PRIO_PROCESS, 0, libc::getpriority(libc::PRIO_PROCESS, 0) + BACKGROUND_NICENESS)
    };
    if result == 0 { Ok(()) } else { Err(io::Error::last_os_error()) }
}
