//! Reads whole configs, right and wrong.

mod accepted;
mod refused;
