//! Starts a data plane, on real interfaces or in memory.

use std::rc::Rc;
use std::sync::Arc;

use fe_abi::MAX_PORTS;

use super::Dataplane;
use crate::capacity::Capacity;
use crate::compile::{CompiledConfig, compile};
use crate::config::Config;
use crate::cpu_counters::CpuCounters;
use crate::error::{During, StartError};
use crate::grace::Grace;
use crate::heap::Heap;
use crate::hook::{Attachment, Hook};
use crate::ids::IfIndex;
use crate::inject::PacketPath;
use crate::interfaces::CounterSlots;
use crate::kernel_state::KernelState;
use crate::links::Links;
use crate::port::Port;
use crate::program::Program;
use crate::slow_path::SlowPath;
use crate::statistics::Statistics;
use crate::sys::bpf::RcuBarrier;
use crate::sys::mapping::Mapping;
use crate::watch::UseFlags;

impl Dataplane {
    /// Takes the interfaces, as ports 1 and up, and returns the default configuration, which is
    /// in effect and drops everything.
    ///
    /// # Errors
    /// Names the cause and the remedy.
    pub fn start(interfaces: &[String], capacity: &Capacity) -> Result<(Self, Config), StartError> {
        Self::start_with(interfaces, capacity, &Attachment::default())
    }

    /// Starts a data plane as [`Self::start`] does, and attaches the program as `attachment` says.
    ///
    /// # Errors
    /// Names the cause and the remedy.
    pub fn start_with(
        interfaces: &[String],
        capacity: &Capacity,
        attachment: &Attachment,
    ) -> Result<(Self, Config), StartError> {
        // The checks that need no privileges come first, so that anyone is told of such mistakes.
        check_port_count(interfaces)?;
        let arena_size = capacity.arena_bytes()?;
        let indices = find_interfaces(interfaces)?;
        fe_host::privileges::check().map_err(StartError::new)?;

        let mut ports = Vec::new();
        for (name, index) in interfaces.iter().zip(indices) {
            ports.push(Port::open(name, index)?);
        }
        let mut hooks = Vec::new();
        for port in &ports {
            hooks.push(Hook::claim(port, attachment)?);
        }

        let mut program = Program::load(ports.len() as u32, capacity, arena_size)?;
        if let Err(error) = program.watch_failures(&ports[0]) {
            tracing::warn!("frames that a driver refuses will not be counted: {error}");
        }
        let links = Links::watch().during("listen to netlink")?;

        // The program needs tables from its first packet on, so they come before any attachment.
        let heap = heap_in_arena(&program, arena_size)?;
        let slots = Arc::new(CounterSlots::new(program.map_cpu_counters()?));
        let (live, config) = publish_defaults(&heap, &ports, &slots, capacity)?;

        let mut kernel = KernelState::new(program, hooks, attachment.generic);
        let sockets = kernel.attach_all(&mut ports)?;
        let samples = kernel.program.take_samples()?;
        let logger = kernel.program.take_logger()?;
        let slow_path = SlowPath::start(sockets, samples, logger).during("start the slow path")?;
        let packets = PacketPath::new(&slow_path, Some(kernel.program.injector()?), &live);

        let maps = Some(kernel.program.take_counters()?);
        let used_hops = kernel.program.map_used_hops(capacity)?;
        let statistics =
            Rc::new(Statistics { maps, slots, used_hops, slow_path: slow_path.shared.clone() });
        let ports = ports.into();
        let kernel = Some(kernel);
        Ok((Self { kernel, slow_path, packets, heap, ports, statistics, links, live }, config))
    }

    /// A data plane that checks and compiles its tables as any other does, but has no interfaces and
    /// meets no packet. It needs no privileges.
    ///
    /// # Errors
    /// If the ports or the capacity are out of range.
    pub fn in_memory(
        interfaces: &[String],
        capacity: &Capacity,
    ) -> Result<(Self, Config), StartError> {
        check_port_count(interfaces)?;
        let ports: Rc<[Port]> =
            (1..).zip(interfaces).map(|(number, name)| Port::in_memory(name, number)).collect();

        let arena = Mapping::anonymous(capacity.arena_bytes()?)?;
        // No packet reads this arena, so a grace period is over at once.
        let grace = Grace::new(|| Ok(()))?;
        let heap = Heap::new(arena, grace);
        let slots = Arc::new(CounterSlots::new(CpuCounters::none()));
        let (live, config) = publish_defaults(&heap, &ports, &slots, capacity)?;

        let slow_path = SlowPath::idle(ports.len())?;
        let packets = PacketPath::new(&slow_path, None, &live);
        let statistics = Rc::new(Statistics {
            maps: None,
            slots,
            used_hops: UseFlags(None),
            slow_path: slow_path.shared.clone(),
        });
        let links = Links::watch()?;
        Ok((
            Self { kernel: None, slow_path, packets, heap, ports, statistics, links, live },
            config,
        ))
    }
}

fn check_port_count(interfaces: &[String]) -> Result<(), StartError> {
    match interfaces.len() {
        1..=MAX_PORTS => Ok(()),
        _ => Err(StartError(format!("an FE needs from 1 to {MAX_PORTS} ports"))),
    }
}

/// The index of each interface. Fails if one is missing or is given twice.
fn find_interfaces(names: &[String]) -> Result<Vec<IfIndex>, StartError> {
    let mut indices = Vec::new();
    for name in names {
        indices.push(Port::find(name)?);
    }

    // Indices are compared rather than names, because an interface can have several names.
    for (place, name) in names.iter().enumerate() {
        if indices[..place].contains(&indices[place]) {
            return Err(StartError(format!(
                "{name} is given for two ports; give each its own interface"
            )));
        }
    }
    Ok(indices)
}

/// A heap in the program's arena, which reuses a block only after the program has left it.
fn heap_in_arena(program: &Program, arena_size: u32) -> Result<Heap, StartError> {
    let arena = program.map_arena(arena_size)?;
    let step = "set up the RCU barrier";
    let barrier = RcuBarrier::new().during(step)?;
    let grace = Grace::new(move || barrier.wait()).during(step)?;
    Ok(Heap::new(arena, grace))
}

/// Compiles the default configuration and puts it into effect.
fn publish_defaults(
    heap: &Heap,
    ports: &[Port],
    slots: &CounterSlots,
    capacity: &Capacity,
) -> Result<(Rc<CompiledConfig>, Config), StartError> {
    let mut config = Config::new(ports, capacity);
    let compiled = compile(heap, ports, slots, &mut config)?;
    heap.publish(&compiled.root);
    Ok((compiled, config))
}
