//! An FE, as the program that embeds it sees it.

use std::io;
use std::os::fd::AsFd;
use std::time::{Duration, Instant};

use fe_dataplane::{Attachment, Capacity, Config, Dataplane, StartError};
use forces_proto::Id;
use forces_proto::lfb::Interface;
use forces_proto::wire::{Body, Message, MessageType};
use forces_tml::{Dialer, Waker};

use crate::Monitor;
use crate::control::Control;

/// What an FE is and whom it obeys.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Options {
    /// Its ID; [`Id::UNASSIGNED`] asks the CE for one.
    pub id: Id,
    /// The interface of each port, from port 1 on.
    pub interfaces: Vec<String>,
    /// The primary CE, then its backups.
    pub ces: Vec<CeAddress>,
    /// The sizes of its tables.
    pub capacity: Capacity,
    /// How it attaches to the interfaces.
    pub attachment: Attachment,
}

impl Options {
    /// An FE with the default capacity.
    pub fn new(id: Id, interfaces: Vec<String>, ces: Vec<CeAddress>) -> Self {
        Self {
            id,
            interfaces,
            ces,
            capacity: Capacity::default(),
            attachment: Attachment::default(),
        }
    }
}

/// A CE and the way to it.
#[derive(Clone, Debug)]
pub struct CeAddress {
    /// Its ID.
    pub id: Id,
    /// The transport.
    pub dialer: Dialer,
}

/// Ends [`Fe::run`] from another thread.
#[derive(Clone, Debug)]
pub struct Stop(pub(crate) Waker);

impl Stop {
    /// A signal that has not been given.
    ///
    /// # Errors
    /// The process is out of descriptors.
    pub fn new() -> io::Result<Self> {
        Waker::new().map(Self)
    }

    /// Gives the signal.
    pub fn stop(&self) {
        self.0.wake();
    }

    /// Waits up to `timeout` for the signal, and returns whether it has been given.
    pub fn wait(&self, timeout: Duration) -> bool {
        forces_tml::wait(&[self.0.as_fd()], Instant::now().checked_add(timeout))
            .is_ok_and(|ready| ready[0])
    }
}

/// A Forwarding Element. It belongs to the thread that started it; dropping it frees its ports.
pub struct Fe(Control);

/// Gets a message with a vendor's type or TLVs, and may return a type and body to answer with.
pub type Vendor = dyn FnMut(&Message) -> Option<(MessageType, Body)>;

impl Fe {
    /// Takes the interfaces, which then drop everything until a CE configures them.
    ///
    /// # Errors
    /// Names the cause and the remedy. Nothing stays attached.
    pub fn start(options: Options) -> Result<Self, StartError> {
        options.ces.iter().try_for_each(|ce| ce.dialer.check())?;
        let started =
            Dataplane::start_with(&options.interfaces, &options.capacity, &options.attachment)?;
        for (number, port) in (1..).zip(started.0.ports().iter()) {
            let (name, mac, mtu, queues) = (&port.name, port.mac, port.mtu, port.queues);
            tracing::info!("port {number} is {name}: {mac}, MTU {mtu}, receive queues: {queues}");
        }
        Self::with(options, started)
    }

    /// An FE that has no interfaces and meets no packet, for testing CEs. It needs no privileges.
    ///
    /// # Errors
    /// If the ports or the capacity are out of range.
    pub fn in_memory(options: Options) -> Result<Self, StartError> {
        let started = Dataplane::in_memory(&options.interfaces, &options.capacity)?;
        Self::with(options, started)
    }

    fn with(
        options: Options,
        (dataplane, config): (Dataplane, Config),
    ) -> Result<Self, StartError> {
        Control::new(options, dataplane, config).map(Self)
    }

    /// The interfaces, from port 1 on.
    pub fn interfaces(&self) -> Vec<Interface> {
        self.0.engine.facts().interfaces().collect()
    }

    /// A way for other threads to read its metrics while it runs.
    pub fn monitor(&self) -> Monitor {
        self.0.metrics.monitor()
    }

    /// Gives `handler` every message of a vendor's type, which would otherwise be refused, and every
    /// request with TLVs that the FE would otherwise ignore. It runs on the control thread.
    pub fn on_vendor_message(
        &mut self,
        handler: impl FnMut(&Message) -> Option<(MessageType, Body)> + 'static,
    ) {
        self.0.vendor = Some(Box::new(handler));
    }

    /// Obeys the first CE that answers, and fails over as that CE has set, until `stop` is given.
    pub fn run(self, stop: &Stop) {
        self.0.run(stop);
    }
}
