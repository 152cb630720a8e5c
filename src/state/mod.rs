//! What usher keeps between runs. Nothing is created until something is written.

mod certificate;
mod drains;
mod folder;
mod joined;
mod keyring;
mod ownership;
mod round_trips;
mod saved;
mod secrets;
mod token;

pub use drains::{DrainCopies, DrainsLock, StoredDrains, UnknownDrains};
pub use folder::{StateDir, WriteError};
pub use joined::JoinedServer;
pub use keyring::{Holder, Keyring};
pub use ownership::{StateLock, Suspension};
pub use round_trips::{decode_round_trips, encode_round_trips, restore_round_trips, save_round_trips};
pub use saved::{load_demand, save_demand};
pub use secrets::{NamedSecrets, SecretError, Secrets, token_path};
pub use token::Token;
