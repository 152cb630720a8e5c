//! Frame Streams, which carry dnstap: each frame follows its length, and a length of 0 announces a control frame.

use std::io::{self, ErrorKind};

const CONTENT_TYPE: &[u8] = b"protobuf:dnstap.Dnstap";
const CONTENT_TYPE_FIELD: u32 = 1;

/// The format's own limit.
const MAX_CONTROL_BYTES: usize = 512;

#[derive(Clone, Copy)]
pub(super) enum Control {
    Accept = 1,
    Start = 2,
    Stop = 3,
    Ready = 4,
}

impl Control {
    pub fn frame(self) -> Vec<u8> {
        let mut body = (self as u32).to_be_bytes().to_vec();
        if !matches!(self, Self::Stop) {
            body.extend(CONTENT_TYPE_FIELD.to_be_bytes());
            add_data(CONTENT_TYPE, &mut body);
        }
        let mut frame = vec![0; 4];
        add_data(&body, &mut frame);
        frame
    }
}

pub(super) fn add_data(data: &[u8], bytes: &mut Vec<u8>) {
    bytes.extend((data.len() as u32).to_be_bytes());
    bytes.extend_from_slice(data);
}

/// Whether a reader's reply to [`Control::Ready`] is whole. An error if it is no acceptance of dnstap.
pub(super) fn is_accepted(reply: &[u8]) -> io::Result<bool> {
    let refused = || io::Error::new(ErrorKind::InvalidData, "the reader does not accept dnstap over Frame Streams");
    let Some((escape, rest)) = number(reply) else { return Ok(false) };
    let Some((length, rest)) = number(rest) else { return Ok(false) };
    if escape != 0 || length > MAX_CONTROL_BYTES {
        return Err(refused());
    }
    let Some(body) = rest.get(..length) else { return Ok(false) };
    let (_, fields) = number(body).filter(|&(control, _)| control == Control::Accept as usize).ok_or_else(refused)?;
    // A reader that names no type takes any.
    let is_wanted = fields.is_empty() || fields.windows(CONTENT_TYPE.len()).any(|text| text == CONTENT_TYPE);
    if is_wanted { Ok(true) } else { Err(refused()) }
}

fn number(bytes: &[u8]) -> Option<(usize, &[u8])> {
    bytes.split_first_chunk().map(|(number, rest)| (u32::from_be_bytes(*number) as usize, rest))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn acceptance_may_come_in_pieces_and_anything_else_is_refused() {
        let accept = b"\0\0\0\0\0\0\0\x22\0\0\0\x01\0\0\0\x01\0\0\0\x16protobuf:dnstap.Dnstap";
        (0..=accept.len()).for_each(|end| assert_eq!(is_accepted(&accept[..end]).unwrap(), end == accept.len()));
        let other_type = b"\0\0\0\0\0\0\0\x0d\0\0\0\x01\0\0\0\x01\0\0\0\x01x";
        for wrong in
            [&b"HTTP/1.1 400"[..], b"\0\0\0\0\xff\0\0\0", b"\0\0\0\0\0\0\0\0", other_type, &Control::Stop.frame()]
        {
            assert!(is_accepted(wrong).is_err(), "{wrong:?}");
        }
    }
}
