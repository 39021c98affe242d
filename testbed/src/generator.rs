//! Sends frames through a router at a steady rate, and searches for the highest at which none is lost.

use std::fs;
use std::net::IpAddr;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use etherparse::PacketBuilder;
use forces_proto::model::Mac;
use hdrhistogram::Histogram;

use crate::{Tap, packet};

const CHECK_SEQUENCE: usize = 4;
/// How long frames may still arrive after the last is sent (RFC 2544 section 23).
const STRAGGLERS: Duration = Duration::from_secs(2);
/// Source ports, so that a NIC spreads the frames over its queues.
pub const FLOWS: u16 = 256;
const FIRST_PORT: u16 = 49_152;

/// Two interfaces of the calling thread's namespace, with a router between them.
#[derive(Clone, Debug)]
pub struct Path {
    /// The interface that sends.
    pub send: String,
    /// The one that receives.
    pub receive: String,
    /// The router's address on the first link.
    pub router: Mac,
    /// The frames' source.
    pub source: IpAddr,
    /// Their destination.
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
    /// From the sending call to the receiving one.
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
    let (mut low, mut high, mut rate, mut best, mut lost) = (0, most, most, None, false);
    loop {
        match trial(rate)? {
            outcome if outcome.received >= outcome.sent => (low, best) = (rate, Some(outcome)),
            outcome => (high, lost) = (rate.min(outcome.rate.ceil() as u64).max(low), true),
        }
        if high - low <= (most / 100).max(1) {
            return Ok((best, lost));
        }
        rate = u64::midpoint(low, high);
    }
}

impl Path {
    /// With the trial's mark and room for a time at its end.
    pub fn frame(&self, size: usize, flow: u16, mark: u32) -> Result<Vec<u8>> {
        let ethernet = PacketBuilder::ethernet2([2, 0, 0, 0, 0, 0], self.router.0);
        let udp = match (self.source, self.destination) {
            (IpAddr::V4(from), IpAddr::V4(to)) => {
                ethernet.ipv4(from.octets(), to.octets(), packet::TTL)
            }
            (IpAddr::V6(from), IpAddr::V6(to)) => {
                ethernet.ipv6(from.octets(), to.octets(), packet::TTL)
            }
            _ => bail!("the addresses are of different families"),
        };
        let (udp, mut frame) = (udp.udp(FIRST_PORT + flow, packet::PORT), Vec::new());
        let least = udp.size(12) + CHECK_SEQUENCE;
        let padding = size
            .checked_sub(least)
            .with_context(|| format!("a frame of this family needs {least} bytes"))?;
        udp.write(&mut frame, &[&vec![0; padding][..], &mark.to_be_bytes(), &[0; 8]].concat())?;
        Ok(frame)
    }
}

impl Generator {
    /// Sends frames of `size` bytes at `rate` a second, for `time`.
    pub fn trial(self, path: &Path, size: usize, rate: u64, time: Duration) -> Result<Trial> {
        let count = ((rate as f64 * time.as_secs_f64()) as u64).max(1);
        match self {
            Self::Socket => by_socket(path, size, (rate, count), time),
            Self::Pktgen => by_pktgen(path, size, (rate, count)),
        }
    }
}

