//! Holds the millions of runs of a database in about five bytes each, to be read once from start to end.

/// The position of a value in some list, for every address.
#[derive(Debug)]
pub struct Packed {
    /// For each run: the trailing zeros of its distance from the one before, then in LEB128 the rest of that distance
    /// and the value.
    bytes: Vec<u8>,
    /// The start of the last run in `bytes`.
    written: u128,
    /// The run after that, which may still be replaced.
    open: (u128, u32),
    count: usize,
}

impl Packed {
    pub fn new(everywhere: u32) -> Self {
        Self { bytes: Vec::new(), written: 0, open: (0, everywhere), count: 1 }
    }

    /// Gives `value` to everything from `start` on. No earlier call may have had a higher `start`.
    pub fn set_from(&mut self, start: u128, value: u32) {
        if start == self.open.0 {
            self.open.1 = value;
        } else if value != self.open.1 {
            let distance = self.open.0 - self.written;
            let zeros = distance.trailing_zeros() % u128::BITS;
            self.bytes.push(zeros as u8);
            self.write(distance >> zeros);
            self.write(self.open.1.into());
            (self.written, self.open) = (self.open.0, (start, value));
            self.count += 1;
        }
    }

    pub fn count(&self) -> usize {
        self.count
    }

    /// Each run's start and value, from zero upwards. Neighbours may have the same value.
    pub fn changes(&self) -> impl Iterator<Item = (u128, u32)> {
        let (mut bytes, mut start) = (self.bytes.iter(), 0);
        let written = std::iter::from_fn(move || {
            let zeros = *bytes.next()?;
            start += read(&mut bytes) << zeros;
            Some((start, read(&mut bytes) as u32))
        });
        written.chain([self.open])
    }

    fn write(&mut self, mut number: u128) {
        while number >= 0x80 {
            self.bytes.push(number as u8 | 0x80);
            number >>= 7;
        }
        self.bytes.push(number as u8);
    }
}

/// LEB128.
pub fn read(bytes: &mut std::slice::Iter<u8>) -> u128 {
    let (mut number, mut shift) = (0, 0);
    for &byte in bytes {
        number |= u128::from(byte & 0x7f) << shift;
        shift += 7;
        if byte < 0x80 {
            break;
        }
    }
    number
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn runs_come_back_and_the_last_word_on_a_start_counts() {
        let mut packed = Packed::new(7);
        for (start, value) in [(0, 1), (1, 2), (1, 300), (5, 300), (1 << 127, u32::MAX), (u128::MAX, 0)] {
            packed.set_from(start, value);
        }
        assert_eq!(Vec::from_iter(packed.changes()), [(0, 1), (1, 300), (1 << 127, u32::MAX), (u128::MAX, 0)]);
    }
}
