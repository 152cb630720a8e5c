//! Ends a child process together with its own children.

use tokio::process::Child;

/// A child that was started as the leader of a new process group. Dropping it unfinished kills the group.
pub struct ProcessGroup(pub Child);

impl Drop for ProcessGroup {
    fn drop(&mut self) {
        // The id is known only until the child is reaped, and until then no other group can have it.
        if let Some(id) = self.0.id() {
            // SAFETY: the call takes no pointer.
            unsafe { libc::killpg(id.cast_signed(), libc::SIGKILL) };
        }
    }
}
