//! `usher generate`: describes the config, the API and the command line to other programs.

use std::fs;
use std::io::{self, Write};
use std::path::PathBuf;

use anyhow::Context;
use clap_complete::Shell;

use super::output;
use crate::{config, http};

/// Write the config's schema, the API's description, man pages or shell completions
#[derive(Debug, clap::Subcommand)]
pub enum Generate {
    /// Print the JSON Schema of the config
    ConfigSchema,
    /// Print the OpenAPI description of the HTTP API
    Openapi,
    /// Write a man page for each command
    Man {
        /// The folder to write to; it is made if need be
        dir: PathBuf,
    },
    /// Print the completions for a shell
    Completions {
        /// The shell
        shell: Shell,
    },
}

impl Generate {
    pub fn run(self, mut usher: clap::Command) -> anyhow::Result<()> {
        match self {
            Self::ConfigSchema => output::print_json(&config::schema()),
            Self::Openapi => output::print_json(&http::openapi()),
            Self::Man { dir } => fs::create_dir_all(&dir)
                .and_then(|()| clap_mangen::generate_to(usher, &dir))
                .with_context(|| format!("cannot write the man pages to {}", dir.display())),
            Self::Completions { shell } => {
                // The generator panics if it cannot write, as to a closed pipe.
                let mut script = Vec::new();
                clap_complete::generate(shell, &mut usher, "usher", &mut script);
                Ok(io::stdout().write_all(&script)?)
            }
        }
    }
}
