use std::os::fd::AsRawFd;
use std::sync::mpsc::{Receiver, Sender, channel};
use std::sync::{Arc, Mutex};

use super::*;
use crate::transport::Pulse;

/// Answers nothing until the sender is dropped.
#[derive(Clone)]
struct Stuck(Arc<Mutex<Receiver<()>>>);

impl Respond for Stuck {
    fn respond(&mut self, transport: Transport, exchanges: &mut [Exchange<'_>]) {
        let _ = self.0.lock().unwrap().recv();
        Mirror.respond(transport, exchanges);
    }
}

#[test]
fn queued_datagrams_survive_any_change_in_the_number_of_workers() {
    for (before, after) in [(2, 2), (1, 3), (4, 1)] {
        let (mut old_sockets, mut new_sockets) = (Sockets::default(), Sockets::default());
        let old = Listeners::bind(&dns("127.0.0.1:0", &format!("threads = {before}")), &mut old_sockets).unwrap();
        let address = old.addresses()[0];
        let clients: Vec<_> = (0..32).map(|_| udp_client(address)).collect();
        assert!(clients.iter().all(|client| client.send(b"early").is_ok()));

        let mut numbers = Vec::new();
        for (socket, label) in old_sockets.in_use() {
            let copy = socket.try_clone_to_owned().unwrap();
            numbers.push((copy.as_raw_fd(), socket.as_raw_fd()));
            new_sockets.give(copy, Some(label)).unwrap();
        }
        let mut new = Listeners::bind(&dns("127.0.0.1:0", &format!("threads = {after}")), &mut new_sockets).unwrap();
        new_sockets.close_unclaimed().unwrap();
        new.widen(&mut new_sockets).unwrap();
        assert_eq!((new.addresses()[0], new.udp.len()), (address, after));
        let (mut old, _new) = (old.serve(|| Mirror).unwrap(), new.serve(|| Mirror).unwrap());
        numbers.retain(|(copy, _)| new_sockets.claimed().contains(copy));
        old_sockets.release(&Vec::from_iter(numbers.iter().map(|it| it.1)));
        old.retire();

        for client in &clients {
            client.send(b"late").unwrap();
            let mut replies = [udp_reply(client), udp_reply(client)];
            replies.sort();
            assert_eq!(replies, [&b"EARLY"[..], b"LATE"], "{before} to {after}");
        }
    }
}

#[test]
fn stuck_worker_has_no_pulse_until_it_goes_on() {
    let (release, held) = channel();
    let stuck = Stuck(Arc::new(Mutex::new(held)));
    let listeners = bind(&dns("127.0.0.1:0", "threads = 1")).unwrap();
    let client = udp_client(listeners.addresses()[0]);
    let serving = listeners.serve(|| stuck.clone()).unwrap();
    // Dropped before `serving`, which waits for the worker, should the test fail.
    let release: Sender<()> = release;
    let (all, tcp) = (serving.pulses(), &serving.pulses()[1..]);
    client.send(b"wait").unwrap();
    wait_for(&serving, |_| stuck.0.try_lock().is_err());
    wait_for(&serving, |_| Pulse::have_all_beaten(&all[..1]));
    // The other thread goes round three times meanwhile.
    (0..3).for_each(|_| wait_for(&serving, |_| Pulse::have_all_beaten(tcp)));
    assert!(!Pulse::have_all_beaten(&all[..1]));
    drop(release);
    wait_for(&serving, |_| Pulse::have_all_beaten(all));
}
