//! Agrees with the fleet on the generated secrets, and keeps their files so.
//!
//! A node offers its own only if it knows of none, and of several offers the earliest counts. So a new node displaces
//! no secret that is in use, even if it is the first to find a store that has lost its data.

#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::sync::{Mutex, MutexGuard, PoisonError};

use data_encoding::HEXLOWER;
use ring::digest;
use tokio::sync::Notify;

use super::syncing::Replica;
use crate::state::{Generated, Ledger, LedgerFile, NamedSecrets, SecretError, Secrets, Stamp, StateDir};
use crate::system::unix_time;

pub(super) const FILE: &str = "fleet-secrets.json";

/// The text of each offer, by `FILE/DIGEST`. A tombstone is a secret that the operator has replaced.
type Offers = Ledger<String, String>;

pub(in crate::router) struct Agreement {
    node: String,
    folder: StateDir,
    held: Mutex<Held>,
    /// The files hold other secrets than are in force.
    pub(super) adopted: Notify,
}

struct Held {
    named: NamedSecrets,
    offers: Offers,
    file: LedgerFile<String, String>,
    /// What the files held when the router last read or wrote them. One that the config replaces is not here.
    in_use: BTreeMap<Generated, String>,
    /// So that a full disk is logged once.
    has_failed: bool,
}

impl Agreement {
    pub(super) fn restore(node: &str, folder: StateDir, named: NamedSecrets) -> Self {
        let (file, offers) = LedgerFile::open(folder.clone(), FILE);
        let held = Held { in_use: read_all(&named, &folder), named, offers, file, has_failed: false };
        let agreement = Self { node: node.to_owned(), folder, held: Mutex::new(held), adopted: Notify::new() };
        agreement.adopt(&mut agreement.held());
        agreement
    }

    /// As the files have them now.
    pub fn secrets(&self) -> Result<Secrets, SecretError> {
        let held = self.held();
        held.named.clone().complete(&self.folder)
    }

    /// A secret that a reload finds changed was changed by the operator, and replaces the fleet's.
    pub fn note_reload(&self, named: NamedSecrets) {
        let mut held = self.held();
        let found = read_all(&named, &self.folder);
        for (&secret, text) in &found {
            let Some(replaced) = held.in_use.get(&secret).filter(|&old| old != text).cloned() else { continue };
            let offered: Vec<_> = offers_of(&held.offers, secret).map(|(_, text)| text.clone()).collect();
            for old in offered.iter().chain([&replaced]) {
                held.offers.write(key(secret, old), None, self.stamp());
            }
            held.offers.write(key(secret, text), Some(text.clone()), self.stamp());
            if let Err(error) = secret.replace(&self.folder, text, former(&held.offers, secret, &replaced)) {
                tracing::error!(%error, "cannot store a secret");
            }
            tracing::info!(file = secret.file(), "a changed secret replaces the fleet's");
            self.adopted.notify_one();
        }
        (held.named, held.in_use) = (named, found);
        self.adopt(&mut held);
    }

    fn adopt(&self, Held { offers, file, in_use, has_failed, .. }: &mut Held) {
        file.save(offers);
        for (&secret, own) in in_use {
            let Some((_, agreed)) = offers_of(offers, secret).min().filter(|(_, agreed)| *agreed != own) else {
                continue;
            };
            match secret.replace(&self.folder, agreed, former(offers, secret, own)) {
                Ok(()) => {
                    tracing::info!(file = secret.file(), "took up the fleet's secret");
                    (*own, *has_failed) = (agreed.clone(), false);
                    self.adopted.notify_one();
                }
                Err(error) if *has_failed || error.is_due_to_upgrade() => {}
                Err(error) => {
                    *has_failed = true;
                    tracing::error!(%error, "this node keeps its own secret, as it cannot store the fleet's");
                }
            }
        }
    }

    fn stamp(&self) -> Stamp {
        Stamp::new(&self.node, unix_time())
    }

    fn held(&self) -> MutexGuard<'_, Held> {
        self.held.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Replica for Agreement {
    type Ledger = Offers;
    const NAME: &'static str = "secrets";

    fn absorb(&self, stored: &Offers) -> Offers {
        let held = &mut *self.held();
        held.offers.merge(stored);
        for (&secret, own) in &held.in_use {
            if offers_of(&held.offers, secret).next().is_none() {
                held.offers.write(key(secret, own), Some(own.clone()), self.stamp());
            }
        }
        self.adopt(held);
        held.offers.clone()
    }
}

fn read_all(named: &NamedSecrets, folder: &StateDir) -> BTreeMap<Generated, String> {
    named.generated().filter_map(|secret| Some((secret, secret.read(folder)?))).collect()
}

/// Nodes of different releases must make it alike.
pub(super) fn key(secret: Generated, text: &str) -> String {
    format!("{}/{}", secret.file(), HEXLOWER.encode(digest::digest(&digest::SHA256, text.as_bytes()).as_ref()))
}

fn offers_of(offers: &Offers, secret: Generated) -> impl Iterator<Item = (&Stamp, &String)> {
    let records = offers.records().filter(move |(key, _)| key.starts_with(secret.file()));
    records.filter_map(move |(_, it)| Some((&it.stamp, it.value.as_ref().filter(|text| secret.is_valid(text))?)))
}

/// What is still accepted once `replaced` has made way. Tokens that the operator has revoked are not.
fn former<'a>(offers: &Offers, secret: Generated, replaced: &'a str) -> Option<&'a str> {
    let is_revoked = offers.record(&key(secret, replaced)).is_some_and(|record| record.value.is_none());
    (secret == Generated::Cookie || !is_revoked).then_some(replaced)
}
