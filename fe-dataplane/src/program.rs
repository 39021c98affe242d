//! Loads and attaches the XDP program.

use std::os::fd::{AsFd, AsRawFd};

use aya::maps::{Array, DevMap, Map, XskMap};

use aya::programs::{RawTracePoint, TestRun, TestRunOptions, Xdp};
use aya::{Ebpf, EbpfLoader};
use fe_abi::{ARENA_MASK, ARENA_SLACK, Punt, Queue, Watch};
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use object::{Object, ObjectSection, ObjectSymbol, SectionKind};

use crate::error::During;
use crate::kernel_types::KernelTypes;
use crate::port::MAX_QUEUES;
use crate::statistics::CounterMaps;
use crate::sys::mapping::Mapping;
use crate::sys::xsk::Xsk;
use crate::{Capacity, Port, StartError};

static OBJECT: &[u8] = include_bytes!(env!("EBPF_OBJECT"));

const MAIN: &str = "forces";
const INJECT: &str = "forces_inject";
const TRACE: &str = "forces_trace";
const XDP_PASS: u32 = 2;
/// The place of `value_size` in a map definition.
const VALUE_SIZE: u64 = 8;
/// The opcode of a 64-bit AND with a constant.
const AND_CONSTANT: u8 = 0x57;

/// The loaded program and its maps.
pub struct Program {
    ebpf: Ebpf,
}

fn damaged(what: &str) -> StartError {
    StartError(format!("the embedded eBPF object lacks {what}; build forces again"))
}

/// The object with its arena enlarged, and its masks to match. aya can override a map's length but not
/// its value size, and a global would cost a load or a register.
fn sized_object(arena: u32) -> Option<Vec<u8>> {
    let (mut bytes, file) = (OBJECT.to_vec(), object::File::parse(OBJECT).ok()?);
    let symbol = file.symbol_by_name("ARENA")?;
    let (section, _) = file.section_by_index(symbol.section_index()?).ok()?.file_range()?;
    let at = (section + symbol.address() + VALUE_SIZE) as usize;
    bytes.get_mut(at..at + 4)?.copy_from_slice(&(arena + ARENA_SLACK).to_ne_bytes());
    for code in file.sections().filter(|section| section.kind() == SectionKind::Text) {
        let (start, size) = code.file_range()?;
        let code = bytes.get_mut(start as usize..(start + size) as usize)?;
        for [opcode, _, _, _, constant @ ..] in code.as_chunks_mut::<8>().0 {
            if *opcode == AND_CONSTANT && *constant == ARENA_MASK.to_ne_bytes() {
                *constant = (arena - 1).to_ne_bytes();
            }
        }
    }
    Some(bytes)
}

impl Program {
    pub fn load(count: u32, capacity: &Capacity, arena: u32) -> Result<Self, StartError> {
        // Each queue takes a descriptor and locked memory. A limit that stays too low is reported
        // where it is hit.
        for resource in [Resource::RLIMIT_NOFILE, Resource::RLIMIT_MEMLOCK] {
            let _ = getrlimit(resource).and_then(|(_, hard)| setrlimit(resource, hard, hard));
        }

        // The verifier removes log statements above this level.
        let level = if tracing::enabled!(target: "fe_ebpf", tracing::Level::DEBUG) {
            aya_log::Level::Debug
        } else {
            aya_log::Level::Warn
        } as u8;
        let ebpf = EbpfLoader::new()
            .btf(None)
            .override_global(aya_log::LEVEL, &level, true)
            .map_max_entries("PORTS", count + 1)
            .map_max_entries("COUNTERS", count + 1)
            .map_max_entries("RULE_COUNTERS", capacity.rules)
            .map_max_entries("BUCKETS", Queue::COUNT + 1 + capacity.meters)
            .map_max_entries("LOANS", Queue::COUNT + 1 + capacity.meters)
            .map_max_entries("SOCKETS", count * MAX_QUEUES)
            .load(&sized_object(arena).ok_or_else(|| damaged("ARENA"))?)
            .during("create the BPF maps")?;
        let mut program = Self { ebpf };
        for name in [MAIN, INJECT, TRACE] {
            program.xdp(name)?.load().map_err(|error| {
                tracing::debug!("{error}");
                StartError::during("load the XDP program", &error, |errno| {
                    (errno != libc::EPERM).then(|| {
                        "it needs Linux 6.1 or later, and --verbose shows the verifier's log".into()
                    })
                })
            })?;
        }
        Ok(program)
    }

    fn xdp(&mut self, name: &str) -> Result<&mut Xdp, StartError> {
        self.ebpf
            .program_mut(name)
            .and_then(|program| program.try_into().ok())
            .ok_or_else(|| damaged(name))
    }

    fn map<'a, T: TryFrom<&'a mut Map>>(&'a mut self, name: &str) -> Result<T, StartError> {
        self.ebpf.map_mut(name).and_then(|map| map.try_into().ok()).ok_or_else(|| damaged(name))
    }

