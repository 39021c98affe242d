//! Loads the XDP program, and gives access to its entry points and its maps.

mod embedded;
mod tracepoints;

use std::os::fd::{AsFd, AsRawFd, OwnedFd};

use aya::maps::{DevMap, Map, MapData, RingBuf, XskMap};
use aya::programs::{ProgramFd, Xdp};
use aya::{Ebpf, EbpfLoader};
use fe_abi::counters::BLOCK_SIZE;
use fe_abi::tags::{MAX_TAGS, TAG_SIZE};
use fe_abi::{ARENA_SLACK, MAX_QUEUES, Punt, Queue};
use nix::sys::resource::{Resource, getrlimit, setrlimit};

use crate::capacity::Capacity;
use crate::cpu_counters::CpuCounters;
use crate::error::{During, StartError};
use crate::ids::{IfIndex, PortId};
use crate::port::Port;
use crate::slow_path::Logger;
use crate::statistics::CounterMaps;
use crate::sys::bpf;
use crate::sys::mapping::{Mapping, SharedWords};
use crate::sys::xsk::Xsk;
use crate::watch::UseFlags;
use embedded::damaged;

/// The entry point for frames from ports.
const MAIN: &str = "forces";
/// The entry point for packets from the CE.
const INJECT: &str = "forces_inject";
/// The entry point for traced frames.
const TRACE: &str = "forces_trace";

/// The map from a port's number to its interface.
const PORTS: &str = "PORTS";
/// The map of AF_XDP sockets, with [`MAX_QUEUES`] places for each port.
const SOCKETS: &str = "SOCKETS";
/// The map with a block of counters for each CPU.
const COUNTERS: &str = "COUNTERS";
/// The map with a word for each next hop, which says whether it has been used.
const USED_HOPS: &str = "USED_HOPS";

const XDP_PASS: u32 = 2;

/// The loaded program and its maps.
pub struct Program {
    ebpf: Ebpf,
    /// The arena's map. The tracepoints' programs are loaded later, and name it by this descriptor.
    arena: OwnedFd,
}

impl Program {
    /// Creates the maps and loads the XDP entry points. Nothing is attached yet.
    pub fn load(port_count: u32, capacity: &Capacity, arena_size: u32) -> Result<Self, StartError> {
        raise_resource_limits();

        let arena = bpf::create_mappable_value("ARENA", arena_size + ARENA_SLACK)
            .during("create the BPF maps")?;
        let object =
            embedded::link(arena.as_raw_fd(), arena_size).ok_or_else(|| damaged("its code"))?;

        // Ports and meters count from 1, so the maps that their numbers index have a place more.
        let port_places = port_count + 1;
        let meter_places = capacity.meters + 1;
        let log_level = log_level() as u8;
        let ebpf = EbpfLoader::new()
            .btf(None)
            .override_global(aya_log::LEVEL, &log_level, true)
            .map_max_entries(PORTS, port_places)
            .map_max_entries(COUNTERS, possible_cpus()?)
            .map_max_entries("RULE_COUNTERS", capacity.rules)
            .map_max_entries(USED_HOPS, capacity.next_hops)
            .map_max_entries("BUCKETS", meter_places)
            .map_max_entries("LOANS", meter_places)
            .map_max_entries("LIMIT_LOANS", port_places * Queue::COUNT)
            .map_max_entries(SOCKETS, port_count * MAX_QUEUES)
            .load(&object)
            .during("create the BPF maps")?;

        let mut program = Self { ebpf, arena };
        for name in [MAIN, INJECT, TRACE] {
            program.load_entry_point(name)?;
        }
        Ok(program)
    }

    fn load_entry_point(&mut self, name: &str) -> Result<(), StartError> {
        self.program::<&mut Xdp>(name)?.load().map_err(|error| {
            // The whole error has the verifier's log.
            tracing::debug!("{error}");
            StartError::during("load the XDP program", &error, load_remedy)
        })
    }

