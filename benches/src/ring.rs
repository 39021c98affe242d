//! Forwarding rate: frames circulate between a forwarder on one core and a reflector on another.

use std::net::IpAddr;
use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use aya::maps::{Array, MapData};
use forces_testbed::{End, Tap, packet};

use crate::contender::{Contender, Running, attach};
use crate::napi::{self, Napi};
use crate::report::{Report, median, median_and_range, spread};

/// Frames in flight; fewer than a veth queue holds.
const FRAMES: usize = 200;
const FRAME_SIZE: usize = 64;
const UDP_HEADER: usize = 8;
/// The longest wait before a turn is measured. It is no longer than the turn.
const WARM_UP: Duration = Duration::from_millis(100);
/// How often two FEs take turns before both are made anew, at other addresses in memory.
const TURNS_PER_PAIR: u32 = 10;
/// The reflector's budget allows this many frames a second, so the ring ends even if we do not end it.
const MOST_PER_SECOND: f64 = 50e6;

#[derive(Clone, Copy, PartialEq)]
pub enum Flows {
    One,
    /// An IPv4 frame has a new source port on each lap.
    Many,
}

pub struct Ring {
    flows: Flows,
    contender: Contender,
    settings: Array<MapData, [u64; 17]>,
    counts: Array<MapData, [u64; 2]>,
    forwarder: Napi,
    tap: Tap,
    _reflector: aya::Ebpf,
    _running: Running,
}

#[derive(Clone, Copy)]
pub struct Sample {
    pub mpps: f64,
    /// The forwarding thread's CPU time for a packet.
    nanos: f64,
}

impl Ring {
    fn new(contender: Contender, flows: Flows) -> Result<Self> {
        Ok(Self { flows, ..Self::around(contender, contender.start()?, napi::cores()?)? })
    }

    /// The reflector gets the first core, and the forwarder the second.
    pub fn around(
        contender: Contender,
        running: Running,
        [first, second]: [usize; 2],
    ) -> Result<Self> {
        let testbed = running.testbed();
        let mut reflector = attach(testbed.host(2), "reflect", "h2", "h1")?;
        Napi::pin(testbed.host(2), "h2", first)?;
        Ok(Self {
            flows: Flows::One,
            contender,
            settings: reflector.take_map("SETTINGS").context("no SETTINGS map")?.try_into()?,
            counts: reflector.take_map("COUNTS").context("no COUNTS map")?.try_into()?,
            forwarder: Napi::pin(&testbed.router, "p1", second)?,
            tap: Tap::open(testbed, 1, 0)?,
            _reflector: reflector,
            _running: running,
        })
    }

    pub fn measure(&mut self, destination: IpAddr, time: Duration) -> Result<Sample> {
        let [ingress, egress] = self.contender.tagging().links();
        let headers = packet::tagged(&packet::udp(1, destination, &[]), ingress.tags()).len();
        let untagged = packet::udp(1, destination, &vec![0; FRAME_SIZE.saturating_sub(headers)]);
        let frame = packet::tagged(&untagged, ingress.tags());
        let returned = if self.contender == Contender::BareRedirect {
            frame.clone()
        } else {
            packet::tagged(&packet::forwarded(&untagged, 2), egress.tags())
        };
        let mut varying = [0; 56];
        if self.flows == Flows::Many && destination.is_ipv4() {
            varying[headers - UDP_HEADER..][..2].fill(0xff);
        }
        let mut settings = [0; 17];
        let words = [&frame[..56], &returned[..56], &varying[32..48]].concat();
        for (setting, word) in settings[1..].iter_mut().zip(words.as_chunks().0) {
            *setting = u64::from_ne_bytes(*word);
        }
        settings[0] =
            self.counts.get(&0, 0)?[0] + ((time + WARM_UP).as_secs_f64() * MOST_PER_SECOND) as u64;
        self.settings.set(0, settings, 0)?;

        (0..FRAMES).try_for_each(|_| self.tap.send(&frame))?;
        sleep(WARM_UP.min(time));
        let read = |ring: &Self| {
            anyhow::Ok((ring.counts.get(&0, 0)?, ring.forwarder.cpu_time()?, Instant::now()))
        };
        let (before, cpu_before, start) = read(self)?;
        sleep(time);
        let (after, cpu_after, end) = read(self)?;
        self.settings.set(0, [0; 17], 0)?;
        sleep(Duration::from_millis(5));

        let (name, frames) = (self.contender.name(), (after[0] - before[0]) as f64);
        ensure!(frames > 0.0, "no frame came round through {name}");
        ensure!(after[1] == before[1], "{name} forwarded {} frames wrongly", after[1] - before[1]);
        Ok(Sample {
            mpps: frames / (end - start).as_secs_f64() / 1e6,
            nanos: (cpu_after - cpu_before).as_nanos() as f64 / frames,
        })
    }
}

