//! The encoded entries that one output has yet to take.

use std::collections::VecDeque;
use std::io::{self, ErrorKind, IoSlice, Write};

/// Some ten thousand entries, which bridges a reader's restart at a modest rate.
const MAX_BYTES: usize = 4 << 20;

#[derive(Default)]
pub(super) struct Backlog {
    bytes: VecDeque<u8>,
    lengths: VecDeque<usize>,
    /// Of the first entry. It is kept whole, as the next stream must start with a whole one.
    written: usize,
}

impl Backlog {
    pub fn entries(&self) -> usize {
        self.lengths.len()
    }

    /// False if there is no room.
    pub fn push(&mut self, entry: &[u8]) -> bool {
        let fits = self.bytes.len() + entry.len() <= MAX_BYTES;
        if fits {
            self.bytes.extend(entry);
            self.lengths.push_back(entry.len());
        }
        fits
    }

    /// Writes as much as `stream` takes without blocking.
    pub fn write_to(&mut self, mut stream: impl Write) -> io::Result<()> {
        while !self.bytes.is_empty() {
            let (front, back) = self.bytes.as_slices();
            let skipped = self.written.min(front.len());
            // In one call, so that another process that appends to the file cannot come between them.
            match stream.write_vectored(&[&front[skipped..], &back[self.written - skipped..]].map(IoSlice::new)) {
                Ok(0) => return Err(ErrorKind::WriteZero.into()),
                Ok(count) => self.written += count,
                Err(error) if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) => break,
                Err(error) => return Err(error),
            }
            while let Some(length) = self.lengths.pop_front_if(|length| *length <= self.written) {
                self.bytes.drain(..length);
                self.written -= length;
            }
        }
        Ok(())
    }

    /// For a new stream. Returns how many bytes of a torn entry the old one ends with.
    pub fn rewind(&mut self) -> usize {
        std::mem::take(&mut self.written)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn torn_entry_goes_on_in_its_stream_and_starts_anew_in_the_next() {
        let mut backlog = Backlog::default();
        assert!([&b"one "[..], b"two ", b"three"].map(|entry| backlog.push(entry)) == [true; 3]);
        let (mut full_disk, mut rest, mut next) = ([0; 6], [0; 4], Vec::new());
        assert!(backlog.write_to(&mut full_disk[..]).is_err() && backlog.write_to(&mut rest[..]).is_err());
        assert_eq!((&full_disk, &rest, backlog.entries(), backlog.rewind()), (b"one tw", b"o th", 1, 2));
        backlog.write_to(&mut next).unwrap();
        assert_eq!((&next[..], backlog.entries()), (&b"three"[..], 0));
    }
}
