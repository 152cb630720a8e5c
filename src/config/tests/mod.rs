//! Reads whole configs, right and wrong.

mod accepted;
mod fleet;
mod refused;
mod schema;

pub(super) use schema::validate;
