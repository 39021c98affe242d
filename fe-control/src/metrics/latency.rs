//! Distributions of latencies.

use std::io;
use std::time::Duration;

use hdrhistogram::Histogram;

use super::page::{Quantile, Summary};

const NANOS_PER_SECOND: u64 = 1_000_000_000;
/// In the quantiles, a longer latency counts as about this long.
const MAX_NANOS: u64 = 60 * NANOS_PER_SECOND;
/// The precision of the quantiles, in decimal digits.
const SIGNIFICANT_DIGITS: u8 = 2;
const QUANTILES: [f64; 3] = [0.5, 0.99, 0.999];

/// All the latencies of one kind since start-up, in a fixed amount of memory.
pub struct Latency {
    nanos: Histogram<u64>,
    /// The exact sum, which the histogram does not keep.
    sum: Duration,
}

impl Latency {
    pub fn new() -> io::Result<Self> {
        let nanos = Histogram::new_with_bounds(1, MAX_NANOS, SIGNIFICANT_DIGITS)
            .map_err(io::Error::other)?;
        Ok(Self { nanos, sum: Duration::ZERO })
    }

    /// Records one latency `count` times.
    pub fn record(&mut self, latency: Duration, count: u32) {
        self.nanos.saturating_record_n(latency.as_nanos() as u64, count.into());
        self.sum += latency * count;
    }

    /// The distribution, in seconds.
    pub fn summary(&self) -> Summary {
        let quantiles = QUANTILES.map(|rank| Quantile { rank, value: self.seconds_at(rank) });
        Summary {
            quantiles: quantiles.into(),
            sum: self.sum.as_secs_f64(),
            count: self.nanos.len(),
        }
    }

    fn seconds_at(&self, rank: f64) -> f64 {
        if self.nanos.is_empty() {
            return f64::NAN;
        }
        self.nanos.value_at_quantile(rank) as f64 / NANOS_PER_SECOND as f64
    }
}
