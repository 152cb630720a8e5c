//! The world around a strategy, a second at a time. Demand is a fluid; only the caches see single requests.
//!
//! Each source of chance has its own generator, and no draw depends on the strategy, so all meet the same world.

mod fleet;
mod following;
mod meter;
mod requests;
mod second;

pub use meter::point_ends;
pub use second::World;
