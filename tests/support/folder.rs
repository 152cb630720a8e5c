//! A test's files, and commands that run among them.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use tempfile::TempDir;

use super::process::Process;

pub const BINARY: &str = env!("CARGO_BIN_EXE_usher");

/// Listeners on free loopback ports. It ends inside `[dns]`, so more keys of that table may follow.
pub const LISTENERS: &str = "[http]\nlisten = \"127.0.0.1:0\"\n\n[dns]\nlisten = [\"127.0.0.1:0\"]\n";

/// The least that a zone holds, whatever its name.
pub const ZONE: &str = "$TTL 3600\n@ SOA ns1 hostmaster 1 7200 1800 1209600 60\n@ NS ns1\nns1 A 127.0.0.1\n";

/// The binary under test, unaffected by the settings of whoever runs the tests.
pub fn usher() -> Command {
    with_plain_settings(Command::new(BINARY))
}

/// For a command that runs the binary under test in its turn.
pub fn with_plain_settings(mut command: Command) -> Command {
    for (name, _) in std::env::vars_os().filter(|(name, _)| name.to_string_lossy().starts_with("USHER_")) {
        command.env_remove(name);
    }
    command.env_remove("RUST_LOG").env("NO_COLOR", "1");
    command
}

/// A temporary folder, removed on drop.
pub struct Folder(TempDir);

impl Folder {
    pub fn empty() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    /// Holds `cdn.example.zone` and a `usher.toml` that has [`LISTENERS`], then `config`, then that zone.
    pub fn with_config(config: &str) -> Self {
        let folder = Self::empty();
        folder.write("cdn.example.zone", ZONE);
        folder.write_config(config);
        folder
    }

    /// Replaces the `config` of [`Self::with_config`].
    pub fn write_config(&self, config: &str) {
        let zone = "[[zone]]\nname = \"cdn.example\"\nfile = \"cdn.example.zone\"";
        self.write("usher.toml", format!("{LISTENERS}{config}\n{zone}\n"));
    }

    pub fn path(&self) -> &Path {
        self.0.path()
    }

    /// Writes a file, making the folders on its way, and returns its path.
    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) -> PathBuf {
        let path = self.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(&path, contents).unwrap();
        path
    }

    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path().join(name)).unwrap_or_else(|error| panic!("cannot read {name}: {error}"))
    }

    /// Runs `usher` here, to its end.
    pub fn run(&self, arguments: &[&str]) -> Finished {
        Finished::run(usher().args(arguments).current_dir(self.path()))
    }
}

#[derive(Debug)]
pub struct Finished {
    /// `None` if a signal ended it.
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Finished {
    pub fn run(command: &mut Command) -> Self {
        let mut process = Process::start(command);
        let code = process.wait().code();
        Self { code, stdout: process.output(), stderr: process.log() }
    }

    /// Standard output, of a command that must have exited with 0.
    #[track_caller]
    pub fn success(self) -> String {
        assert_eq!(self.code, Some(0), "{}{}", self.stdout, self.stderr);
        self.stdout
    }

    /// Standard error, of a command that must have exited with 1.
    #[track_caller]
    pub fn failure(self) -> String {
        assert_eq!(self.code, Some(1), "{}{}", self.stdout, self.stderr);
        self.stderr
    }
}
