//! A logarithm in integers, so that every machine and release orders servers alike.

/// With straight lines between 1024 points, the result is off by less than 2e-7.
const SEGMENT_BITS: u32 = 10;
const SEGMENTS: usize = 1 << SEGMENT_BITS;

/// Results count in parts of 2^32.
const FRACTION_BITS: u32 = 32;

/// `log2(1 + index / SEGMENTS)`, rounded down.
static POINTS: [u64; SEGMENTS + 1] = {
    let mut points = [1 << FRACTION_BITS; SEGMENTS + 1];
    let mut index = 0;
    while index < SEGMENTS {
        points[index] = log2_fraction(((SEGMENTS + index) as u128) << (62 - SEGMENT_BITS));
        index += 1;
    }
    points
};

/// `-log2(hash / 2^64)`. It never rises with `hash`.
pub fn negative_log2(hash: u64) -> u64 {
    let hash = hash.max(1);
    let zeros = hash.leading_zeros();
    let mantissa = hash << zeros << 1;
    let segment = (mantissa >> (u64::BITS - SEGMENT_BITS)) as usize;
    let along = mantissa << SEGMENT_BITS >> u32::BITS;
    let fraction = POINTS[segment] + (((POINTS[segment + 1] - POINTS[segment]) * along) >> u32::BITS);
    (u64::from(zeros + 1) << FRACTION_BITS) - fraction
}

/// The logarithm of a number from 1 to 2, given in parts of 2^62. Each squaring yields one bit.
const fn log2_fraction(mut number: u128) -> u64 {
    let (mut result, mut bits) = (0, 0);
    while bits < FRACTION_BITS {
        number = (number * number) >> 62;
        let carry = number >> 63;
        number >>= carry;
        result = result << 1 | carry as u64;
        bits += 1;
    }
    result
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn follows_the_platforms_logarithm_and_never_rises() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut hashes: Vec<_> = (0..20_000).map(|_| random.u64(1..) >> random.u32(..20)).collect();
        hashes.extend([1, 2, (1 << 63) - 1, 1 << 63, u64::MAX]);
        hashes.sort_unstable();
        for &hash in &hashes {
            let exact = 64.0 - (hash as f64).log2();
            assert!((negative_log2(hash) as f64 / 2f64.powi(32) - exact).abs() < 2e-7, "{hash}");
        }
        assert!(hashes.windows(2).all(|pair| negative_log2(pair[0]) >= negative_log2(pair[1])));
    }
}
