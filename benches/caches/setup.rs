//! The site and the workload, which the measurement and the prediction share.

pub const CACHES: u8 = 8;

/// Together about three times what all the caches hold, so that it matters how often each object is stored.
pub const SERIALS: usize = 256;
pub const OBJECTS_PER_SERIAL: usize = 40;

/// Of the popularity of serials, and of the objects in each.
pub const EXPONENT: f64 = 0.9;

/// In each phase: enough to fill every cache, and to bring chance below one point.
pub const REQUESTS: usize = 12_000;

pub const SEED: u64 = 1;

/// From 0 to 1, over the phase before one cache is lost and the phase after.
#[derive(Debug, Clone, Copy)]
pub struct HitRatios {
    pub before: f64,
    pub after: f64,
}

/// `answers` is the number of addresses in each answer. The capacity is so high that no serial needs more.
pub fn config(port: u16, answers: u8) -> String {
    let servers: Vec<_> = (1..=CACHES).map(|cache| format!("127.0.1.{cache}")).collect();
    format!(
        "threads = 1
        [check.edge]\nkind = 'tcp'\nport = {port}\ninterval = '1s'
        [cluster.fra]\nlocation = [50.11, 8.68]\ncapacity = 1000000\ncheck = 'edge'\nservers = {servers:?}
        [service.web]\nnames = ['a{{serial}}.cdn.example']\nserials = [1, {SERIALS}]\nanswers = {answers}"
    )
}
