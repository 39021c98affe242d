//! Summaries of samples. Each function needs at least one sample.

/// A median, between a lower and a higher figure.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Summary {
    pub low: f64,
    pub median: f64,
    pub high: f64,
}

/// The median, between the least and the greatest sample.
pub fn spread(samples: impl IntoIterator<Item = f64>) -> Summary {
    trimmed(&sorted(samples), 0)
}

pub fn median(samples: impl IntoIterator<Item = f64>) -> f64 {
    spread(samples).median
}

/// The median, in a range that holds the true median with 95% confidence. Fewer than six samples
/// cannot give that; the range is then all of them.
pub fn confidence(samples: impl IntoIterator<Item = f64>) -> Summary {
    let samples = sorted(samples);
    // The number of samples below the true median is binomial, and nearly normal. Its standard
    // deviation is half the root of the count, and 95% lie within 1.96 of those.
    let count = samples.len() as f64;
    let outside = ((count - 1.0) / 2.0 - 0.98 * count.sqrt()).max(0.0) as usize;
    trimmed(&samples, outside)
}

fn sorted(samples: impl IntoIterator<Item = f64>) -> Vec<f64> {
    let mut samples: Vec<_> = samples.into_iter().collect();
    samples.sort_by(f64::total_cmp);
    samples
}

/// The median, in the range that leaves `outside` samples out at each end.
fn trimmed(sorted: &[f64], outside: usize) -> Summary {
    let last = sorted.len() - 1;
    Summary {
        low: sorted[outside],
        median: f64::midpoint(sorted[last / 2], sorted[last.div_ceil(2)]),
        high: sorted[last - outside],
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_range_of_a_median_has_the_ranks_that_the_binomial_gives() {
        let of = |count: u32| confidence((1..=count).rev().map(f64::from));
        assert_eq!(of(1), Summary { low: 1.0, median: 1.0, high: 1.0 });
        assert_eq!(of(6), Summary { low: 1.0, median: 3.5, high: 6.0 });
        assert_eq!(of(25), Summary { low: 8.0, median: 13.0, high: 18.0 });
        assert_eq!(of(100), Summary { low: 40.0, median: 50.5, high: 61.0 });
    }

    #[test]
    fn a_spread_has_the_extremes() {
        assert_eq!(spread([9.0, 1.0, 2.0, 4.0]), Summary { low: 1.0, median: 3.0, high: 9.0 });
    }
}
