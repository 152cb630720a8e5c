//! Pings the addresses that routers name, as far as the allow-list and the rate limit let it.

use std::collections::HashSet;
use std::net::IpAddr;
use std::time::Duration;

use anyhow::anyhow;
use futures_util::future::join_all;
use tokio::sync::{Mutex, broadcast, watch};
use tokio::time::{self, Instant};

use super::api::{MAX_TARGETS, Target};
use super::options::Options;
use super::round_trips::{self, Batch, Measurement};
use crate::config::Prefix;
use crate::health::{Pinger, explain_icmp_error};

/// The first ping often waits for a radio to wake or a neighbour to be looked up.
const PINGS_PER_TARGET: u32 = 3;
/// Longer than a round trip by satellite.
const TIMEOUT: Duration = Duration::from_secs(2);

pub(super) struct Surveyor<'a> {
    options: &'a Options,
    pinger: Pinger,
    /// Held by the ping that goes next.
    turn: Mutex<()>,
}

impl<'a> Surveyor<'a> {
    pub(super) fn new(options: &'a Options) -> anyhow::Result<Self> {
        let mut pinger = Pinger::default();
        for prefix in &options.ping_allow {
            let opened = pinger.open(prefix.address());
            opened.map_err(|error| {
                anyhow!(
                    "cannot open an ICMP socket for {prefix}: {}",
                    explain_icmp_error(&error, "leave out --ping-allow")
                )
            })?;
        }
        Ok(Self { options, pinger, turn: Mutex::new(()) })
    }

    /// `named` holds the latest list of each router.
    pub(super) async fn run(&self, mut named: watch::Receiver<Vec<Vec<Target>>>, batches: &broadcast::Sender<Batch>) {
        let interval = self.options.round_trip_interval;
        let pings_per_batch = interval.as_secs_f64() * f64::from(self.options.pings_per_second);
        let batch_size = (pings_per_batch as usize / PINGS_PER_TARGET as usize).max(1);
        while named.changed().await.is_ok() {
            let next_round = Instant::now() + interval;
            let targets = choose(&named.borrow_and_update(), &self.options.ping_allow);
            for targets in targets.chunks(batch_size) {
                let measurements = join_all(targets.iter().map(|&target| self.measure(target))).await;
                let batch = round_trips::summarise(measurements.into_iter().flatten().collect());
                if !batch.is_empty() {
                    batches.send(batch).ok();
                }
            }
            time::sleep_until(next_round).await;
        }
    }

    /// An address that never answers is more likely filtered than lossy, and says nothing.
    async fn measure(&self, (network, address): (Prefix, IpAddr)) -> Option<Measurement> {
        let mut answers = Vec::new();
        for _ in 0..PINGS_PER_TARGET {
            self.wait_for_turn().await;
            answers.extend(time::timeout(TIMEOUT, self.pinger.ping(address)).await.ok().and_then(Result::ok));
        }
        let lost = PINGS_PER_TARGET - answers.len() as u32;
        Some(Measurement { network, round_trip: answers.into_iter().min()?, sent: PINGS_PER_TARGET, lost })
    }

    /// The whole gap comes before every ping, so that not even a stall is followed by a burst.
    async fn wait_for_turn(&self) {
        let _turn = self.turn.lock().await;
        time::sleep(Duration::from_secs(1) / self.options.pings_per_second).await;
    }
}

/// One allowed address for each network, with every router's busiest first.
fn choose(lists: &[Vec<Target>], allowed: &[Prefix]) -> Vec<(Prefix, IpAddr)> {
    let mut seen = HashSet::new();
    (0..MAX_TARGETS)
        .flat_map(|rank| lists.iter().filter_map(move |list| list.get(rank)))
        .filter_map(|target| Some((target.prefix.parse::<Prefix>().ok()?, target.address.to_canonical())))
        .filter(|&(_, address)| is_one_distant_host(address) && allowed.iter().any(|prefix| prefix.contains(address)))
        .filter(|&(network, _)| seen.insert(network))
        .take(MAX_TARGETS)
        .collect()
}

/// These are never a client's, however wide the allow-list is.
fn is_one_distant_host(address: IpAddr) -> bool {
    let is_special = match address {
        IpAddr::V4(address) => address.is_link_local() || address.is_broadcast(),
        IpAddr::V6(address) => address.is_unicast_link_local(),
    };
    !(is_special || address.is_multicast() || address.is_unspecified())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::input::Source;
    use crate::state::Token;

    fn chosen(lists: &[&[&str]], allowed: &[&str]) -> Vec<String> {
        let target = |text: &&str| Target { prefix: format!("{text}/24"), address: text.parse().unwrap() };
        let lists: Vec<Vec<_>> = lists.iter().map(|list| list.iter().map(target).collect()).collect();
        let allowed: Vec<_> = allowed.iter().map(|prefix| prefix.parse().unwrap()).collect();
        choose(&lists, &allowed).iter().map(|(_, address)| address.to_string()).collect()
    }

    #[test]
    fn lists_are_merged_by_rank_within_the_allow_list() {
        let lists: [&[&str]; 2] = [&["127.1.1.1", "127.2.0.1", "127.1.3.1"], &["127.1.2.1", "127.1.1.9"]];
        assert_eq!(chosen(&lists, &["127.1.0.0/16"]), ["127.1.1.1", "127.1.2.1", "127.1.3.1"]);
        assert_eq!(chosen(&lists, &[]), [""; 0]);
    }

    #[tokio::test]
    async fn targets_that_are_pinged_together_share_one_rate_limit() {
        let token = Token::parse(&Source::new("token", "sesame")).unwrap();
        let options = Options { pings_per_second: 100, ..Options::new(Vec::new(), token, "fra".into()) };
        let surveyor = Surveyor::new(&options).unwrap();
        let target = ("127.0.0.0/24".parse().unwrap(), "127.0.0.1".parse().unwrap());
        let start = Instant::now();
        join_all((0..10).map(|_| surveyor.measure(target))).await;
        // Thirty pings. A slow machine only makes this more true.
        assert!(start.elapsed() >= Duration::from_millis(300));
    }

    #[test]
    fn groups_and_link_local_addresses_are_never_chosen() {
        let special = ["224.0.0.1", "255.255.255.255", "0.0.0.0", "169.254.0.1", "fe80::1", "ff02::1", "127.0.0.1"];
        assert_eq!(chosen(&[&special], &["0.0.0.0/0", "::/0"]), ["127.0.0.1"]);
    }
}
