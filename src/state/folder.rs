//! Writes files in the state folder so that a crash leaves each one wholly old or wholly new.

use std::fs::{self, DirBuilder, File};
use std::io::{self, Write};
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use super::exclusion::{Occupied, StateLock, leave_to_write};
use super::owner::{FILE_MODE, Owner};

/// The folder holds secrets, so only its owner may look.
const FOLDER_MODE: u32 = 0o700;

#[derive(Debug, Clone)]
pub struct StateDir(PathBuf);

#[derive(Debug, thiserror::Error)]
#[error("cannot write {}: {cause}; state_dir must name a folder that usher can write to", path.display())]
pub struct WriteError {
    pub(super) path: PathBuf,
    pub(super) cause: io::Error,
}

impl WriteError {
    pub fn kind(&self) -> io::ErrorKind {
        self.cause.kind()
    }

    /// The folder is another process's, for the moment or for good.
    pub fn is_due_to_upgrade(&self) -> bool {
        self.cause.get_ref().is_some_and(|cause| cause.is::<Upgrading>())
    }
}

#[derive(Debug, thiserror::Error)]
#[error("the router is being upgraded")]
struct Upgrading;

/// Gives a finished draft its real name.
type Publish = fn(&Path, &Path) -> io::Result<()>;

impl StateDir {
    pub fn new(path: &Path) -> Self {
        Self(path.to_owned())
    }

    pub fn path_of(&self, name: &str) -> PathBuf {
        self.0.join(name)
    }

    /// Keeps other routers out while the result is held.
    pub fn lock(&self) -> Result<Option<StateLock>, Occupied> {
        let made = DirBuilder::new().recursive(true).mode(FOLDER_MODE).create(&self.0);
        StateLock::take(&self.0, made.and_then(|()| File::open(self.0.join("."))))
    }

    /// Returns once `contents` are on the disk.
    pub fn write(&self, name: &str, contents: &[u8]) -> Result<(), WriteError> {
        self.write_for(None, name, contents)
    }

    /// The same, for another `owner` than the folder's.
    pub(super) fn write_for(&self, owner: Option<Owner>, name: &str, contents: &[u8]) -> Result<(), WriteError> {
        let Some(_leave) = leave_to_write() else {
            return Err(WriteError { path: self.path_of(name), cause: io::Error::other(Upgrading) });
        };
        self.put(owner, name, contents, |draft, path| fs::rename(draft, path))
    }

    /// Leaves a file that is there already, so that two processes that make one secret agree on it.
    pub fn create(&self, name: &str, contents: &[u8]) -> Result<(), WriteError> {
        self.put(None, name, contents, |draft, path| match fs::hard_link(draft, path) {
            // Some file systems have no links.
            Err(error) if error.kind() != io::ErrorKind::AlreadyExists => fs::rename(draft, path),
            _ => fs::remove_file(draft),
        })
    }

    /// Returns once every file holds `contents` on the disk. All are written before any is renamed, so a full disk
    /// changes none. The caller keeps other writers out: drafts have fixed names, so that crashes leave no pile of them.
    pub(super) fn write_copies(&self, names: &[&str], contents: &[u8]) -> Result<(), WriteError> {
        let draft = |name: &str| self.path_of(&format!(".{name}.draft"));
        let for_each = |act: &dyn Fn(&str) -> io::Result<()>| {
            names.iter().try_for_each(|name| act(name).map_err(|cause| WriteError { path: self.path_of(name), cause }))
        };
        let discard = || names.iter().for_each(|name| drop(fs::remove_file(draft(name))));
        discard();
        for_each(&|name| write_new(&draft(name), self.owner(), contents))
            .and_then(|()| for_each(&|name| fs::rename(draft(name), self.path_of(name))))
            .and_then(|()| self.sync().map_err(|cause| WriteError { path: self.0.clone(), cause }))
            .inspect_err(|_| discard())
    }

    pub(super) fn open_or_create(&self, name: &str) -> io::Result<File> {
        self.make()?;
        let path = self.path_of(name);
        create_new(&path, self.owner()).or_else(|error| match error.kind() {
            io::ErrorKind::AlreadyExists => File::options().append(true).open(&path),
            _ => Err(error),
        })
    }

