//! Runs beside an edge server, and tells routers its load, its health and its clients' round trips.
//!
//! Each measurement and each router has a loop of its own, joined by channels that keep only what is new. So nothing
//! that is slow or dead delays anything else, and nothing queues up.

mod api;
mod command;
mod health;
mod link;
mod load;
mod options;
mod passive;
mod ping;
mod round_trips;
mod trouble;

use anyhow::anyhow;
use futures_util::future::{join_all, pending};
use tokio::sync::{broadcast, watch};

pub use command::TOKEN_VARIABLE;
pub use health::Check;
pub use load::Source;
#[cfg(feature = "unstable")]
pub use load::{Selector, nginx_status};
pub use options::{Announcement, Options};

use health::Monitor;
use link::{Feeds, Link};
use load::Sampler;
use ping::Surveyor;

/// One of passive round trips and one of pings. A router that is further behind misses the oldest.
const WAITING_BATCHES: usize = 2;

/// Reports until `stop` ends, then takes back the announcement, if there was one.
///
/// It fails only at the start: if an option cannot work on this host, or if every router refuses the agent.
pub async fn run(options: Options, stop: impl Future<Output = ()>) -> anyhow::Result<()> {
    let links = options.routers.iter().map(|url| Link::new(url, &options)).collect::<Result<Vec<_>, _>>()?;
    let classes = options.class_loads.iter().map(|(class, source)| (Some(class.clone()), source.clone()));
    let sources = options.load.iter().map(|source| (None, source.clone())).chain(classes);
    let monitor = Monitor::new(&options.checks, options.drain_file.clone(), options.interval)?;
    let (sampler, surveyor) =
        (Sampler::new(sources, options.interval, options.idle_after, &options.ports)?, Surveyor::new(&options)?);
    let feeds = Feeds {
        load: watch::Sender::default(),
        health: watch::Sender::default(),
        round_trips: broadcast::Sender::new(WAITING_BATCHES),
        targets: watch::Sender::new(vec![Vec::new(); links.len()]),
    };
    let measuring = async {
        tokio::join!(
            sampler.run(&feeds.load),
            monitor.run(&feeds.health),
            passive::run(&options, &feeds.round_trips),
            surveyor.run(feeds.targets.subscribe(), &feeds.round_trips),
            join_all(links.iter().enumerate().map(|(index, link)| link.run(index, &feeds))),
        );
        pending().await
    };
    tokio::select! {
        () = stop => {}
        () = measuring => {}
        refusals = join_all(links.iter().map(Link::first_refusal)) => return Err(anyhow!(refusals.join("; "))),
    }
    join_all(links.iter().map(Link::leave)).await;
    Ok(())
}
