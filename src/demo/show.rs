//! Plays the scenes. It announces what it does to the clients and edges; every effect is read from the router.

use std::io::{self, IsTerminal, Write};
use std::net::SocketAddr;
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;
use std::{env, fmt};

use tokio::time::{self, Instant};

use super::edges::Edges;
use super::view::View;
use super::world::{
    self, AUDIENCES, Audience, CAPACITY, EXAMPLE_NAME, FAILING, SITES, SUBNET_LENGTH, SURGE_RATE, SURGING, TARGET,
};
use crate::router::Live;

/// As often as the router allocates.
const LOOK_EVERY: Duration = Duration::from_millis(500);

/// The audiences of the `dig` lines: the one that surges, the one whose site fails, and one that is left in peace.
const EXAMPLES: [usize; 3] = [SURGING, 4, 13];

pub struct Show<'a> {
    pub router: &'a Live,
    pub edges: &'a Edges,
    pub is_surging: &'a AtomicBool,
    pub scene: Duration,
    pub start: Instant,
}

impl Show<'_> {
    pub fn introduce(&self, dns: SocketAddr, http: SocketAddr, config: &Path) -> io::Result<()> {
        let digs = EXAMPLES.map(|index| {
            let Audience { city, subnet, .. } = AUDIENCES[index];
            let subnet = format!("{subnet}/{SUBNET_LENGTH}");
            format!("  dig @{} -p {} {EXAMPLE_NAME} +short +subnet={subnet:15} # {city}", dns.ip(), dns.port())
        });
        writeln!(
            io::stdout(),
            "{title}

This is the real router. Its {sites} sites are stand-in HTTP servers, which it probes.
Simulated clients in {cities} cities send it DNS queries, and fetch from the answers.
A real agent reports each server's load. Every packet stays on loopback.
Its config is {config}, until the demo ends.

Watch it in a browser: http://{http}/
To drain a site there, enter the token in {token}

Ask it yourself, from another terminal:

{digs}
  curl http://{edge}:{edge_port}/    # any address in an answer says which site it is
  {program} explain {EXAMPLE_NAME} --client {client} --router {http}
  {program} status --router {http}
  curl http://{http}/metrics

A surge and a site failure follow, in a loop. Ctrl-C ends the demo.",
            title = bold("usher seats every client at the nearest site that still has room."),
            sites = SITES.len(),
            cities = AUDIENCES.len(),
            config = config.display(),
            token = config.with_file_name("state").join("admin.token").display(),
            digs = digs.join("\n"),
            edge = world::server(0, 1),
            edge_port = self.edges.port,
            program = env::args_os().next().unwrap_or("usher".into()).display(),
            client = AUDIENCES[SURGING].subnet,
        )
    }

    pub async fn play(&self, loops: u32) -> anyhow::Result<()> {
        let (audience, site) = (&AUDIENCES[SURGING], &SITES[FAILING]);
        let (city, rate) = (audience.city, audience.rate);
        let full = (f64::from(CAPACITY) * TARGET).round();
        let mut view = View::of(self.router)?;
        for _ in 0..loops {
            self.announce(format_args!(
                "A calm day. A site can carry {CAPACITY} requests a second, and is full at {full}."
            ))?;
            self.watch(&mut view).await?;
            write!(io::stdout(), "\n{}", view.table())?;

            self.is_surging.store(true, Ordering::Relaxed);
            self.announce(format_args!("A surge: {city} goes from {rate} to {SURGE_RATE} requests a second."))?;
            self.watch_and_sum_up(&mut view).await?;

            self.is_surging.store(false, Ordering::Relaxed);
            self.announce("The surge ends.")?;
            self.watch_and_sum_up(&mut view).await?;

            self.edges.set_failing(FAILING, true);
            self.announce(format_args!(
                "A failure: the servers in {} answer 503. Nobody tells the router.",
                site.city
            ))?;
            self.watch_and_sum_up(&mut view).await?;

            self.edges.set_failing(FAILING, false);
            self.announce(format_args!("{} is repaired.", site.city))?;
            self.watch_and_sum_up(&mut view).await?;
        }
        Ok(self.announce("That was the last loop.")?)
    }

    async fn watch_and_sum_up(&self, view: &mut View) -> anyhow::Result<()> {
        let before = View::of(self.router)?;
        self.watch(view).await?;
        if let Some(table) = view.table_of_changes_since(&before) {
            write!(io::stdout(), "\n{table}")?;
        }
        Ok(())
    }

    /// For one scene, tells each change from `view` and keeps it up to date.
    async fn watch(&self, view: &mut View) -> anyhow::Result<()> {
        let end = Instant::now() + self.scene;
        while Instant::now() < end {
            time::sleep_until(end.min(Instant::now() + LOOK_EVERY)).await;
            let now = View::of(self.router)?;
            for change in now.changes_since(view) {
                writeln!(io::stdout(), "{}  {change}", self.clock())?;
            }
            *view = now;
        }
        Ok(())
    }

    fn announce(&self, cause: impl fmt::Display) -> io::Result<()> {
        writeln!(io::stdout(), "\n{}  {}", self.clock(), bold(cause))
    }

    fn clock(&self) -> String {
        let seconds = self.start.elapsed().as_secs();
        format!("{:02}:{:02}", seconds / 60, seconds % 60)
    }
}

fn bold(text: impl fmt::Display) -> String {
    let is_styled = io::stdout().is_terminal() && env::var_os("NO_COLOR").is_none_or(|value| value.is_empty());
    if is_styled { format!("\x1b[1m{text}\x1b[0m") } else { text.to_string() }
}
