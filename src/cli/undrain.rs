//! `usher undrain`: lifts a drain.

use reqwest::Method;

use super::client::Target;
use super::{drains, output};
use crate::control::DrainTarget;
use crate::router::Undrained;

/// Lift a drain; the target takes traffic again like one that has recovered
#[derive(Debug, clap::Args)]
pub struct Undrain {
    /// As it was drained, such as fra, fra/fra-2 or fra:video
    #[arg(value_name = "TARGET")]
    drained: DrainTarget,
    /// Lift the cluster's drain for this class
    #[arg(long)]
    class: Option<String>,
    /// In a fleet, undrain on this node alone, which needs no NATS
    #[arg(long)]
    local: bool,
    #[command(flatten)]
    router: Target,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

impl Undrain {
    pub fn run(self) -> anyhow::Result<()> {
        let target = self.drained.narrowed(self.class.as_deref())?;
        let client = self.router.admin_client()?;
        let parameters = Vec::from_iter(self.local.then(|| ("local", true.to_string())));
        let undrained: Undrained = client.call(Method::DELETE, &format!("drains/{target}"), &parameters, Vec::new())?;
        if self.json {
            return output::print_json(&undrained);
        }
        let mut text = match &undrained.removed {
            Some(drain) if self.local => format!("The drain of {} is lifted on this node alone.\n", drain.target),
            Some(drain) => format!("The drain of {} is lifted.\n", drain.target),
            None => format!("{target} has no drain of its own; nothing has changed.\n"),
        };
        if !undrained.remaining.is_empty() {
            text += &format!("\nStill in force in {}:\n{}", target.cluster(), drains::table(&undrained.remaining));
        }
        output::print(&text)
    }
}
