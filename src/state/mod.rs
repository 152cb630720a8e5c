//! What usher keeps between runs. Nothing is created until something is written.

mod certificate;
mod demand;
mod drains;
mod exclusion;
mod fleet_drains;
mod folder;
mod format;
mod generated;
mod joined;
mod keyring;
pub mod keys;
mod ledger;
mod ledger_file;
mod owner;
mod round_trips;
#[cfg(test)]
mod samples;
mod secrets;
mod token;

pub use drains::{DrainCopies, DrainsLock, StoredDrains, UnknownDrains};
pub use exclusion::{StateLock, Suspension};
pub use fleet_drains::{DrainLedger, FleetDrains};
pub use folder::{StateDir, WriteError};
pub use generated::Generated;
pub use joined::JoinedServer;
pub use keyring::{Holder, Keyring};
pub use ledger::{Ledger, Stamp};
pub use ledger_file::LedgerFile;
pub use round_trips::{decode_round_trips, encode_round_trips, restore_round_trips, save_round_trips};
pub use secrets::{NamedSecrets, SecretError, Secrets, acme_token, read_named, token_path};
pub use token::Token;
