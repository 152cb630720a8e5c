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
mod logging;
mod output;
mod plan;
mod reload;
mod serve;
mod signals;
mod simulate;
mod status;
mod supervision;
mod table;
mod token;
mod undrain;
mod upgrade;

use std::io::{self, Write};
use std::process::ExitCode;

use clap::{CommandFactory, Parser};

#[cfg(feature = "unstable")]
pub use self::serve::new_runtime;
use crate::input::Diagnostics;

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
    let result = match Command::parse() {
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
        Command::Generate(command) => command.run(Command::command()),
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
    let _ = writeln!(io::stderr(), "{}", output::printable(&text));
    ExitCode::FAILURE
}

#[cfg(test)]
mod tests {
    use clap::CommandFactory;

    #[test]
    fn arguments_do_not_clash() {
        super::Command::command().debug_assert();
    }
}
