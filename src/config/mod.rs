//! Turns `usher.toml` into a validated model, with errors that point at the line.

mod ids;
mod model;
mod prefix;

pub use ids::{CheckId, ClassId, ClusterId, Serial, ServerId, ServiceId};
pub use model::*;
pub use prefix::{Family, Prefix, PrefixError};
