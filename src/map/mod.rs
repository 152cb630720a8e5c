//! Finds the network and scope of an address, and ranks the clusters for each network and class.

mod absorb;
mod base;
mod citations;
mod database;
mod divider;
mod evidence;
mod excerpt;
mod files;
mod gazetteer;
mod learning;
mod leaves;
mod lookup;
mod nearest;
mod network;
mod overlay;
mod packed;
mod partition;
mod place;
mod policy;
mod ranking;
mod record;
mod score;
mod search;
mod sharing;
mod sources;
mod space;
mod sphere;
#[cfg(test)]
mod tests;
mod view;
mod world;

#[cfg(feature = "unstable")]
pub use base::read_map_files;
pub use database::place_codes;
pub use evidence::Evidence;
pub use gazetteer::continent_of;
pub use learning::{Effects, RoundTrips, Sample, WIDEST_PREFIX};
pub use network::{NetworkId, Origin};
pub use place::Place;
pub use ranking::Choice;
pub use score::Basis;
pub use search::{Located, MAX_TOGETHER};
#[cfg(feature = "unstable")]
pub use sharing::Adjustments;
pub use view::{Map, WinningRule};
