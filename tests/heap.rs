//! Answering allocates nothing. This is a program of its own, because counting replaces the allocator.

use std::fs;
use std::net::IpAddr;

use hickory_proto::op::{Edns, Message, Query, ResponseCode};
use hickory_proto::rr::rdata::opt::{EdnsCode, EdnsOption};
use hickory_proto::rr::{Name, RecordType};
use tempfile::TempDir;
use usher::unstable::{BATCH_SIZE, Bound, Diagnostics, Exchange, Respond, Router, Setup, Sockets, Transport};

const CONFIG: &str = r#"
service.web.names = ["a{serial}.cdn.example", "*.img.cdn.example"]

[dns]
listen = ["127.0.0.1:0"]
threads = 1
nsid = "ns1"
whoami = "whoami.cdn.example"
rate_limit = 1
rate_limit_exempt = ["198.51.100.0/24"]

[cluster.fra]
location = [50.1, 8.7]
servers = ["192.0.2.1", "192.0.2.2", { name = "big", ipv4 = "192.0.2.3", weight = 2 }, "2001:db8::1"]

[[zone]]
name = "cdn.example"
file = "zone"
"#;

const ZONE: &str = "$TTL 60
@ SOA ns admin 1 7200 900 1209600 60
@ NS ns
@ MX 10 ns
ns A 192.0.2.53
www CNAME a7
old DNAME img
*.wild TXT anything
child NS ns.child
ns.child A 192.0.2.54
$GENERATE 1-100 many A 192.0.2.$
";

const EXEMPT: [u8; 4] = [198, 51, 100, 1];
const LIMITED: [u8; 4] = [203, 0, 113, 1];

/// Long enough to pass the rate limit, and to be answered in more than one group.
const BATCH: usize = BATCH_SIZE + 2;

struct Running {
    router: Router,
    folder: TempDir,
}

impl Running {
    async fn start() -> Self {
        Self::with("").await
    }

    /// `more_config` follows the keys of the zone.
    async fn with(more_config: &str) -> Self {
        let (folder, mut diagnostics) = (tempfile::tempdir().unwrap(), Diagnostics::default());
        fs::write(folder.path().join("usher.toml"), [CONFIG, more_config].concat()).unwrap();
        fs::write(folder.path().join("zone"), ZONE).unwrap();
        let setup = Setup::load(&folder.path().join("usher.toml"), &mut diagnostics);
        let mut sockets = Sockets::default();
        let bound = Bound::new(setup.unwrap_or_else(|| panic!("{diagnostics}")), &mut sockets).unwrap();
        let router = Router::start(bound.probe(None).await.unwrap(), None, &mut sockets).await.unwrap();
        let running = Self { router, folder };
        // A thread's first batch registers it as a reader of snapshots, and the first of all sets the panic hook.
        let mut first = [Exchange::new(&[], EXEMPT.into(), &mut [])];
        running.router.live().responder().respond(Transport::Udp, &mut first);
        running
    }

    /// Answers a batch of copies of `query`, and fails if that touches the heap.
    #[track_caller]
    fn replies(&self, transport: Transport, peer: impl Into<IpAddr>, query: &[u8]) -> Vec<Option<Message>> {
        let (mut responder, peer) = (self.router.live().responder(), peer.into());
        let mut buffers = vec![vec![0; u16::MAX.into()]; BATCH];
        let mut batch: Vec<_> = buffers.iter_mut().map(|reply| Exchange::new(query, peer, reply)).collect();
        let heap = allocation_counter::measure(|| responder.respond(transport, &mut batch));
        assert_eq!((heap.count_total, heap.count_current), (0, 0), "{transport:?} {}", query.escape_ascii());
        batch.iter().map(|it| it.reply_length.map(|length| Message::from_vec(&it.reply[..length]).unwrap())).collect()
    }

    #[track_caller]
    fn reply(&self, transport: Transport, query: &[u8]) -> Message {
        self.replies(transport, EXEMPT, query).pop().flatten().expect("a reply")
    }
}

fn query(label: &str, record_type: RecordType, options: &[EdnsOption]) -> Vec<u8> {
    let mut edns = Edns::new();
    options.iter().for_each(|option| edns.options_mut().insert(option.clone()));
    let name = Name::from_ascii(format!("{label}cdn.example.")).unwrap();
    let mut message = Message::query();
    message.add_query(Query::query(name, record_type)).set_edns(edns);
    message.to_vec().unwrap()
}

fn subnet(prefix: &str) -> EdnsOption {
    EdnsOption::Subnet(prefix.parse().unwrap())
}

fn cookie(bytes: &[u8]) -> EdnsOption {
    EdnsOption::Unknown(EdnsCode::Cookie.into(), bytes.to_vec())
}

#[test]
fn counter_sees_an_allocation() {
    assert_eq!(allocation_counter::measure(|| drop(std::hint::black_box(Box::new(1)))).count_total, 1);
}

