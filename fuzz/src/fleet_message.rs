//! A fleet's messages give a body of the announced length or an error, and any body arrives as it was sent.

use std::time::Instant;

use usher::unstable::fleet::{Assembly, Packed, Part, Sender, VERSION, seal};

const TOPIC: &str = "beat";

pub fn check(bytes: &[u8]) {
    let (mut assembly, now) = (Assembly::default(), Instant::now());
    let _ = Part::parse(TOPIC, &bytes.to_vec().into());
    // No mutation would get past the checksum, so each piece is given the right one.
    for content in bytes.chunk_by(|one, next| [*one, *next] != [0xfe, 0xfe]) {
        let content = content.strip_prefix(&[0xfe]).unwrap_or(content);
        let content = content.strip_suffix(&[0xfe]).unwrap_or(content);
        let Ok(part) = Part::parse(TOPIC, &seal(TOPIC, VERSION, content)) else { continue };
        assert!(part.header.from.node.bytes().all(|byte| byte.is_ascii_graphic()));
        let length = part.header.length;
        if let Some(Ok(body)) = assembly.add(TOPIC, part, now).map(Packed::unpack) {
            assert_eq!(body.len(), length);
        }
    }

    let (packed, from) = (Packed::new(bytes.to_vec().into()), Sender { node: "ns1".into(), instance: 1 });
    let parts = packed.parts(TOPIC, &from, 1, 200).map(|payload| Part::parse(TOPIC, &payload).unwrap());
    let bodies: Vec<_> = parts.filter_map(|part| assembly.add(TOPIC, part, now)).map(Packed::unpack).collect();
    assert_eq!(bodies, [Ok(bytes.to_vec().into())]);
}
