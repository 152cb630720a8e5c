//! usher is an authoritative DNS server that seats every client at the nearest edge cluster that still has room.
//!
//! The library offers only the entry point of the command line.

mod answer;
mod config;
mod health;
mod input;
mod map;
mod system;
mod transport;
mod zone;
