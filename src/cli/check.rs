//! `usher check`: validates the config and every file that it names.

use serde::Serialize;

use super::config_file::{self, ConfigFile};
use super::output::{self, counted};
use crate::config::Config;
use crate::input::{Diagnostic, Diagnostics};
use crate::router::Setup;
use crate::router::status::TableSizes;
use crate::state::StateDir;

/// Look for mistakes in the config and every file that it names, without starting anything
#[derive(Debug, clap::Args)]
pub struct Check {
    #[command(flatten)]
    config: ConfigFile,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

#[derive(Serialize)]
struct Verdict {
    config: String,
    valid: bool,
    errors: usize,
    warnings: usize,
    /// As they are shown on stderr.
    messages: String,
    tables: Option<TableSizes>,
}

impl Check {
    pub fn run(self) -> anyhow::Result<()> {
        let path = self.config.find()?;
        let mut diagnostics = Diagnostics::default();
        let setup = Setup::load(&path, &mut diagnostics);
        let setup = setup.filter(|setup| are_drains_known(&setup.tables.config, &mut diagnostics));
        let tables = setup.map(|setup| TableSizes::new(&setup.tables));
        let verdict = Verdict {
            config: path.display().to_string(),
            valid: tables.is_some(),
            errors: diagnostics.errors(),
            warnings: diagnostics.warnings(),
            messages: diagnostics.to_string(),
            tables,
        };
        let printed = if self.json { output::print_json(&verdict) } else { Ok(()) };
        // Before `printed` is looked at, so that a closed pipe cannot turn a failure into a success.
        let Some(tables) = &verdict.tables else { return Err(config_file::refusal(&path, diagnostics)) };
        config_file::show_warnings(&diagnostics);
        if self.json { printed } else { output::print(&summary(&verdict, tables)) }
    }
}

/// A router does not start without knowing what is drained. Whoever checks a config need not have access to its state.
fn are_drains_known(config: &Config, diagnostics: &mut Diagnostics) -> bool {
    let copies = StateDir::new(&config.state_dir).read_drains();
    copies.are_forbidden()
        || copies.latest().map_err(|error| diagnostics.push(Diagnostic::error(error.to_string()))).is_ok()
}

fn summary(verdict: &Verdict, tables: &TableSizes) -> String {
    let mut parts = vec![(tables.zones, "zone"), (tables.records, "record")];
    if tables.services > 0 {
        parts.extend([(tables.services, "service"), (tables.clusters, "cluster"), (tables.servers, "server")]);
        parts.push((tables.networks, "network"));
    }
    let parts: Vec<_> = parts.into_iter().map(|(count, noun)| counted(count, noun)).collect();
    let caveat =
        if verdict.warnings > 0 { format!(", with {}", counted(verdict.warnings, "warning")) } else { String::new() };
    format!("{} is valid{caveat}: {}\n", verdict.config, parts.join(", "))
}
