//! `usher acme`: adds, removes and lists the tokens of ACME's dns-01 challenges.

use std::time::Duration;

use reqwest::Method;

use super::client::Target;
use super::config_file::{self, ConfigFile};
use super::output;
use super::table::Column::Text;
use super::table::Table;
use crate::config::Config;
use crate::http::{AcmeBody, AcmeList, AcmeRemoval};
use crate::router::{ChallengeName, ChallengeToken, Posted};
use crate::state::{StateDir, acme_token};
use crate::system::unix_time;

/// Answer ACME's dns-01 challenges, to get certificates for the edges
///
/// From another machine, give --router, and what `usher acme token` prints in --token-file or $USHER_TOKEN.
#[derive(Debug, clap::Subcommand)]
pub enum Acme {
    /// Serve a token as a TXT record, on every node of a fleet
    Add {
        #[command(flatten)]
        challenge: Challenge,
        /// Stop serving it after this time, of at most 24h [default: 10m]
        #[arg(long, value_name = "TIME", value_parser = humantime::parse_duration)]
        expires: Option<Duration>,
        #[command(flatten)]
        asking: Asking,
    },
    /// Stop serving a token
    Remove {
        #[command(flatten)]
        challenge: Challenge,
        #[command(flatten)]
        asking: Asking,
    },
    /// Show the tokens that are served
    List(Asking),
    /// Print the API token that may do this and nothing else. Run it as the user that the router runs as
    Token(ConfigFile),
}

#[derive(Debug, clap::Args)]
pub struct Challenge {
    /// The name to be certified, such as '*.g.cdn.example', or the whole name that starts with _acme-challenge
    domain: ChallengeName,
    /// The text that the CA expects, in base64url
    #[arg(allow_hyphen_values = true)]
    token: ChallengeToken,
}

#[derive(Debug, clap::Args)]
pub struct Asking {
    #[command(flatten)]
    router: Target,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

impl Acme {
    pub fn run(self) -> anyhow::Result<()> {
        match self {
            Self::Add { challenge, expires, asking } => {
                let body = serde_json::to_vec(&AcmeBody { expires_in_seconds: expires.map(|it| it.as_secs_f64()) })?;
                let posted: Posted = asking.router.acme_client()?.call(Method::PUT, &challenge.path(), &[], body)?;
                asking.print(&posted, format!("{} has the token for {}.\n", posted.name, time_left(&posted)))
            }
            Self::Remove { challenge, asking } => {
                let client = asking.router.acme_client()?;
                let removal: AcmeRemoval = client.call(Method::DELETE, &challenge.path(), &[], Vec::new())?;
                let outcome = if removal.removed { "no longer has the token" } else { "had no such token" };
                asking.print(&removal, format!("{} {outcome}.\n", challenge.domain))
            }
            Self::List(asking) => {
                let list: AcmeList = asking.router.acme_client()?.get("acme", &[])?;
                let row = |it: &Posted| [it.name.to_string(), it.token.to_string(), format!("in {}", time_left(it))];
                let table = Table::new([Text("NAME"), Text("TOKEN"), Text("EXPIRES")], list.tokens.iter().map(row));
                asking.print(&list, if list.tokens.is_empty() { "No tokens.\n".to_owned() } else { table.to_string() })
            }
            Self::Token(config) => {
                let path = config.find()?;
                let config = config_file::load(&path, |diagnostics| Config::load(&path, diagnostics))?;
                output::print(&format!("{}\n", acme_token(&StateDir::new(&config.state_dir))?.reveal()))
            }
        }
    }
}

impl Challenge {
    fn path(&self) -> String {
        format!("acme/{}/{}", self.domain, self.token)
    }
}

impl Asking {
    fn print(&self, reply: &impl serde::Serialize, text: String) -> anyhow::Result<()> {
        if self.json { output::print_json(reply) } else { output::print(&text) }
    }
}

fn time_left(posted: &Posted) -> String {
    output::duration(f64::from(posted.expiry_time) - unix_time().as_secs_f64())
}
