//! Loads and attaches the XDP program.

use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};

use aya::maps::{Array, DevMap, Map, XskMap};

use aya::programs::{RawTracePoint, TestRun, TestRunOptions, Xdp};
use aya::{Ebpf, EbpfLoader};
use fe_abi::counters::BLOCK_SIZE;
use fe_abi::tags::{MAX_TAGS, TAG_SIZE};
use fe_abi::{ARENA_ADDRESS, ARENA_MASK, ARENA_SLACK, MAX_QUEUES, Punt, Queue, Watch};
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use object::{Object, ObjectSection, SectionKind};

use crate::cpu_counters::CpuCounters;
use crate::error::During;
use crate::kernel_types::KernelTypes;
use crate::statistics::CounterMaps;
use crate::sys::bpf;
use crate::sys::mapping::{Mapping, SharedWords};
use crate::sys::xsk::Xsk;
use crate::{Capacity, Port, StartError};

static OBJECT: &[u8] = include_bytes!(env!("EBPF_OBJECT"));

const MAIN: &str = "forces";
const INJECT: &str = "forces_inject";
const TRACE: &str = "forces_trace";
const XDP_PASS: u32 = 2;
/// The opcode that loads a 64-bit constant, and takes two instructions' room.
const LOAD_WIDE: u8 = 0x18;
/// BPF_PSEUDO_MAP_VALUE as its source register: the constant is a map, and an offset in its value.
const SOURCE_MAP_VALUE: u8 = 2 << 4;
/// The opcode of a 64-bit AND with a constant.
const AND_CONSTANT: u8 = 0x57;

/// The loaded program and its maps.
pub struct Program {
    ebpf: Ebpf,
    /// The tracepoints' programs are loaded later, and name it by this descriptor.
    arena: OwnedFd,
}

fn damaged(what: &str) -> StartError {
    StartError(format!("the embedded eBPF object lacks {what}; build forces again"))
}

fn possible_cpus() -> Result<u32, StartError> {
    let count = aya::util::nr_cpus().map_err(|(_, error)| error).during("count the CPUs")?;
    Ok(count as u32)
}

/// The object with the arena's map and size in its instructions. aya gives direct access only to a
/// map whose content it loads itself, and a global would cost a load or a register.
fn linked_object(arena: BorrowedFd<'_>, size: u32) -> Option<Vec<u8>> {
    let mut bytes = OBJECT.to_vec();
    let file = object::File::parse(OBJECT).ok()?;
    let [low, high] = [ARENA_ADDRESS as u32, (ARENA_ADDRESS >> 32) as u32].map(u32::to_ne_bytes);
    for section in file.sections().filter(|section| section.kind() == SectionKind::Text) {
        let (start, length) = section.file_range()?;
        let code = bytes.get_mut(start as usize..(start + length) as usize)?;
        let mut instructions = code.as_chunks_mut::<8>().0.iter_mut();
        while let Some([opcode, registers, _, _, constant @ ..]) = instructions.next() {
            if *opcode == AND_CONSTANT && *constant == ARENA_MASK.to_ne_bytes() {
                *constant = (size - 1).to_ne_bytes();
            } else if *opcode == LOAD_WIDE {
                let [_, _, _, _, second_half @ ..] = instructions.next()?;
                if (*constant, *second_half) == (low, high) {
                    *registers |= SOURCE_MAP_VALUE;
                    *constant = arena.as_raw_fd().to_ne_bytes();
                    *second_half = [0; 4];
                }
            }
        }
    }
    Some(bytes)
}

impl Program {
    pub fn load(count: u32, capacity: &Capacity, arena_size: u32) -> Result<Self, StartError> {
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
        let arena = bpf::create_mappable_value("ARENA", arena_size + ARENA_SLACK)
            .during("create the BPF maps")?;
        let object = linked_object(arena.as_fd(), arena_size).ok_or_else(|| damaged("its code"))?;
        let ebpf = EbpfLoader::new()
            .btf(None)
            .override_global(aya_log::LEVEL, &level, true)
            .map_max_entries("PORTS", count + 1)
            .map_max_entries("COUNTERS", possible_cpus()?)
            .map_max_entries("RULE_COUNTERS", capacity.rules)
            .map_max_entries("BUCKETS", 1 + capacity.meters)
            .map_max_entries("LOANS", 1 + capacity.meters)
            .map_max_entries("LIMIT_LOANS", (count + 1) * Queue::COUNT)
            .map_max_entries("SOCKETS", count * MAX_QUEUES)
            .load(&object)
            .during("create the BPF maps")?;
        let mut program = Self { ebpf, arena };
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
        Mapping::new(self.arena.as_fd(), size).during("map the lookup memory")
    }

    pub fn cpu_counters(&self) -> Result<CpuCounters, StartError> {
        let Some(Map::Array(map)) = self.ebpf.map("COUNTERS") else {
            return Err(damaged("COUNTERS"));
        };
        let size = possible_cpus()? as usize * BLOCK_SIZE as usize;
        SharedWords::new(map.fd().as_fd(), size).map(CpuCounters::new).during("map the counters")
    }

    pub fn take<T: TryFrom<Map>>(&mut self, name: &str) -> Result<T, StartError> {
        self.ebpf.take_map(name).and_then(|map| map.try_into().ok()).ok_or_else(|| damaged(name))
    }

    pub fn take_counters(&mut self) -> Result<CounterMaps, StartError> {
        Ok(CounterMaps {
            rules: self.take("RULE_COUNTERS")?,
            ether_types: self.take("ETHER_TYPES")?,
            buckets: self.take("BUCKETS")?,
            loans: self.take("LOANS")?,
            limits: self.take("LIMITS")?,
            limit_loans: self.take("LIMIT_LOANS")?,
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
        let mut out = vec![0; size_of::<Punt>() + frame.len() + MAX_TAGS * TAG_SIZE];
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

#[cfg(test)]
mod tests {
    use object::{ObjectSymbol, RelocationTarget};

    use super::*;

    /// The compiler brings them in for a large store, and they work byte by byte.
    #[test]
    fn no_entry_point_calls_memset_or_memcpy() {
        let file = object::File::parse(OBJECT).unwrap();
        let targets = file.section_by_name("xdp.frags").unwrap().relocations();
        let names: Vec<_> = targets
            .filter_map(|(_, relocation)| match relocation.target() {
                RelocationTarget::Symbol(index) => file.symbol_by_index(index).ok()?.name().ok(),
                _ => None,
            })
            .collect();
        assert!(names.contains(&"punt"), "{names:?}");
        assert!(!names.iter().any(|name| name.starts_with("mem")), "{names:?}");
    }
}
