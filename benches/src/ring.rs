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
const WARM_UP: Duration = Duration::from_millis(100);
/// The reflector's budget allows this many frames a second, so the ring ends even if we do not end it.
const MOST_PER_SECOND: f64 = 50e6;

pub struct Ring {
    contender: Contender,
    settings: Array<MapData, [u64; 15]>,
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
    fn new(contender: Contender) -> Result<Self> {
        Self::around(contender, contender.start()?, napi::cores()?)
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
        let headers = packet::udp(1, destination, &[]).len();
        let frame = packet::udp(1, destination, &vec![0; FRAME_SIZE - headers]);
        let returned = if self.contender == Contender::BareRedirect {
            frame.clone()
        } else {
            packet::forwarded(&frame, 2)
        };
        let mut settings = [0; 15];
        let words = frame[..56].as_chunks().0.iter().chain(returned[..56].as_chunks().0);
        settings[1..]
            .iter_mut()
            .zip(words)
            .for_each(|(setting, word)| *setting = u64::from_ne_bytes(*word));
        settings[0] =
            self.counts.get(&0, 0)?[0] + ((time + WARM_UP).as_secs_f64() * MOST_PER_SECOND) as u64;
        self.settings.set(0, settings, 0)?;

        (0..FRAMES).try_for_each(|_| self.tap.send(&frame))?;
        sleep(WARM_UP);
        let read = |ring: &Self| {
            anyhow::Ok((ring.counts.get(&0, 0)?, ring.forwarder.cpu_time()?, Instant::now()))
        };
        let (before, cpu_before, start) = read(self)?;
        sleep(time);
        let (after, cpu_after, end) = read(self)?;
        self.settings.set(0, [0; 15], 0)?;
        sleep(Duration::from_millis(20));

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
    families: usize,
    (repeats, time): (u32, Duration),
    report: &mut Report,
) -> Result<f64> {
    // One at a time: an FE's tracepoints would tax every other XDP program's redirects.
    let measure = |contender: &Contender| {
        let mut ring = Ring::new(*contender)?;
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

/// The cost of features that are configured and unused. It is small beside a machine's drift, so two
/// FEs take many short turns.
pub fn idle_features(repeats: u32, time: Duration, report: &mut Report) -> Result<()> {
    let (mut plain, mut idle) =
        (Ring::new(Contender::Forces(0))?, Ring::new(Contender::ForcesIdle)?);
    report.table(
        "Idle: the ring with 100 VLANs, meters and groups that the traffic does not use",
        "best without,best with,with / without",
    );
    for (name, to) in ["IPv4", "IPv6"].into_iter().zip(End::host(2).addresses()) {
        let pair = |_| Ok([plain.measure(to, time / 20)?.mpps, idle.measure(to, time / 20)?.mpps]);
        let pairs = (0..repeats * 8).map(pair).collect::<Result<Vec<_>>>()?;
        let [[.., without], [.., with]] =
            [0, 1].map(|which| spread(pairs.iter().map(|pair| pair[which])));
        let [_, ratio, _] = spread(pairs.iter().map(|[without, with]| with / without));
        report.row(name, &[without, with, ratio]);
    }
    Ok(())
}
