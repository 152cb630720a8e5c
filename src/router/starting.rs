//! The last stage of a start: takes up the saved or inherited state, allocates, and begins to answer.

use std::num::NonZero;
use std::sync::{Arc, Mutex};
use std::time::{Instant, SystemTime};
use std::{io, thread};

use fastrand::Rng;

use super::acme::Desk;
use super::binding::{Parts, Probed, StartError};
use super::control_loop::ControlLoop;
use super::counters::QueryCounters;
use super::draining::{Keeper, Tending};
use super::fleet::{Fingerprint, Membership};
use super::handle::Live;
use super::inbox::Inbox;
use super::keying::Keying;
use super::learner::{Learner, Learning};
use super::legacy::{Legacy, Testator};
use super::members::Members;
use super::overview::{Chronicle, Chronicling};
use super::query_log::Logging;
use super::redirection::RedirectCounts;
use super::reload::{Credentials, Reloader};
use super::responder::Responder;
use super::running::Router;
use super::setup::Tables;
use super::sharing::{Shared, Sharing};
use super::snapshot::Generation;
use super::succession::authority;
use super::upgrades::Upgrades;
use crate::answer::{Additions, CookieSecrets};
use crate::config::Dns;
use crate::fleet::Link;
use crate::health::{Health, OnChange};
use crate::state::keys::SignedZones;
use crate::state::{NamedSecrets, SecretError, Secrets, StateDir};
use crate::system::unix_time;
use crate::transport::{EncryptedListeners, EncryptedServing, Listeners, Serving, Sockets};

impl Router {
    /// Returns once it answers, after a step or two. Without a `legacy` it starts from the state folder.
    pub async fn start(probed: Probed, legacy: Option<Legacy>, sockets: &mut Sockets) -> Result<Self, StartError> {
        let Probed { bell, health, members, parts } = probed;
        let Parts { tables, path, inputs, credentials, secrets, keys, mut cookies, listeners, encrypted, handle, link } =
            parts;
        let dns_addresses = listeners.addresses().to_vec();
        let (inbox, round_trips, knowledge, upgrades) = match legacy {
            Some(Legacy { servers, heard, control, round_trips, upgrades }) => {
                servers.pass_to(&members, &health);
                let inbox = Inbox::inherit(heard, &tables.config, Instant::now());
                (inbox, round_trips, Some(control), upgrades.inherited())
            }
            None => Default::default(),
        };

        // As late as can be, since a process that this one replaces may still be taking drains.
        let Kept { additions, keying, keeper, tending, acme, mut sharing } =
            Kept::restore(&tables, (keys, secrets), &members, link.as_ref(), bell.ringer())?;
        if let Some(sharing) = &sharing {
            cookies = catch_up(sharing, &members, &health, &credentials, knowledge.is_some()).await?;
        }
        let shared = sharing.as_ref().map(|sharing| sharing.shared.clone());

        let lanes = lane_count(&tables.config.dns);
        let authority = authority(&tables, cookies, Arc::clone(&additions), None);
        let learning = Arc::new(match round_trips {
            Some(encoded) => Learning::inherit(&tables, &encoded).map_err(StartError::RoundTrips)?,
            None => Learning::restore(&tables),
        });
        let current_learning = Arc::new(Mutex::new(Arc::clone(&learning)));
        let learner = Learner::start(Arc::clone(&current_learning)).map_err(StartError::Threads)?;
        let mut membership = match link.as_ref().zip(tables.config.fleet.as_ref()) {
            Some((link, config)) => Some(Membership::join(link, config, &tables, bell.ringer()).await),
            None => None,
        };
        let generation = Arc::new(Generation {
            fingerprint: membership.as_ref().map(|_| Fingerprint::of(&tables)),
            tables,
            authority,
            health,
            inbox,
            learning,
            members,
            drains: Arc::clone(&keeper.current),
            fleet: membership.as_ref().map(|membership| Arc::clone(&membership.fleet)),
            wake: bell.ringer(),
        });
        let first = Arc::clone(&generation);
        let control = tokio::task::spawn_blocking(move || ControlLoop::start(first, lanes, bell, knowledge)).await;
        let control = control.map_err(io::Error::other).flatten().map_err(StartError::Threads)?;

        let queries = QueryCounters::default();
        let logging = Logging::start(&generation.tables.config).map_err(StartError::Threads)?;
        let (serving, encrypted) = serve(listeners, encrypted, sockets, |lane| {
            let (snapshots, log) = (Arc::clone(&control.snapshots), logging.0.add_worker());
            Responder { snapshots, counters: queries.add_worker(), lane, random: Rng::new(), log }
        })?;

        let config_path = std::path::absolute(&path).unwrap_or_else(|_| path.clone());
        let (switch, runtime) = (control.switch(), tokio::runtime::Handle::current());
        let snapshots = Arc::clone(&control.snapshots);
        let testator = Testator { snapshots, learning: Arc::clone(&current_learning), switch: switch.clone() };
        let joins = shared.as_ref().map(|shared| Arc::clone(&shared.joins));
        let reloader = Reloader {
            path,
            generation,
            inputs,
            credentials,
            keying: Arc::clone(&keying),
            shared,
            learning: current_learning,
            switch,
            runtime,
        };
        let reloading = reloader.spawn(logging.0.clone()).map_err(StartError::Threads)?;

        let (upgrades, upgrade_requests) = Upgrades::new(upgrades);
        let live = Live {
            upgrades,
            chronicle: Chronicle::default(),
            reloads: reloading.0.clone(),
            intake: Arc::clone(&control.intake),
            keeper,
            acme,
            keying,
            joins,
            switch: control.switch(),
            queries,
            redirects: RedirectCounts::default(),
            query_log: logging.0.clone(),
            listeners: serving.counters(),
            started_at: SystemTime::now(),
            started: Instant::now(),
            config_path,
            dns_addresses,
            snapshots: Arc::clone(&control.snapshots),
            failed_steps: Arc::clone(&control.failures),
        };
        let live = Arc::clone(handle.live.get_or_init(|| Arc::new(live)));
        if let Some(sharing) = &mut sharing {
            let (live, reloads) = (Arc::clone(&live), reloading.0.clone());
            sharing.follow(Arc::new(move || live.mirror_joins()), Arc::new(move || reloads.renew_secrets()));
        }
        let _chronicling = Chronicling::start(Arc::clone(&live)).map_err(StartError::Threads)?;
        if let Some(membership) = &mut membership {
            let live = Arc::clone(&live);
            membership.relay(move |reports, round_trips| live.take_relayed(reports, round_trips));
        }
        Ok(Self {
            upgrade_requests,
            _chronicling,
            reloading,
            sharing,
            tending,
            serving,
            encrypted,
            logging,
            control,
            learner,
            testator,
            live,
            membership,
            link,
        })
    }
}

