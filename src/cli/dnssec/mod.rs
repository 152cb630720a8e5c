//! `usher dnssec`: shows and changes the key files of signed zones, and has a running router read them.

mod showing;

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, anyhow};
use clap::builder::{PossibleValuesParser, TypedValueParser};
use hickory_proto::rr::Name;
use serde_json::json;

use super::client::{NotRunning, Target};
use super::config_file::{self, ConfigFile};
use super::output::{self, note};
use crate::config::{Config, KeyAlgorithm, Zone, parse_origin};
use crate::router::Reloaded;
use crate::state::keys::{Operation, Stage};
use crate::system::unix_time;
use crate::zone::Catalog;

/// No parent keeps a DS for longer than a few days.
const MAX_DS_TTL: Duration = Duration::from_hours(30 * 24);

/// Show, roll and import the keys of signed zones
#[derive(Debug, clap::Subcommand)]
pub enum Dnssec {
    /// Print the DS records for the parent zone; generates the first key if there is none
    Ds {
        #[command(flatten)]
        subject: Subject,
        /// Give up lost or replaced keys, here and in the fleet: validation fails until the parent has the new DS
        #[arg(long)]
        start_over: bool,
    },
    /// Show the keys, the stage of a roll, and the next step
    Status {
        /// The zone's name [default: all that are signed]
        #[arg(value_parser = parse_origin)]
        zone: Option<Name>,
        #[command(flatten)]
        options: Options,
    },
    /// Step 1 of a roll: publish a new key, which signs beside the old
    Roll {
        #[command(flatten)]
        subject: Subject,
        /// Of the new key [default: the zone's dnssec_algorithm, or else that of the old key]
        #[arg(long, value_name = "NAME", ignore_case = true, value_parser = algorithms())]
        algorithm: Option<KeyAlgorithm>,
        /// Even while another roll is under way, or a node lacks a key
        #[arg(long)]
        force: bool,
    },
    /// Step 2 of a roll: say that the parent now serves only the new DS
    Confirm {
        #[command(flatten)]
        subject: Subject,
        /// The TTL of the old DS in the parent zone
        #[arg(long, default_value = "1d", value_name = "TIME", value_parser = parse_ds_ttl)]
        ds_ttl: Duration,
        /// Even before it is safe
        #[arg(long)]
        force: bool,
    },
    /// Step 3 of a roll: take the old key out of the zone
    Retire {
        #[command(flatten)]
        subject: Subject,
        /// Even before it is safe
        #[arg(long)]
        force: bool,
    },
    /// Ask the parent by CDS to remove its DS, as the first step of turning signing off
    Withdraw {
        #[command(flatten)]
        subject: Subject,
        /// Ask for the DS again
        #[arg(long)]
        cancel: bool,
    },
    /// Copy keys in BIND's format into the zone's folder
    Import {
        #[command(flatten)]
        subject: Subject,
        /// The .key or .private file of each key, with the other beside it
        #[arg(required = true, value_name = "FILE")]
        files: Vec<PathBuf>,
    },
}

#[derive(Debug, clap::Args)]
pub struct Subject {
    /// The zone's name
    #[arg(value_parser = parse_origin)]
    zone: Name,
    #[command(flatten)]
    options: Options,
}

#[derive(Debug, clap::Args)]
pub struct Options {
    #[command(flatten)]
    config: ConfigFile,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

impl Dnssec {
    pub fn run(self) -> anyhow::Result<()> {
        match self {
            Self::Ds { subject, start_over } => subject.ds(start_over),
            Self::Status { zone, options } => options.status(zone.as_ref()),
            Self::Roll { subject, algorithm, force } => subject.change(|keys| keys.roll(algorithm, force)),
            Self::Confirm { subject, ds_ttl, force } => subject.change(|keys| keys.confirm(ds_ttl.as_secs(), force)),
            Self::Retire { subject, force } => subject.change(|keys| keys.retire(force)),
            Self::Withdraw { subject, cancel } => subject.change(|keys| keys.withdraw(!cancel)),
            Self::Import { subject, files } => subject.change(|keys| keys.import(&files)),
        }
    }
}

impl Subject {
    fn ds(self, start_over: bool) -> anyhow::Result<()> {
        let (config, mut keys) = self.open()?;
        let has_changed = if start_over { keys.start_over().map(|()| true)? } else { keys.begin()? };
        let report = keys.report()?;
        if has_changed {
            note(&format!("The keys of {} are {}; back them up.", report.zone, report.files));
            self.options.spread(&config, &report.files)?;
        }
        if report.stage != Stage::Signed || report.safe_time.is_some() {
            note(&showing::next_step(&report, unix_time().as_secs()));
        }
        if self.options.json {
            return output::print_json(&report);
        }
        output::print(&report.ds.iter().map(|record| format!("{record}\n")).collect::<String>())
    }

