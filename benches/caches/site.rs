//! One site of real caches behind a real router, and the clients that ask it for objects.

use std::net::{Ipv4Addr, SocketAddr};

use fastrand::Rng;
use usher::unstable::Zipf;

use crate::nginx::Nginx;
use crate::setup::{CACHES, EXPONENT, HitRatios, OBJECTS_PER_SERIAL, REQUESTS, SEED, SERIALS, config};
use crate::support::{Question, Router, free_port, request, wait_until};

pub struct Measured {
    pub hit_ratios: HitRatios,
    /// By each cache, when full.
    pub objects_held: usize,
}

/// Runs the workload against cold caches.
pub fn measure(answers: u8) -> Measured {
    let port = free_port();
    let origin = SocketAddr::from((Ipv4Addr::LOCALHOST, port));
    let _origin = Nginx::origin(origin);
    let addresses = (1..=CACHES).map(|cache| SocketAddr::from(([127, 0, 1, cache], port)));
    let mut caches: Vec<_> = addresses.map(|address| Nginx::cache(address, origin)).collect();
    let router = Router::with_config(&config(port, answers));
    let mut clients = Clients::new(&router, port);

    let _while_filling = clients.hit_ratio();
    let before = clients.hit_ratio();
    let objects_held = caches.iter().map(Nginx::objects_held).sum::<usize>() / caches.len();

    caches.remove(0);
    wait_until("the lost cache to leave the answers", || {
        (1..=SERIALS).all(|serial| !clients.resolve(serial).contains(&([127, 0, 1, 1], port).into()))
    });
    Measured { hit_ratios: HitRatios { before, after: clients.hit_ratio() }, objects_held }
}

struct Clients<'a> {
    router: &'a Router,
    port: u16,
    serials: Zipf,
    objects: Zipf,
    random: Rng,
}

impl<'a> Clients<'a> {
    fn new(router: &'a Router, port: u16) -> Self {
        let [serials, objects] = [SERIALS, OBJECTS_PER_SERIAL].map(|count| Zipf::new(count, EXPONENT));
        Self { router, port, serials, objects, random: Rng::with_seed(SEED) }
    }

    /// Of the next [`REQUESTS`].
    fn hit_ratio(&mut self) -> f64 {
        (0..REQUESTS).filter(|_| self.fetch()).count() as f64 / REQUESTS as f64
    }

    /// Resolves afresh, as if behind a resolver of its own, and takes the first address. Returns whether it was a hit.
    fn fetch(&mut self) -> bool {
        let serial = self.serials.sample(&mut self.random) + 1;
        let path = format!("/{serial}/{}", self.objects.sample(&mut self.random));
        let response = request(self.resolve(serial)[0], "GET", &path, &[], b"");
        assert_eq!((response.status, &response.body), (200, &path));
        response.header("Cache").expect("the cache's verdict") == "HIT"
    }

    fn resolve(&self, serial: usize) -> Vec<SocketAddr> {
        let reply = Question::a(&format!("a{serial}.cdn.example")).udp(self.router.dns);
        reply.addresses().into_iter().map(|address| SocketAddr::new(address, self.port)).collect()
    }
}
