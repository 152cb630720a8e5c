//! Reads a file's bytes within a size limit.

use std::fs::File;
use std::io::{self, IsTerminal, Read};
use std::os::unix::fs::{FileTypeExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use super::format::Foreign;

/// The room that a file of unknown size starts with: what a pipe holds.
const FIRST_ROOM: u64 = 64 << 10;

#[derive(Debug, thiserror::Error)]
pub enum ReadError {
    #[error("cannot read {}: {cause}", path.display())]
    Io { path: PathBuf, cause: io::Error },
    #[error("{} is larger than the limit of {} MiB", path.display(), limit.div_ceil(1 << 20))]
    TooLarge { path: PathBuf, limit: u64 },
    #[error("{} changed while it was read; write a new file and rename it over the old one", path.display())]
    Changed { path: PathBuf },
    #[error("{} is a device, not a file", path.display())]
    Device { path: PathBuf },
    #[error("{} is an empty pipe that nothing writes to", path.display())]
    IdlePipe { path: PathBuf },
    #[error("{} {format}", path.display())]
    NotText { path: PathBuf, format: Foreign },
}

/// Reads a file, a pipe or a terminal that holds at most `limit` bytes. Of other devices, only an empty one will do.
pub fn read_bytes(path: &Path, limit: u64) -> Result<Vec<u8>, ReadError> {
    let failed = |cause: io::Error| ReadError::Io { path: path.to_owned(), cause };
    let too_large = || ReadError::TooLarge { path: path.to_owned(), limit };
    let file = open(path).map_err(failed)?;
    let before = file.metadata().map_err(failed)?;
    let (size, kind) = (before.len(), before.file_type());
    if size > limit {
        return Err(too_large());
    }
    let is_device = (kind.is_char_device() || kind.is_block_device()) && !file.is_terminal();
    let bytes = read_up_to(&file, size, if is_device { 1 } else { limit + 1 }).map_err(failed)?;
    let after = file.metadata().map_err(failed)?;
    if kind.is_file() && (size, before.modified().ok()) != (after.len(), after.modified().ok()) {
        Err(ReadError::Changed { path: path.to_owned() })
    } else if is_device && !bytes.is_empty() {
        Err(ReadError::Device { path: path.to_owned() })
    } else if kind.is_fifo() && bytes.is_empty() {
        Err(ReadError::IdlePipe { path: path.to_owned() })
    } else if bytes.len() as u64 > limit {
        Err(too_large())
    } else {
        Ok(bytes)
    }
}

/// A plain open of a pipe would wait for a writer, perhaps for ever. Reads do wait, for a writer that is there.
fn open(path: &Path) -> io::Result<File> {
    let file = File::options().read(true).custom_flags(libc::O_NONBLOCK | libc::O_NOCTTY).open(path)?;
    // This is `fcntl`, which takes any descriptor.
    socket2::SockRef::from(&file).set_nonblocking(false)?;
    Ok(file)
}

/// Never takes room for more than `most` bytes, and a lack of memory is an error. A pipe claims a `size` of zero.
fn read_up_to(file: &File, size: u64, most: u64) -> io::Result<Vec<u8>> {
    let (mut bytes, mut room) = (Vec::new(), if size == 0 { FIRST_ROOM } else { size + 1 });
    loop {
        room = room.min(most - bytes.len() as u64);
        bytes.try_reserve_exact(room as usize)?;
        if room == 0 || (file.take(room).read_to_end(&mut bytes)? as u64) < room {
            return Ok(bytes);
        }
        room = bytes.len() as u64;
    }
}

#[cfg(test)]
mod tests {
    use std::io::Write;
    use std::os::fd::AsRawFd;
    use std::process::Command;
    use std::thread;

    use super::*;

    #[test]
    fn endless_device_is_refused_and_an_empty_one_is_empty() {
        assert!(matches!(read_bytes(Path::new("/dev/zero"), 1 << 40), Err(ReadError::Device { .. })));
        assert_eq!(read_bytes(Path::new("/dev/null"), 1).unwrap(), b"");
    }

    #[test]
    fn pipe_without_a_writer_is_not_waited_for() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("pipe");
        assert!(Command::new("mkfifo").arg(&path).status().unwrap().success());
        assert!(matches!(read_bytes(&path, 1), Err(ReadError::IdlePipe { .. })));
    }

    #[test]
    fn pipe_is_read_to_its_end_or_to_the_limit() {
        const LIMIT: usize = 300_000;
        for (length, expected) in [(LIMIT, Some(LIMIT)), (LIMIT + 1, None)] {
            let (reader, mut writer) = io::pipe().unwrap();
            let writing = thread::spawn(move || writer.write_all(&vec![b'x'; length]));
            match read_bytes(Path::new(&format!("/dev/fd/{}", reader.as_raw_fd())), LIMIT as u64) {
                Err(error) => assert!(expected.is_none() && matches!(error, ReadError::TooLarge { .. }), "{error}"),
                Ok(bytes) => assert_eq!(Some(bytes.len()), expected),
            }
            writing.join().unwrap().unwrap();
        }
    }
}
