//! An FE, as the program that embeds it sees it.

use fe_dataplane::{Dataplane, StartError};
use forces_proto::lfb::Interface;
use forces_proto::wire::{Body, Message, MessageType};

use crate::control::Control;
use crate::metrics::Monitor;
use crate::options::Options;
use crate::stop::Stop;

/// A Forwarding Element. It belongs to the thread that started it; dropping it frees its ports.
pub struct Fe(Control);

impl Fe {
    /// Takes the interfaces, which then drop everything until a CE configures them.
    ///
    /// # Errors
    /// Names the cause and the remedy. Nothing stays attached.
    pub fn start(options: Options) -> Result<Self, StartError> {
        for ce in &options.ces {
            ce.dialer.check()?;
        }

        let (dataplane, config) =
            Dataplane::start_with(&options.interfaces, &options.capacity, &options.attachment)?;
        for (number, port) in (1..).zip(dataplane.ports().iter()) {
            tracing::info!(
                "port {number} is {}: {}, MTU {}, receive queues: {}",
                port.name,
                port.mac,
                port.mtu,
                port.queues
            );
        }

        Control::new(options, dataplane, config).map(Self)
    }

    /// An FE that has no interfaces and meets no packet, for testing CEs. It needs no privileges.
    ///
    /// # Errors
    /// If the ports or the capacity are out of range.
    pub fn in_memory(options: Options) -> Result<Self, StartError> {
        let (dataplane, config) = Dataplane::in_memory(&options.interfaces, &options.capacity)?;
        Control::new(options, dataplane, config).map(Self)
    }

    /// The interfaces, from port 1 on.
    pub fn interfaces(&self) -> Vec<Interface> {
        self.0.facts().interfaces().collect()
    }

    /// A handle with which other threads read the FE's metrics while it runs.
    pub fn monitor(&self) -> Monitor {
        self.0.monitor()
    }

    /// Gives `handler` every message of a vendor's type, which would otherwise be refused, and every
    /// request with TLVs that the FE would otherwise ignore. It runs on the thread that calls
    /// [`Self::run`]. Later requests wait for it, and packets and heartbeats do not.
    pub fn on_vendor_message(
        &mut self,
        handler: impl FnMut(&Message) -> Option<(MessageType, Body)> + 'static,
    ) {
        self.0.set_vendor_handler(Box::new(handler));
    }

    /// Obeys the first CE that answers, and fails over as that CE has set, until `stop` is given.
    pub fn run(self, stop: &Stop) {
        self.0.run(stop);
    }
}
