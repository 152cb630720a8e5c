//! Gives what root writes, as in `sudo usher token`, to the user that the router runs as.
//!
//! Only root can give a file away, and some file systems have no owners. So a failure here is none of the write.
//! A router that is not root never tries, as a filter on system calls may end it for that.

use std::fs::{self, File, Permissions};
use std::os::unix::fs::{MetadataExt, PermissionsExt, fchown, lchown};
use std::path::Path;

pub(super) const FILE_MODE: u32 = 0o600;
const ROOT: u32 = 0;
const GROUP_MAY_READ: u32 = 0o040;

/// Who can read a file, other than root.
#[derive(Clone, Copy)]
pub(super) struct Owner {
    user: u32,
    group: u32,
    file_mode: u32,
}

impl Owner {
    /// `None` if it is root's.
    pub fn of_folder(path: &Path) -> Option<Self> {
        let folder = fs::metadata(path).ok().filter(|folder| folder.uid() != ROOT)?;
        Some(Self { user: folder.uid(), group: folder.gid(), file_mode: FILE_MODE })
    }

    /// `None` if it is root's, and not for its group either.
    pub fn of_file(path: &Path) -> Option<Self> {
        let file = fs::metadata(path).ok().filter(|file| file.uid() != ROOT || file.mode() & GROUP_MAY_READ != 0)?;
        Some(Self { user: file.uid(), group: file.gid(), file_mode: FILE_MODE | (file.mode() & GROUP_MAY_READ) })
    }

    /// By its descriptor, as whoever owns the folder could put a link in the place of its name.
    pub fn take_file(&self, file: &File) {
        let is_due = self.file_mode != FILE_MODE || file.metadata().is_ok_and(|file| file.uid() == ROOT);
        if is_due && fchown(file, Some(self.user), Some(self.group)).is_ok() {
            let _ = file.set_permissions(Permissions::from_mode(self.file_mode));
        }
    }

    pub fn take_folder(&self, path: &Path) {
        if path.symlink_metadata().is_ok_and(|folder| folder.uid() == ROOT) {
            let _ = lchown(path, Some(self.user), Some(self.group));
        }
    }
}
