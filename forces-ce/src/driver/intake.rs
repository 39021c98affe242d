//! When the CE reads packets from the FE.
//!
//! The CE's queue is one FIFO, in which a flood would delay and displace all other packets. So the
//! CE keeps that queue short and stops reading, and the FE's queue for each class does the dropping.
//! Heartbeats share the channel, so an application that does not take its packets cannot stop it.

use std::time::{Duration, Instant};

/// Reading pauses when this many packets wait for the application.
const PAUSE_AT: usize = 1024;
/// Reading resumes when no more than this many wait.
pub const RESUME_AT: usize = PAUSE_AT / 2;
/// The longest pause.
const MAX_PAUSE: Duration = Duration::from_millis(100);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Intake {
    Reading,
    Paused {
        until: Instant,
    },
    /// A pause has not helped. The CE reads on, and drops what its queue cannot hold.
    Overflowing,
}

impl Intake {
    /// The state that follows this one, if `queued` packets wait for the application.
    pub fn next(self, queued: usize, now: Instant) -> Self {
        match self {
            _ if queued <= RESUME_AT => Self::Reading,
            Self::Reading if queued >= PAUSE_AT => Self::Paused { until: now + MAX_PAUSE },
            Self::Paused { until } if until <= now => Self::Overflowing,
            unchanged => unchanged,
        }
    }

    pub fn paused_until(self) -> Option<Instant> {
        match self {
            Self::Paused { until } => Some(until),
            Self::Reading | Self::Overflowing => None,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_pause_lasts_until_the_application_has_caught_up() {
        let now = Instant::now();
        assert_eq!(Intake::Reading.next(PAUSE_AT - 1, now), Intake::Reading);

        let paused = Intake::Reading.next(PAUSE_AT, now);
        assert_eq!(paused.next(RESUME_AT + 1, now).paused_until(), Some(now + MAX_PAUSE));
        assert_eq!(paused.next(RESUME_AT, now), Intake::Reading);
    }

    #[test]
    fn an_application_that_takes_no_packets_causes_only_one_pause() {
        let now = Instant::now();
        let later = now + MAX_PAUSE;
        let overflowing = Intake::Reading.next(PAUSE_AT, now).next(PAUSE_AT, later);
        assert_eq!(overflowing.next(4 * PAUSE_AT, later), Intake::Overflowing);
        assert_eq!(overflowing.next(RESUME_AT, later), Intake::Reading);
    }
}
