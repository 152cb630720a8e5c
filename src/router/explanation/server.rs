//! One server in a serial's order.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::Scene;
use crate::config::{Endpoint, ServerId};
use crate::control::Role;
use crate::router::server_status;

#[derive(Debug, Clone, Serialize, Deserialize, JsonSchema)]
#[schemars(rename = "ExplainedServer")]
pub struct Server {
    pub name: String,
    pub address: Endpoint,
    pub role: Role,
    /// By its probes and its agent, whatever its role. `None` without a router.
    pub healthy: Option<bool>,
    pub last_error: Option<String>,
}

impl Server {
    /// `None` if it has no address of the type asked for.
    pub(super) fn new(id: ServerId, role: Role, scene: &Scene) -> Option<Self> {
        let (server, family) = (&scene.config.servers[id.index()], scene.query_type.0);
        let address = server.endpoint(family)?;
        let status = scene.live.map(|snapshot| server_status::Server::new(snapshot, id));
        let healthy = status.map(|status| status.addresses.iter().any(|it| it.address == address && it.healthy));
        Some(Self {
            name: server.name.clone(),
            address,
            role,
            healthy,
            last_error: scene.live.and_then(|snapshot| snapshot.last_error(id, family)),
        })
    }
}
