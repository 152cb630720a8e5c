//! Keeps the right DNSSEC keys in force: after a reload, as their times come, and as the fleet's records change.

mod custody;

use std::io;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread;
use std::time::Duration;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use self::custody::Custody;
use super::setup::Tables;
use super::sharing::Replica;
use crate::answer::Additions;
use crate::dnssec::Subject;
use crate::state::keys::{Holdings, SignedZones, ZoneReport};
use crate::system::unix_time;

/// The times in key files are whole seconds.
const TICK: Duration = Duration::from_secs(1);

pub(super) struct Keying {
    additions: Arc<Additions>,
    custody: Mutex<Custody>,
}

/// The signed zones, and the work of signing them.
#[derive(Debug, Clone, Default, Serialize, Deserialize, JsonSchema)]
pub struct DnssecStatus {
    pub zones: Vec<ZoneReport>,
    /// For listed names, and for names that the asker invented.
    pub signatures: Vec<SignatureCounts>,
    /// Of the signatures that were sent in the last minute.
    pub signature_age_seconds: u32,
}

/// Since the start.
#[derive(Debug, Clone, Serialize, Deserialize, JsonSchema)]
pub struct SignatureCounts {
    /// `listed` or `invented`.
    pub subject: String,
    pub made: u64,
    /// Those that were needed while the budget was spent.
    pub withheld: u64,
}

impl Keying {
    /// The keys are in force when it returns. Its thread ends when the result is dropped.
    pub fn start(additions: &Arc<Additions>, tables: &Tables, zones: SignedZones) -> io::Result<Arc<Self>> {
        let custody = Mutex::new(Custody::new(tables, zones));
        let keying = Arc::new(Self { additions: Arc::clone(additions), custody });
        keying.change(|_| ());
        let weak = Arc::downgrade(&keying);
        thread::Builder::new().name("usher-keys".to_owned()).spawn(move || {
            while weak.upgrade().map(|keying| keying.change(|_| ())).is_some() {
                thread::sleep(TICK);
            }
        })?;
        Ok(keying)
    }

    /// Refuses a reload's `zones` if they have lost a key that is in force, and gives new ones their first.
    pub fn complete(&self, zones: SignedZones, is_in_fleet: bool) -> anyhow::Result<SignedZones> {
        let now = unix_time().as_secs();
        self.custody().check(&zones, now)?;
        zones.complete(is_in_fleet, now)
    }

    /// Before a reload's zones are served, so that a new one never goes out unsigned.
    pub fn admit(&self, zones: &SignedZones) {
        self.change(|custody| custody.admit(zones));
    }

    /// Once they are.
    pub fn replace(&self, tables: &Tables, zones: SignedZones) {
        self.change(|custody| custody.replace(tables, zones));
    }

    pub fn status(&self) -> DnssecStatus {
        let counts = self.additions.signing.counts();
        let of = |(subject, name): (Subject, &str)| SignatureCounts {
            subject: name.to_owned(),
            made: counts.made[subject as usize],
            withheld: counts.withheld[subject as usize],
        };
        DnssecStatus {
            zones: self.custody().reports(unix_time().as_secs()),
            signatures: Subject::NAMED.map(of).into(),
            signature_age_seconds: counts.greatest_age,
        }
    }

    fn change(&self, change: impl FnOnce(&mut Custody)) {
        let mut custody = self.custody();
        change(&mut custody);
        custody.settle(&self.additions.signing, unix_time().as_secs());
    }

    fn custody(&self) -> MutexGuard<'_, Custody> {
        self.custody.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Replica for Keying {
    type Ledger = Holdings;
    const NAME: &'static str = "keys";

    fn absorb(&self, stored: &Holdings) -> Holdings {
        self.custody().propose(stored, unix_time())
    }

    fn tend(&self, has_reached_store: bool) {
        self.change(|custody| custody.conclude(has_reached_store));
    }
}
