//! Simulated audiences, which send real DNS queries to the router as a resolver would on their behalf.

use std::convert::Infallible;
use std::net::{Ipv4Addr, SocketAddr};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use anyhow::Context;
use hickory_proto::op::{Edns, Message, Query};
use hickory_proto::rr::rdata::opt::{ClientSubnet, EdnsOption};
use hickory_proto::rr::{Name, RecordType};
use tokio::net::UdpSocket;
use tokio::time::{self, Instant};

use super::world::{self, AUDIENCES, Audience, SUBNET_LENGTH, SURGE_RATE, SURGING};

/// Often enough that each allocation sees an even flow.
const TICK: Duration = Duration::from_millis(20);

/// A busy machine's delay is made up for. After a longer pause, such as Ctrl-Z, that would be a flood.
const MAX_ARREARS: Duration = Duration::from_millis(500);

/// Enough customers to spread over every server of a site.
const SERIALS: u32 = 50;

/// Sends at the audiences' rates until it is dropped.
pub async fn ask(router: SocketAddr, is_surging: &AtomicBool) -> anyhow::Result<Infallible> {
    let socket = UdpSocket::bind((Ipv4Addr::LOCALHOST, 0)).await?;
    socket.connect(router).await?;
    let (mut owed, mut last) = ([0.0; AUDIENCES.len()], Instant::now());
    loop {
        time::sleep(TICK).await;
        let seconds = last.elapsed().min(MAX_ARREARS).as_secs_f64();
        last = Instant::now();
        for (index, (audience, owed)) in AUDIENCES.iter().zip(&mut owed).enumerate() {
            let rate = if index == SURGING && is_surging.load(Ordering::Relaxed) { SURGE_RATE } else { audience.rate };
            *owed += f64::from(rate) * seconds;
            while *owed >= 1.0 {
                *owed -= 1.0;
                socket.send(&query(audience)?).await.context("the clients cannot reach the router")?;
            }
        }
        // Unread replies would count as the machine's UDP receive errors.
        while socket.try_recv(&mut [0]).is_ok() {}
    }
}

fn query(audience: &Audience) -> anyhow::Result<Vec<u8>> {
    let name = Name::from_ascii(world::steered_name(fastrand::u32(1..=SERIALS)))?;
    let mut message = Message::query();
    message.add_query(Query::query(name, RecordType::A));
    let subnet = ClientSubnet::new(audience.subnet.into(), SUBNET_LENGTH, 0);
    message.edns.insert(Edns::new()).options_mut().insert(EdnsOption::Subnet(subnet));
    Ok(message.to_vec()?)
}
