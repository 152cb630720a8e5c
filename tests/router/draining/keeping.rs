//! No acknowledged drain is lost to a crash or a damaged file. `tests/peers` has the full disk.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::sync::mpsc::channel;
use std::time::Duration;
use std::{fs, thread};

use super::{mainz, send, targets};
use crate::sites;
use crate::support::{PATIENCE, Router, wait_until};

const COPIES: [&str; 2] = ["state/drains.json", "state/drains.copy.json"];

/// Drains Frankfurt with `number` as the reason. False if the router died first.
fn is_acknowledged(router: SocketAddr, token: &str, number: u64) -> bool {
    let body = format!(r#"{{"reason": "{number}"}}"#);
    let head = format!("Host: {router}\r\nAuthorization: Bearer {token}\r\nContent-Length: {}", body.len());
    let mut reply = [0; 12];
    let exchanged = TcpStream::connect(router).and_then(|mut stream| {
        stream.write_all(format!("PUT /api/v1/drains/fra?force=true HTTP/1.0\r\n{head}\r\n\r\n{body}").as_bytes())?;
        stream.read_exact(&mut reply)
    });
    exchanged.is_ok() && reply.ends_with(b"200")
}

#[test]
fn kill_at_random_moments_loses_no_acknowledged_drain() {
    let (mut router, mut random, mut stored) = (sites::roomy(), fastrand::Rng::with_seed(1), 0);
    for _ in 0..20 {
        let (address, token, (acknowledge, acknowledged)) = (router.http, router.token(), channel());
        let writer = thread::spawn(move || {
            let numbers = (stored + 1..).take_while(|&number| is_acknowledged(address, &token, number));
            numbers.inspect(|_| acknowledge.send(()).unwrap()).last().unwrap()
        });
        acknowledged.recv_timeout(PATIENCE).unwrap();
        thread::sleep(Duration::from_micros(random.u64(..20_000)));
        router.process.signal("KILL");
        router.process.wait();
        let last = writer.join().unwrap();

        router = Router::start(router.folder);
        assert_eq!(mainz(&router), "ams");
        stored = router.get("/api/v1/drains").json()["drains"][0]["reason"].as_str().unwrap().parse().unwrap();
        assert!(stored == last || stored == last + 1, "{last} was acknowledged, and {stored} is stored");
        assert!(!router.process.log().contains("damaged"));
    }
}

#[test]
fn damaged_copy_is_named_and_mended_and_two_stop_the_start() {
    let router = sites::roomy();
    assert_eq!(send(&router, "PUT", "fra", "").status, 200);
    let mut folder = router.stop();
    for name in COPIES {
        let damaged = folder.read(name).replace("fra", "nyc");
        folder.write(name, &damaged);
        let mut router = Router::start(folder);
        assert_eq!(mainz(&router), "ams");
        router.process.wait_for_log(&format!("{name} is damaged"));
        folder = router.stop();
        assert_eq!(folder.read(COPIES[0]), folder.read(COPIES[1]));
        assert_eq!(folder.read(&format!("{name}.damaged-1")), damaged);
    }
    for name in COPIES {
        folder.write(name, "");
    }
    for command in ["check", "serve"] {
        let error = folder.run(&[command]).failure();
        assert!(error.contains("cannot tell what is drained") && COPIES.iter().all(|it| error.contains(it)), "{error}");
    }
}

#[test]
fn running_router_writes_lost_copies_anew() {
    let router = sites::roomy();
    assert_eq!(send(&router, "PUT", "fra", "").status, 200);
    let paths = COPIES.map(|name| router.folder.path().join(name));
    paths.iter().for_each(|path| fs::remove_file(path).unwrap());
    wait_until("both copies", || paths.iter().all(|path| path.exists()));
    assert_eq!(targets(&Router::start(router.stop())), ["fra"]);
}

#[test]
fn running_router_takes_up_later_drains_that_another_process_stored() {
    let (router, other) = (sites::roomy(), sites::roomy());
    assert_eq!(send(&other, "PUT", "fra", "").status, 200);
    fs::rename(other.stop().path().join(COPIES[0]), router.folder.path().join(COPIES[0])).unwrap();
    wait_until("the other's drain", || mainz(&router) == "ams");
    assert_eq!(send(&router, "PUT", "nyc", "").status, 200);
    assert_eq!(targets(&router), ["fra", "nyc"]);
}

#[test]
fn orders_that_wait_for_the_disk_hold_up_neither_metrics_nor_status() {
    let router = sites::roomy();
    thread::scope(|scope| {
        let lock = fs::File::create(router.folder.path().join("state/drains.lock")).unwrap();
        lock.lock().unwrap();
        let router = &router;
        let orders = ["ams", "fra/fra-1", "nyc"].map(|it| scope.spawn(move || send(router, "PUT", it, "").status));
        for path in ["/metrics", "/api/v1/status"].repeat(20) {
            assert_eq!(router.get(path).status, 200);
        }
        assert!(orders.iter().all(|order| !order.is_finished()));
        lock.unlock().unwrap();
        assert_eq!(orders.map(|order| order.join().unwrap()), [200; 3]);
    });
}