/// What is kept in the state folder, and in a fleet also in NATS, with the threads that keep it.
struct Kept {
    additions: Arc<Additions>,
    keying: Arc<Keying>,
    keeper: Arc<Keeper>,
    tending: Tending,
    acme: Arc<Desk>,
    sharing: Option<Sharing>,
}

impl Kept {
    fn restore(
        tables: &Tables,
        (keys, secrets): (SignedZones, NamedSecrets),
        members: &Members,
        link: Option<&Arc<Link>>,
        wake: OnChange,
    ) -> Result<Self, StartError> {
        let state = || StateDir::new(&tables.config.state_dir);
        let additions = Additions::new(unix_time);
        let keying = Keying::start(&additions, tables, keys).map_err(StartError::Threads)?;
        let keeper = Arc::new(Keeper::restore(state(), link, wake)?);
        let tending = Tending::start(Arc::clone(&keeper)).map_err(StartError::Threads)?;
        let acme = Desk::restore(state(), link, Arc::clone(&additions));
        let share = |link| {
            let (keeper, acme) = (Arc::clone(&keeper), Arc::clone(&acme));
            let mut sharing = Sharing::start(link, &tables.config, keeper, acme, &members.list(), secrets)?;
            sharing.add(Arc::clone(&keying))?;
            Ok(sharing)
        };
        let sharing = link.map(share).transpose().map_err(StartError::Threads)?;
        Ok(Self { additions, keying, keeper, tending, acme, sharing })
    }
}

/// Starts the threads that answer. `responder` is given the lane of each.
fn serve(
    mut listeners: Listeners,
    encrypted: Option<EncryptedListeners>,
    sockets: &mut Sockets,
    responder: impl Fn(usize) -> Responder,
) -> Result<(Serving, Option<EncryptedServing>), StartError> {
    let mut workers = 0;
    let mut next = || {
        workers += 1;
        responder(workers - 1)
    };
    listeners.widen(sockets).map_err(StartError::Workers)?;
    let serving = listeners.serve(&mut next).map_err(StartError::Threads)?;
    let encrypted = encrypted.map(|listeners| listeners.serve(next(), serving.counters()));
    Ok((serving, encrypted.transpose().map_err(StartError::Threads)?))
}

/// Takes up what the fleet has agreed on while this node was away. Returns the cookie secrets.
async fn catch_up(
    sharing: &Sharing,
    members: &Members,
    health: &Health,
    credentials: &Credentials,
    is_upgrade: bool,
) -> Result<CookieSecrets, SecretError> {
    sharing.first_sync().await;
    let Shared { joins, agreement } = &sharing.shared;
    joins.with_servers(|servers| members.mirror(servers, health, Instant::now()));
    // In an upgrade the process before had them all, and takes no change until this one answers.
    if !is_upgrade {
        health.first_round().await;
    }
    let Secrets { keyring, cookies } = agreement.secrets()?;
    credentials.keyring.store(Arc::new(keyring));
    Ok(cookies)
}

/// A lane for each thread that answers. Each costs memory for every map unit, so where many addresses make far
/// more workers than cores, they share.
fn lane_count(dns: &Dns) -> usize {
    /// An IPv4 and an IPv6 address.
    const USUAL_ADDRESSES: usize = 2;
    let workers = dns.threads.unwrap_or_else(|| thread::available_parallelism().map_or(1, NonZero::get));
    workers * dns.listen.len().min(USUAL_ADDRESSES) + 1 + usize::from(dns.encrypted.is_some())
}
