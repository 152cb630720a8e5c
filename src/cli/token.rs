//! `usher token`: prints the token that a cluster's agents use.

use super::config_file::{self, ConfigFile};
use super::output;
use crate::config::Config;
use crate::state::{NamedSecrets, StateDir};

/// Print the token for a cluster's agents. Run it as the user that the router runs as
#[derive(Debug, clap::Args)]
pub struct Token {
    /// The cluster's name
    cluster: String,
    #[command(flatten)]
    config: ConfigFile,
}

impl Token {
    pub fn run(self) -> anyhow::Result<()> {
        let path = self.config.find()?;
        let (config, secrets) = config_file::load(&path, |diagnostics| {
            let config = Config::load(&path, diagnostics)?;
            let secrets = NamedSecrets::read(&config, diagnostics);
            (diagnostics.errors() == 0).then_some((config, secrets))
        })?;
        config.cluster_named(&self.cluster)?;
        let token = secrets.cluster_token(&self.cluster, &StateDir::new(&config.state_dir))?;
        output::print(&format!("{}\n", token.reveal()))
    }
}
