use std::collections::HashSet;

use super::*;

#[test]
fn responder_sees_the_peer_in_either_family() {
    for (listen, expected) in [("127.0.0.1:0", "Udp 127.0.0.1"), ("[::1]:0", "Udp ::1")] {
        let (_serving, address) = serve(listen, "");
        assert_eq!(udp_ask(address, b"who"), expected.as_bytes());
    }
}

#[test]
fn reply_on_a_wildcard_bind_leaves_from_the_asked_address() {
    for (listen, asked) in [("0.0.0.0:0", &["127.0.0.2", "127.9.8.7"][..]), ("[::]:0", &["::1"])] {
        let (_serving, address) = serve(listen, "threads = 1");
        for asked in asked {
            assert_eq!(udp_ask(SocketAddr::new(asked.parse().unwrap(), address.port()), b"hello"), b"HELLO");
        }
    }
}

#[test]
fn full_batches_with_gaps_reach_the_right_clients() {
    let listeners = bind(&dns("127.0.0.1:0", "threads = 1")).unwrap();
    let clients: Vec<_> = (0..50).map(|_| udp_client(listeners.addresses()[0])).collect();
    for (number, client) in clients.iter().enumerate() {
        client.send(if number % 2 == 0 { b"ignore" } else { b"" }).unwrap();
        client.send(format!("q{number}").as_bytes()).unwrap();
    }
    let _serving = listeners.serve(|| Mirror).unwrap();
    for (number, client) in clients.iter().enumerate() {
        assert_eq!(udp_reply(client), format!("Q{number}").as_bytes());
    }
}

#[test]
fn clients_are_spread_over_the_workers() {
    struct Numbered(u8);
    impl Respond for Numbered {
        fn respond(&mut self, _: Transport, exchanges: &mut [Exchange<'_>]) {
            for exchange in exchanges {
                (exchange.reply[0], exchange.reply_length) = (self.0, Some(1));
            }
        }
    }
    let listeners = bind(&dns("127.0.0.1:0", "threads = 3")).unwrap();
    let (address, mut numbers) = (listeners.addresses()[0], 0..);
    let _serving = listeners.serve(|| Numbered(numbers.next().unwrap())).unwrap();
    let workers: HashSet<_> = (0..200).map(|_| udp_ask(address, b"q")[0]).collect();
    assert_eq!(workers, HashSet::from([0, 1, 2]));
}

#[test]
fn oversized_query_is_cut_and_replies_stop_at_1232_bytes() {
    let (_serving, address) = serve("127.0.0.1:0", "");
    assert_eq!(udp_ask(address, &[b'a'; 9000]), [b'A'; 1232]);
}

#[test]
fn refused_reply_loses_only_itself() {
    // No IPv4 datagram can be this long, so the kernel refuses to send it.
    const TOO_LONG: usize = 65_535;
    let server = UdpSocket::bind("127.0.0.1:0").unwrap();
    let client = udp_client(server.local_addr().unwrap());
    for query in [b"0", b"1", b"2", b"3", b"4"] {
        client.send(query).unwrap();
    }
    let mut datagrams = crate::system::Datagrams::<8, TOO_LONG>::new();
    let (mut received, mut failed) = (0, 0);
    while received < 5 {
        datagrams.receive(&server).unwrap();
        let lengths = datagrams.iter_mut().map(|(query, _, reply)| {
            reply[0] = query[0];
            Some(if query[0] % 2 == 0 { TOO_LONG } else { 1 })
        });
        let lengths: Vec<_> = lengths.collect();
        received += lengths.len();
        failed += datagrams.reply(&server, &lengths);
    }
    assert_eq!(failed, 3);
    assert_eq!([udp_reply(&client), udp_reply(&client)], [b"1", b"3"]);
}

#[test]
fn worker_outlives_a_panic() {
    let (serving, address) = serve("127.0.0.1:0", "threads = 1");
    udp_client(address).send(b"panic").unwrap();
    wait_for(&serving, |counts| counts.panics == 1);
    assert_eq!(udp_ask(address, b"alive"), b"ALIVE");
}
