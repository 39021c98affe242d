//! The data plane as a whole: start-up and the commit.

use std::cmp::Ordering;
use std::os::fd::BorrowedFd;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Instant;

use fe_abi::MAX_PORTS;
use forces_proto::{Code, Result};

use crate::compile::{Compiled, compile};
use crate::cpu_counters::CpuCounters;
use crate::error::During;
use crate::grace::Grace;
use crate::heap::{Heap, exhausted};
use crate::hook::Hook;
use crate::interfaces::Slots;
use crate::program::Program;
use crate::slow_path::SlowPath;
use crate::sys::bpf::RcuBarrier;
use crate::sys::mapping::Mapping;
use crate::sys::xsk::Xsk;
use crate::{
    Attachment, Capacity, Config, Links, Port, Punted, StartError, Statistics, privileges,
};

type Started<T = (Dataplane, Config)> = std::result::Result<T, StartError>;

/// The XDP program on its ports. It belongs to one thread; dropping it detaches all that is not pinned.
pub struct Dataplane {
    // First, so that it is detached before anything that it uses goes.
    pub(crate) kernel: Option<Kernel>,
    pub(crate) slow_path: SlowPath,
    heap: Heap,
    ports: Rc<[Port]>,
    statistics: Rc<Statistics>,
    links: Links,
    /// What the root word points to.
    pub(crate) live: Rc<Compiled>,
}

/// What a data plane in memory lacks.
pub(crate) struct Kernel {
    hooks: Vec<Hook>,
    pub program: Program,
    generic: bool,
    /// Whether the tables are worth keeping beyond the process.
    configured: bool,
    /// The ports whose interfaces have vanished.
    missing: Vec<bool>,
}

impl Kernel {
    fn take(&mut self, number: u32, port: &mut Port) -> Started<Vec<Xsk>> {
        self.hooks[number as usize - 1].attach(self.program.main()?, port)?;
        let sockets = port.activate(self.generic)?;
        self.program.add_sockets(number, &sockets)?;
        self.program.add_egress(number, port).map(|()| sockets)
    }
}

fn check_count(interfaces: &[String]) -> Started<()> {
    match interfaces.len() {
        1..=MAX_PORTS => Ok(()),
        _ => Err(StartError(format!("an FE needs from 1 to {MAX_PORTS} ports"))),
    }
}

fn defaults(
    heap: &Heap,
    ports: &[Port],
    slots: &Slots,
    capacity: &Capacity,
) -> Started<(Rc<Compiled>, Config)> {
    let mut config = Config::new(ports, capacity);
    let compiled = compile(heap, ports, slots, &mut config)?;
    heap.publish(&compiled.root);
    Ok((compiled, config))
}

impl Dataplane {
    /// Takes the interfaces, as ports 1 and up, and returns the default configuration, which is
    /// in effect and drops everything.
    ///
    /// # Errors
    /// Names the cause and the remedy.
    pub fn start(interfaces: &[String], capacity: &Capacity) -> Started {
        Self::start_with(interfaces, capacity, &Attachment::default())
    }

