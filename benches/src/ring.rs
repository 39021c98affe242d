//! Forwarding rate: frames circulate between a forwarder on one core and a reflector on another.

use std::net::IpAddr;
use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use aya::maps::{Array, MapData};
use bytemuck::{Pod, Zeroable};
use forces_testbed::{Tap, packet};

use crate::contender::{Contender, Running};
use crate::napi::{self, Cores, Napi};
use crate::programs::{attach, take_map};

pub const FRAME_SIZE: usize = 64;
/// Frames in flight; fewer than a veth queue holds.
const FRAMES: usize = 200;
const UDP_HEADER: usize = 8;
/// The longest wait before a turn is measured. It is no longer than the turn.
const WARM_UP: Duration = Duration::from_millis(100);
/// The wait after a turn, in which the reflector drops the frames that are in flight.
const DRAIN_TIME: Duration = Duration::from_millis(5);
/// The reflector's budget allows this many frames a second, so the ring ends even if we do not end it.
const MOST_PER_SECOND: f64 = 50e6;
/// How many bytes of a frame the reflector checks and restores.
const HEADER_SIZE: usize = 56;
/// The bytes of a frame in which the reflector can vary a source port.
const VARIABLE_BYTES: std::ops::Range<usize> = 32..48;

#[derive(Clone, Copy, PartialEq)]
pub enum Flows {
    One,
    /// An IPv4 frame has a new source port on each lap.
    Many,
}

/// The value in the reflector's map `SETTINGS`.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Settings {
    /// The reflector drops every frame once it has reflected this many in all.
    budget: u64,
    /// The start of a frame as the reflector sends it.
    sent: [u8; HEADER_SIZE],
    /// The start of a frame as it should come back.
    expected: [u8; HEADER_SIZE],
    /// Which bits of [`VARIABLE_BYTES`] change on each lap.
    varying: [u8; VARIABLE_BYTES.end - VARIABLE_BYTES.start],
}

/// The ring's counters at one moment.
struct Reading {
    reflected: u64,
    /// The reflected frames that had come back wrong.
    wrong: u64,
    cpu_time: Duration,
    at: Instant,
}

/// A forwarder from port 1 to port 2, and a reflector that sends its frames back to port 1.
pub struct Ring {
    flows: Flows,
    contender: Contender,
    settings: Array<MapData, [u8; size_of::<Settings>()]>,
    counts: Array<MapData, [u64; 2]>,
    forwarder: Napi,
    tap: Tap,
    _reflector: aya::Ebpf,
    _running: Running,
}

/// What one turn has measured.
#[derive(Clone, Copy)]
pub struct Sample {
    pub mpps: f64,
    /// The forwarding thread's CPU time for a packet.
    pub nanos: f64,
}

impl Ring {
    /// Starts a contender, and builds a ring around it.
    pub fn new(contender: Contender, flows: Flows) -> Result<Self> {
        Ok(Self { flows, ..Self::around(contender, contender.start()?, napi::cores()?)? })
    }

    /// A ring with one flow. The reflector gets the first core, and the forwarder the second.
    pub fn around(contender: Contender, running: Running, cores: Cores) -> Result<Self> {
        let testbed = running.testbed();
        let mut reflector = attach(testbed.host(2), "reflect", "h2", "h1")?;
        Napi::pin(testbed.host(2), "h2", cores.first)?;
        Ok(Self {
            flows: Flows::One,
            contender,
            settings: take_map(&mut reflector, "SETTINGS")?,
            counts: take_map(&mut reflector, "COUNTS")?,
            forwarder: Napi::pin(&testbed.router, "p1", cores.second)?,
            tap: Tap::open(testbed, 1, Tap::NOTHING)?,
            _reflector: reflector,
            _running: running,
        })
    }

    /// One turn: circulates frames to `destination` for `time`. Fails if any is forwarded wrongly.
    pub fn measure(&mut self, destination: IpAddr, time: Duration) -> Result<Sample> {
        let (frame, mut settings) = self.traffic(destination);
        let [reflected, _wrong] = self.counts.get(&0, 0)?;
        settings.budget = reflected + ((time + WARM_UP).as_secs_f64() * MOST_PER_SECOND) as u64;
        self.configure(settings)?;

        for _ in 0..FRAMES {
            self.tap.send(&frame)?;
        }
        sleep(WARM_UP.min(time));
        let before = self.read()?;
        sleep(time);
        let after = self.read()?;

        self.configure(Settings::zeroed())?;
        sleep(DRAIN_TIME);

        let name = self.contender.name();
        let frames = (after.reflected - before.reflected) as f64;
        let wrong = after.wrong - before.wrong;
        ensure!(frames > 0.0, "no frame came round through {name}");
        ensure!(wrong == 0, "{name} forwarded {wrong} frames wrongly");
        Ok(Sample {
            mpps: frames / (after.at - before.at).as_secs_f64() / 1e6,
            nanos: (after.cpu_time - before.cpu_time).as_nanos() as f64 / frames,
        })
    }

    /// The frame that circulates, and the reflector's settings for that frame, without a budget.
    fn traffic(&self, destination: IpAddr) -> (Vec<u8>, Settings) {
        let [ingress, egress] = self.contender.tagging().links();
        let headers = packet::tagged(&packet::udp(1, destination, &[]), ingress.tags()).len();
        let untagged = packet::udp(1, destination, &vec![0; FRAME_SIZE.saturating_sub(headers)]);
        let frame = packet::tagged(&untagged, ingress.tags());
        let returned = if self.contender == Contender::BareRedirect {
            frame.clone()
        } else {
            packet::tagged(&packet::forwarded(&untagged, 2), egress.tags())
        };

        let mut varying = [0; HEADER_SIZE];
        if self.flows == Flows::Many && destination.is_ipv4() {
            let source_port = headers - UDP_HEADER;
            varying[source_port..][..size_of::<u16>()].fill(0xff);
        }

        let mut settings = Settings::zeroed();
        settings.sent.copy_from_slice(&frame[..HEADER_SIZE]);
        settings.expected.copy_from_slice(&returned[..HEADER_SIZE]);
        settings.varying.copy_from_slice(&varying[VARIABLE_BYTES]);
        (frame, settings)
    }

    fn configure(&mut self, settings: Settings) -> Result<()> {
        let bytes: [u8; size_of::<Settings>()] = bytemuck::cast(settings);
        Ok(self.settings.set(0, bytes, 0)?)
    }

    fn read(&self) -> Result<Reading> {
        let [reflected, wrong] = self.counts.get(&0, 0)?;
        let cpu_time = self.forwarder.cpu_time()?;
        Ok(Reading { reflected, wrong, cpu_time, at: Instant::now() })
    }
}