    fn change(self, change: impl FnOnce(&mut Operation) -> anyhow::Result<()>) -> anyhow::Result<()> {
        let (config, mut keys) = self.open()?;
        change(&mut keys)?;
        let report = keys.report()?;
        self.options.spread(&config, &report.files)?;
        if self.options.json {
            return output::print_json(&report);
        }
        output::print(&showing::zone(&report, unix_time().as_secs()))
    }

    fn open(&self) -> anyhow::Result<(Config, Operation)> {
        let (config, catalog) = self.options.load()?;
        let keys = Operation::new(&config, listed(&config, &self.zone)?, &catalog, unix_time().as_secs())?;
        Ok((config, keys))
    }
}

impl Options {
    fn status(&self, zone: Option<&Name>) -> anyhow::Result<()> {
        let ((config, catalog), now) = (self.load()?, unix_time().as_secs());
        let zones = match zone {
            Some(name) => vec![listed(&config, name)?],
            None => config.zones.iter().filter(|zone| zone.dnssec.is_on).collect(),
        };
        let reports = zones.into_iter().map(|zone| Operation::new(&config, zone, &catalog, now)?.report());
        let reports = reports.collect::<anyhow::Result<Vec<_>>>()?;
        if self.json {
            return output::print_json(&json!({"zones": reports}));
        }
        if reports.is_empty() {
            return output::print("No zone has dnssec = true.\n");
        }
        output::print(&reports.iter().map(|report| showing::zone(report, now)).collect::<Vec<_>>().join("\n"))
    }

    /// The zones are read for their TTLs.
    fn load(&self) -> anyhow::Result<(Config, Catalog)> {
        let path = self.config.find()?;
        config_file::load(&path, |diagnostics| {
            let config = Config::load(&path, diagnostics)?;
            let catalog = Catalog::load(&config, diagnostics);
            (diagnostics.errors() == 0).then_some((config, catalog))
        })
    }

    /// Has this node's router read the changed `files`.
    fn spread(&self, config: &Config, files: &str) -> anyhow::Result<()> {
        if config.fleet.is_some() {
            note(&format!("Copy {files} to every other node, and reload each."));
        }
        let client = Target::of(self.config.clone()).admin_client();
        match client.and_then(|client| client.post::<Reloaded>("reload", &[])) {
            Ok(_) => Ok(()),
            Err(error) if error.is::<NotRunning>() => {
                note("No router is running here; one takes the keys up when it starts.");
                Ok(())
            }
            Err(error) => {
                Err(error).context("the key files are changed, but not in force until `usher reload` succeeds")
            }
        }
    }
}

fn listed<'a>(config: &'a Config, name: &Name) -> anyhow::Result<&'a Zone> {
    let zone = config.zones.iter().find(|zone| zone.name == *name);
    let name = name.to_ascii();
    let zone =
        zone.ok_or_else(|| anyhow!("no [[zone]] is named {name}; a zone in a zone_dir needs one to be signed"))?;
    if !zone.dnssec.is_on {
        note(&format!("warning: {name} is not signed until it has dnssec = true; a DS before that breaks it"));
    }
    Ok(zone)
}

fn algorithms() -> impl TypedValueParser<Value = KeyAlgorithm> {
    PossibleValuesParser::new(KeyAlgorithm::NAMED.map(|(name, _)| name)).try_map(|word| {
        let named = KeyAlgorithm::NAMED.into_iter().find(|(name, _)| name.eq_ignore_ascii_case(&word));
        named.map(|(_, algorithm)| algorithm).ok_or("unknown algorithm")
    })
}

/// A bare number is seconds, as `dig` shows a TTL.
fn parse_ds_ttl(text: &str) -> Result<Duration, &'static str> {
    let ttl = text.parse().map(Duration::from_secs).or_else(|_| humantime::parse_duration(text));
    ttl.ok().filter(|&ttl| ttl <= MAX_DS_TTL).ok_or("expected up to 30 days, such as 1d or 86400")
}
