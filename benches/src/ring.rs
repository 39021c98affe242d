//! Forwarding rate: frames circulate between a forwarder on one core and a reflector on another.

use std::net::IpAddr;
use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use aya::maps::{Array, MapData};
use forces_testbed::{End, Tap, packet};

use crate::contender::{Contender, Running, attach};
use crate::napi::{self, Napi};
use crate::spread;

/// Frames in flight; fewer than a veth queue holds.
const FRAMES: usize = 200;
const FRAME_SIZE: usize = 64;
const WARM_UP: Duration = Duration::from_millis(100);
/// The reflector's budget allows this many frames a second, so the ring ends even if we do not end it.
const MOST_PER_SECOND: f64 = 50e6;

struct Ring {
    contender: Contender,
    settings: Array<MapData, [u64; 15]>,
    counts: Array<MapData, [u64; 2]>,
    forwarder: Napi,
    tap: Tap,
    _reflector: aya::Ebpf,
    _running: Running,
}

#[derive(Clone, Copy)]
struct Sample {
    mpps: f64,
    /// The forwarding thread's CPU time for a packet.
    nanos: f64,
}

impl Ring {
    fn new(contender: Contender) -> Result<Self> {
        let running = contender.start()?;
        let (testbed, [first, second]) = (running.testbed(), napi::cores()?);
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

    fn measure(&mut self, destination: IpAddr, time: Duration) -> Result<Sample> {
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

pub fn run(repeats: u32, time: Duration) -> Result<()> {
    let mut rings = Contender::ALL.into_iter().map(Ring::new).collect::<Result<Vec<_>>>()?;
    for (family, destination) in ["IPv4", "IPv6"].into_iter().zip(End::host(2).addresses()) {
        let round = |_| rings.iter_mut().map(|ring| ring.measure(destination, time)).collect();
        let rounds: Vec<Vec<Sample>> = (0..repeats).map(round).collect::<Result<_>>()?;
        let ours = Contender::Forces as usize;
        println!("\nRing, {family}, {FRAME_SIZE}-byte frames, one core");
        println!(
            "{:<18}{:>6}{:>14}{:>12}{:>16}",
            "", "Mpps", "range", "CPU ns/pkt", "forces / this"
        );
        for (index, contender) in Contender::ALL.into_iter().enumerate() {
            let [least, mpps, most] = spread(rounds.iter().map(|round| round[index].mpps));
            let [_, nanos, _] = spread(rounds.iter().map(|round| round[index].nanos));
            let [_, ratio, _] =
                spread(rounds.iter().map(|round| round[ours].mpps / round[index].mpps));
            println!(
                "{:<18}{mpps:>6.2}{:>14}{nanos:>12.0}{ratio:>16.2}",
                contender.name(),
                format!("{least:.2}-{most:.2}")
            );
        }
    }
    Ok(())
}
