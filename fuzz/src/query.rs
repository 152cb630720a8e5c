//! Any packet gets no reply, or one that hickory decodes, that matches the query and that fits its transport.
//! That holds for a plain zone and a signed one, whose signatures hickory also verifies.

use std::sync::LazyLock;

use hickory_proto::op::Message;
use usher::unstable::{Authority, Diagnostics, Rcode, Replied, Transport};

use crate::server::{ask, load};
use crate::signed;

static PLAIN: LazyLock<Authority> = LazyLock::new(example);
static SIGNED: LazyLock<Authority> = LazyLock::new(|| signed::with_keys_and_tokens(example()));

fn example() -> Authority {
    let mut diagnostics = Diagnostics::default();
    let (authority, _) = load(&[include_bytes!("example.zone")], &mut diagnostics);
    assert_eq!(diagnostics.errors(), 0, "{diagnostics}");
    authority
}

pub fn check(query: &[u8]) {
    replies(&PLAIN, query);
    replies(&SIGNED, query).iter().filter(|reply| !reply.metadata.truncation).for_each(signed::verify);
}

/// Over UDP and over TCP, if there are any.
fn replies(authority: &Authority, query: &[u8]) -> Vec<Message> {
    let udp = ask(authority, query, Transport::Udp, 0);
    assert_eq!(udp, ask(authority, query, Transport::Udp, 0xff), "bytes of an earlier reply show through");
    let tcp = ask(authority, query, Transport::Tcp, 0);
    let is_query = query.len() >= 12 && query[2] & 0x80 == 0;
    assert_eq!((udp.is_some(), tcp.is_some()), (is_query, is_query));
    let (Some((udp, udp_bytes)), Some((tcp, tcp_bytes))) = (udp, tcp) else { return Vec::new() };

    let (over_udp, over_tcp) = (decode(query, &udp, &udp_bytes), decode(query, &tcp, &tcp_bytes));
    assert!(udp_bytes.len() <= if over_udp.edns.is_some() { 1232 } else { 512 });
    assert!(!tcp.truncated);
    if !udp.truncated {
        assert_eq!(over_udp.answers, over_tcp.answers);
    }

    // hickory reads the data of records that a server has no reason to look at, so it refuses more than usher does.
    if let Ok(asked) = Message::from_vec(query) {
        assert!(udp_bytes.len() <= usize::from(asked.max_payload()));
        if !matches!(udp.rcode, Rcode::FormErr | Rcode::NotImp | Rcode::BadVers) {
            assert_eq!(over_udp.queries, asked.queries);
            assert_eq!(over_udp.edns.is_some(), asked.edns.is_some());
        }
    }
    vec![over_udp, over_tcp]
}

fn decode(query: &[u8], replied: &Replied, reply: &[u8]) -> Message {
    let message = Message::from_vec(reply).unwrap_or_else(|error| panic!("{error}: {reply:?}"));
    assert_eq!(reply[..2], query[..2], "the ID");
    assert_eq!(reply[2] & 0xf9, query[2] & 0x79 | 0x80, "QR, the opcode and RD");
    assert_eq!(reply[3] & 0xe0, 0, "RA, Z and AD");
    assert_eq!(replied.truncated, message.metadata.truncation);
    if let Some(question) = message.queries.first() {
        let end = 12 + question.name().iter().map(|label| 1 + label.len()).sum::<usize>() + 1 + 4;
        assert_eq!(reply[12..end], query[12..end], "the question, letter case included");
    }
    message
}