    /// Whom the files and folders that root makes here go to.
    pub(super) fn owner(&self) -> Option<Owner> {
        Owner::of_folder(&self.0.join("."))
    }

    /// Makes a folder in this one.
    pub(super) fn make_within(&self, name: &str) -> io::Result<()> {
        self.make()?;
        Self(self.path_of(name)).make()
    }

    /// Makes this folder and those above it. Each that is new goes to the owner of the one that it is in, or to `heir`.
    pub(super) fn make_for(&self, heir: Option<Owner>) -> io::Result<()> {
        let (false, Some(parent)) = (self.0.join(".").is_dir(), self.0.parent().map(Self::new)) else { return Ok(()) };
        parent.make_for(heir)?;
        match DirBuilder::new().mode(FOLDER_MODE).create(&self.0) {
            Err(_) if self.0.is_dir() => return Ok(()),
            made => made?,
        }
        parent.owner().or(heir).inspect(|owner| owner.take_folder(&self.0));
        // A power cut would otherwise take the new folder, and all that was synced in it.
        parent.sync()
    }

    fn make(&self) -> io::Result<()> {
        self.make_for(None)
    }

    fn put(&self, owner: Option<Owner>, name: &str, contents: &[u8], publish: Publish) -> Result<(), WriteError> {
        let (path, draft) = (self.path_of(name), self.path_of(&format!(".{name}.{:016x}", fastrand::u64(..))));
        let written = self.make().and_then(|()| write_new(&draft, owner.or_else(|| self.owner()), contents));
        written.and_then(|()| publish(&draft, &path)).and_then(|()| self.sync()).map_err(|cause| {
            let _ = fs::remove_file(&draft);
            WriteError { path, cause }
        })
    }

    fn sync(&self) -> io::Result<()> {
        File::open(self.0.join("."))?.sync_all()
    }
}

fn write_new(path: &Path, owner: Option<Owner>, contents: &[u8]) -> io::Result<()> {
    let mut file = create_new(path, owner)?;
    file.write_all(contents)?;
    file.sync_all()
}

fn create_new(path: &Path, owner: Option<Owner>) -> io::Result<File> {
    let file = File::options().write(true).create_new(true).mode(FILE_MODE).open(path)?;
    owner.inspect(|owner| owner.take_file(&file));
    Ok(file)
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::{MetadataExt, PermissionsExt};

    use super::*;

    #[test]
    fn write_replaces_the_file_privately_and_leaves_no_draft() {
        let root = tempfile::tempdir().unwrap();
        let folder = root.path().join("var/state");
        let state = StateDir::new(&folder);
        state.write("drains", b"old and longer").unwrap();
        state.write("drains", b"new").unwrap();
        state.create("drains", b"too late").unwrap();
        assert_eq!(fs::read(folder.join("drains")).unwrap(), b"new");
        assert_eq!(fs::metadata(folder.join("drains")).unwrap().permissions().mode() & 0o777, 0o600);
        assert_eq!(fs::read_dir(&folder).unwrap().count(), 1);
    }

    #[test]
    fn files_belong_to_the_owner_of_the_folder() {
        let folder = tempfile::tempdir().unwrap();
        // Only root can give it away.
        let _ = std::os::unix::fs::chown(folder.path(), Some(65_534), None);
        let state = StateDir::new(&folder.path().join("var/state"));
        state.create("secret", b"").unwrap();
        state.write_copies(&["copy"], b"").unwrap();
        state.open_or_create("lock").unwrap();
        let owners =
            ["../..", "..", ".", "secret", "copy", "lock"].map(|name| fs::metadata(state.path_of(name)).unwrap().uid());
        assert_eq!(owners, [owners[0]; 6]);
    }

    #[test]
    fn failed_write_names_the_file_and_the_key() {
        let file = tempfile::NamedTempFile::new().unwrap();
        let error = StateDir::new(file.path()).write("drains", b"").unwrap_err().to_string();
        assert!(error.contains("/drains: ") && error.contains("state_dir"), "{error}");
    }
}
