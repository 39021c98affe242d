//! The whole program with full tables, by test run, which sends nothing.
//!
//! A test run repeats one frame. The program `draw` gives that frame the next of many headers, and
//! then tail-calls the forwarder that is measured.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use anyhow::{Context, Result, ensure};
use aya::Ebpf;
use aya::maps::{Array, DevMap, MapData, ProgramArray};
use aya::programs::{ProgramFd, TestRun, TestRunOptions, loaded_programs};
use fastrand::Rng;
use forces_proto::lfb::EtherMACOut;
use forces_testbed::{Rig, Testbed, packet};
use ipnet::IpNet;

use crate::family::{self, Family};
use crate::programs::{attach, load, take_map, xdp};
use crate::report::Report;
use crate::statistics::median;
use crate::{internet, napi};

/// As many headers as the program `draw` goes through.
const DRAWS: u32 = 1 << 20;
const HEADER_SIZE: usize = 56;
const XDP_REDIRECT: u32 = 4;

/// How the destinations are drawn.
#[derive(Clone, Copy)]
enum Destinations {
    InPrefixes,
    Uniform,
}

/// A program for `draw` to call, and the testbed on whose port 1 the frames seem to arrive.
struct Forwarder<'a> {
    name: &'static str,
    program: ProgramFd,
    testbed: &'a Testbed,
    /// Whether the program must redirect the frames.
    forwards: bool,
}

/// The program `draw`, and its maps.
struct Driver {
    ebpf: Ebpf,
    headers: Array<MapData, [u8; HEADER_SIZE]>,
    forwarder: ProgramArray<MapData>,
}

/// Each forwarder's nanoseconds for a frame.
struct Round {
    forces: f64,
    fib_lookup: f64,
    empty: f64,
}

pub fn run(repeats: u32, report: &mut Report) -> Result<()> {
    let (origin, mut v4) = internet::table(Family::V4)?;
    let (_, mut v6) = internet::table(Family::V6)?;
    let v4_size = v4.len();
    let v6_size = v6.len();
    // So that a random address is forwarded too.
    v4.push("0.0.0.0/0".parse()?);
    v6.push("::/0".parse()?);

    let rig = Rig::routing(Testbed::silent(&[0, 0])?)?;
    let linux = Testbed::silent(&[0, 0])?;
    rig.fe.commit(&mut internet::batch(&[&v4, &v6])?)?;
    internet::give_to_linux(&linux, &[&v4, &v6])?;
    // A test run needs a device that has a program.
    let _attached = attach(&linux.router, "bare_redirect", "p1", "p2")?;

    let mut ebpf = load(&["draw", "fib_forward_frags", "nothing"], DRAWS)?;
    let mut egress: DevMap<MapData> = take_map(&mut ebpf, "EGRESS")?;
    let device = linux.router.ifindex("p2")?;
    linux.router.with(|| Ok(egress.set(device, device, None, 0)?))?;

    let mut driver = Driver::new(ebpf)?;
    let forces = Forwarder::of_fe(&rig.testbed)?;
    let fib_lookup = driver.baseline("fib_forward_frags", &linux)?;
    let empty = Forwarder { forwards: false, ..driver.baseline("nothing", &linux)? };
    napi::pin_this_thread(napi::cores()?.second)?;

    report.table(
        format!("Test runs, with {v4_size} IPv4 and {v6_size} IPv6 {origin} prefixes"),
        "forces ns,fib_lookup ns,of which empty,fib / forces",
    );
    let mut rng = Rng::with_seed(1);
    for (family, table) in [(Family::V4, &v4[..v4_size]), (Family::V6, &v6[..v6_size])] {
        for destinations in [Destinations::InPrefixes, Destinations::Uniform] {
            let frame = driver.draw_headers(|| destinations.draw(family, table, &mut rng))?;

            let before = transmitted(&rig)?;
            let mut rounds = Vec::new();
            for _ in 0..repeats * 2 {
                rounds.push(Round {
                    forces: driver.measure(&forces, &frame)?,
                    fib_lookup: driver.measure(&fib_lookup, &frame)?,
                    empty: driver.measure(&empty, &frame)?,
                });
            }

            // A test run tells only the verdict on its last frame.
            let forwarded = transmitted(&rig)? - before;
            let offered = u64::from(DRAWS * repeats * 2);
            ensure!(forwarded * 1000 > offered * 999, "the FE forwarded only {forwarded}");

            let name = format!("{}, {}", family::name(family), destinations.name());
            report.row(name, &figures(&rounds));
        }
    }

    // This frees the table now, and not in the background of the next measurement.
    linux.router.ip("link delete p2")?;
    Ok(())
}

