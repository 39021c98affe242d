//! The handle to a running mirror.

use std::io;
use std::sync::Arc;
use std::thread::{self, JoinHandle};

use crossbeam_channel::{Sender, bounded, unbounded};
use forces_proto::lfb::Capacities;
use forces_proto::wire::Redirect;
use forces_tml::Waker;
use parking_lot::Mutex;

use crate::fe::{MirroredFe, Port};
use crate::follower::{Command, Follower};
use crate::planner::Planner;
use crate::tap::{MirrorOptions, TapHandle};

/// The mirror of one FE.
pub struct Mirror {
    commands: Sender<Command>,
    waker: Waker,
    taps: TapHandle,
    thread: Mutex<Option<JoinHandle<()>>>,
}

impl Mirror {
    /// Starts a mirror whose devices' names will start with `name`.
    ///
    /// # Errors
    /// If it cannot enter its namespace.
    pub fn start(
        name: String,
        options: MirrorOptions,
        fe: Arc<dyn MirroredFe>,
    ) -> io::Result<Self> {
        let (commands, command_receiver) = unbounded();
        let (start_sender, start_receiver) = bounded(1);
        let waker = Waker::new()?;

        let thread = thread::Builder::new().name("forces-mirror".into()).spawn({
            let waker = waker.clone();
            // The follower is made in its own thread, since that thread alone enters the namespace.
            move || match Follower::new(name, options, fe, waker.clone()) {
                Ok(follower) => {
                    let _ = start_sender.send(Ok(follower.taps()));
                    follower.run(&command_receiver, &waker);
                }
                Err(error) => {
                    let _ = start_sender.send(Err(error));
                }
            }
        })?;
        let taps = start_receiver.recv().map_err(io::Error::other)??;
        Ok(Self { commands, waker, taps, thread: Mutex::new(Some(thread)) })
    }

    /// Makes the devices for the FE's ports, and gives the FE its first tables. An FE without
    /// Ext-Host has no `capacities`.
    ///
    /// # Errors
    /// If Linux refuses a device, or a part of the plan.
    pub fn attach(&self, ports: Vec<Port>, capacities: Option<Capacities>) -> io::Result<()> {
        self.set_carriers(ports.iter().map(|port| port.carrier).collect());
        let ports = ports.into_iter().map(|port| port.interface).collect();
        let (reply, answer) = bounded(1);
        self.send(Command::Attach { ports, capacities, reply });
        answer.recv().map_err(io::Error::other)?
    }

    /// Sets the carrier of each port's devices. Ports beyond the list have none.
    pub fn set_carriers(&self, carriers: Vec<bool>) {
        self.taps.set_carriers(carriers);
    }

    /// Says whether the FE can send Linux's frames. Until it can, they wait in the devices.
    pub fn set_sending(&self, is_sending: bool) {
        self.taps.set_sending(is_sending);
    }

    /// The handle that changes the mirror's plan.
    pub fn planner(&self) -> Planner {
        Planner { commands: self.commands.clone(), waker: self.waker.clone() }
    }

    /// Gives Linux a packet from the FE.
    pub fn deliver(&self, packet: &Redirect) {
        self.taps.deliver(packet);
    }

    /// Ends the mirror's thread, and waits for it.
    pub fn stop(&self) {
        self.send(Command::Stop);
        if let Some(thread) = self.thread.lock().take() {
            let _ = thread.join();
        }
    }

    fn send(&self, command: Command) {
        // This fails only once the thread has been stopped.
        let _ = self.commands.send(command);
        self.waker.wake();
    }
}