#[tokio::test]
async fn no_lookup_allocates_over_any_transport() {
    use RecordType::{A, AAAA, MX, TXT};
    use ResponseCode::{NXDomain, NoError};
    let running = Running::start().await;
    let nsid = EdnsOption::Unknown(EdnsCode::NSID.into(), Vec::new());
    for (label, record_type, code, sections) in [
        ("a7.", A, NoError, [2, 0, 0]),
        ("a7.", AAAA, NoError, [1, 0, 0]),
        ("a7.", TXT, NoError, [0, 1, 0]),
        ("x.img.", A, NoError, [2, 0, 0]),
        ("ns.", A, NoError, [1, 0, 0]),
        ("", MX, NoError, [1, 0, 1]),
        ("absent.", A, NXDomain, [0, 1, 0]),
        ("x.child.", A, NoError, [0, 1, 1]),
        ("x.y.wild.", TXT, NoError, [1, 0, 0]),
        ("www.", A, NoError, [3, 0, 0]),
        ("x.old.", A, NoError, [4, 0, 0]),
        ("not-", A, ResponseCode::Refused, [0, 0, 0]),
    ] {
        for options in [vec![], vec![subnet("192.0.2.0/24"), nsid.clone()], vec![subnet("2001:db8::/56")]] {
            for transport in [Transport::Udp, Transport::Tcp, Transport::Tls, Transport::Https, Transport::Quic] {
                let reply = running.reply(transport, &query(label, record_type, &options));
                let found = [reply.answers.len(), reply.authorities.len(), reply.additionals.len()];
                assert_eq!((reply.response_code, found), (code, sections), "{reply}");
            }
        }
    }
    assert!(!running.reply(Transport::Udp, &query("whoami.", TXT, &[subnet("192.0.2.0/24")])).answers.is_empty());
    assert!(running.reply(Transport::Udp, &query("many.", A, &[])).truncation);
    assert_eq!(running.reply(Transport::Tcp, &query("many.", A, &[])).answers.len(), 100);
    assert!(running.router.live().queries.total(|worker| &worker.steered) > 0);
}

#[tokio::test]
async fn no_answer_allocates_once_its_signatures_are_cached() {
    use RecordType::{A, AAAA, DNSKEY, MX, RRSIG, TXT};
    let running = Running::with("dnssec = true").await;
    for (label, record_type, signatures) in [
        ("a7.", A, 1),
        ("a7.", AAAA, 1),
        ("a7.", TXT, 2),
        ("x.img.", A, 1),
        ("", MX, 2),
        ("", DNSKEY, 1),
        ("absent.", A, 2),
        ("x.child.", A, 1),
        ("x.y.wild.", TXT, 1),
        ("www.", A, 2),
        ("x.old.", A, 2),
    ] {
        let mut message = Message::from_vec(&query(label, record_type, &[subnet("192.0.2.0/24")])).unwrap();
        message.edns.as_mut().unwrap().set_dnssec_ok(true).set_max_payload(1232);
        let (query, mut buffer) = (message.to_vec().unwrap(), [0; 1232]);
        let mut first = [Exchange::new(&query, EXEMPT.into(), &mut buffer)];
        running.router.live().responder().respond(Transport::Udp, &mut first);
        for transport in [Transport::Udp, Transport::Tcp] {
            let reply = running.reply(transport, &query);
            assert_eq!(reply.all_sections().filter(|it| it.record_type() == RRSIG).count(), signatures, "{reply}");
        }
    }
}

#[tokio::test]
async fn neither_the_rate_limit_nor_a_cookie_allocates() {
    let running = Running::start().await;
    let ask = |bytes: &[u8]| running.replies(Transport::Udp, LIMITED, &query("a7.", RecordType::A, &[cookie(bytes)]));
    let limited = ask(b"a client");
    assert!(limited.iter().any(Option::is_none));
    let slipped = limited.iter().flatten().find(|reply| reply.truncation).unwrap();
    let Some(EdnsOption::Unknown(_, given)) = slipped.edns.as_ref().unwrap().option(EdnsCode::Cookie) else {
        panic!("no cookie in {slipped}");
    };
    assert!(ask(given).iter().all(|reply| reply.as_ref().is_some_and(|reply| reply.answers.len() == 2)));
    assert!(ask(b"a client, and a bad hash").iter().any(Option::is_none));
}

#[tokio::test]
async fn query_log_allocates_nothing_on_the_worker() {
    let running = Running::with("[query_log]\njson_file = 'log'").await;
    running.reply(Transport::Udp, &query("a7.", RecordType::A, &[subnet("192.0.2.0/24")]));
    running.router.shutdown();
    assert_eq!(fs::read_to_string(running.folder.path().join("log")).unwrap().matches(r#""fra""#).count(), BATCH);
}

#[tokio::test]
async fn no_malformed_query_allocates() {
    let running = Running::start().await;
    let whole = query("a7.", RecordType::A, &[subnet("192.0.2.0/24"), cookie(b"a client")]);
    for length in 0..whole.len() {
        let reply = running.replies(Transport::Udp, EXEMPT, &whole[..length]).pop().flatten();
        assert_eq!(reply.map(|reply| reply.response_code), (length >= 12).then_some(ResponseCode::FormErr));
    }
}
