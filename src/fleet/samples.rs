//! Takes the sample messages of released versions out of their envelopes.

use std::time::Instant;

use bytes::Bytes;

use super::assembly::Assembly;
use super::envelope::{Packed, Part, Sender};
use crate::samples;

fn sender() -> Sender {
    Sender { node: "ns2".into(), instance: 300 }
}

#[track_caller]
pub fn sample_body(version: &str, topic: &'static str) -> Bytes {
    let mut assembly = Assembly::default();
    let packed = (1..).find_map(|number| {
        let payload = samples::bytes(&format!("{version}/messages/{topic}-{number}.bin"));
        let part = Part::parse(topic, &payload.into()).unwrap();
        assert_eq!((&part.header.from, part.header.number), (&sender(), 7));
        assembly.add(topic, part, Instant::now())
    });
    packed.unwrap().unpack().unwrap()
}

#[test]
fn envelope_is_sent_as_in_version_1() {
    let parts = Vec::from_iter(Packed::new(sample_body("v1", "beat")).parts("beat", &sender(), 7, 1000));
    assert_eq!(parts, [samples::bytes("v1/messages/beat-1.bin")]);
}