    pub fn arena(&self, size: u32) -> Result<Mapping, StartError> {
        let Some(Map::Array(map)) = self.ebpf.map("ARENA") else { return Err(damaged("ARENA")) };
        Mapping::new(map.fd().as_fd(), size).during("map the lookup memory")
    }

    pub fn take<T: TryFrom<Map>>(&mut self, name: &str) -> Result<T, StartError> {
        self.ebpf.take_map(name).and_then(|map| map.try_into().ok()).ok_or_else(|| damaged(name))
    }

    pub fn take_counters(&mut self) -> Result<CounterMaps, StartError> {
        Ok(CounterMaps {
            ports: self.take("COUNTERS")?,
            rules: self.take("RULE_COUNTERS")?,
            ether_types: self.take("ETHER_TYPES")?,
            buckets: self.take("BUCKETS")?,
            loans: self.take("LOANS")?,
        })
    }

    /// Starts counting the redirects that fail after the program has returned.
    pub fn watch_failures(&mut self, port: &Port) -> Result<(), StartError> {
        let types = KernelTypes::read().during("read the kernel's BTF")?;
        let offset = |name, member| {
            types
                .offset(name, member)
                .ok_or_else(|| StartError(format!("the kernel's {name} has no {member}")))
        };
        let id = |name| match self.ebpf.map(name) {
            Some(Map::DevMap(map) | Map::XskMap(map)) => {
                map.info().map(|info| info.id()).during("identify a map")
            }
            _ => Err(damaged(name)),
        };
        let watch = Watch {
            namespace: port.namespace().during("identify the namespace")?,
            maps: [id("PORTS")?, id("SOCKETS")?],
            offsets: [
                offset("net_device", "ifindex")?,
                offset("net_device", "nd_net")?,
                offset("net", "net_cookie")?,
            ],
        };
        let watch: [u64; size_of::<Watch>() / 8] = bytemuck::cast(watch);
        self.map::<Array<_, [u64; size_of::<Watch>() / 8]>>("WATCH")?
            .set(0, watch, 0)
            .during("set the tracepoints up")?;
        for name in ["xdp_redirect_err", "xdp_devmap_xmit"] {
            let program: &mut RawTracePoint = self
                .ebpf
                .program_mut(name)
                .and_then(|program| program.try_into().ok())
                .ok_or_else(|| damaged(name))?;
            program
                .load()
                .and_then(|()| program.attach(name))
                .during(format!("attach to the tracepoint {name}"))?;
        }
        Ok(())
    }

    pub fn take_logger(&mut self) -> Result<crate::slow_path::Logger, StartError> {
        aya_log::EbpfLogger::init(&mut self.ebpf).during("read the XDP program's log")
    }

    /// The entry point for frames from ports.
    pub fn main(&mut self) -> Result<&mut Xdp, StartError> {
        self.xdp(MAIN)
    }

    /// Makes an interface a possible egress.
    pub fn add_egress(&mut self, number: u32, port: &Port) -> Result<(), StartError> {
        self.map::<DevMap<_>>("PORTS")?
            .set(number, port.ifindex(), None, 0)
            .during(format!("redirect to {}", port.name))
    }

    /// The kernel removes an egress when its interface is deleted or leaves the namespace.
    pub fn has_egress(&mut self, number: u32) -> bool {
        self.map::<DevMap<_>>("PORTS").is_ok_and(|ports| ports.get(number, 0).is_ok())
    }

    pub fn add_sockets(&mut self, number: u32, sockets: &[Xsk]) -> Result<(), StartError> {
        let mut map: XskMap<_> = self.map("SOCKETS")?;
        let mut slots = ((number - 1) * MAX_QUEUES..).zip(sockets);
        slots
            .try_for_each(|(slot, socket)| map.set(slot, socket.as_fd().as_raw_fd(), 0))
            .during("register an AF_XDP socket")
    }

    /// Runs `frame` through the pipeline from a validator on. Unless it is dropped, returns it
    /// behind a [`Punt`].
    pub fn inject(&mut self, frame: &[u8]) -> Option<Vec<u8>> {
        self.run(INJECT, frame)
    }

    /// Runs `frame` through the whole pipeline, to no effect, and returns it behind a [`Punt`].
    pub fn trace(&mut self, ifindex: u32, frame: &[u8]) -> Option<Vec<u8>> {
        self.run(TRACE, &[&ifindex.to_ne_bytes(), frame].concat())
    }

    fn run(&mut self, entry: &str, frame: &[u8]) -> Option<Vec<u8>> {
        let mut out = vec![0; size_of::<Punt>() + frame.len() + 4];
        let options = TestRunOptions {
            data_in: Some(frame),
            data_out: Some(&mut out),
            ..TestRunOptions::new()
        };
        let result = self.xdp(entry).ok()?.test_run(options).ok()?;
        out.truncate(result.data_size_out as usize);
        (result.return_value == XDP_PASS).then_some(out)
    }
}
