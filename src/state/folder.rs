//! Writes files in the state folder so that a crash leaves each one wholly old or wholly new.

use std::fs::{self, DirBuilder, File};
use std::io::{self, Write};
use std::os::unix::fs::{DirBuilderExt, MetadataExt, OpenOptionsExt, fchown};
use std::path::{Path, PathBuf};

use super::ownership::{Occupied, StateLock, leave_to_write};

/// The folder holds secrets, so only its owner may look.
const FOLDER_MODE: u32 = 0o700;
const FILE_MODE: u32 = 0o600;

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
}

/// Gives a finished draft its real name.
type Publish = fn(&Path, &Path) -> io::Result<()>;

impl WriteError {
    /// The folder is another process's, for the moment or for good.
    pub fn is_due_to_upgrade(&self) -> bool {
        self.cause.get_ref().is_some_and(|cause| cause.is::<Upgrading>())
    }
}

#[derive(Debug, thiserror::Error)]
#[error("the router is being upgraded")]
struct Upgrading;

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
        let Some(_leave) = leave_to_write() else {
            return Err(WriteError { path: self.path_of(name), cause: io::Error::other(Upgrading) });
        };
        self.put(name, contents, |draft, path| fs::rename(draft, path))
    }

    /// Leaves a file that is there already, so that two processes that make one secret agree on it.
    pub fn create(&self, name: &str, contents: &[u8]) -> Result<(), WriteError> {
        self.put(name, contents, |draft, path| match fs::hard_link(draft, path) {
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
        for_each(&|name| write_new(&draft(name), contents))
            .and_then(|()| for_each(&|name| fs::rename(draft(name), self.path_of(name))))
            .and_then(|()| self.sync().map_err(|cause| WriteError { path: self.0.clone(), cause }))
            .inspect_err(|_| discard())
    }

    pub(super) fn open_or_create(&self, name: &str) -> io::Result<File> {
        self.make()?;
        let path = self.path_of(name);
        create_new(&path).or_else(|error| match error.kind() {
            io::ErrorKind::AlreadyExists => File::options().append(true).open(&path),
            _ => Err(error),
        })
    }

    fn put(&self, name: &str, contents: &[u8], publish: Publish) -> Result<(), WriteError> {
        let (path, draft) = (self.path_of(name), self.path_of(&format!(".{name}.{:016x}", fastrand::u64(..))));
        self.write_through(&draft, &path, contents, publish).map_err(|cause| {
            let _ = fs::remove_file(&draft);
            WriteError { path, cause }
        })
    }

    fn write_through(&self, draft: &Path, path: &Path, contents: &[u8], publish: Publish) -> io::Result<()> {
        self.make()?;
        write_new(draft, contents)?;
        publish(draft, path)?;
        self.sync()
    }

    /// Makes a folder in this one. One that root makes goes to the owner of this one, as files do.
    pub(super) fn make_within(&self, name: &str) -> io::Result<()> {
        let inner = Self(self.path_of(name));
        if inner.0.is_dir() {
            return Ok(());
        }
        self.make()?;
        inner.make()?;
        give_to_owner(&File::open(&inner.0)?, &inner.0)
    }

    pub(super) fn make(&self) -> io::Result<()> {
        if self.0.join(".").is_dir() {
            return Ok(());
        }
        DirBuilder::new().recursive(true).mode(FOLDER_MODE).create(&self.0)?;
        // A power cut would otherwise take the new folder, and all that was synced in it.
        File::open(self.0.join(".."))?.sync_all()
    }

    fn sync(&self) -> io::Result<()> {
        File::open(self.0.join("."))?.sync_all()
    }
}

fn write_new(path: &Path, contents: &[u8]) -> io::Result<()> {
    let mut file = create_new(path)?;
    file.write_all(contents)?;
    file.sync_all()
}

fn create_new(path: &Path) -> io::Result<File> {
    let file = File::options().write(true).create_new(true).mode(FILE_MODE).open(path)?;
    give_to_owner(&file, path)?;
    Ok(file)
}

/// What root makes, as in `sudo usher token`, goes to the folder's owner, or the router could not read it.
fn give_to_owner(file: &File, path: &Path) -> io::Result<()> {
    let folder = fs::metadata(path.with_file_name("."))?;
    if file.metadata()?.uid() == 0 && folder.uid() != 0 {
        // Some file systems have no owners.
        let _ = fchown(file, Some(folder.uid()), Some(folder.gid()));
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::PermissionsExt;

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
        let state = StateDir::new(folder.path());
        state.create("secret", b"").unwrap();
        state.write_copies(&["copy"], b"").unwrap();
        state.open_or_create("lock").unwrap();
        let owners = [".", "secret", "copy", "lock"].map(|name| fs::metadata(state.path_of(name)).unwrap().uid());
        assert_eq!(owners, [owners[0]; 4]);
    }

    #[test]
    fn failed_write_names_the_file_and_the_key() {
        let file = tempfile::NamedTempFile::new().unwrap();
        let error = StateDir::new(file.path()).write("drains", b"").unwrap_err().to_string();
        assert!(error.contains("/drains: ") && error.contains("state_dir"), "{error}");
    }
}
