//! Sends frames through a router at a steady rate, and searches for the highest at which none is lost.

mod pktgen;
mod socket;

use std::net::IpAddr;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use etherparse::PacketBuilder;
use forces_proto::model::Mac;
use hdrhistogram::Histogram;

use crate::packet;

/// Source ports, so that a NIC spreads the frames over its queues.
pub const FLOWS: u16 = 256;
const FIRST_PORT: u16 = 49_152;
const SOURCE_MAC: [u8; 6] = [2, 0, 0, 0, 0, 0];

/// A frame's size includes Ethernet's check sequence, which the NIC adds.
const CHECK_SEQUENCE: usize = 4;
/// A frame ends with its trial's mark, and then the time at which it was sent.
const MARK_SIZE: usize = size_of::<u32>();
const TIME_SIZE: usize = size_of::<u64>();
const TRAILER_SIZE: usize = MARK_SIZE + TIME_SIZE;

/// How long frames may still arrive after the last is sent (RFC 2544 section 23).
const DRAIN_TIME: Duration = Duration::from_secs(2);
/// The significant digits of a histogram of latencies.
const DIGITS: u8 = 3;

/// Two interfaces of the calling thread's namespace, with a router between them.
#[derive(Clone, Debug)]
pub struct Path {
    /// The interface that sends.
    pub send: String,
    /// The interface that receives.
    pub receive: String,
    /// The router's address on the first link.
    pub router: Mac,
    /// The frames' source.
    pub source: IpAddr,
    /// The frames' destination.
    pub destination: IpAddr,
}

/// What came of one rate.
#[derive(Debug)]
pub struct Trial {
    /// Frames a second that were sent, which is less than was asked if the generator fell behind.
    pub rate: f64,
    /// Frames sent.
    pub sent: u64,
    /// Frames received.
    pub received: u64,
    /// Each frame's latency, from the sending call to the receiving one.
    pub nanos: Histogram<u64>,
}

/// What sends the frames.
#[derive(Clone, Copy, Debug)]
pub enum Generator {
    /// A packet socket.
    Socket,
    /// The kernel's pktgen. It counts all that the other interface receives, so keep that link quiet.
    Pktgen,
}

/// Halves the range until it is within 1% of `most`. Returns the fastest trial without loss, and
/// whether any had loss; if none had, the limit is `most` or the generator's.
pub fn search(
    most: u64,
    mut trial: impl FnMut(u64) -> Result<Trial>,
) -> Result<(Option<Trial>, bool)> {
    let precision = (most / 100).max(1);
    let mut low = 0;
    let mut high = most;
    let mut rate = most;
    let mut best = None;
    let mut lost = false;
    loop {
        let outcome = trial(rate)?;
        if outcome.received >= outcome.sent {
            low = rate;
            best = Some(outcome);
        } else {
            // If the generator fell behind, frames were lost at the lower rate that it reached.
            high = rate.min(outcome.rate.ceil() as u64).max(low);
            lost = true;
        }

        if high - low <= precision {
            return Ok((best, lost));
        }
        rate = u64::midpoint(low, high);
    }
}

impl Path {
    /// A UDP frame of one flow, which ends with the trial's `mark` and room for a time. `size` counts
    /// the check sequence, which is left out.
    pub fn frame(&self, size: usize, flow: u16, mark: u32) -> Result<Vec<u8>> {
        let ethernet = PacketBuilder::ethernet2(SOURCE_MAC, self.router.0);
        let ip = match (self.source, self.destination) {
            (IpAddr::V4(from), IpAddr::V4(to)) => {
                ethernet.ipv4(from.octets(), to.octets(), packet::TTL)
            }
            (IpAddr::V6(from), IpAddr::V6(to)) => {
                ethernet.ipv6(from.octets(), to.octets(), packet::TTL)
            }
            _ => bail!("the addresses are of different families"),
        };
        let udp = ip.udp(FIRST_PORT + flow, packet::PORT);

        let least = udp.size(TRAILER_SIZE) + CHECK_SEQUENCE;
        let padding = size
            .checked_sub(least)
            .with_context(|| format!("a frame of this family needs {least} bytes"))?;
        let mut payload = vec![0; padding];
        payload.extend(mark.to_be_bytes());
        payload.extend([0; TIME_SIZE]);

        let mut frame = Vec::new();
        udp.write(&mut frame, &payload)?;
        Ok(frame)
    }
}

impl Generator {
    /// Sends frames of `size` bytes at `rate` a second, for `time`.
    pub fn trial(self, path: &Path, size: usize, rate: u64, time: Duration) -> Result<Trial> {
        let count = ((rate as f64 * time.as_secs_f64()) as u64).max(1);
        let load = Load { size, rate, count, time };
        match self {
            Self::Socket => socket::trial(path, &load),
            Self::Pktgen => pktgen::trial(path, &load),
        }
    }
}

/// What one trial sends.
struct Load {
    /// The bytes of a frame, with the check sequence.
    size: usize,
    /// Frames a second.
    rate: u64,
    /// Frames in all.
    count: u64,
    time: Duration,
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A second's trial of a router that forwards `limit` frames a second.
    fn trial(rate: u64, limit: u64) -> Result<Trial> {
        let nanos = Histogram::new(DIGITS)?;
        Ok(Trial { rate: rate as f64, sent: rate, received: rate.min(limit), nanos })
    }

    #[test]
    fn the_search_ends_within_a_hundredth_of_the_range() {
        let (best, lost) = search(100_000, |rate| trial(rate, 31_400)).unwrap();
        assert_eq!((best.unwrap().sent, lost), (31_250, true));
    }

    #[test]
    fn the_search_tells_when_all_trials_or_none_had_loss() {
        let (best, lost) = search(1000, |rate| trial(rate, 5000)).unwrap();
        assert_eq!((best.unwrap().sent, lost), (1000, false));

        let (best, lost) = search(1000, |rate| trial(rate, 0)).unwrap();
        assert!(best.is_none() && lost);
    }
}