    /// The same, attached in another way.
    ///
    /// # Errors
    /// As [`Self::start`].
    pub fn start_with(
        interfaces: &[String],
        capacity: &Capacity,
        attachment: &Attachment,
    ) -> Started {
        check_count(interfaces)?;
        let arena = capacity.arena_bytes()?;
        let indices =
            interfaces.iter().map(|name| Port::find(name)).collect::<Started<Vec<_>>>()?;
        if let Some((_, name)) =
            interfaces.iter().enumerate().find(|(at, _)| indices[..*at].contains(&indices[*at]))
        {
            return Err(StartError(format!(
                "{name} is given for two ports; give each its own interface"
            )));
        }
        privileges::check()?;
        let ports = interfaces.iter().zip(indices).map(|(name, index)| Port::open(name, index));
        let mut ports = ports.collect::<Started<Vec<_>>>()?;
        let hooks =
            ports.iter().map(|port| Hook::claim(port, attachment)).collect::<Started<_>>()?;
        let mut program = Program::load(ports.len() as u32, capacity, arena)?;
        if let Err(error) = program.watch_failures(&ports[0]) {
            tracing::warn!("frames that a driver refuses will not be counted: {error}");
        }
        let links = Links::watch().during("listen to netlink")?;
        let grace = RcuBarrier::new().and_then(|barrier| Grace::new(move || barrier.wait()));
        let heap = Heap::new(program.arena(arena)?, grace.during("set up the RCU barrier")?);
        let slots = Arc::new(Slots::new(program.cpu_counters()?));
        // The program needs tables from its first packet on.
        let (live, config) = defaults(&heap, &ports, &slots, capacity)?;
        let missing = vec![false; ports.len()];
        let mut kernel =
            Kernel { hooks, program, generic: attachment.generic, configured: false, missing };
        let sockets = (1..)
            .zip(&mut ports)
            .map(|(number, port)| kernel.take(number, port))
            .collect::<Started<_>>()?;
        let program = &mut kernel.program;
        let slow_path = SlowPath::start(sockets, program.take("SAMPLES")?, program.take_logger()?)
            .during("start the slow path")?;
        let statistics = Rc::new(Statistics {
            maps: Some(program.take_counters()?),
            slots,
            slow_path: slow_path.shared.clone(),
        });
        Ok((
            Self {
                kernel: Some(kernel),
                slow_path,
                heap,
                ports: ports.into(),
                statistics,
                links,
                live,
            },
            config,
        ))
    }

    /// A data plane that checks and compiles its tables as any other does, but has no interfaces and
    /// meets no packet. It needs no privileges.
    ///
    /// # Errors
    /// If the ports or the capacity are out of range.
    pub fn in_memory(interfaces: &[String], capacity: &Capacity) -> Started {
        check_count(interfaces)?;
        let ports: Rc<[Port]> =
            (1..).zip(interfaces).map(|(number, name)| Port::in_memory(name, number)).collect();
        let heap = Heap::new(Mapping::anonymous(capacity.arena_bytes()?)?, Grace::new(|| Ok(()))?);
        let slots = Arc::new(Slots::new(CpuCounters::none()));
        let (live, config) = defaults(&heap, &ports, &slots, capacity)?;
        let slow_path = SlowPath::idle(ports.len())?;
        let statistics =
            Rc::new(Statistics { maps: None, slots, slow_path: slow_path.shared.clone() });
        Ok((
            Self { kernel: None, slow_path, heap, ports, statistics, links: Links::watch()?, live },
            config,
        ))
    }

    /// The ports, in order.
    pub fn ports(&self) -> &Rc<[Port]> {
        &self.ports
    }

    /// Notices of changes to the ports' links.
    pub fn links(&self) -> &Links {
        &self.links
    }

    /// The counters.
    pub fn statistics(&self) -> &Rc<Statistics> {
        &self.statistics
    }

    /// The configuration that is in effect.
    pub fn committed(&self) -> &Config {
        &self.live.source
    }

    /// The bytes of lookup memory that are in use, and in all.
    pub fn memory(&self) -> (u32, u32) {
        self.heap.usage()
    }

    /// Writes what is new in `config` into the lookup memory, where no packet sees it yet.
    ///
    /// # Errors
    /// `E_MEMORY_ERROR` if it does not fit.
    pub fn prepare(&self, config: &mut Config) -> Result {
        self.heap.reclaim();
        let growth = config.weight().cmp(&self.committed().weight());
        match compile(&self.heap, &self.ports, &self.statistics.slots, config) {
            Err(error) if growth == Ordering::Less && error.cause == exhausted().cause => {
                return Err(Code::MEMORY_ERROR.because(
                    "the lookup memory cannot hold both the old and the new tables; make this change in smaller steps, or raise capacity.memory_mib",
                ));
            }
            other => other?,
        };
        // Even deleting takes room for a moment, so other changes stop short of the end.
        let (used, size) = self.heap.usage();
        let reserve = match growth {
            Ordering::Greater => size / 16,
            Ordering::Equal => size / 32,
            Ordering::Less => 0,
        };
        if used > size - reserve { Err(exhausted()) } else { Ok(()) }
    }

