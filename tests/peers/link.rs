//! A fleet's messages, store and lease against Debian's `nats-server`, without a router around them.

use std::fs;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::sync::mpsc::Receiver;
use usher::unstable::fleet::{Access, Entry, Lease, Link, Received, StoreError};
use usher::unstable::{Config, Diagnostics};

use crate::support::{Folder, Process, free_port, tool, wait_for, wait_until};

/// All that a node needs, as docs/fleet.md lists it.
const PERMISSIONS: &str = r#"authorization { timeout: 30, users: [{ user: usher, password: "two words", permissions: {
    publish: ["usher.>", "$KV.usher.>", "$JS.API.STREAM.CREATE.KV_usher", "$JS.API.STREAM.MSG.GET.KV_usher"]
    subscribe: ["usher.>", "_INBOX.>"]
} }] }"#;
const JETSTREAM: &str = "jetstream { store_dir: data }";

struct Server {
    process: Process,
    folder: Folder,
    url: String,
}

impl Server {
    fn start(settings: &str) -> Self {
        let (folder, address) = (Folder::empty(), format!("127.0.0.1:{}", free_port()));
        folder.write("nats.conf", format!("listen: \"{address}\"\n{settings}\n"));
        Self { process: Self::launch(&folder), folder, url: format!("nats://{address}") }
    }

    fn launch(folder: &Folder) -> Process {
        let mut process = Process::start(tool("nats-server").args(["-c", "nats.conf"]).current_dir(folder.path()));
        process.wait_for_log("Server is ready");
        process
    }
}

fn open(urls: &[&str], settings: &str) -> Arc<Link> {
    let folder = Folder::empty();
    folder.write("password", "two words\n");
    folder.write("token", "sesame\n");
    let path = folder.write("usher.toml", format!("[fleet]\nnode = 'ns1'\nnats = {urls:?}\n{settings}"));
    let fleet = Config::load(&path, &mut Diagnostics::default()).unwrap().fleet.unwrap();
    let link = Link::open(&fleet, Access::read(&fleet).unwrap()).unwrap();
    link.runtime().block_on(link.first_attempt());
    link
}

/// An answer also shows that the server has this link's subscription.
fn get(link: &Link, key: &str) -> Entry {
    wait_for("the store", || link.runtime().block_on(link.store().get(key)).ok())
}

fn swap(link: &Link, key: &str, value: &[u8], revision: u64) -> Result<u64, StoreError> {
    link.runtime().block_on(link.store().swap(key, value.to_vec().into(), revision))
}

fn next(messages: &mut Receiver<Received>) -> Received {
    wait_for("a message", || messages.try_recv().ok())
}

#[track_caller]
fn wait_for_trouble(link: &Link, cause: &str) {
    wait_until(cause, || {
        let _ = link.runtime().block_on(link.store().get("a"));
        link.trouble().is_some_and(|trouble| trouble.contains(cause))
    });
}

#[test]
fn listed_permissions_carry_large_messages_the_store_and_the_lease() {
    let server = Server::start(&format!("{JETSTREAM}\nmax_payload: 16384\n{PERMISSIONS}"));
    let [one, other] = [(); 2].map(|()| open(&[&server.url], "user = 'usher'\npassword_file = 'password'"));
    let (mut echoes, mut heard) = (one.listen("round"), other.listen("round"));

    let revision = swap(&one, "key", b"first", 0).unwrap();
    assert_eq!(get(&other, "key"), Entry { value: Some("first".into()), revision });
    assert_eq!((swap(&other, "key", b"late", 0), get(&one, "absent")), (Err(StoreError::Conflict), Entry::default()));
    let Err(StoreError::TooLarge { limit, .. }) = swap(&one, "key", &[7; 16_384], revision) else { panic!() };
    swap(&one, "key", &vec![7; limit], revision).unwrap();
    assert_eq!(get(&other, "key").value.unwrap(), vec![7; limit]);

    let mut random = fastrand::Rng::with_seed(1);
    let bodies = [(0..3_000_000).map(|_| random.u8(..16)).collect(), Vec::new(), b"last".to_vec()];
    bodies.iter().for_each(|body| one.send("round", body.clone().into()));
    for body in bodies {
        let message = next(&mut heard);
        assert!(message.from == *one.me() && message.body == body);
    }

    // So long that only a resignation passes it on.
    let start = |link: &Arc<Link>| Lease::start(Arc::clone(link), Duration::from_mins(5), || true);
    let first = start(&one);
    let holder = wait_for("a holder", || first.holder());
    let second = start(&other);
    wait_until("a follower", || second.watch().borrow().as_ref() == Some(&holder));
    first.resign();
    let successor = wait_for("a successor", || first.holder());
    assert!(successor.sender == *other.me() && successor.term > holder.term);

    one.send("round", "goodbye".into());
    one.close();
    assert_eq!(next(&mut heard).body, "goodbye");
    assert!(echoes.try_recv().is_err());
    assert_eq!((other.trouble(), one.counts().dropped, other.counts().malformed), (None, 0, 0));
    assert!((1_500_000..2_500_000).contains(&other.counts().received_bytes), "{:?}", other.counts());
}

