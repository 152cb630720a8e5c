//! `usher import`: converts another server's setup, and writes it to a folder.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, bail};
use serde::Serialize;

use super::init::{shell_word, write_new};
use super::output::{self, counted};
use crate::config::Config;
use crate::control::{Drains, Terms};
use crate::import::{CONFIG_FILE, Converted, NOTES_FILE, Note, STATE_DIR, ZONE_DIR, gdnsd};
use crate::input::Diagnostics;
use crate::state::StateDir;
use crate::system::unix_time;

/// Convert another DNS server's setup
#[derive(Debug, clap::Args)]
pub struct Import {
    #[command(subcommand)]
    server: Server,
}

#[derive(Debug, clap::Subcommand)]
enum Server {
    Gdnsd(Gdnsd),
}

/// Convert gdnsd's config, zones and admin_state, and list by line what cannot be carried over
#[derive(Debug, clap::Args)]
struct Gdnsd {
    /// gdnsd's config folder, such as /etc/gdnsd
    dir: PathBuf,
    /// The folder to write to; it is made if need be, and nothing in it is overwritten
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// The admin_state file [default: in gdnsd's state_dir, or beside its config]
    #[arg(long, value_name = "FILE")]
    admin_state: Option<PathBuf>,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

#[derive(Serialize)]
struct Report<'a> {
    config: String,
    zones: usize,
    services: usize,
    clusters: usize,
    rules: usize,
    drains: Vec<String>,
    notes: &'a [Note],
}

impl Import {
    pub fn run(self) -> anyhow::Result<()> {
        let Server::Gdnsd(Gdnsd { dir, out, admin_state, json }) = self.server;
        refuse_taken(&out)?;
        let failure = || format!("cannot import {}, so nothing was written", dir.display());
        let mut diagnostics = Diagnostics::default();
        let converted = gdnsd::convert(&dir, admin_state.as_deref()).map_err(|error| diagnostics.push(error));
        let Ok(converted) = converted else { return Err(anyhow::Error::new(diagnostics).context(failure())) };
        let notes: String = converted.notes.iter().map(|note| format!("{note}\n")).collect();
        if converted.zones.is_empty() {
            bail!(
                "{}: {} holds no zone that can be served\n{}",
                failure(),
                dir.join("zones").display(),
                notes.trim_end()
            );
        }
        let config = converted.check(&out, &mut diagnostics);
        let config = config.ok_or_else(|| anyhow::Error::new(diagnostics).context(failure()))?;
        write(&converted, &notes, &out)?;
        let report = Report::new(&converted, &config, &out);
        if json { output::print_json(&report) } else { output::print(&report.text(&notes, &out)) }
    }
}

/// Files in the two folders would count as part of the new setup, even those that it does not replace.
fn refuse_taken(out: &Path) -> anyhow::Result<()> {
    for path in [CONFIG_FILE, NOTES_FILE, ZONE_DIR, STATE_DIR].map(|name| out.join(name)) {
        let is_empty_folder = fs::read_dir(&path).is_ok_and(|mut entries| entries.next().is_none());
        if path.symlink_metadata().is_ok() && !is_empty_folder {
            bail!("{} already exists, so nothing was written; move it away or name another folder", path.display());
        }
    }
    Ok(())
}

/// The config comes last, so that no router starts on a part of the setup.
fn write(converted: &Converted, notes: &str, out: &Path) -> anyhow::Result<()> {
    let (mut drains, now) = (Drains::default(), unix_time());
    for (target, reason) in &converted.drains {
        let terms = Terms { reason: Some(reason.clone()), ..Terms::default() };
        drains.put(target.clone(), &terms, now)?;
    }
    let zones = out.join(ZONE_DIR);
    fs::create_dir_all(&zones).with_context(|| format!("cannot make the folder {}", zones.display()))?;
    let write_all = || {
        converted.zones.iter().try_for_each(|zone| write_new(&out.join(&zone.path), &zone.text))?;
        if !converted.drains.is_empty() {
            StateDir::new(&out.join(STATE_DIR)).write_drains(drains)?;
        }
        write_new(&out.join(NOTES_FILE), notes)?;
        write_new(&out.join(CONFIG_FILE), &converted.config)
    };
    write_all().with_context(|| format!("the setup in {} is not whole; remove it before another try", out.display()))
}

impl<'a> Report<'a> {
    fn new(converted: &'a Converted, config: &Config, out: &Path) -> Self {
        Self {
            config: out.join(CONFIG_FILE).display().to_string(),
            zones: converted.zones.len(),
            services: config.services.len(),
            clusters: config.clusters.len(),
            rules: config.rules.len(),
            drains: converted.drains.iter().map(|(target, _)| target.to_string()).collect(),
            notes: &converted.notes,
        }
    }

    fn text(&self, notes: &str, out: &Path) -> String {
        let counts =
            [(self.zones, "zone"), (self.services, "service"), (self.clusters, "cluster"), (self.rules, "rule")];
        let counts = counts.map(|(count, noun)| counted(count, noun)).join(", ");
        let mut text = if notes.is_empty() { String::new() } else { format!("{notes}\n") };
        text += &format!("Wrote {}: {counts}.\n", self.config);
        text +=
            &format!("Drained: {}.\n", if self.drains.is_empty() { "nothing".into() } else { self.drains.join(", ") });
        if !notes.is_empty() {
            let (count, file) = (counted(self.notes.len(), "note"), out.join(NOTES_FILE));
            text += &format!("Read the {count} above on what differs; see also {}.\n", file.display());
        }
        text + &format!("\nNext:\n  usher check -c {}\n", shell_word(&self.config))
    }
}
