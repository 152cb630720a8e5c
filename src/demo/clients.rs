//! Simulated audiences, which send real DNS queries to the router and fetch a page from an address in each answer.

use std::convert::Infallible;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use anyhow::Context;
use hickory_proto::op::{Edns, Message, Query};
use hickory_proto::rr::rdata::opt::{ClientSubnet, EdnsOption};
use hickory_proto::rr::{Name, RecordType};
use tokio::net::UdpSocket;
use tokio::task::JoinSet;
use tokio::time::{self, Instant};

use super::world::{self, AUDIENCES, Audience, SUBNET_LENGTH, SURGE_RATE, SURGING};

/// Often enough that each allocation sees an even flow.
const TICK: Duration = Duration::from_millis(20);

/// A busy machine's delay is made up for. After a longer pause, such as Ctrl-Z, that would be a flood.
const MAX_ARREARS: Duration = Duration::from_millis(500);

/// Enough customers to spread over every server of a site.
const SERIALS: u32 = 50;

/// A machine too busy to keep up skips fetches, and piles up no connections.
const MAX_FETCHES: usize = 200;

/// An answer of a few addresses is far shorter.
const MAX_REPLY: usize = 512;

/// Sends at the audiences' rates until it is dropped.
pub async fn ask(router: SocketAddr, edge_port: u16, is_surging: &AtomicBool) -> anyhow::Result<Infallible> {
    let socket = UdpSocket::bind((Ipv4Addr::LOCALHOST, 0)).await?;
    socket.connect(router).await?;
    let (web, mut fetches) = (web_client()?, JoinSet::new());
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
        while fetches.try_join_next().is_some() {}
        let mut reply = [0; MAX_REPLY];
        while let Ok(length) = socket.try_recv(&mut reply) {
            if let Some(edge) = first_address(&reply[..length]).filter(|_| fetches.len() < MAX_FETCHES) {
                let request = web.get(format!("http://{}/", SocketAddr::new(edge, edge_port)));
                fetches.spawn(async move { request.send().await?.bytes().await });
            }
        }
    }
}

/// It keeps its connections, which makes a fetch cheap.
fn web_client() -> reqwest::Result<reqwest::Client> {
    crate::tls::install_provider();
    reqwest::Client::builder().no_proxy().tls_certs_only([]).build()
}

fn first_address(reply: &[u8]) -> Option<IpAddr> {
    Message::from_vec(reply).ok()?.answers.first()?.data.ip_addr().filter(IpAddr::is_loopback)
}

fn query(audience: &Audience) -> anyhow::Result<Vec<u8>> {
    let name = Name::from_ascii(world::steered_name(fastrand::u32(1..=SERIALS)))?;
    let mut message = Message::query();
    message.add_query(Query::query(name, RecordType::A));
    let subnet = ClientSubnet::new(audience.subnet.into(), SUBNET_LENGTH, 0);
    message.edns.insert(Edns::new()).options_mut().insert(EdnsOption::Subnet(subnet));
    Ok(message.to_vec()?)
}