    /// Puts `config`, as it was last prepared, into effect with one store.
    pub fn publish(&mut self, config: &Config) {
        config.compiled.clone().into_iter().for_each(|compiled| self.publish_compiled(compiled));
    }

    fn publish_compiled(&mut self, mut compiled: Rc<Compiled>) {
        if !compiled.fits(&self.ports) {
            // This takes a few small blocks, for which `prepare` has left room.
            let mut config = Config { compiled: Some(compiled.clone()), ..compiled.source.clone() };
            match compile(&self.heap, &self.ports, &self.statistics.slots, &mut config) {
                Ok(again) => compiled = again,
                Err(error) => tracing::error!("a port that has returned drops everything: {error}"),
            }
        }
        self.heap.publish(&compiled.root);
        self.live = compiled;
        self.ports
            .iter()
            .zip(self.live.source.ports.iter())
            .for_each(|(port, config)| port.follow(config));
    }

    /// With [`Attachment::pins`]: from now on the ports forward by this data plane's tables, in place
    /// of an earlier process's, and go on after this one. Call it again if it fails.
    ///
    /// # Errors
    /// If the kernel refuses. Each port that has not changed over still has its whole old configuration.
    pub fn take_over(&mut self) -> Started<()> {
        let Some(Kernel { hooks, program, configured, .. }) = &mut self.kernel else {
            return Ok(());
        };
        *configured = true;
        hooks.iter_mut().try_for_each(|hook| hook.settle(program.main()?))
    }

    /// Takes the interfaces that have vanished and come back. Call it when [`Self::links`] has news.
    pub fn recover_ports(&mut self) {
        let Some(kernel) = &mut self.kernel else { return };
        for (index, port) in self.ports.iter().enumerate() {
            let (number, name) = (index as u32 + 1, &port.name);
            if kernel.program.has_egress(number) {
                continue;
            }
            kernel.hooks[index].release();
            if !std::mem::replace(&mut kernel.missing[index], true) {
                tracing::warn!(
                    "{name} has vanished; port {number} waits for an interface of that name"
                );
            }
            let Ok(ifindex) = Port::find(name) else { continue };
            let taken = Port::open(name, ifindex).and_then(|mut found| {
                self.slow_path.replace(number, kernel.take(number, &mut found)?);
                port.become_like(found);
                kernel.missing[index] = false;
                if kernel.configured {
                    kernel.hooks[index].settle(kernel.program.main()?)
                } else {
                    Ok(())
                }
            });
            match taken {
                Ok(()) => tracing::info!("{name} is port {number} again"),
                Err(error) => tracing::warn!("{error}"),
            }
        }
        if !self.live.fits(&self.ports) {
            self.publish_compiled(self.live.clone());
        }
        self.ports
            .iter()
            .zip(self.live.source.ports.iter())
            .for_each(|(port, config)| port.follow(config));
    }

    /// Readable when [`Self::punts`] may have frames.
    pub fn punts_ready(&self) -> BorrowedFd<'_> {
        self.slow_path.ready()
    }

    /// Up to `most` frames for the CE.
    pub fn punts(&self, most: usize) -> Vec<Punted> {
        self.timed_punts(most).into_iter().map(|(_, punted)| punted).collect()
    }

    /// The same, each with the time at which it came out of its socket.
    pub fn timed_punts(&self, most: usize) -> Vec<(Instant, Punted)> {
        self.slow_path.receive(most)
    }
}
