//! Finds by trial how many prefixes the FE's lookup memory holds.
//!
//! That depends on how the prefixes are spread, so the FE cannot say. A refused change leaves the FE as it
//! was, so a trial costs traffic nothing.

use std::time::{Duration, Instant};

use crate::family::{ByFamily, Family};

/// The pause between a refusal and the next attempt at more rows.
const RETRY_DELAY: Duration = Duration::from_secs(5);
/// The least step, and the number of rows below which taking more away is of no use.
const FEW_ROWS: usize = 64;

#[derive(Default)]
pub struct MemoryLimit {
    /// The most rows, for a family that has met the limit.
    pub rows: ByFamily<Option<usize>>,
    /// The rows that the FE last took.
    accepted: ByFamily<usize>,
    last_refusal: Option<Instant>,
}

impl MemoryLimit {
    /// Whether fewer rows than these are worth a try.
    pub fn can_shrink(offered: ByFamily<usize>) -> bool {
        offered.ipv4 > FEW_ROWS || offered.ipv6 > FEW_ROWS
    }

    pub fn accept(&mut self, offered: ByFamily<usize>) {
        self.accepted = offered;
    }

    /// Lowers the limit after a refusal: half way back to what the FE last took, or else below that.
    pub fn refuse(&mut self, offered: ByFamily<usize>, now: Instant) {
        self.last_refusal = Some(now);
        let floor = ByFamily::from_fn(|family| self.accepted[family].max(FEW_ROWS));
        let has_grown = Family::ALL.into_iter().any(|family| offered[family] > floor[family]);
        for family in Family::ALL {
            let growth = offered[family].saturating_sub(floor[family]);
            if growth > step(floor[family]) {
                self.rows[family] = Some(floor[family] + growth / 2);
            } else if growth > 0 {
                self.rows[family] = Some(floor[family]);
            } else if !has_grown && offered[family] > FEW_ROWS {
                self.rows[family] = Some((offered[family] * 3 / 4).max(FEW_ROWS));
            }
        }
    }

    /// Raises the limit a little if it is time to try again, and lifts it where no prefix waits.
    pub fn relax(&mut self, has_waiting: ByFamily<bool>, now: Instant) {
        if self.last_refusal.is_some_and(|at| now < at + RETRY_DELAY) {
            return;
        }
        for family in Family::ALL {
            let limit = self.rows[family].filter(|_| has_waiting[family]);
            self.rows[family] = limit.map(|rows| rows.saturating_add(step(rows)));
        }
    }
}

fn step(rows: usize) -> usize {
    rows / 16 + FEW_ROWS
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Offers as many of `wanted` IPv4 rows as the limit allows, until an FE with room for `room` takes
    /// them. Returns how many it took.
    fn offer(limit: &mut MemoryLimit, wanted: usize, room: usize, now: Instant) -> usize {
        for _ in 0..40 {
            let offered = ByFamily { ipv4: wanted.min(limit.rows.ipv4.unwrap_or(wanted)), ipv6: 9 };
            if offered.ipv4 <= room {
                limit.accept(offered);
                return offered.ipv4;
            }
            limit.refuse(offered, now);
        }
        unreachable!("the search does not end")
    }

    #[test]
    fn the_limit_ends_near_what_fits_and_goes_when_all_fits() {
        let mut now = Instant::now();
        let mut limit = MemoryLimit::default();
        let mut taken = 0;
        for _ in 0..20 {
            taken = offer(&mut limit, 900_000, 300_000, now);
            now += RETRY_DELAY;
            limit.relax(ByFamily { ipv4: true, ipv6: false }, now);
        }
        assert!((280_000..=300_000).contains(&taken), "{taken}");
        assert_eq!(limit.rows.ipv6, None);
        // Something else has taken memory.
        assert!((75_000..=100_000).contains(&offer(&mut limit, 900_000, 100_000, now)));

        limit.relax(ByFamily::default(), now + RETRY_DELAY);
        assert_eq!(limit.rows, ByFamily::default());
    }
}
