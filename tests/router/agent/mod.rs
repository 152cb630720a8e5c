//! `usher agent`: what it sends, and what a real router makes of it.

mod messages;
mod recorder;
mod steering;

use std::net::SocketAddr;

use crate::support::{Process, usher};

/// An agent for `fra` that reports ten times a second.
fn start(routers: &[SocketAddr], token: &str, arguments: &[&str]) -> Process {
    let mut command = usher();
    command.args(["agent", "--cluster=fra", "--interval=100ms"]).args(arguments).env("USHER_TOKEN", token);
    Process::start(command.args(routers.iter().map(|router| format!("--router={router}"))))
}
