//! An FE's life: start, associate, lose the CE, try again.

use std::io;
use std::os::fd::AsFd;
use std::time::{Duration, Instant};

use fe_dataplane::{Capacity, StartError};
use forces_proto::Id;
use forces_proto::fe::Components;
use forces_proto::lfb::CeStatus;
use forces_proto::wire::{Body, Message, MessageType};
use forces_tml::{Dialer, Waker};

use crate::session::{End, Session};
use crate::state::{Engine, State};

/// The pause between rounds of the CEs doubles from the first of these to the second.
const RETRY: (Duration, Duration) = (Duration::from_millis(50), Duration::from_secs(2));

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
}

impl Options {
    /// An FE with the default capacity.
    pub fn new(id: Id, interfaces: Vec<String>, ces: Vec<CeAddress>) -> Self {
        Self { id, interfaces, ces, capacity: Capacity::default() }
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
pub struct Fe {
    options: Options,
    engine: Engine,
    components: Components<State>,
    vendor: Option<Box<Vendor>>,
}

/// Gets a message with a vendor's type or TLVs, and may return a type and body to answer with.
pub type Vendor = dyn FnMut(&Message) -> Option<(MessageType, Body)>;

impl Fe {
    /// Takes the interfaces, which then drop everything until a CE configures them.
    ///
    /// # Errors
    /// Names the cause and the remedy. Nothing stays attached.
    pub fn start(options: Options) -> Result<Self, StartError> {
        options.ces.iter().try_for_each(|ce| ce.dialer.check())?;
        let engine = Engine::start(&options)?;
        for (number, port) in (1..).zip(engine.dataplane.ports().iter()) {
            let (name, mac, mtu, queues) = (&port.name, port.mac, port.mtu, port.queues);
            tracing::info!("port {number} is {name}: {mac}, MTU {mtu}, receive queues: {queues}");
        }
        Ok(Self {
            components: crate::lfbs::bind(options.interfaces.len() as u32),
            engine,
            options,
            vendor: None,
        })
    }

    /// Gives `handler` every message of a vendor's type, which would otherwise be refused, and every
    /// request with TLVs that the FE would otherwise ignore. It runs on the control thread.
    pub fn on_vendor_message(
        &mut self,
        handler: impl FnMut(&Message) -> Option<(MessageType, Body)> + 'static,
    ) {
        self.vendor = Some(Box::new(handler));
    }

    /// Obeys the first CE that answers, and after losing it the next, until `stop` is given.
    pub fn run(mut self, stop: &Stop) {
        let mut pause = RETRY.0;
        // So that a CE which stays away is reported once.
        let mut complaints = vec![String::new(); self.options.ces.len()];
        loop {
            for (index, ce) in self.options.ces.iter().enumerate() {
                let complaint = match ce.dialer.dial() {
                    Ok(link) => match Session::new(
                        &mut self.engine,
                        &self.components,
                        self.vendor.as_deref_mut(),
                        link,
                        self.options.id,
                        index,
                    )
                    .run(stop)
                    {
                        End::Stopped => return,
                        End::Lost(cause) => {
                            pause = RETRY.0;
                            complaints[index].clear();
                            format!("forwarding has stopped: {cause}")
                        }
                        End::Failed(cause) => format!("cannot associate: {cause}; retrying"),
                    },
                    Err(error) => {
                        self.engine
                            .facts()
                            .update_ce(index, |ce| ce.status = CeStatus::Unreachable);
                        format!("cannot connect: {error}; retrying")
                    }
                };
                if complaint != complaints[index] {
                    tracing::warn!("CE {} at {}: {complaint}", ce.id, ce.dialer);
                    complaints[index] = complaint;
                }
            }
            if stop.wait(pause) {
                return;
            }
            pause = (pause * 2).min(RETRY.1);
        }
    }
}
