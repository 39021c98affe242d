//! The data plane as a whole: start-up and the commit.

use std::os::fd::BorrowedFd;
use std::rc::Rc;

use fe_abi::MAX_PORTS;
use forces_proto::Result;

use crate::compile::{Compiled, compile};
use crate::error::During;
use crate::grace::Grace;
use crate::heap::{Heap, exhausted};
use crate::program::{self, Program};
use crate::slow_path::SlowPath;
use crate::sys::bpf::RcuBarrier;
use crate::{Capacity, Config, Links, Port, Punted, StartError, Statistics};

/// The XDP program on its ports. It belongs to one thread; dropping it detaches everything.
pub struct Dataplane {
    // First, so that it is detached before anything that it uses goes.
    pub(crate) program: Program,
    pub(crate) slow_path: SlowPath,
    heap: Heap,
    ports: Rc<[Port]>,
    statistics: Rc<Statistics>,
    links: Links,
    /// What the root word points to.
    live: Rc<Compiled>,
}

impl Dataplane {
    /// Takes the interfaces, as ports 1 and up, and returns the default configuration, which is
    /// in effect and drops everything.
    ///
    /// # Errors
    /// Names the cause and the remedy.
    pub fn start(
        interfaces: &[String],
        capacity: &Capacity,
    ) -> std::result::Result<(Self, Config), StartError> {
        if !(1..=MAX_PORTS).contains(&interfaces.len()) {
            return Err(StartError(format!("an FE needs from 1 to {MAX_PORTS} ports")));
        }
        let arena = capacity.arena_bytes()?;
        let indices = interfaces
            .iter()
            .map(|name| Port::find(name))
            .collect::<std::result::Result<Vec<_>, _>>()?;
        if let Some((_, name)) =
            interfaces.iter().enumerate().find(|(at, _)| indices[..*at].contains(&indices[*at]))
        {
            return Err(StartError(format!(
                "{name} is given for two ports; give each its own interface"
            )));
        }
        program::check_privileges()?;
        let mut ports = interfaces
            .iter()
            .zip(indices)
            .map(|(name, index)| Port::open(name, index))
            .collect::<std::result::Result<Vec<_>, _>>()?;

        let mut program = Program::load(&ports, capacity, arena)?;
        if let Err(error) = program.watch_failures(&ports[0]) {
            tracing::warn!("frames that a driver refuses will not be counted: {error}");
        }
        let links = Links::watch().during("listen to netlink")?;
        let grace = RcuBarrier::new().and_then(|barrier| Grace::new(move || barrier.wait()));
        let heap = Heap::new(program.arena(arena)?, grace.during("set up the RCU barrier")?);
        let defaults = |ports: &[Port]| {
            let mut config = Config::new(ports, capacity);
            let compiled = compile(&heap, ports, &mut config)?;
            heap.publish(&compiled.root);
            Ok::<_, StartError>((compiled, config))
        };
        // The program needs tables from its first packet on, before the queues are known.
        let _first = defaults(&ports)?;
        (1..).zip(&ports).try_for_each(|(number, port)| program.attach(number, port))?;
        let sockets =
            ports.iter_mut().map(Port::activate).collect::<std::result::Result<Vec<_>, _>>()?;
        (1..)
            .zip(&sockets)
            .try_for_each(|(number, sockets)| program.add_sockets(number, sockets))?;
        let (live, config) = defaults(&ports)?;

        let slow_path = SlowPath::start(sockets, program.take("SAMPLES")?, program.take_logger()?)
            .during("start the slow path")?;
        let statistics = Rc::new(Statistics {
            maps: program.take_counters()?,
            slow_path: slow_path.shared.clone(),
        });
        Ok((
            Self { program, slow_path, heap, ports: ports.into(), statistics, links, live },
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

    /// Writes what is new in `config` into the lookup memory, where no packet sees it yet.
    ///
    /// # Errors
    /// `E_MEMORY_ERROR` if it does not fit.
    pub fn prepare(&self, config: &mut Config) -> Result {
        self.heap.reclaim();
        compile(&self.heap, &self.ports, config)?;
        // Even deleting takes room for a moment, so growth stops short of the end.
        let (used, size) = self.heap.usage();
        if used > size - size / 16 && config.weight() > self.committed().weight() {
            Err(exhausted())
        } else {
            Ok(())
        }
    }

    /// Puts `config`, as it was last prepared, into effect with one store.
    pub fn publish(&mut self, config: &Config) {
        let Some(compiled) = config.compiled.clone() else { return };
        self.heap.publish(&compiled.root);
        self.live = compiled;
        self.ports.iter().zip(config.ports.iter()).for_each(|(port, config)| port.follow(config));
    }

    /// Readable when [`Self::punts`] may have frames.
    pub fn punts_ready(&self) -> BorrowedFd<'_> {
        self.slow_path.ready()
    }

    /// Up to `most` frames for the CE.
    pub fn punts(&self, most: usize) -> Vec<Punted> {
        self.slow_path.receive(most)
    }
}
