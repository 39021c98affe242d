//! A trial by packet sockets. Each frame carries the time at which it was sent.

use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use etherparse::EtherType;
use hdrhistogram::Histogram;

use super::{
    CHECK_SEQUENCE, DIGITS, DRAIN_TIME, FLOWS, Load, MARK_SIZE, Path, TIME_SIZE, TRAILER_SIZE,
    Trial,
};
use crate::Tap;

pub(super) fn trial(path: &Path, load: &Load) -> Result<Trial> {
    // The mark tells this trial's frames from all others on the link.
    let mark = fastrand::u32(..);
    let mut frames = Vec::new();
    for flow in 0..FLOWS {
        frames.push(path.frame(load.size, flow, mark)?);
    }

    let ether_type = if path.destination.is_ipv4() { EtherType::IPV4 } else { EtherType::IPV6 };
    let sending = Tap::here(&path.send, Tap::NOTHING)?;
    let receiving = Tap::here(&path.receive, ether_type.0)?;
    let start = Instant::now();

    thread::scope(|scope| {
        let receiver = scope.spawn(|| receive(&receiving, mark, load.count, start));
        let sent = send(&sending, &mut frames, load, start)?;
        let rate = sent as f64 / start.elapsed().max(load.time).as_secs_f64();
        let nanos = receiver.join().ok().context("the receiver failed")??;
        Ok(Trial { rate, sent, received: nanos.len(), nanos })
    })
}

/// Sends `frames` in turn, and gives up once it is a tenth over time. Returns how many it has sent.
fn send(tap: &Tap, frames: &mut [Vec<u8>], load: &Load, start: Instant) -> Result<u64> {
    let time_offset = load.size - CHECK_SEQUENCE - TIME_SIZE;
    let mut sent = 0;
    while sent < load.count && start.elapsed() < load.time + load.time / 10 {
        let due = Duration::from_secs_f64(sent as f64 / load.rate as f64);
        thread::sleep(due.saturating_sub(start.elapsed()));

        let frame = &mut frames[sent as usize % usize::from(FLOWS)];
        frame[time_offset..].copy_from_slice(&nanos_since(start).to_be_bytes());
        tap.send(frame)?;
        sent += 1;
    }
    Ok(sent)
}

/// The latencies of up to `count` frames with this mark.
fn receive(tap: &Tap, mark: u32, count: u64, start: Instant) -> Result<Histogram<u64>> {
    let mut nanos = Histogram::new(DIGITS)?;
    while nanos.len() < count
        && let Some(frame) = tap.receive(DRAIN_TIME, |frame| has_mark(frame, mark))?
    {
        let received_at = nanos_since(start);
        let sent_at = frame.last_chunk().map_or(0, |time| u64::from_be_bytes(*time));
        nanos.record(received_at.saturating_sub(sent_at))?;
    }
    Ok(nanos)
}

fn has_mark(frame: &[u8], mark: u32) -> bool {
    let trailer = frame.last_chunk::<TRAILER_SIZE>();
    trailer.is_some_and(|trailer| trailer[..MARK_SIZE] == mark.to_be_bytes())
}

fn nanos_since(start: Instant) -> u64 {
    start.elapsed().as_nanos() as u64
}
