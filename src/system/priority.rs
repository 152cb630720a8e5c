//! A thread's claim to the processor. On Linux each thread has a niceness and a policy of its own.

use std::io;
use std::time::Duration;

/// With this much more niceness, a thread gets about a tenth of a core that an ordinary one also wants.
const LOWER_BY: libc::c_int = 10;

/// Lets another thread watch and steer the one that made this. It must not outlive that thread.
#[derive(Debug, Clone, Copy)]
pub struct Scheduled {
    id: libc::pid_t,
    clock: libc::clockid_t,
}

pub fn lower_thread_priority() -> io::Result<()> {
    add_niceness(LOWER_BY)
}

/// Whether the calling thread may take back priority that it gives up. That takes `RLIMIT_NICE` or `CAP_SYS_NICE`.
pub fn may_regain_priority() -> bool {
    add_niceness(-1).and_then(|()| add_niceness(1)).is_ok()
}

fn add_niceness(steps: libc::c_int) -> io::Result<()> {
    // SAFETY: the calls take and return only numbers.
    let result = unsafe { libc::setpriority(libc::PRIO_PROCESS, 0, libc::getpriority(libc::PRIO_PROCESS, 0) + steps) };
    if result == 0 { Ok(()) } else { Err(io::Error::last_os_error()) }
}

impl Scheduled {
    pub fn current() -> Self {
        let mut clock = 0;
        // SAFETY: the call writes one clock id and is given one. It cannot fail for the calling thread.
        unsafe { libc::pthread_getcpuclockid(libc::pthread_self(), &mut clock) };
        // SAFETY: the call takes nothing.
        Self { id: unsafe { libc::gettid() }, clock }
    }

    /// The processor time that the thread has used.
    pub fn time(self) -> Duration {
        let mut time = libc::timespec { tv_sec: 0, tv_nsec: 0 };
        // SAFETY: the call writes one `timespec`, and is given one.
        unsafe { libc::clock_gettime(self.clock, &mut time) };
        Duration::new(time.tv_sec as u64, time.tv_nsec as u32)
    }

    /// An idle thread gives up its core the moment that another wants it. Its niceness is kept for afterwards.
    pub fn set_idle(self, is_idle: bool) -> io::Result<()> {
        let (policy, priority): (_, libc::c_int) = (if is_idle { libc::SCHED_IDLE } else { libc::SCHED_OTHER }, 0);
        // SAFETY: the kernel's `sched_param` is one integer, which it only reads. Some C libraries lack the wrapper.
        let result = unsafe { libc::syscall(libc::SYS_sched_setscheduler, self.id, policy, &raw const priority) };
        if result == 0 { Ok(()) } else { Err(io::Error::last_os_error()) }
    }
}
