//! The time, as the daemon's decisions are given it.

use std::time::{Duration, Instant, SystemTime};

use serde::{Deserialize, Serialize};

/// Tells the time.
///
/// A function takes a clock, rather than one reading, if it waits for an FE or for a lock. A large
/// table takes seconds to send, and a timer must start when that wait is over.
pub trait Clock: Sync {
    /// The time for timers that end with the process.
    fn now(&self) -> Instant;
    /// The time for what is stored, or compared between CEs.
    fn unix_time(&self) -> UnixTime;
}

/// The host's clock.
pub struct SystemClock;

impl Clock for SystemClock {
    fn now(&self) -> Instant {
        Instant::now()
    }

    fn unix_time(&self) -> UnixTime {
        let elapsed = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        UnixTime(elapsed.as_millis() as u64)
    }
}

/// Milliseconds since 1970.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct UnixTime(pub u64);

impl UnixTime {
    pub fn saturating_add(self, duration: Duration) -> Self {
        Self(self.0.saturating_add(duration.as_millis() as u64))
    }

    pub fn saturating_duration_since(self, earlier: Self) -> Duration {
        Duration::from_millis(self.0.saturating_sub(earlier.0))
    }
}
