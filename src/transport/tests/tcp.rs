use std::io::{ErrorKind, Read, Write};
use std::net::{Shutdown, TcpStream};

use socket2::{Domain, Socket, Type};

use super::*;

struct Client(TcpStream);

impl Client {
    fn connect(source: &str, server: SocketAddr) -> Self {
        let socket = Socket::new(Domain::for_address(server), Type::STREAM, None).unwrap();
        socket.bind(&SocketAddr::new(source.parse().unwrap(), 0).into()).unwrap();
        socket.connect(&server.into()).unwrap();
        socket.set_tcp_nodelay(true).unwrap();
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        Self(socket.into())
    }

    /// Has had one reply, so the server has certainly seen it.
    fn established(source: &str, server: SocketAddr) -> Self {
        let mut client = Self::connect(source, server);
        assert!(client.works());
        client
    }

    fn send(&mut self, queries: &[&[u8]]) {
        self.0.write_all(&queries.iter().flat_map(|query| framed(query)).collect::<Vec<_>>()).unwrap();
    }

    fn reply(&mut self) -> Vec<u8> {
        let mut length = [0; 2];
        self.0.read_exact(&mut length).unwrap();
        let mut reply = vec![0; u16::from_be_bytes(length).into()];
        self.0.read_exact(&mut reply).unwrap();
        reply
    }

    fn works(&mut self) -> bool {
        self.send(&[b"hello"]);
        self.reply() == b"HELLO"
    }

    fn is_closed(&mut self) -> bool {
        self.0.read(&mut [0]).map_or_else(|error| error.kind() == ErrorKind::ConnectionReset, |length| length == 0)
    }
}

fn framed(message: &[u8]) -> Vec<u8> {
    [&(message.len() as u16).to_be_bytes(), message].concat()
}

#[test]
fn port_zero_gives_tcp_the_port_of_udp_in_either_family() {
    for (listen, source) in [("127.0.0.1:0", "127.0.0.5"), ("[::1]:0", "::1")] {
        let (_serving, address) = serve(listen, "");
        let mut client = Client::connect(source, address);
        client.send(&[b"who"]);
        assert_eq!(client.reply(), format!("Tcp {source}").as_bytes());
        assert_eq!(udp_ask(address, b"hello"), b"HELLO");
    }
}

#[test]
fn many_queries_in_one_write_are_all_answered_after_a_half_close() {
    let (_serving, address) = serve("127.0.0.1:0", "");
    let mut client = Client::connect("127.0.0.1", address);
    let queries: Vec<_> = (0..2000).map(|number| format!("q{number}")).collect();
    client.send(&queries.iter().map(String::as_bytes).collect::<Vec<_>>());
    client.0.shutdown(Shutdown::Write).unwrap();
    for number in 0..2000 {
        assert_eq!(client.reply(), format!("Q{number}").as_bytes());
    }
    assert!(client.is_closed());
}

#[test]
fn query_may_be_split_at_any_byte() {
    let (_serving, address) = serve("127.0.0.1:0", "");
    let mut client = Client::connect("127.0.0.1", address);
    let query = framed(b"split");
    for cut in 1..query.len() {
        // The reply to the whole query in front shows that the server has read the first part alone.
        client.0.write_all(&[&framed(b"a"), &query[..cut]].concat()).unwrap();
        assert_eq!(client.reply(), b"A");
        client.0.write_all(&query[cut..]).unwrap();
        assert_eq!(client.reply(), b"SPLIT");
    }
}

#[test]
fn largest_messages_pass_both_ways() {
    let (_serving, address) = serve("127.0.0.1:0", "");
    let mut client = Client::connect("127.0.0.1", address);
    client.send(&[&[b'a'; 65_535], b"fill", b"fill"]);
    assert!([client.reply(), client.reply(), client.reply()] == [[b'A'; 65_535], [7; 65_535], [7; 65_535]]);
}

#[test]
fn message_without_a_reply_ends_the_connection_after_earlier_replies() {
    let (_serving, address) = serve("127.0.0.1:0", "tcp.idle_timeout = \"1h\"");
    for message in [&b""[..], b"ignore", b"panic"] {
        let mut client = Client::connect("127.0.0.1", address);
        client.send(&[b"first", message, b"never"]);
        assert_eq!(client.reply(), b"FIRST");
        assert!(client.is_closed());
    }
}

#[test]
fn trickle_of_bytes_does_not_reset_the_idle_timeout() {
    let (serving, address) = serve("127.0.0.1:0", "tcp.idle_timeout = \"200ms\"");
    let client = Client::connect("127.0.0.1", address);
    wait_for(&serving, |counts| (&client.0).write(&[0xff]).is_err() && counts.tcp_timed_out == 1);
    wait_for(&serving, |counts| counts.tcp_open == 0);
}

#[test]
fn client_that_never_reads_is_closed() {
    let (serving, address) = serve("127.0.0.1:0", "tcp.idle_timeout = \"200ms\"");
    let mut client = Client::connect("127.0.0.1", address);
    client.send(&[&b"fill"[..]; 500]);
    wait_for(&serving, |counts| counts.tcp_timed_out == 1);
    let mut received = Vec::new();
    let _reset = client.0.read_to_end(&mut received);
    assert!(received.len() < 100 * 65_537, "{}", received.len());
}

#[test]
fn at_the_total_limit_the_longest_idle_gives_way() {
    let (serving, address) = serve("127.0.0.1:0", "tcp = { max_connections = 2, idle_timeout = \"1h\" }");
    let mut busy = Client::established("127.0.0.2", address);
    let mut idle = Client::established("127.0.0.3", address);
    assert!(busy.works());
    let _newcomer = Client::established("127.0.0.4", address);
    assert!(idle.is_closed() && busy.works());
    let counts = serving.counters().read();
    assert_eq!((counts.tcp_accepted, counts.tcp_evicted, counts.tcp_open), (3, 1, 2));
}

#[test]
fn client_at_its_own_limit_displaces_only_itself() {
    let settings = "tcp = { max_connections = 3, max_connections_per_client = 2, idle_timeout = \"1h\" }";
    let (_serving, address) = serve("127.0.0.1:0", settings);
    let mut bystander = Client::established("127.0.0.2", address);
    let [mut first, mut second, _third] = [(); 3].map(|()| Client::established("127.0.0.3", address));
    assert!(first.is_closed() && second.works() && bystander.works());
}
