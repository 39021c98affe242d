//! The handle to a running mirror.

use std::io;
use std::sync::Arc;
use std::thread::{self, JoinHandle};

use crossbeam_channel::{Sender, bounded, unbounded};
use forces_proto::lfb::Capacities;
use forces_proto::wire::Redirect;
use forces_tml::Waker;
use parking_lot::{Mutex, RwLock};

use crate::fe::{MirroredFe, Port};
use crate::follower::{Command, Follower};
use crate::planner::Planner;
use crate::tap::{MirrorOptions, TapSet};

/// The mirror of one FE.
pub struct Mirror {
    commands: Sender<Command>,
    waker: Waker,
    taps: Arc<RwLock<TapSet>>,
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
        let taps = Arc::<RwLock<TapSet>>::default();

        let thread = thread::Builder::new().name("forces-mirror".into()).spawn({
            let waker = waker.clone();
            let taps = taps.clone();
            // The follower is made in its own thread, since that thread alone enters the namespace.
            move || match Follower::new(name, options, fe, taps) {
                Ok(follower) => {
                    let _ = start_sender.send(Ok(()));
                    follower.run(&command_receiver, &waker);
                }
                Err(error) => {
                    let _ = start_sender.send(Err(error));
                }
            }
        })?;
        start_receiver.recv().map_err(io::Error::other)??;
        Ok(Self { commands, waker, taps, thread: Mutex::new(Some(thread)) })
    }

    /// Makes the devices for the FE's ports, and gives the FE its first tables. An FE without
    /// Ext-Host has no `capacities`.
    ///
    /// # Errors
    /// If Linux refuses a device, or a part of the plan.
    pub fn attach(&self, ports: Vec<Port>, capacities: Option<Capacities>) -> io::Result<()> {
        let (reply, answer) = bounded(1);
        self.send(Command::Attach { ports, capacities, reply });
        answer.recv().map_err(io::Error::other)?
    }

    /// Sets the carrier of each port's devices. Ports beyond the list have none.
    pub fn set_carriers(&self, carriers: Vec<bool>) {
        self.send(Command::SetCarriers(carriers));
    }

    /// The handle that changes the mirror's plan.
    pub fn planner(&self) -> Planner {
        Planner { commands: self.commands.clone(), waker: self.waker.clone() }
    }

    /// Gives Linux a packet from the FE.
    pub fn deliver(&self, packet: &Redirect) {
        self.taps.read().deliver(packet);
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
