//! A thread's claim to the processor.

use std::io;
use std::time::Duration;

/// Each is a rise in niceness. Either gets all of an idle core.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Priority {
    /// Gets about a tenth of a core that an ordinary thread also wants.
    Low = 10,
    /// Gets about a seventieth.
    Lowest = 19,
}

pub fn lower_thread_priority() -> io::Result<()> {
    give_way(Priority::Low)
}

/// Makes the calling thread give way to the others. On Linux each thread has a niceness of its own.
pub fn give_way(priority: Priority) -> io::Result<()> {
    // SAFETY: the calls take and return only numbers.
    let result = unsafe {
        libc::setpriority(libc::PRIO_PROCESS, 0, libc::getpriority(libc::PRIO_PROCESS, 0) + priority as libc::c_int)
    };
    if result == 0 { Ok(()) } else { Err(io::Error::last_os_error()) }
}

/// The processor time that the calling thread has used.
pub fn thread_time() -> Duration {
    let mut time = libc::timespec { tv_sec: 0, tv_nsec: 0 };
    // SAFETY: the call writes one `timespec`, and is given one.
    unsafe { libc::clock_gettime(libc::CLOCK_THREAD_CPUTIME_ID, &mut time) };
    Duration::new(time.tv_sec as u64, time.tv_nsec as u32)
}
