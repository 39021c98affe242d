//! The slow path's rate, beside that of an AF_XDP socket whose frames go nowhere.
//!
//! One core makes the frames and runs the XDP program. Everything in user space has the other.

use std::os::fd::{AsFd, AsRawFd};
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow};
use aya::maps::{Array, DevMap, MapData, XskMap};
use aya::programs::XdpMode;
use forces_ce::Batch;
use forces_proto::lfb::{ExtRedirectControl, RedirectClass, RedirectLimit};
use forces_testbed::{End, Rig, Tap, Testbed, packet};
use nix::poll::{PollFd, PollFlags, poll};

use crate::napi::{self, Napi};
use crate::programs::{load, take_map, xdp};
use crate::report::Report;
use crate::statistics::median;
use crate::xsk::Xsk;

/// The frames that circulate on the host, each of which yields a copy for the router on every lap.
const CIRCULATING: usize = 128;
const WARM_UP: Duration = Duration::from_millis(200);
/// The budget allows this many frames a second, so the flood ends even if we do not end it.
const MOST_PER_SECOND: f64 = 20e6;
/// How long a receiver waits for a frame.
const WAIT_MILLIS: u8 = 10;
/// How many packets the CE asks for between two looks at the clock.
const BATCH: usize = 64;

/// How many more frames the program `multiply` may send.
type Budget = Array<MapData, u64>;

/// In millions of frames a second.
struct Rates {
    offered: f64,
    received: f64,
}

pub fn run(repeats: u32, time: Duration, report: &mut Report) -> Result<()> {
    let cores = napi::cores()?;
    napi::pin_this_thread(cores.first)?;

    let mut to_ce = Vec::new();
    let mut to_socket = Vec::new();
    for _ in 0..repeats * 2 {
        to_ce.push(forces(cores.second, time / 2)?);
        to_socket.push(bare(cores.second, time / 2)?);
    }

    report.table(
        "The slow path: 64-byte frames, with no limit",
        "Mpps received,Mpps offered,this / bare",
    );
    for (name, samples) in [("to a CE, over TCP", &to_ce), ("bare AF_XDP socket", &to_socket)] {
        let received = median(samples.iter().map(|rates| rates.received));
        let offered = median(samples.iter().map(|rates| rates.offered));
        let pairs = samples.iter().zip(&to_socket);
        let ratio = median(pairs.map(|(this, bare)| this.received / bare.received));
        report.row(name, &[received, offered, ratio]);
    }
    Ok(())
}

/// Floods an FE, whose CE receives the frames.
fn forces(core: usize, time: Duration) -> Result<Rates> {
    let rig = Rig::routing(Testbed::silent(&[0])?)?;
    let unlimited = RedirectLimit { rate: u32::MAX, burst: u32::MAX };
    let class = RedirectClass::Local as u32;
    rig.fe.apply(Batch::new().set_row(ExtRedirectControl::LimitTable, class, &unlimited))?;

    flood(&rig.testbed, core, time, || {
        let mut count = 0;
        for _ in 0..BATCH {
            if rig.fe.receive_packet(Duration::from_millis(WAIT_MILLIS.into()))?.is_some() {
                count += 1;
            }
        }
        Ok(count)
    })
}

/// Floods an AF_XDP socket.
fn bare(core: usize, time: Duration) -> Result<Rates> {
    let testbed = Testbed::silent(&[0])?;
    let mut ebpf = load(&["to_socket"], 1)?;
    testbed.router.enter()?;
    xdp(&mut ebpf, "to_socket")?.attach("p1", XdpMode::Driver)?;

    let mut socket = Xsk::bind("p1", 0, 2048, false, false).map_err(|error| anyhow!("{error}"))?;
    let mut sockets: XskMap<MapData> = take_map(&mut ebpf, "SOCKET")?;
    sockets.set(0, socket.as_fd().as_raw_fd(), 0)?;

    flood(&testbed, core, time, || {
        let count = socket.receive(|frame| {
            std::hint::black_box(frame.first());
        });
        if count == 0 {
            poll(&mut [PollFd::new(socket.as_fd(), PollFlags::POLLIN)], WAIT_MILLIS)?;
        }
        Ok(count)
    })
}

/// Floods port 1 with frames for the router. `receive` waits a moment, and says how many have come.
fn flood(
    testbed: &Testbed,
    core: usize,
    time: Duration,
    mut receive: impl FnMut() -> Result<usize>,
) -> Result<Rates> {
    let host = testbed.host(1);
    let mut ebpf = load(&["multiply"], 1)?;
    host.ip("link add there up type veth peer name back")?;
    host.ip("link set back up")?;

    let mut outlets: DevMap<MapData> = take_map(&mut ebpf, "OUTLETS")?;
    let mut budget: Budget = take_map(&mut ebpf, "BUDGET")?;
    host.with(|| {
        xdp(&mut ebpf, "multiply")?.attach("back", XdpMode::Driver)?;
        // The last outlet gets the frame itself, and the first a copy.
        outlets.set(0, host.ifindex("h1")?, None, 0)?;
        outlets.set(1, host.ifindex("there")?, None, 0)?;
        Ok(())
    })?;
    Napi::pin(host, "back", core)?;
    Napi::pin(&testbed.router, "p1", core)?;
    budget.set(0, ((time + WARM_UP).as_secs_f64() * MOST_PER_SECOND) as u64, 0)?;

    let tap = Tap::on(host, "there", Tap::NOTHING)?;
    let frame = packet::udp(1, End::router(1).v4().into(), &[0; 22]);
    for _ in 0..CIRCULATING {
        tap.send(&frame)?;
    }

    receive_for(WARM_UP, &budget, &mut receive)?;
    receive_for(time, &budget, &mut receive)
}

fn receive_for(
    time: Duration,
    budget: &Budget,
    receive: &mut impl FnMut() -> Result<usize>,
) -> Result<Rates> {
    let start = Instant::now();
    let budget_before = budget.get(&0, 0)?;
    let mut received = 0;
    while start.elapsed() < time {
        received += receive()?;
    }

    let offered = budget_before - budget.get(&0, 0)?;
    let seconds = start.elapsed().as_secs_f64();
    Ok(Rates { offered: offered as f64 / seconds / 1e6, received: received as f64 / seconds / 1e6 })
}
