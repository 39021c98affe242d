//! What a data plane has put in the kernel: the XDP program, and its attachment to each port.

use crate::error::StartError;
use crate::hook::Hook;
use crate::ids::{IfIndex, PortId};
use crate::port::Port;
use crate::program::Program;
use crate::slow_path::SlowPath;
use crate::sys::xsk::Xsk;

/// The loaded program and its hooks. A data plane in memory has none of this.
pub struct KernelState {
    /// Indexed by [`PortId::index`]. This field is first, so that the program is detached before
    /// its maps are closed.
    ports: Vec<PortHook>,
    pub program: Program,
    /// Whether the program runs in generic mode, in which the sockets must copy frames.
    is_generic: bool,
    /// Whether a CE has configured the FE, so that the tables are worth keeping beyond the process.
    is_configured: bool,
}

struct PortHook {
    hook: Hook,
    /// Whether the port's interface has vanished, and that has been logged.
    is_missing: bool,
}

impl KernelState {
    /// `hooks` has the claimed hook of each port. Nothing is attached yet.
    pub fn new(program: Program, hooks: Vec<Hook>, is_generic: bool) -> Self {
        let ports = hooks.into_iter().map(|hook| PortHook { hook, is_missing: false }).collect();
        Self { ports, program, is_generic, is_configured: false }
    }

    /// Attaches the program to each port. Returns the sockets of each.
    pub fn attach_all(&mut self, ports: &mut [Port]) -> Result<Vec<Vec<Xsk>>, StartError> {
        let mut sockets = Vec::new();
        for (index, port) in ports.iter_mut().enumerate() {
            sockets.push(self.attach(PortId::from_index(index), port)?);
        }
        Ok(sockets)
    }

    /// Attaches the program to a port, and brings the port up. Returns its sockets.
    fn attach(&mut self, id: PortId, port: &mut Port) -> Result<Vec<Xsk>, StartError> {
        self.ports[id.index()].hook.attach(self.program.main()?, port)?;
        let sockets = port.activate(self.is_generic)?;
        self.program.add_sockets(id, &sockets)?;
        // This is last, because `recover` takes an egress to mean that the port is whole.
        self.program.add_egress(id, port)?;
        Ok(sockets)
    }

    /// Makes this process's program the pinned one on each port, and on any that is recovered later.
    pub fn take_over(&mut self) -> Result<(), StartError> {
        self.is_configured = true;
        for port in &mut self.ports {
            port.hook.persist(self.program.main()?)?;
        }
        Ok(())
    }

    /// If the interface of a port has vanished, lets go of it, and takes any new interface that
    /// has the port's name. A failure is logged.
    pub fn recover(&mut self, id: PortId, port: &Port, slow_path: &SlowPath) {
        if self.program.has_egress(id) {
            return;
        }

        let name = &port.name;
        let state = &mut self.ports[id.index()];
        state.hook.release();
        if !state.is_missing {
            state.is_missing = true;
            tracing::warn!("{name} has vanished; port {id} waits for an interface of that name");
        }

        let Ok(index) = Port::find(name) else { return };
        match self.reattach(id, port, index, slow_path) {
            Ok(()) => tracing::info!("{name} is port {id} again"),
            Err(error) => tracing::warn!("{error}"),
        }
    }

    /// Makes the interface `index` the one behind a port.
    fn reattach(
        &mut self,
        id: PortId,
        port: &Port,
        index: IfIndex,
        slow_path: &SlowPath,
    ) -> Result<(), StartError> {
        let mut replacement = Port::open(&port.name, index)?;
        let sockets = self.attach(id, &mut replacement)?;
        slow_path.replace_sockets(id, sockets);
        port.replace_device(replacement);

        let state = &mut self.ports[id.index()];
        state.is_missing = false;
        if self.is_configured {
            state.hook.persist(self.program.main()?)?;
        }
        Ok(())
    }
}
