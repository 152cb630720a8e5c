//! Gives freed memory back to the system.

/// glibc keeps what is freed for later, so a process that has once held two maps would stay that large. Other
/// allocators need no telling.
pub fn release_freed_memory() {
    #[cfg(target_env = "gnu")]
    // SAFETY: the call takes a number, and touches only memory that is free.
    unsafe {
        libc::malloc_trim(0);
    }
}