fn transmitted(rig: &Rig) -> Result<u64> {
    Ok(rig.fe.get(EtherMACOut::MACOutStats.of(2))?.transmitted)
}

fn figures(rounds: &[Round]) -> [f64; 4] {
    [
        median(rounds.iter().map(|round| round.forces)),
        median(rounds.iter().map(|round| round.fib_lookup)),
        median(rounds.iter().map(|round| round.empty)),
        median(rounds.iter().map(|round| round.fib_lookup / round.forces)),
    ]
}

impl<'a> Forwarder<'a> {
    /// The program of the FE that runs in `testbed`.
    fn of_fe(testbed: &'a Testbed) -> Result<Self> {
        let id = testbed.router.xdp_program("p1")?.context("the FE has no program")?;
        let info = loaded_programs().flatten().find(|info| info.id() == id);
        let program = info.context("the FE's program is gone")?.fd()?;
        Ok(Self { name: "forces", program, testbed, forwards: true })
    }
}

impl Driver {
    fn new(mut ebpf: Ebpf) -> Result<Self> {
        let headers = take_map(&mut ebpf, "DRAWS")?;
        let forwarder = take_map(&mut ebpf, "FORWARDER")?;
        Ok(Self { ebpf, headers, forwarder })
    }

    /// One of the benchmark's own programs, as a forwarder.
    fn baseline<'a>(&mut self, name: &'static str, testbed: &'a Testbed) -> Result<Forwarder<'a>> {
        let program = xdp(&mut self.ebpf, name)?.fd()?.try_clone()?;
        Ok(Forwarder { name, program, testbed, forwards: true })
    }

    /// Fills the map with the headers of 64-byte frames. Returns the last of those frames.
    fn draw_headers(&mut self, mut destination: impl FnMut() -> IpAddr) -> Result<Vec<u8>> {
        let mut frame = Vec::new();
        for index in 0..DRAWS {
            let address = destination();
            let payload: &[u8] = if address.is_ipv4() { &[0; 22] } else { &[0; 2] };
            frame = packet::udp(1, address, payload);
            self.headers.set(index, frame.first_chunk().context("a short frame")?, 0)?;
        }
        Ok(frame)
    }

    /// Runs a forwarder on every header. Returns its nanoseconds for each.
    fn measure(&mut self, forwarder: &Forwarder, frame: &[u8]) -> Result<f64> {
        self.forwarder.set(0, &forwarder.program, 0)?;
        let router = &forwarder.testbed.router;
        router.enter()?;

        // A `struct xdp_md`, with its `data_end` and its `ingress_ifindex`.
        let context = [0, frame.len() as u32, 0, router.ifindex("p1")?, 0, 0];
        let options = TestRunOptions {
            data_in: Some(frame),
            ctx_in: Some(bytemuck::bytes_of(&context)),
            repeat: DRAWS,
            ..TestRunOptions::new()
        };
        let result = xdp(&mut self.ebpf, "draw")?.test_run(options)?;

        let has_forwarded = result.return_value == XDP_REDIRECT;
        ensure!(has_forwarded || !forwarder.forwards, "{} has not forwarded", forwarder.name);
        Ok(result.duration.as_nanos() as f64)
    }
}

impl Destinations {
    fn name(self) -> &'static str {
        match self {
            Self::InPrefixes => "from the prefixes",
            Self::Uniform => "uniformly random",
        }
    }

    fn draw(self, family: Family, table: &[IpNet], rng: &mut Rng) -> IpAddr {
        match self {
            Self::InPrefixes => within(table[rng.usize(..table.len())], rng),
            Self::Uniform => anywhere(family, rng),
        }
    }
}

fn within(prefix: IpNet, rng: &mut Rng) -> IpAddr {
    match prefix {
        IpNet::V4(net) => (net.addr() | (Ipv4Addr::from_bits(rng.u32(..)) & net.hostmask())).into(),
        IpNet::V6(net) => {
            (net.addr() | (Ipv6Addr::from_bits(rng.u128(..)) & net.hostmask())).into()
        }
    }
}

/// One of the unicast addresses that a router forwards.
fn anywhere(family: Family, rng: &mut Rng) -> IpAddr {
    loop {
        // Drawn for IPv6 too: without this draw, the seed would give other addresses.
        let v4 = Ipv4Addr::from_bits(rng.u32(1 << 24..224 << 24));
        if family == Family::V6 {
            // In 2000::/3.
            return Ipv6Addr::from_bits(rng.u128(1 << 125..1 << 126)).into();
        }

        let is_the_testbeds = matches!(v4.octets(), [198, 18, ..]);
        if !(v4.is_loopback() || v4.is_link_local() || is_the_testbeds) {
            return v4.into();
        }
    }
}
