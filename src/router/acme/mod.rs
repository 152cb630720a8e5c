//! The tokens of ACME's dns-01 challenges: which may be added, and how they are kept and shared.

mod board;
mod challenge;
mod desk;

pub use board::{AcmeRefusal, Posted};
pub use challenge::{ChallengeName, ChallengeToken};
pub use desk::AcmeError;
pub(super) use desk::Desk;
#[cfg(test)]
pub(super) use {board::key, desk::FILE};
