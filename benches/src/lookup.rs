//! The whole program with full tables, by test run, which sends nothing.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use anyhow::{Context, Result, ensure};
use aya::maps::{Array, DevMap, MapData, ProgramArray};
use aya::programs::{ProgramFd, TestRun, TestRunOptions, loaded_programs};
use fastrand::Rng;
use forces_proto::lfb::EtherMACOut;
use forces_testbed::tables::Family;
use forces_testbed::{Rig, Testbed, packet};
use ipnet::IpNet;

use crate::contender::{load, map, xdp};
use crate::report::{Report, median};
use crate::{internet, napi};

/// As many as the program `draw` goes through.
const DRAWS: u32 = 1 << 20;
const XDP_REDIRECT: u32 = 4;

fn within(prefix: IpNet, rng: &mut Rng) -> IpAddr {
    match prefix {
        IpNet::V4(net) => {
            Ipv4Addr::from_bits(net.addr().to_bits() | (rng.u32(..) & net.hostmask().to_bits()))
                .into()
        }
        IpNet::V6(net) => {
            Ipv6Addr::from_bits(net.addr().to_bits() | (rng.u128(..) & net.hostmask().to_bits()))
                .into()
        }
    }
}

/// Of the unicast addresses that a router forwards.
fn anywhere(family: Family, rng: &mut Rng) -> IpAddr {
    match (family, rng.u32(1 << 24..224 << 24)) {
        (Family::V6, _) => Ipv6Addr::from_bits(rng.u128(1 << 125..1 << 126)).into(),
        (_, bits) if bits >> 24 == 127 || [0xa9fe, 0xc612].contains(&(bits >> 16)) => {
            anywhere(family, rng)
        }
        (_, bits) => Ipv4Addr::from_bits(bits).into(),
    }
}

pub fn run(repeats: u32, report: &mut Report) -> Result<()> {
    let [(origin, mut v4), (_, mut v6)] =
        [internet::table(Family::V4)?, internet::table(Family::V6)?];
    let sizes = [v4.len(), v6.len()];
    // So that a random address is forwarded too.
    v4.push("0.0.0.0/0".parse()?);
    v6.push("::/0".parse()?);
    let (rig, linux) = (Rig::routing(Testbed::silent(&[0, 0])?)?, Testbed::silent(&[0, 0])?);
    rig.fe.commit(&mut internet::batch(&[&v4, &v6])?)?;
    internet::give_to_linux(&linux, &[&v4, &v6])?;
    // A test run needs a device that has a program.
    let _attached = crate::contender::attach(&linux.router, "bare_redirect", "p1", "p2")?;
    let mut ebpf = load(&["draw", "fib_forward_frags", "nothing"], DRAWS)?;
    let (mut egress, device): (DevMap<MapData>, _) =
        (map(&mut ebpf, "EGRESS")?, linux.router.ifindex("p2")?);
    linux.router.with(|| Ok(egress.set(device, device, None, 0)?))?;
    let (mut draws, mut forwarder): (Array<MapData, [u8; 56]>, ProgramArray<MapData>) =
        (map(&mut ebpf, "DRAWS")?, map(&mut ebpf, "FORWARDER")?);
    let id = rig.testbed.router.xdp_program("p1")?.context("the FE has no program")?;
    let ours = loaded_programs()
        .flatten()
        .find(|info| info.id() == id)
        .context("the FE's program is gone")?
        .fd()?;
    let mut own = |name| anyhow::Ok(xdp(&mut ebpf, name)?.fd()?.try_clone()?);
    let contenders: [(ProgramFd, _); 3] =
        [(ours, &rig.testbed), (own("fib_forward_frags")?, &linux), (own("nothing")?, &linux)];
    napi::pin(0, napi::cores()?[1])?;

    report.table(
        format!("Test runs, with {} IPv4 and {} IPv6 {origin} prefixes", sizes[0], sizes[1]),
        "forces ns,fib_lookup ns,of which empty,fib / forces",
    );
    let mut rng = Rng::with_seed(1);
    for (family, name, table) in
        [(Family::V4, "IPv4", &v4[..sizes[0]]), (Family::V6, "IPv6", &v6[..sizes[1]])]
    {
        for uniform in [false, true] {
            let mut frame = Vec::new();
            for index in 0..DRAWS {
                let address = if uniform {
                    anywhere(family, &mut rng)
                } else {
                    within(table[rng.usize(..table.len())], &mut rng)
                };
                frame = packet::udp(1, address, &[0; 22][..if address.is_ipv4() { 22 } else { 2 }]);
                draws.set(index, frame.first_chunk().context("a short frame")?, 0)?;
            }
            let (before, mut rounds) =
                (rig.fe.get(EtherMACOut::MACOutStats.of(2))?.transmitted, Vec::new());
            for _ in 0..repeats * 2 {
                let mut measure = |index: usize| {
                    let (program, testbed) = &contenders[index];
                    forwarder.set(0, program, 0)?;
                    testbed.router.enter()?;
                    let context = [0, frame.len() as u32, 0, testbed.router.ifindex("p1")?, 0, 0];
                    let options = TestRunOptions {
                        data_in: Some(&frame),
                        ctx_in: Some(bytemuck::bytes_of(&context)),
                        repeat: DRAWS,
                        ..TestRunOptions::new()
                    };

                    let result = xdp(&mut ebpf, "draw")?.test_run(options)?;
                    ensure!(
                        index == 2 || result.return_value == XDP_REDIRECT,
                        "contender {index} has not forwarded"
                    );
                    Ok(result.duration.as_nanos() as f64)
                };
                rounds.push([measure(0)?, measure(1)?, measure(2)?]);
            }
            let forwarded = rig.fe.get(EtherMACOut::MACOutStats.of(2))?.transmitted - before;
            ensure!(
                forwarded * 1000 > u64::from(DRAWS * repeats * 2) * 999,
                "the FE forwarded only {forwarded}"
            );
            let [ours, theirs, empty] =
                [0, 1, 2].map(|index| median(rounds.iter().map(|round| round[index])));
            let name = format!(
                "{name}, {}",
                if uniform { "uniformly random" } else { "from the prefixes" }
            );
            report.row(
                name,
                &[ours, theirs, empty, median(rounds.iter().map(|round| round[1] / round[0]))],
            );
        }
    }
    // This frees the table now, and not in the background of the next measurement.
    linux.router.ip("link delete p2").map(drop)
}