#[test]
fn outage_replays_nothing_and_a_lost_bucket_is_made_again() {
    let mut server = Server::start(JETSTREAM);
    let [one, other] = [(); 2].map(|()| open(&[&server.url], ""));
    let mut heard = other.listen("beat");
    let revision = swap(&one, "key", b"first", 0).unwrap();
    server.process.signal("KILL");
    server.process.wait();
    wait_for_trouble(&one, "cannot connect to NATS: Connection refused");
    one.send("beat", "stale".into());
    assert!(matches!(swap(&one, "key", b"stale", revision), Err(StoreError::Unavailable(_))));

    fs::remove_dir_all(server.folder.path().join("data")).unwrap();
    server.process = Server::launch(&server.folder);
    assert_eq!([get(&one, "key"), get(&other, "key")], [Entry::default(), Entry::default()]);
    assert_eq!(swap(&one, "key", b"second", revision), Err(StoreError::Conflict));
    one.send("beat", "fresh".into());
    assert_eq!((next(&mut heard).body, one.counts().dropped, one.trouble()), ("fresh".into(), 1, None));
}

#[test]
fn silent_server_is_left_for_the_next() {
    let (mut first, second) = (Server::start(JETSTREAM), Server::start(JETSTREAM));
    let link = open(&[&first.url, &second.url], "");
    let revision = swap(&link, "key", b"only on the first", 0).unwrap();
    first.process.signal("STOP");
    let stopped_at = Instant::now();
    wait_until("the write to hang", || {
        matches!(swap(&link, "key", b"", revision + 1), Err(StoreError::Unconfirmed(_)))
    });
    assert_eq!(get(&link, "key"), Entry::default());
    println!("moved on after {:?}", stopped_at.elapsed());
    first.process.signal("CONT");
}

#[test]
fn trouble_names_its_cause() {
    let plain = Server::start("authorization { token: sesame, timeout: 30 }");
    wait_for_trouble(&open(&[&plain.url], ""), "authorization failed");
    wait_for_trouble(&open(&[&plain.url], "token_file = 'token'"), "JetStream");
    wait_for_trouble(&open(&[&plain.url.replace("nats:", "tls:")], ""), "does not offer TLS");
    let (single, login) = (Server::start(JETSTREAM), "user = 'usher'\npassword_file = 'password'\nname = 'other'");
    wait_for_trouble(&open(&[&single.url], "replicas = 3"), "replicas > 1 not supported");
    let strict = Server::start(&format!("{JETSTREAM}\n{PERMISSIONS}"));
    let link = open(&[&strict.url], login);
    wait_until("a refusal", || link.trouble().is_some_and(|trouble| trouble.contains("Permissions Violation")));
}

#[test]
fn full_store_stays_a_trouble_though_it_can_be_read() {
    let server = Server::start("jetstream { store_dir: data, max_file_store: 4096 }");
    let link = open(&[&server.url], "");
    let mut keys = (0..).map(|number| format!("key{number}"));
    let refusal = wait_for("a full store", || swap(&link, &keys.next().unwrap(), &[7; 3000], 0).err());
    assert!(matches!(refusal, StoreError::Unavailable(_)), "{refusal:?}");
    wait_until("the trouble to outlast a read", || {
        swap(&link, "more", &[7; 3000], 0).unwrap_err();
        get(&link, "key0").value.is_some() && link.trouble() == Some(refusal.to_string())
    });
}
