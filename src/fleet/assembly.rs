//! Joins the parts of messages, in bounded memory.
//!
//! NATS keeps a sender's order, and a sender finishes one message of a topic before the next. So a part that does not
//! fit on means that one was lost, and the message with it.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use super::envelope::{Header, MAX_BODY_BYTES, Packed, Part, Sender};

/// The largest message from a leader and from its successor.
const MAX_HELD_BYTES: usize = 2 * MAX_BODY_BYTES;
/// Ten topics of a hundred nodes.
const MAX_UNFINISHED: usize = 1024;
/// A sender that is silent for this long has lost its connection, and will not go on.
const PATIENCE: Duration = Duration::from_secs(10);

pub struct Assembly {
    unfinished: HashMap<(Sender, &'static str), Unfinished>,
    max_bytes: usize,
    lost: u64,
}

struct Unfinished {
    /// What the next part will have.
    next: Header,
    bytes: Vec<u8>,
    grown_at: Instant,
}

impl Default for Assembly {
    fn default() -> Self {
        Self { unfinished: HashMap::new(), max_bytes: MAX_HELD_BYTES, lost: 0 }
    }
}

impl Assembly {
    /// The message that this part completes.
    pub fn add(&mut self, topic: &'static str, Part { header, bytes }: Part, now: Instant) -> Option<Packed> {
        self.give_up(|unfinished| now.saturating_duration_since(unfinished.grown_at) > PATIENCE);
        if bytes.len() == header.packed_length {
            return Some(Packed { bytes, length: header.length });
        }
        let key = (header.from.clone(), topic);
        if header.offset == 0 {
            let begun = Unfinished { next: header.clone(), bytes: Vec::new(), grown_at: now };
            self.lost += u64::from(self.unfinished.insert(key.clone(), begun).is_some());
        }
        let unfinished = self.unfinished.get_mut(&key).filter(|unfinished| unfinished.next == header)?;
        unfinished.bytes.extend_from_slice(&bytes);
        unfinished.next.offset += bytes.len();
        unfinished.grown_at = now;
        if unfinished.bytes.len() == header.packed_length {
            return self.unfinished.remove(&key).map(|it| Packed { bytes: it.bytes.into(), length: header.length });
        }
        while self.unfinished.len() > MAX_UNFINISHED || self.held_bytes() > self.max_bytes {
            let stalest = self.unfinished.values().map(|unfinished| unfinished.grown_at).min();
            self.give_up(|unfinished| Some(unfinished.grown_at) == stalest);
        }
        None
    }

    /// How many messages were given up since the last call.
    pub fn take_lost(&mut self) -> u64 {
        std::mem::take(&mut self.lost)
    }

    fn held_bytes(&self) -> usize {
        self.unfinished.values().map(|unfinished| unfinished.bytes.len()).sum()
    }

    fn give_up(&mut self, is_hopeless: impl Fn(&Unfinished) -> bool) {
        self.lost += self.unfinished.extract_if(|_, unfinished| is_hopeless(unfinished)).count() as u64;
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    fn parts(instance: u64, number: u64, body: &[u8], max_payload: usize) -> Vec<Part> {
        let (packed, from) = (Packed::new(body.to_vec().into()), Sender { node: "ns1".into(), instance });
        let payloads = packed.parts("round", &from, number, max_payload);
        payloads.inspect(|it| assert!(it.len() <= max_payload)).map(|it| Part::parse("round", &it).unwrap()).collect()
    }

    /// Three parts of 100 bytes, each byte the message's number.
    fn three(instance: u64, number: u8) -> [Part; 3] {
        parts(instance, number.into(), &[number; 300], 228).try_into().unwrap()
    }

    fn bodies(assembly: &mut Assembly, parts: &[&Part], now: Instant) -> Vec<Vec<u8>> {
        let whole = parts.iter().filter_map(|&part| assembly.add("round", part.clone(), now));
        whole.map(|packed| packed.unpack().unwrap().to_vec()).collect()
    }

    #[test]
    fn senders_may_interleave_and_repeats_do_no_harm() {
        let ([a, b, c], [x, y, z]) = (three(1, 1), three(2, 2));
        let mixed = [&a, &x, &b, &b, &y, &z, &c, &c];
        assert_eq!(bodies(&mut Assembly::default(), &mixed, Instant::now()), [[2; 300], [1; 300]]);
    }

    #[test]
    fn lost_part_loses_its_message_alone() {
        let ([a, _, c], [_, q, r], [x, y, z]) = (three(1, 1), three(1, 2), three(1, 3));
        let mut assembly = Assembly::default();
        assert_eq!(bodies(&mut assembly, &[&a, &c, &q, &r, &x, &y, &z], Instant::now()), [[3; 300]]);
        assert_eq!(assembly.take_lost(), 1);
    }

    #[test]
    fn stalest_message_gives_way_when_memory_is_short_and_any_does_in_time() {
        let ([a, b, c], [x, y, z], start) = (three(1, 1), three(2, 2), Instant::now());
        let (mut assembly, later) = (Assembly { max_bytes: 350, ..Assembly::default() }, start + PATIENCE / 2);
        bodies(&mut assembly, &[&a, &b], start);
        assert_eq!(bodies(&mut assembly, &[&x, &y, &c, &z], later), [[2; 300]]);
        bodies(&mut assembly, &[&a, &b], later);
        assert!(bodies(&mut assembly, &[&c], later + PATIENCE * 2).is_empty());
        assert_eq!((assembly.take_lost(), assembly.held_bytes()), (2, 0));
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), cases: 64, ..ProptestConfig::default() })]

        #[test]
        fn any_body_arrives_as_it_was_sent(
            bytes in prop::collection::vec(any::<u8>(), 0..1500),
            repeats in 0..4_usize,
            max_payload in 140..2000_usize,
        ) {
            let body = bytes.repeat(repeats);
            let parts = parts(1, 1, &body, max_payload);
            prop_assert_eq!(bodies(&mut Assembly::default(), &Vec::from_iter(&parts), Instant::now()), [body]);
        }
    }
}
