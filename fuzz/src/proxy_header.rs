//! A PROXY header reads the same however TCP splits it, and whatever follows it.

use std::net::IpAddr;

use usher::unstable::{ProxyHeader, ProxyHeaderError};

pub fn check(bytes: &[u8]) {
    let whole = ProxyHeader::parse(bytes);
    let mut starts = (0..=bytes.len()).map(|end| (end, ProxyHeader::parse(&bytes[..end])));
    let decided = starts.find(|(_, result)| *result != Err(ProxyHeaderError::Incomplete));
    let Some((end, first)) = decided else { return assert!(bytes.len() < 2048, "the wait has no end") };
    assert_eq!(first, whole);
    assert!(starts.all(|(_, later)| later == whole));

    let Ok(header) = whole else { return };
    assert_eq!(header.length, end);
    assert_eq!(header.length, 16 + usize::from(u16::from_be_bytes([bytes[14], bytes[15]])));
    let source = match bytes[12..14] {
        [0x21, 0x11 | 0x12] => Some(IpAddr::from(*bytes[16..end].first_chunk::<4>().unwrap())),
        [0x21, 0x21 | 0x22] => Some(IpAddr::from(*bytes[16..end].first_chunk::<16>().unwrap())),
        _ => None,
    };
    assert_eq!(header.client, source.map(|address| address.to_canonical()));
}
