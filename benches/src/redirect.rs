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

use crate::contender::{load, map, xdp};
use crate::napi::{self, Napi};
use crate::report::{Report, median};
use crate::xsk::Xsk;

const CIRCULATING: usize = 128;
const WARM_UP: Duration = Duration::from_millis(200);
/// The budget allows this many frames a second, so the flood ends even if we do not end it.
const MOST_PER_SECOND: f64 = 20e6;

/// Floods port 1 with frames for the router. `receive` waits a moment, and says how many have come.
/// Returns the millions a second that are offered, and received.
fn flood(
    testbed: &Testbed,
    core: usize,
    time: Duration,
    mut receive: impl FnMut() -> Result<usize>,
) -> Result<[f64; 2]> {
    let (host, mut ebpf) = (testbed.host(1), load(&["multiply"], 1)?);
    host.ip("link add there up type veth peer name back")?;
    host.ip("link set back up")?;
    let (mut outlets, mut budget): (DevMap<MapData>, Array<MapData, u64>) =
        (map(&mut ebpf, "OUTLETS")?, map(&mut ebpf, "BUDGET")?);
    host.with(|| {
        xdp(&mut ebpf, "multiply")?.attach("back", XdpMode::Driver)?;
        // The last outlet gets the frame itself, and the first a copy.
        (0..)
            .zip(["h1", "there"])
            .try_for_each(|(slot, name)| Ok(outlets.set(slot, host.ifindex(name)?, None, 0)?))
    })?;
    Napi::pin(host, "back", core)?;
    Napi::pin(&testbed.router, "p1", core)?;
    budget.set(0, ((time + WARM_UP).as_secs_f64() * MOST_PER_SECOND) as u64, 0)?;
    let (tap, frame) =
        (Tap::on(host, "there", 0)?, packet::udp(1, End::router(1).v4().into(), &[0; 22]));
    (0..CIRCULATING).try_for_each(|_| tap.send(&frame))?;
    let mut rates = |time| {
        let (start, before, mut count) = (Instant::now(), budget.get(&0, 0)?, 0);
        while start.elapsed() < time {
            count += receive()?;
        }
        anyhow::Ok(
            [before - budget.get(&0, 0)?, count as u64]
                .map(|frames| frames as f64 / start.elapsed().as_secs_f64() / 1e6),
        )
    };
    rates(WARM_UP).and_then(|_| rates(time))
}

fn bare(core: usize, time: Duration) -> Result<[f64; 2]> {
    let (testbed, mut ebpf) = (Testbed::silent(&[0])?, load(&["to_socket"], 1)?);
    testbed.router.enter()?;
    xdp(&mut ebpf, "to_socket")?.attach("p1", XdpMode::Driver)?;
    let mut socket = Xsk::bind("p1", 0, 2048, false, false).map_err(|error| anyhow!("{error}"))?;
    let mut sockets: XskMap<MapData> = map(&mut ebpf, "SOCKET")?;
    sockets.set(0, socket.as_fd().as_raw_fd(), 0)?;
    flood(&testbed, core, time, || {
        match socket.receive(|frame| _ = std::hint::black_box(frame.first())) {
            0 => Ok(poll(&mut [PollFd::new(socket.as_fd(), PollFlags::POLLIN)], 10_u8).map(|_| 0)?),
            count => Ok(count),
        }
    })
}

fn forces(core: usize, time: Duration) -> Result<[f64; 2]> {
    let rig = Rig::routing(Testbed::silent(&[0])?)?;
    let unlimited = RedirectLimit { rate: u32::MAX, burst: u32::MAX };
    rig.fe.apply(Batch::new().set_row(
        ExtRedirectControl::LimitTable,
        RedirectClass::Local as u32,
        &unlimited,
    ))?;
    flood(&rig.testbed, core, time, || {
        (0..64).map(|_| Ok(rig.fe.receive_packet(Duration::from_millis(10))?.iter().count())).sum()
    })
}

pub fn run(repeats: u32, time: Duration, report: &mut Report) -> Result<()> {
    let [first, second] = napi::cores()?;
    napi::pin(0, first)?;
    let rounds = (0..repeats * 2)
        .map(|_| Ok([forces(second, time / 2)?, bare(second, time / 2)?]))
        .collect::<Result<Vec<_>>>()?;
    report.table(
        "The slow path: 64-byte frames, with no limit",
        "Mpps received,Mpps offered,this / bare",
    );
    for (index, name) in ["to a CE, over TCP", "bare AF_XDP socket"].into_iter().enumerate() {
        let [offered, received] =
            [0, 1].map(|which| median(rounds.iter().map(|round| round[index][which])));
        report.row(
            name,
            &[received, offered, median(rounds.iter().map(|round| round[index][1] / round[1][1]))],
        );
    }
    Ok(())
}
