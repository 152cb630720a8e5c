//! `usher init`: writes a config and a zone on which the router starts as they are.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, bail};

const CONFIG: &str = include_str!("../../config/usher.toml");
const ZONE: &str = include_str!("../../zones/cdn.example.zone");

/// Write a working starter config and zone
#[derive(Debug, clap::Args)]
pub struct Init {
    /// The folder to write to; it is made if need be
    #[arg(default_value = ".")]
    dir: PathBuf,
}

impl Init {
    pub fn run(self) -> anyhow::Result<()> {
        let [config, zone] = write_starter(&self.dir)?;
        let argument = shell_word(&config.to_string_lossy());
        let (config, zone) = (config.display(), zone.display());
        writeln!(
            io::stdout(),
            "Wrote {config} and {zone}.

Start the router, and ask it from another terminal:
  usher serve -c {argument}
  dig @127.0.0.1 -p 5300 a212.g.cdn.example +subnet=81.2.69.0/24

Then put in your own zone, clusters and servers, and look for mistakes:
  usher check -c {argument}"
        )?;
        Ok(())
    }
}

/// Writes both files or neither, and returns their paths.
fn write_starter(dir: &Path) -> anyhow::Result<[PathBuf; 2]> {
    let zones = dir.join("zones");
    let (config, zone) = (dir.join("usher.toml"), zones.join("cdn.example.zone"));
    if let Some(taken) = [&config, &zone].into_iter().find(|path| path.symlink_metadata().is_ok()) {
        bail!("{} already exists, so nothing was written; move it away or name another folder", taken.display());
    }
    fs::create_dir_all(&zones).with_context(|| format!("cannot make the folder {}", zones.display()))?;
    write_new(&zone, ZONE)?;
    // In the repository the config has a folder of its own; here it is beside `zones`.
    write_new(&config, &CONFIG.replace("\"../zones/", "\"zones/")).inspect_err(|_| drop(fs::remove_file(&zone)))?;
    Ok([config, zone])
}

pub fn write_new(path: &Path, text: &str) -> anyhow::Result<()> {
    File::create_new(path)
        .and_then(|mut file| file.write_all(text.as_bytes()).inspect_err(|_| drop(fs::remove_file(path))))
        .with_context(|| format!("cannot write {}", path.display()))
}

/// `text` as one word that can be pasted into a shell.
pub fn shell_word(text: &str) -> String {
    let is_plain = text.chars().all(|character| character.is_alphanumeric() || "/._-".contains(character));
    if is_plain { text.to_owned() } else { format!("'{}'", text.replace('\'', r"'\''")) }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::Config;
    use crate::input::Diagnostics;

    #[test]
    fn starter_config_names_the_starter_zone() {
        let dir = tempfile::tempdir().unwrap();
        let [config, zone] = write_starter(&dir.path().join("new/cdn")).unwrap();
        let config = Config::load(&config, &mut Diagnostics::default()).unwrap();
        assert_eq!(config.zones[0].file.path, zone);
        assert!(fs::read_to_string(zone).unwrap().contains("SOA"));
    }

    #[test]
    fn one_existing_file_stops_both_from_being_written() {
        let dir = tempfile::tempdir().unwrap();
        fs::write(dir.path().join("usher.toml"), "mine").unwrap();
        assert!(write_starter(dir.path()).unwrap_err().to_string().contains("usher.toml already exists"));
        assert_eq!(fs::read_to_string(dir.path().join("usher.toml")).unwrap(), "mine");
        assert!(!dir.path().join("zones").exists());
    }

    #[test]
    fn suggested_commands_survive_odd_folder_names() {
        assert_eq!(shell_word("./usher.toml"), "./usher.toml");
        assert_eq!(shell_word("our cdn's/usher.toml"), r"'our cdn'\''s/usher.toml'");
    }
}