fn by_socket(path: &Path, size: usize, (rate, count): (u64, u64), time: Duration) -> Result<Trial> {
    let (mark, ether_type) =
        (fastrand::u32(..), if path.destination.is_ipv4() { 0x0800 } else { 0x86dd });
    let mut frames =
        (0..FLOWS).map(|flow| path.frame(size, flow, mark)).collect::<Result<Vec<_>>>()?;
    let (out, back, start) =
        (Tap::here(&path.send, 0)?, Tap::here(&path.receive, ether_type)?, Instant::now());
    std::thread::scope(|scope| {
        let receiver = scope.spawn(|| {
            let mut nanos = Histogram::new(3)?;
            let is_ours = |frame: &[u8]| {
                frame.last_chunk::<12>().is_some_and(|end| end[..4] == mark.to_be_bytes())
            };
            while nanos.len() < count
                && let Some(frame) = back.receive(STRAGGLERS, is_ours)?
            {
                nanos.record((start.elapsed().as_nanos() as u64).saturating_sub(
                    frame.last_chunk().map_or(0, |time| u64::from_be_bytes(*time)),
                ))?;
            }
            anyhow::Ok(nanos)
        });
        let mut sent = 0;
        while sent < count && start.elapsed() < time + time / 10 {
            std::thread::sleep(
                Duration::from_secs_f64(sent as f64 / rate as f64).saturating_sub(start.elapsed()),
            );
            let frame = &mut frames[sent as usize % usize::from(FLOWS)];
            frame[size - CHECK_SEQUENCE - 8..]
                .copy_from_slice(&(start.elapsed().as_nanos() as u64).to_be_bytes());
            out.send(frame)?;
            sent += 1;
        }
        let rate = sent as f64 / start.elapsed().max(time).as_secs_f64();
        let nanos = receiver.join().ok().context("the receiver failed")??;
        Ok(Trial { rate, sent, received: nanos.len(), nanos })
    })
}

fn received(interface: &str) -> Result<u64> {
    let table = fs::read_to_string("/proc/thread-self/net/dev")?;
    let counts =
        table.lines().find_map(|line| line.trim_start().strip_prefix(interface)?.strip_prefix(':'));
    Ok(counts
        .and_then(|counts| counts.split_whitespace().nth(1))
        .with_context(|| format!("there is no interface {interface:?}"))?
        .parse()?)
}

fn by_pktgen(path: &Path, size: usize, (rate, count): (u64, u64)) -> Result<Trial> {
    let file = |name: &str| format!("/proc/thread-self/net/pktgen/{name}");
    let tell = |name: &str, command: &str| {
        fs::write(file(name), format!("{command}\n"))
            .with_context(|| format!("pktgen refuses `{command}`; is its module loaded?"))
    };
    ensure!(
        path.source.is_ipv4() == path.destination.is_ipv4(),
        "the addresses are of different families"
    );
    // This also proves that the names are those of interfaces.
    let (device, before) = (received(&path.send).map(|_| &path.send)?, received(&path.receive)?);
    tell("kpktgend_0", &format!("add_device {device}"))?;
    let family = if path.source.is_ipv4() { ["src_min", "dst"] } else { ["src6", "dst6"] };
    let settings = format!(
        "count {count},pkt_size {},ratep {rate},dst_mac {},{} {},{} {},udp_src_min {FIRST_PORT},udp_src_max {}",
        size - CHECK_SEQUENCE,
        path.router,
        family[0],
        path.source,
        family[1],
        path.destination,
        FIRST_PORT + FLOWS - 1
    );
    let run = settings.split(',').try_for_each(|setting| tell(device, setting)).and_then(|()| {
        let start = Instant::now();
        tell("pgctrl", "start")?;
        Ok((start.elapsed(), fs::read_to_string(file(device))?))
    });
    let removed = tell("kpktgend_0", "rem_device_all");
    let (elapsed, state) = run.and_then(|run| removed.map(|()| run))?;
    let number = |before: &str| {
        state.split_once(before)?.1.split(|c: char| !c.is_ascii_digit()).next()?.parse::<u64>().ok()
    };
    let (sent, micros) = (
        number("pkts-sofar: ").context("pktgen has no count")?,
        number("Result: OK: ").unwrap_or(elapsed.as_micros() as u64),
    );
    std::thread::sleep(STRAGGLERS);
    Ok(Trial {
        rate: (sent as f64 * 1e6 / micros as f64).min(rate as f64),
        sent,
        received: received(&path.receive)? - before,
        nanos: Histogram::new(3)?,
    })
}
