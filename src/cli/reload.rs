//! `usher reload`: has a running router read its files again.

use super::client::{NotRunning, Target};
use super::output::{self, counted};
use crate::router::Reloaded;

/// Have a running router read its config and files again; after any error it changes nothing
#[derive(Debug, clap::Args)]
pub struct Reload {
    #[command(flatten)]
    target: Target,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

impl Reload {
    pub fn run(self) -> anyhow::Result<()> {
        let reloaded = self.target.admin_client().and_then(|client| client.post::<Reloaded>("reload", &[]));
        let reloaded = reloaded.map_err(|error| match error.downcast::<NotRunning>() {
            Ok(absent) if self.target.has_url() => absent.into(),
            Ok(absent) => {
                anyhow::anyhow!("{absent}; a change of http.listen needs an upgrade, and one of state_dir a restart")
            }
            Err(error) => error,
        })?;
        if reloaded.warnings > 0 {
            output::note_messages(&reloaded.messages);
        }
        if self.json {
            return output::print_json(&reloaded);
        }
        let caveat = match reloaded.warnings {
            0 => String::new(),
            warnings => format!(", with {}", counted(warnings, "warning")),
        };
        let map = if reloaded.map_rebuilt { "rebuilt" } else { "unchanged" };
        output::print(&format!("Reloaded in {:.2} s{caveat}; the map is {map}.\n", reloaded.duration_seconds))
    }
}
