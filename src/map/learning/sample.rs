//! One measurement, as checked on its way in.

use crate::config::{ClusterId, Family, Prefix};
use crate::map::score::{MAX_ROUND_TRIP_MS, Measurement, Score};

/// By family. Nothing wider shares a path.
pub const WIDEST_PREFIX: [u8; 2] = [8, 16];

/// More connections than this make a round trip no surer, and must not outweigh all later measurements.
const MOST_SAMPLES: f64 = 10_000.0;

#[derive(Debug, Clone, Copy)]
pub struct Sample {
    pub(super) prefix: Prefix,
    pub cluster: ClusterId,
    pub(super) measurement: Measurement,
    pub(super) weight: f64,
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum SampleError {
    #[error("the prefix must be a /{0} or longer; put wider ones in a latency file")]
    Width(u8),
    #[error("rtt_ms must be from 0 to {MAX_ROUND_TRIP_MS}")]
    RoundTrip,
    #[error("loss must be a share from 0 to 1")]
    Loss,
    #[error("samples must be at least 1")]
    Samples,
}

impl Sample {
    pub fn new(prefix: Prefix, cluster: ClusterId, rtt_ms: f64, loss: f64, samples: f64) -> Result<Self, SampleError> {
        let widest = WIDEST_PREFIX[Family::of(prefix.address()) as usize];
        if prefix.length() < widest {
            Err(SampleError::Width(widest))
        } else if !(0.0..=MAX_ROUND_TRIP_MS).contains(&rtt_ms) {
            Err(SampleError::RoundTrip)
        } else if !(0.0..=1.0).contains(&loss) {
            Err(SampleError::Loss)
        } else if samples >= 1.0 {
            // `abs` turns -0 into 0.
            let measurement = Measurement { round_trip: Score::from_milliseconds(rtt_ms), loss: loss.abs() };
            Ok(Self { prefix, cluster, measurement, weight: samples.min(MOST_SAMPLES) })
        } else {
            Err(SampleError::Samples)
        }
    }
}
