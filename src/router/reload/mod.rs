//! Loads the files again on a thread that gives way to the others, and puts them in force all at once or not at all.

mod applying;
mod fixed;
mod loading;
mod record;
mod requests;
mod settling;
mod thread;

pub(super) use applying::{Credentials, Reloader};
pub use record::{ReloadError, ReloadRecord, ReloadStatus, Reloaded};
pub use requests::Reloads;
pub(super) use thread::Reloading;
