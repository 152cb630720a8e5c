//! Holds the millions of runs of a database in about six bytes each, to be read once from start to end.

/// The position of a value in some list, for every address.
#[derive(Debug)]
pub struct Packed {
    /// For each run: the trailing zeros of its distance from the one before; how many bytes the rest of that distance
    /// and the value take; and those, lowest byte first.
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
    #[inline]
    pub fn set_from(&mut self, start: u128, value: u32) {
        if start == self.open.0 {
            self.open.1 = value;
        } else if value != self.open.1 {
            let distance = self.open.0 - self.written;
            let zeros = distance.trailing_zeros() % u128::BITS;
            self.write(zeros as u8, distance >> zeros, self.open.1);
            (self.written, self.open) = (self.open.0, (start, value));
            self.count += 1;
        }
    }

    pub fn count(&self) -> usize {
        self.count
    }

    /// Each run's start and value, from zero upwards. Neighbours may have the same value.
    pub fn changes(&self) -> impl Iterator<Item = (u128, u32)> {
        let (mut bytes, mut start, mut open) = (&self.bytes[..], 0, Some(self.open));
        std::iter::from_fn(move || {
            let &[zeros, lengths, ref rest @ ..] = bytes else { return open.take() };
            let (distance, rest) = read(rest, usize::from(lengths >> 3));
            let (value, rest) = read(rest, usize::from(lengths & 7));
            (bytes, start) = (rest, start + (distance << zeros));
            Some((start, value as u32))
        })
    }

    /// Writing whole numbers and cutting them back is quicker than a loop, whose end the processor cannot foresee.
    fn write(&mut self, zeros: u8, distance: u128, value: u32) {
        let (spare_of_distance, spare_of_value) = (distance.leading_zeros() / 8, value.leading_zeros() / 8);
        self.bytes.extend_from_slice(&[zeros, ((16 - spare_of_distance) << 3 | (4 - spare_of_value)) as u8]);
        self.bytes.extend_from_slice(&distance.to_le_bytes());
        self.bytes.truncate(self.bytes.len() - spare_of_distance as usize);
        self.bytes.extend_from_slice(&value.to_le_bytes());
        self.bytes.truncate(self.bytes.len() - spare_of_value as usize);
    }
}

/// A number of `length` bytes, and what follows it.
#[inline]
fn read(bytes: &[u8], length: usize) -> (u128, &[u8]) {
    let number = match bytes.first_chunk() {
        Some(&word) if length < 8 => (u64::from_le_bytes(word) & ((1 << (8 * length)) - 1)).into(),
        _ => bytes[..length].iter().rfold(0, |number, &byte| number << 8 | u128::from(byte)),
    };
    (number, &bytes[length..])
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
