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

/// The call above cannot reach what is free at the end of another thread's heap, and once a large block has been freed,
/// glibc leaves up to 64 MiB there. This keeps it to 1 MiB.
pub fn limit_idle_memory() {
    #[cfg(target_env = "gnu")]
    // SAFETY: the calls take only numbers.
    unsafe {
        libc::mallopt(libc::M_TRIM_THRESHOLD, 1 << 20);
        // That also stops this threshold from rising by itself to 32 MiB. Each block above it is mapped anew.
        libc::mallopt(libc::M_MMAP_THRESHOLD, 32 << 20);
    }
}
