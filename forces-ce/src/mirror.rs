//! The Linux mirror: a TAP device for each port of an FE, and a thread that makes the FE follow
//! what Linux has on them.

mod devices;
mod fib;
mod follower;
mod hops;
mod tables;
mod tap;
mod taps;

use std::fs::File;
use std::io;
use std::sync::Arc;
use std::thread::JoinHandle;

use crossbeam_channel::{Sender, bounded, unbounded};
use forces_proto::lfb::{self, Interface};
use forces_proto::wire::Redirect;
use forces_tml::Waker;
use parking_lot::{Mutex, RwLock};

pub use tables::ABOUT_URPF;
pub use tap::whole_frame;

use crate::Router;
use crate::image::{Image, Place};

/// Where and how an FE is mirrored.
#[derive(Debug, Default)]
pub struct MirrorOptions {
    /// The network namespace, unless it is the CE's own.
    pub namespace: Option<File>,
    /// Whether the devices, with their addresses and routes, outlive the CE.
    pub persistent: bool,
    /// What Linux is given at first.
    pub plan: Option<Router>,
}

/// What the mirror wants of its FE.
#[derive(Clone)]
pub struct Reflection {
    pub full: Image,
    /// For an FE that has no room for that: it leaves all forwarding to Linux.
    pub fallback: Image,
    /// By family: whether Linux routes by tables that the FE lacks, so that uRPF would drop valid sources.
    pub has_other_tables: [bool; 2],
}

/// The FE, as its mirror sees it.
pub trait Subject: Send + Sync + 'static {
    /// Returns once the FE has it, or is found to be away.
    fn reflect(&self, reflection: Reflection);
    fn send(&self, packet: Redirect);
    /// What is left to Linux, or wrong with it.
    fn note(&self, notes: Vec<String>);
}

enum Command {
    Attach(Vec<(Interface, bool)>, Sender<io::Result<()>>),
    Carriers(Vec<bool>),
    Stop,
}

pub struct Mirror {
    commands: Sender<Command>,
    waker: Waker,
    taps: Arc<RwLock<tap::Set>>,
    thread: Mutex<Option<JoinHandle<()>>>,
}

/// Whether a component is the mirror's to write.
pub fn owns(place: Place) -> bool {
    use lfb::*;
    let classes = [
        EtherPHYCop::ID,
        EtherClassifier::ID,
        EtherEncap::ID,
        EtherMACOut::ID,
        IPv4UcastLPM::ID,
        IPv6UcastLPM::ID,
        IPv4NextHop::ID,
        IPv6NextHop::ID,
        BasicMetadataDispatch::ID,
    ];
    let n = place.instance;
    let others = [
        EtherMACIn::AdminStatus.of(n).into(),
        EtherMACIn::LocalMACAddresses.of(n).into(),
        ExtEcmp::GroupTable.into(),
        ExtInterface::OuterVlanTable.into(),
        ExtElement::OwnAddresses.into(),
    ];
    classes.contains(&place.class) || others.contains(&place)
}

impl Mirror {
    /// Its devices' names start with `name`.
    pub fn start(
        name: String,
        options: MirrorOptions,
        subject: Arc<dyn Subject>,
    ) -> io::Result<Self> {
        let ((commands, orders), (report, started)) = (unbounded(), bounded(1));
        let (waker, taps) = (Waker::new()?, Arc::<RwLock<tap::Set>>::default());
        let (theirs, shared) = (waker.clone(), taps.clone());
        let follow = move || match follower::Follower::new(name, options, subject, shared) {
            Ok(follower) => {
                let _ = report.send(Ok(()));
                follower.run(&orders, &theirs);
            }
            Err(error) => drop(report.send(Err(error))),
        };
        let thread = std::thread::Builder::new().name("forces-mirror".into()).spawn(follow)?;
        started.recv().map_err(io::Error::other)??;
        Ok(Self { commands, waker, taps, thread: Mutex::new(Some(thread)) })
    }

    fn order(&self, command: Command) {
        let _ = self.commands.send(command);
        self.waker.wake();
    }

    /// Makes the devices for these ports, each with its carrier, and has the subject reflect them.
    pub fn attach(&self, ports: Vec<(Interface, bool)>) -> io::Result<()> {
        let (reply, answer) = bounded(1);
        self.order(Command::Attach(ports, reply));
        answer.recv().map_err(io::Error::other)?
    }

    /// Ports beyond the list have none.
    pub fn set_carriers(&self, carriers: Vec<bool>) {
        self.order(Command::Carriers(carriers));
    }

    /// Gives Linux a packet from the FE.
    pub fn deliver(&self, packet: &Redirect) {
        self.taps.read().deliver(packet);
    }

    pub fn stop(&self) {
        self.order(Command::Stop);
        let _ = self.thread.lock().take().map(JoinHandle::join);
    }
}