    /// The object's program with this name, as its own type.
    fn program<'a, T>(&'a mut self, name: &str) -> Result<T, StartError>
    where
        T: TryFrom<&'a mut aya::programs::Program>,
    {
        let program = self.ebpf.program_mut(name).ok_or_else(|| damaged(name))?;
        program.try_into().map_err(|_| damaged(name))
    }

    /// The object's map with this name, as its own type.
    fn map<'a, T: TryFrom<&'a mut Map>>(&'a mut self, name: &str) -> Result<T, StartError> {
        let map = self.ebpf.map_mut(name).ok_or_else(|| damaged(name))?;
        map.try_into().map_err(|_| damaged(name))
    }

    /// Hands over the map with this name. Each map can be taken once.
    fn take_map<T: TryFrom<Map>>(&mut self, name: &str) -> Result<T, StartError> {
        let map = self.ebpf.take_map(name).ok_or_else(|| damaged(name))?;
        map.try_into().map_err(|_| damaged(name))
    }

    /// Maps the arena into this process.
    pub fn map_arena(&self, size: u32) -> Result<Mapping, StartError> {
        Mapping::new(self.arena.as_fd(), size).during("map the lookup memory")
    }

    /// Maps the CPUs' blocks of counters into this process.
    pub fn map_cpu_counters(&self) -> Result<CpuCounters, StartError> {
        let Some(Map::Array(map)) = self.ebpf.map(COUNTERS) else {
            return Err(damaged(COUNTERS));
        };
        let size = possible_cpus()? as usize * BLOCK_SIZE as usize;
        let blocks = SharedWords::new(map.fd().as_fd(), size).during("map the counters")?;
        Ok(CpuCounters::new(blocks))
    }

    /// Maps the flags of the watched next hops into this process.
    pub fn map_used_hops(&self, capacity: &Capacity) -> Result<UseFlags, StartError> {
        let Some(Map::Array(map)) = self.ebpf.map(USED_HOPS) else {
            return Err(damaged(USED_HOPS));
        };
        let size = capacity.next_hops as usize * size_of::<u64>();
        let words = SharedWords::new(map.fd().as_fd(), size).during("map the next hops' flags")?;
        Ok(UseFlags(Some(words)))
    }

    /// Hands over the maps of the counters that are outside the CPUs' blocks.
    pub fn take_counters(&mut self) -> Result<CounterMaps, StartError> {
        Ok(CounterMaps {
            rules: self.take_map("RULE_COUNTERS")?,
            ether_types: self.take_map("ETHER_TYPES")?,
            buckets: self.take_map("BUCKETS")?,
            loans: self.take_map("LOANS")?,
            limits: self.take_map("LIMITS")?,
            limit_loans: self.take_map("LIMIT_LOANS")?,
        })
    }

    /// Hands over the ring buffer of sampled frames.
    pub fn take_samples(&mut self) -> Result<RingBuf<MapData>, StartError> {
        self.take_map("SAMPLES")
    }

    /// Hands over the reader of the program's log.
    pub fn take_logger(&mut self) -> Result<Logger, StartError> {
        aya_log::EbpfLogger::init(&mut self.ebpf).during("read the XDP program's log")
    }

    /// The entry point for frames from ports.
    pub fn main(&mut self) -> Result<&mut Xdp, StartError> {
        self.program(MAIN)
    }

    /// Lets the program send frames out of a port.
    pub fn add_egress(&mut self, id: PortId, port: &Port) -> Result<(), StartError> {
        let mut ports: DevMap<_> = self.map(PORTS)?;
        ports.set(id.get(), port.ifindex(), None, 0).during(format!("redirect to {}", port.name))
    }

    /// Whether the program can send frames out of a port. The kernel removes an egress when its
    /// interface is deleted or leaves the namespace.
    pub fn has_egress(&mut self, id: PortId) -> bool {
        self.map::<DevMap<_>>(PORTS).is_ok_and(|ports| ports.get(id.get(), 0).is_ok())
    }

    /// Lets the program pass a port's frames to `sockets`, which are in the order of their queues.
    pub fn add_sockets(&mut self, id: PortId, sockets: &[Xsk]) -> Result<(), StartError> {
        let mut map: XskMap<_> = self.map(SOCKETS)?;
        let first_place = id.index() as u32 * MAX_QUEUES;
        for (place, socket) in (first_place..).zip(sockets) {
            map.set(place, socket.as_fd().as_raw_fd(), 0).during("register an AF_XDP socket")?;
        }
        Ok(())
    }

    /// The entry point for packets from the CE, for use on any thread.
    pub fn injector(&mut self) -> Result<Injector, StartError> {
        let program = self.program::<&mut Xdp>(INJECT)?.fd().map_err(|_| damaged(INJECT))?;
        program.try_clone().map(Injector).during("share the XDP program")
    }

    /// Runs `frame` through the whole pipeline as if it had come by the interface `ingress`, but to
    /// no effect. Returns the frame behind a [`Punt`].
    pub fn trace(&mut self, ingress: IfIndex, frame: &[u8]) -> Option<Vec<u8>> {
        // The entry point takes the index off the front of its input.
        let input = [&ingress.get().to_ne_bytes(), frame].concat();
        let program = self.program::<&mut Xdp>(TRACE).ok()?.fd().ok()?;
        test_run(program, &input)
    }
}

/// The entry point for packets from the CE.
pub struct Injector(ProgramFd);

impl Injector {
    /// Runs `frame` through the pipeline from a validator on. Unless the frame is dropped, returns
    /// it behind a [`Punt`].
    ///
    /// A test run is an RCU reader like any other run, so a commit on another thread cannot reuse
    /// a block under it.
    pub fn run(&self, frame: &[u8]) -> Option<Vec<u8>> {
        test_run(&self.0, frame)
    }
}

/// Runs an entry point with `BPF_PROG_TEST_RUN`. Returns its output if it passes the frame.
fn test_run(entry_point: &ProgramFd, input: &[u8]) -> Option<Vec<u8>> {
    // The program puts a `Punt` in front of the frame, and may add tags.
    let mut output = vec![0; size_of::<Punt>() + input.len() + MAX_TAGS * TAG_SIZE];
    let verdict = bpf::test_run(entry_point.as_fd(), input, &mut output).ok()?;
    (verdict == XDP_PASS).then_some(output)
}

/// Raises the limits on descriptors and locked memory, of which each queue takes some.
fn raise_resource_limits() {
    for resource in [Resource::RLIMIT_NOFILE, Resource::RLIMIT_MEMLOCK] {
        if let Ok((_soft, hard)) = getrlimit(resource) {
            // A limit that stays too low is reported where it is hit.
            let _ = setrlimit(resource, hard, hard);
        }
    }
}

/// The most detailed level that the program logs. The verifier removes the other log statements.
fn log_level() -> aya_log::Level {
    if tracing::enabled!(target: "fe_ebpf", tracing::Level::DEBUG) {
        aya_log::Level::Debug
    } else {
        aya_log::Level::Warn
    }
}

fn load_remedy(errno: i32) -> Option<String> {
    match errno {
        // The general advice on privileges fits better.
        libc::EPERM => None,
        _ => Some("it needs Linux 6.1 or later, and --verbose shows the verifier's log".into()),
    }
}

fn possible_cpus() -> Result<u32, StartError> {
    let count = aya::util::nr_cpus().map_err(|(_path, error)| error).during("count the CPUs")?;
    Ok(count as u32)
}