/// Compares contenders with the first of them, in the first `families` families. Returns the first's
/// CPU time for an IPv4 packet, in nanoseconds.
pub fn compare(
    title: &str,
    contenders: &[Contender],
    (families, flows): (usize, Flows),
    (repeats, time): (u32, Duration),
    report: &mut Report,
) -> Result<f64> {
    // One at a time: an FE's tracepoints would tax every other XDP program's redirects.
    let measure = |contender: &Contender| {
        let mut ring = Ring::new(*contender, flows)?;
        End::host(2).addresses()[..families].iter().map(|to| ring.measure(*to, time)).collect()
    };
    let round = |_| contenders.iter().map(measure).collect();
    let rounds: Vec<Vec<Vec<Sample>>> = (0..repeats).map(round).collect::<Result<_>>()?;
    for (family, name) in ["IPv4", "IPv6"].into_iter().enumerate().take(families) {
        report.table(
            format!("{title}: {name}, {FRAME_SIZE}-byte frames, one core"),
            "Mpps,least,most,CPU ns/packet,first / this,95% from,95% to",
        );
        for (index, contender) in contenders.iter().enumerate() {
            let pairs = || rounds.iter().map(|round| (round[0][family], round[index][family]));
            let [least, mpps, most] = spread(pairs().map(|(_, this)| this.mpps));
            let (nanos, [ratio, low, high]) = (
                median(pairs().map(|(_, this)| this.nanos)),
                median_and_range(pairs().map(|(first, this)| first.mpps / this.mpps)),
            );
            report.row(contender.name(), &[mpps, least, most, nanos, ratio, low, high]);
        }
    }
    Ok(median(rounds.iter().map(|round| round[0][0].nanos)))
}

/// Supposes that a NIC's driver costs what veth does, and that cores add up.
pub fn estimate_cores(nanos: f64, report: &mut Report) {
    report.table(
        "An estimate, not a measurement: cores to forward one direction at line rate",
        "64 bytes,512 bytes,1518 bytes",
    );
    for gigabits in [10.0, 25.0, 100.0] {
        // The preamble and the gap take 20 bytes.
        report.row(
            format!("{gigabits} Gbit/s"),
            &[64.0, 512.0, 1518.0].map(|size| gigabits * nanos / ((size + 20.0) * 8.0)),
        );
    }
}

/// Compares FEs with `base`, in the first `families` families. They differ by less than a shared
/// machine drifts, so two exist at once and take many short turns. Both pay for both's tracepoints.
pub fn compare_in_pairs(
    title: &str,
    (base, others): (Contender, &[Contender]),
    families: usize,
    (repeats, time): (u32, Duration),
    report: &mut Report,
) -> Result<()> {
    report.table(
        format!("{title}: beside \"{}\", {FRAME_SIZE}-byte frames, one core", base.name()),
        "Mpps,that one's,this / that,95% from,95% to",
    );
    for other in others {
        let mut turns = [Vec::new(), Vec::new()];
        for _ in 0..repeats * 4 {
            let mut rings = [Ring::new(base, Flows::Many)?, Ring::new(*other, Flows::Many)?];
            for (turns, to) in turns.iter_mut().zip(End::host(2).addresses()).take(families) {
                for turn in 0..TURNS_PER_PAIR {
                    let mut rates = [0.0; 2];
                    for which in if turn % 2 == 0 { [0, 1] } else { [1, 0] } {
                        rates[which] = rings[which].measure(to, time / 40)?.mpps;
                    }
                    turns.push(rates);
                }
            }
        }
        for (turns, family) in turns.iter().zip(["IPv4", "IPv6"]).take(families) {
            let [that, this] = [0, 1].map(|which| median(turns.iter().map(|rates| rates[which])));
            let [ratio, low, high] = median_and_range(turns.iter().map(|[that, this]| this / that));
            report.row(format!("{}, {family}", other.name()), &[this, that, ratio, low, high]);
        }
    }
    Ok(())
}
