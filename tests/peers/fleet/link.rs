//! The link and its store against a real NATS, at the edges that a running fleet seldom reaches.

use std::net::SocketAddr;
use std::sync::Arc;

use bytes::Bytes;
use futures_util::future::join_all;
use serde_json::json;
use usher::unstable::fleet::{Access, Entry, Link, StoreError};
use usher::unstable::{Config, Diagnostics};

use super::operator::Operator;
use crate::support::{Folder, Nats, Process, free_port, tool, wait_for, wait_until};

const KEY: &str = "key";

/// One server, in no cluster.
struct Lone {
    address: SocketAddr,
    process: Process,
    folder: Folder,
}

impl Lone {
    fn start(settings: &str) -> Self {
        let (address, folder) = (SocketAddr::from(([127, 0, 0, 1], free_port())), Folder::empty());
        let config = format!("listen: \"{address}\"\njetstream {{ store_dir: data }}\ninclude more.conf\n");
        folder.write("more.conf", settings);
        let mut command = tool("nats-server");
        let mut process =
            Process::start(command.arg("-c").arg(folder.write("nats.conf", config)).current_dir(folder.path()));
        process.wait_for_log("Server is ready");
        Self { address, process, folder }
    }

    fn link(&self, settings: &str) -> Arc<Link> {
        open(&self.folder, &format!("nats://{}", self.address), settings)
    }
}

/// `settings` go on in `[fleet]`, and name files in `folder`.
fn open(folder: &Folder, url: &str, settings: &str) -> Arc<Link> {
    let path = folder.write("usher.toml", format!("[fleet]\nnode = 'ns1'\nnats = '{url}'\n{settings}"));
    let mut diagnostics = Diagnostics::default();
    let fleet = Config::load(&path, &mut diagnostics).unwrap_or_else(|| panic!("{diagnostics}")).fleet.unwrap();
    Link::open(&fleet, Access::read(&fleet).unwrap()).unwrap()
}

fn get(link: &Link) -> Entry {
    wait_for("a read", || link.runtime().block_on(link.store().get(KEY)).ok())
}

fn swap(link: &Link, value: impl Into<Bytes>, revision: u64) -> Result<u64, StoreError> {
    link.runtime().block_on(link.store().swap(KEY, value.into(), revision))
}

fn wait_until_heard(sender: &Link, listener: &Link) {
    let mut heard = listener.listen("topic");
    wait_until("a message", || {
        sender.send("topic", "hello".into());
        heard.try_recv().is_ok()
    });
}

#[test]
fn value_past_max_payload_is_refused_and_the_largest_comes_back_whole() {
    let nats = Lone::start("max_payload: 4096");
    let link = nats.link("");
    assert_eq!(get(&link), Entry::default());
    let Err(StoreError::TooLarge { size: 4096, limit }) = swap(&link, vec![7; 4096], 0) else { panic!("not refused") };
    // A read gives it in Base64, which is longer than max_payload.
    let revision = swap(&link, vec![7; limit], 0).unwrap();
    assert!(limit > 3900);
    assert_eq!((get(&link), link.trouble()), (Entry { value: Some(vec![7; limit].into()), revision }, None));
}

#[test]
fn write_to_a_server_that_hangs_is_unconfirmed_as_it_may_yet_be_stored() {
    let mut nats = Lone::start("");
    let link = nats.link("");
    get(&link);
    nats.process.signal("STOP");
    wait_until("the server to stop", || {
        let threads = std::fs::read_dir(format!("/proc/{}/task", nats.process.id())).unwrap().flatten();
        threads.flat_map(|it| std::fs::read_to_string(it.path().join("stat"))).all(|stat| stat.contains(") T "))
    });
    let swapped = swap(&link, "late", 0);
    nats.process.signal("CONT");
    assert!(matches!(swapped, Err(StoreError::Unconfirmed(_))), "{swapped:?}");
    wait_until("the value", || get(&link).value == Some("late".into()));
    assert_eq!(swap(&link, "again", 0), Err(StoreError::Conflict));
}

#[test]
fn nodes_that_make_the_bucket_at_once_share_one_and_lose_races_as_conflicts() {
    let (nats, folder) = (Nats::start(), Folder::empty());
    let links: Vec<_> = nats.urls().iter().map(|url| open(&folder, url, "")).collect();
    let runtime = links[0].runtime();
    wait_until("the bucket", || {
        runtime.block_on(join_all(links.iter().map(|link| link.store().get(KEY)))).iter().all(Result::is_ok)
    });
    let mut races = 0;
    wait_until("ten races", || {
        let revision = get(&links[0]).revision;
        let swaps = (0..).zip(&links).map(|(node, link)| link.store().swap(KEY, vec![node].into(), revision));
        let swaps = runtime.block_on(join_all(swaps));
        println!("{swaps:?}");
        assert!(!format!("{swaps:?}").contains("sequence"), "{swaps:?}");
        // On a busy machine NATS may hold an election.
        if swaps.iter().all(|swap| matches!(swap, Ok(_) | Err(StoreError::Conflict))) {
            let won = (0..).zip(swaps).filter_map(|(node, swap)| Some((swap.ok()?, node))).max();
            let Some((revision, node)) = won else { return false };
            wait_until("the last write", || {
                links.iter().all(|link| get(link) == Entry { value: Some(vec![node].into()), revision })
            });
            races += 1;
        }
        races == 10
    });
}

#[test]
fn credentials_file_logs_in_and_the_documented_permissions_are_enough() {
    let operator = Operator::new();
    let nats = Lone::start(&operator.settings());
    let publish = ["usher.>", "$KV.usher.>", "$JS.API.STREAM.CREATE.KV_usher", "$JS.API.STREAM.MSG.GET.KV_usher"];
    let credentials = operator.credentials(&json!({"allow": publish}), &json!({"allow": ["usher.>", "_INBOX.>"]}));
    nats.folder.write("clean.creds", &credentials);
    nats.folder.write("pasted.creds", format!("\u{feff}{}", credentials.trim_end().replace('\n', " \r\n")));
    let [one, other] = ["clean", "pasted"].map(|name| nats.link(&format!("credentials_file = '{name}.creds'")));
    let revision = swap(&one, "value", get(&one).revision).unwrap();
    assert_eq!(get(&other), Entry { value: Some("value".into()), revision });
    wait_until_heard(&one, &other);
    assert_eq!((one.trouble(), other.trouble()), (None, None));

    nats.folder.write("foreign.creds", Operator::new().credentials(&json!({}), &json!({})));
    let stranger = nats.link("credentials_file = 'foreign.creds'");
    assert!(wait_for("a refusal", || stranger.trouble()).contains("authorization failed"));
}

#[test]
fn node_that_was_refused_hears_the_fleet_once_it_has_the_permission() {
    let user = |denied| {
        format!(
            "authorization {{ users: [{{ user: a, password: b, permissions: {{ subscribe: {{ deny: \"{denied}\" }} }} }}] }}"
        )
    };
    let mut nats = Lone::start(&user("usher.>"));
    nats.folder.write("password", "b");
    let login = "user = 'a'\npassword_file = 'password'";
    let refused = nats.link(login);
    assert!(wait_for("a refusal", || refused.trouble()).contains("Permissions Violation"));
    nats.folder.write("more.conf", user("other"));
    nats.process.signal("HUP");
    wait_until_heard(&nats.link(login), &refused);
    assert_eq!(refused.trouble(), None);
}
