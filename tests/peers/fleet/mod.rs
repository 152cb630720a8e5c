//! Three routers on a real NATS cluster act as one, and lose no answer and no drain whatever fails.
//!
//! Run with `--nocapture` to see how long each stage took.

mod clients;
mod credentials;
mod garbage;
mod leaders;
mod link;
mod node;
mod nodes;
mod operator;
mod outages;
mod partition;
mod sharing;
mod sites;
