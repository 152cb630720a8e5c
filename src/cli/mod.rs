//! The command line: one file a command, and a few that the commands share.

mod acme;
mod agent;
mod check;
mod client;
mod config_file;
mod demo;
mod dnssec;
mod drain;
mod drains;
mod explain;
mod generate;
mod import;
mod init;
mod loads;
mod logging;
#[cfg(test)]
mod manual;
mod output;
mod plan;
mod reload;
mod serve;
mod signals;
mod simulate;
mod status;
mod supervision;
mod table;
mod times;
mod token;
mod undrain;
mod upgrade;

use std::ffi::OsString;
use std::path::PathBuf;
use std::process::ExitCode;
use std::{env, io};

use clap::error::ErrorKind;
use clap::{Arg, CommandFactory, FromArgMatches, Parser, value_parser};

#[cfg(feature = "unstable")]
pub use self::serve::new_runtime;
use crate::input::{Diagnostics, without_secrets};

/// The id of `-c`. clap hands a global option's value to each command that has one of the same id.
const CONFIG: &str = "config";

/// An authoritative DNS server that seats every client at the nearest edge cluster that still has room
#[derive(Debug, Parser)]
#[command(name = "usher", version)]
enum Command {
    Serve(serve::Serve),
    Agent(Box<agent::Agent>),
    Demo(demo::Demo),
    Init(init::Init),
    Import(import::Import),
    Check(check::Check),
    Explain(explain::Explain),
    Plan(plan::Plan),
    Simulate(simulate::Simulate),
    Status(status::Status),
    Drain(drain::Drain),
    Undrain(undrain::Undrain),
    Reload(reload::Reload),
    Upgrade(upgrade::Upgrade),
    Token(token::Token),
    #[command(subcommand)]
    Acme(acme::Acme),
    #[command(subcommand)]
    Dnssec(dnssec::Dnssec),
    #[command(subcommand)]
    Generate(generate::Generate),
}

/// Runs the command that the process's arguments name. The code is 0, 1 for a failure, or 2 for a wrong call.
pub fn main() -> ExitCode {
    let command = match parse(env::args_os()) {
        Ok(command) => command,
        Err(error) => return refuse_call(&error),
    };
    let result = match command {
        Command::Serve(command) => command.run(),
        Command::Agent(command) => command.run(),
        Command::Demo(command) => command.run(),
        Command::Init(command) => command.run(),
        Command::Import(command) => command.run(),
        Command::Check(command) => command.run(),
        Command::Explain(command) => command.run(),
        Command::Plan(command) => command.run(),
        Command::Simulate(command) => command.run(),
        Command::Status(command) => command.run(),
        Command::Drain(command) => command.run(),
        Command::Undrain(command) => command.run(),
        Command::Reload(command) => command.run(),
        Command::Upgrade(command) => command.run(),
        Command::Token(command) => command.run(),
        Command::Acme(command) => command.run(),
        Command::Dnssec(command) => command.run(),
        Command::Generate(command) => command.run(definition()),
    };
    let Err(error) = result else { return ExitCode::SUCCESS };
    // A reader such as `head` has seen all that it wants.
    if error.downcast_ref::<io::Error>().is_some_and(|error| error.kind() == io::ErrorKind::BrokenPipe) {
        return ExitCode::SUCCESS;
    }
    let text = match error.downcast_ref::<Diagnostics>() {
        Some(diagnostics) => format!("{diagnostics}\n\nerror: {error}"),
        None => format!("error: {error:#}"),
    };
    output::note(&text);
    ExitCode::FAILURE
}

/// The commands, with `-c` allowed before their names too.
fn definition() -> clap::Command {
    let config = Arg::new(CONFIG).short('c').long(CONFIG).value_name("FILE").value_parser(value_parser!(PathBuf));
    let config = config.global(true).help("The config, for the commands that read one");
    let hide =
        |command: clap::Command| if reads_config(&command) { command } else { command.arg(config.clone().hide(true)) };
    Command::command().mut_subcommands(hide).arg(config)
}

fn parse(arguments: impl IntoIterator<Item: Into<OsString> + Clone>) -> Result<Command, clap::Error> {
    let mut usher = definition();
    let matches = usher.try_get_matches_from_mut(arguments)?;
    let name = matches.subcommand_name().unwrap_or_default();
    if matches.contains_id(CONFIG) && !Command::command().find_subcommand(name).is_some_and(reads_config) {
        return Err(usher.error(ErrorKind::ArgumentConflict, format!("`usher {name}` reads no config; leave out -c")));
    }
    Command::from_arg_matches(&matches)
}

fn reads_config(command: &clap::Command) -> bool {
    command.get_arguments().any(|argument| argument.get_id() == CONFIG) || command.get_subcommands().any(reads_config)
}

/// clap quotes a wrong value, which may be a URL with a password, or a token in the wrong place.
fn refuse_call(error: &clap::Error) -> ExitCode {
    let (text, shown) = (error.to_string(), without_secrets(&error.to_string()));
    if shown == text || !error.use_stderr() {
        error.exit();
    }
    output::note(shown.trim_end());
    ExitCode::from(2)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parsed(line: &str) -> Result<String, clap::Error> {
        parse(line.split(' ')).map(|command| format!("{command:?}"))
    }

    #[test]
    fn arguments_do_not_clash() {
        definition().debug_assert();
    }

    #[test]
    fn config_may_come_before_or_after_the_command() {
        for command in ["serve", "drain fra", "simulate lost-site", "acme token", "dnssec ds cdn.example"] {
            let after = parsed(&format!("usher {command} -c next.toml")).unwrap();
            assert!(after.contains("next.toml"), "{after}");
            assert_eq!(parsed(&format!("usher -c next.toml {command}")).unwrap(), after);
        }
        assert!(parsed("usher dnssec --config next.toml status").unwrap().contains("next.toml"));
    }

    #[test]
    fn command_that_reads_no_config_refuses_one() {
        for line in ["usher -c next.toml demo", "usher init -c next.toml", "usher generate openapi -c next.toml"] {
            let error = parsed(line).unwrap_err();
            assert!(error.exit_code() == 2 && error.to_string().contains("reads no config"), "{error}");
        }
        assert!(!parsed("usher init --help").unwrap_err().to_string().contains("--config"));
    }
}
