//! Turns `usher.toml` into a validated model, with errors that point at the line.
//!
//! `read` walks TOML and knows nothing of routing; `sections` names each key, its form and its default.

mod capacity;
mod home;
mod host;
mod ids;
mod joining;
mod load;
mod lookup;
mod model;
mod prefix;
pub mod read;
mod redirect;
mod renumbering;
mod schema;
mod sections;
mod suggest;
#[cfg(test)]
mod tests;

pub use capacity::{LoadUnit, parse_bit_rate};
pub use home::Home;
pub use host::{Endpoint, Host};
pub use ids::{CheckId, ClassId, ClusterId, Serial, ServerId, ServiceId};
pub use joining::{Announcement, Unfit};
pub use load::find;
pub use lookup::UnknownName;
pub use model::*;
pub use prefix::{Family, Prefix};
pub use redirect::{Destination, Redirect};
pub use renumbering::Renumbering;
pub use schema::schema;
pub use sections::{CONTINENTS, MAX_EXACT_CHOICES, MAX_LIST, MAX_RUN, MAX_TTL};
pub use sections::{DEFAULT_CLASS, MAX_CAPACITY, MAX_ZONES, parse_origin, parse_selector};
pub use sections::{DEFAULT_OPEN_AT, MAX_HOMES, MAX_OPENED, OPEN_AT};
pub use sections::{parse_address, parse_pattern};
pub use suggest::nearest;
