//! What all state files in JSON have in common: an object that starts with its `version`. See `docs/formats.md`.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Read};
use std::path::{Path, PathBuf};

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::folder::{StateDir, WriteError};

/// One kind of file.
#[derive(Clone, Copy)]
pub(super) struct Format {
    /// The latest that this release reads. It rises only when an earlier release would misread the file.
    pub version: u32,
    pub max_bytes: u64,
}

#[derive(Debug, thiserror::Error)]
#[error("{} {fault}", path.display())]
pub struct UnusableFile {
    pub(super) path: PathBuf,
    pub(super) fault: Fault,
}

/// None quotes the file, which may hold a secret.
#[derive(Debug, thiserror::Error)]
pub(super) enum Fault {
    #[error("cannot be read ({0})")]
    Unreadable(io::Error),
    #[error("is damaged ({0})")]
    Damaged(String),
    #[error("has version {found}, from a later release of usher; this one reads up to version {known}")]
    Newer { found: u32, known: u32 },
}

#[derive(Serialize)]
struct Versioned<T> {
    version: u32,
    #[serde(flatten)]
    contents: T,
}

#[derive(Deserialize)]
struct Head {
    version: u32,
}

impl Format {
    /// `contents` is a struct.
    pub fn encode(self, contents: &impl Serialize) -> String {
        serde_json::to_string(&Versioned { version: self.version, contents }).expect("its keys are text")
    }

    /// For a small file that an operator may look into.
    pub fn encode_pretty(self, contents: &impl Serialize) -> String {
        serde_json::to_string_pretty(&Versioned { version: self.version, contents }).expect("its keys are text") + "\n"
    }

    pub fn decode<T: DeserializeOwned>(self, bytes: &[u8]) -> Result<T, Fault> {
        match serde_json::from_slice::<Head>(bytes)?.version {
            0 => Err(Fault::Damaged("no release writes version 0".to_owned())),
            found if found > self.version => Err(Fault::Newer { found, known: self.version }),
            _ => Ok(serde_json::from_slice(bytes)?),
        }
    }

    /// `None` if there is no such file.
    pub fn read<T: DeserializeOwned>(self, path: &Path) -> Result<Option<T>, UnusableFile> {
        let read = match read_start(path, self.max_bytes + 1) {
            // A link that leads nowhere stands for a file that is lost.
            Err(error) if error.kind() == ErrorKind::NotFound && !path.is_symlink() => return Ok(None),
            Err(error) if error.kind() == ErrorKind::NotADirectory => return Ok(None),
            Err(error) => Err(Fault::Unreadable(error)),
            Ok(bytes) if bytes.len() as u64 > self.max_bytes => {
                Err(Fault::Damaged(format!("it is larger than the limit of {} MiB", self.max_bytes >> 20)))
            }
            Ok(bytes) => self.decode(&bytes),
        };
        read.map(Some).map_err(|fault| UnusableFile { path: path.to_owned(), fault })
    }

    /// Returns once `contents` are on the disk. A file of a later release is not lost, but kept aside.
    pub fn write(self, folder: &StateDir, name: &str, contents: &impl Serialize) -> Result<(), WriteError> {
        if let Some(newer) = self.newer_at(&folder.path_of(name)) {
            newer.keep_aside()?;
        }
        folder.write(name, self.encode(contents).as_bytes())
    }

    fn newer_at(self, path: &Path) -> Option<UnusableFile> {
        // It is nearly always this release's own, and may be large.
        let own = format!(r#"{{"version":{},"#, self.version);
        if read_start(path, own.len() as u64).ok()? == own.as_bytes() {
            return None;
        }
        self.read::<Head>(path).err().filter(|file| matches!(file.fault, Fault::Newer { .. }))
    }
}

impl UnusableFile {
    /// As `NAME.newer-N` or `NAME.damaged-N`. It stays in its place too, so that a crash before the next write cannot
    /// leave the folder without it.
    pub(super) fn keep_aside(&self) -> Result<(), WriteError> {
        let Self { path, fault } = self;
        let (bytes, label) =
            (fs::read(path).ok(), if matches!(fault, Fault::Newer { .. }) { "newer" } else { "damaged" });
        for number in 1.. {
            let aside = path.with_added_extension(format!("{label}-{number}"));
            if aside.symlink_metadata().is_err() {
                let kept = fs::hard_link(path, &aside).or_else(|_| fs::copy(path, &aside).map(drop));
                kept.map_err(|cause| WriteError { path: path.clone(), cause })?;
                tracing::warn!(path = ?aside, "kept a state file that this release cannot use");
                break;
            }
            // An earlier write has kept it, and then failed.
            if fs::read(&aside).ok() == bytes {
                break;
            }
        }
        Ok(())
    }
}

impl From<serde_json::Error> for Fault {
    fn from(error: serde_json::Error) -> Self {
        Self::Damaged(match error.is_eof() {
            true => "it is cut off".to_owned(),
            false => format!("line {}, column {} is not as usher wrote it", error.line(), error.column()),
        })
    }
}

fn read_start(path: &Path, length: u64) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    File::open(path)?.take(length).read_to_end(&mut bytes)?;
    Ok(bytes)
}

#[cfg(test)]
mod tests {
    use super::*;

    const FORMAT: Format = Format { version: 2, max_bytes: 1 << 20 };

    #[derive(Debug, PartialEq, Serialize, Deserialize)]
    struct Note {
        number: u8,
    }

    fn read(text: &str) -> Result<Option<Note>, String> {
        let file = tempfile::NamedTempFile::new().unwrap();
        fs::write(&file, text).unwrap();
        FORMAT.read(file.path()).map_err(|error| error.fault.to_string())
    }

    #[test]
    fn earlier_versions_and_added_fields_are_read() {
        for text in [r#"{"version":1,"number":7}"#, r#"{"added": [0], "number": 7, "version": 2}"#] {
            assert_eq!(read(text), Ok(Some(Note { number: 7 })));
        }
    }

    #[test]
    fn refusal_names_the_cause_and_quotes_nothing() {
        for (text, cause) in [
            (r#"{"version":3,"number":"sesame"}"#, "has version 3, from a later release of usher"),
            (r#"{"version":2,"number":"sesame"}"#, "line 1, column 30 is not as usher wrote it"),
            (r#"{"version":2,"number":"sesame"#, "cut off"),
            (r#"{"version":0,"number":7}"#, "version 0"),
            (r#"{"number":7}"#, "damaged"),
            (&" ".repeat((1 << 20) + 1), "limit of 1 MiB"),
        ] {
            let error = read(text).unwrap_err();
            assert!(error.contains(cause) && !error.contains("sesame"), "{error}");
        }
    }

    #[test]
    fn every_file_of_a_later_release_outlasts_the_writes_of_this_one() {
        let root = tempfile::tempdir().unwrap();
        let folder = StateDir::new(root.path());
        let newer = [r#"{"version":20,"other":1}"#, r#"{"other": 2, "version": 3}"#];
        for text in newer.into_iter().chain([r#"{"version":1,"number":7}"#]) {
            folder.write("note.json", text.as_bytes()).unwrap();
            (1..=2).for_each(|number| FORMAT.write(&folder, "note.json", &Note { number }).unwrap());
        }
        let text = |name| fs::read_to_string(folder.path_of(name)).unwrap();
        assert_eq!(text("note.json"), r#"{"version":2,"number":2}"#);
        assert_eq!(["note.json.newer-1", "note.json.newer-2"].map(text), newer);
        assert_eq!(fs::read_dir(root.path()).unwrap().count(), 3);
    }
}
