//! What a running router knows that its files do not say, by names and prefixes.

use std::net::{Ipv4Addr, Ipv6Addr};

use anyhow::{Context, ensure};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::demand::{KnownNetwork, Row};
use crate::config::{Family, MAX_CAPACITY};
use crate::control::DrainTarget;

#[derive(Debug, Serialize, Deserialize, JsonSchema)]
pub struct Observed {
    pub demand: Vec<ObservedDemand>,
    pub clusters: Vec<ObservedCluster>,
    pub round_trips: Vec<ObservedRoundTrip>,
    /// Those on a ramp too, since a plan shows where things settle.
    pub drains: Vec<DrainTarget>,
}

/// The demand of one map unit.
#[derive(Debug, Serialize, Deserialize, JsonSchema)]
pub struct ObservedDemand {
    /// One block of the network.
    pub prefix: String,
    /// Whether that block is all of the network.
    pub one_block: bool,
    /// The network's key in hexadecimal; `None` for prefixes that round trips have set apart.
    pub network: Option<String>,
    pub class: String,
    #[serde(rename = "type")]
    pub address_type: AddressType,
    pub demand: f64,
}

/// The type that was asked for.
#[derive(Debug, Clone, Copy, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "UPPERCASE")]
pub enum AddressType {
    A,
    Aaaa,
}

impl From<Family> for AddressType {
    fn from(family: Family) -> Self {
        match family {
            Family::V4 => Self::A,
            Family::V6 => Self::Aaaa,
        }
    }
}

impl From<AddressType> for Family {
    fn from(address_type: AddressType) -> Self {
        match address_type {
            AddressType::A => Self::V4,
            AddressType::Aaaa => Self::V6,
        }
    }
}

#[derive(Debug, Serialize, Deserialize, JsonSchema)]
pub struct ObservedCluster {
    pub name: String,
    pub unsteered: f64,
    pub servers: Vec<ObservedServer>,
}

#[derive(Debug, Serialize, Deserialize, JsonSchema)]
pub struct ObservedServer {
    pub name: String,
    pub joined: bool,
    pub ipv4: Option<Ipv4Addr>,
    pub ipv6: Option<Ipv6Addr>,
    pub weight: f64,
    pub pool: String,
    pub ipv4_down: bool,
    pub ipv6_down: bool,
}

#[derive(Debug, Serialize, Deserialize, JsonSchema)]
pub struct ObservedRoundTrip {
    pub prefix: String,
    pub cluster: String,
    pub rtt_ms: f64,
    pub loss: f64,
    pub samples: f64,
    pub age_seconds: u32,
}

impl Observed {
    pub fn rows(&self) -> anyhow::Result<Vec<Row>> {
        let row = |unit: &ObservedDemand| {
            ensure!(unit.demand >= 0.0, "it is negative");
            let key = unit.network.as_deref().map(|key| u64::from_str_radix(key, 16)).transpose()?;
            Ok(Row {
                prefix: unit.prefix.parse()?,
                written: unit.prefix.clone(),
                class: unit.class.clone(),
                // Absurd reports can teach a router more than that, and that is when an operator needs a drain.
                demand: unit.demand.min(MAX_CAPACITY),
                family: Some(unit.address_type.into()),
                network: key.map(|key| KnownNetwork { key, is_one_block: unit.one_block }),
            })
        };
        self.demand.iter().map(|unit| row(unit).with_context(|| format!("the demand of {}", unit.prefix))).collect()
    }
}
