//! An FE in a testbed, and a CE that is associated with it over TCP.

use std::net::Ipv4Addr;
use std::sync::mpsc;
use std::thread::JoinHandle;
use std::time::Duration;

use anyhow::Result;
use fe_control::{Capacity, CeAddress, Options, Stop};
use forces_ce::{Ce, Fe, Listener};
use forces_proto::Id;
use forces_tml::Dialer;

use crate::{End, Testbed};

/// The testbed FE's ID.
pub const FE_ID: Id = Id(2);
/// The testbed CE's ID.
pub const CE_ID: Id = Id(0x4000_0001);

/// An FE on a thread of its own, which looks for its CE on loopback. Dropping it stops it.
pub struct RunningFe {
    stop: Stop,
    thread: Option<JoinHandle<Result<()>>>,
}

impl RunningFe {
    /// Starts an FE on every port of the testbed.
    pub fn start(testbed: &Testbed, capacity: Capacity) -> Result<Self> {
        let ce = CeAddress { id: CE_ID, dialer: Dialer::tcp(Ipv4Addr::LOCALHOST.into()) };
        Self::start_with(testbed, capacity, ce, |_| {})
    }

    /// Starts an FE on every port of the testbed, for any CE. `prepare` gets the FE before it runs.
    pub fn start_with(
        testbed: &Testbed,
        capacity: Capacity,
        ce: CeAddress,
        prepare: fn(&mut fe_control::Fe),
    ) -> Result<Self> {
        let interfaces = testbed.ports().map(|port| End::router(port).interface()).collect();
        let mut options = Options::new(FE_ID, interfaces, vec![ce]);
        options.capacity = capacity;
        Self::with_options(testbed, options, prepare)
    }

    /// Starts an FE with any options in the router's namespace. Returns once the FE has started.
    pub fn with_options(
        testbed: &Testbed,
        options: Options,
        prepare: fn(&mut fe_control::Fe),
    ) -> Result<Self> {
        let stop = Stop::new()?;
        let threads_stop = stop.clone();
        let (report, started) = mpsc::channel();
        let thread = testbed.router.spawn(move || {
            match fe_control::Fe::start(options) {
                Ok(mut fe) => {
                    prepare(&mut fe);
                    report.send(Ok(()))?;
                    fe.run(&threads_stop);
                }
                Err(error) => report.send(Err(error))?,
            }
            Ok(())
        });
        started.recv()??;
        Ok(Self { stop, thread: Some(thread) })
    }
}

impl Drop for RunningFe {
    fn drop(&mut self) {
        self.stop.stop();
        if let Some(thread) = self.thread.take() {
            let _ = thread.join();
        }
    }
}

/// A testbed with an FE that is associated and has its default configuration.
pub struct Rig {
    /// The FE, as its CE sees it.
    pub fe: Fe,
    /// The FE itself.
    pub running: RunningFe,
    /// The CE, which can accept the FE again.
    pub ce: Ce,
    /// The namespaces.
    pub testbed: Testbed,
}

impl Rig {
    /// Starts both elements in the router's namespace.
    pub fn new(testbed: Testbed, capacity: Capacity) -> Result<Self> {
        let mut ce = Self::listen(&testbed)?;
        let running = RunningFe::start(&testbed, capacity)?;
        let fe = ce.accept(Some, Duration::from_secs(10))?;
        fe.explain_errors()?;
        Ok(Self { fe, running, ce, testbed })
    }

    /// A rig whose FE has the default capacity, and is programmed by [`Testbed::plan`].
    pub fn routing(testbed: Testbed) -> Result<Self> {
        let rig = Self::new(testbed, Capacity::default())?;
        rig.testbed.plan()?.program(&rig.fe)?;
        Ok(rig)
    }

    /// A CE on the router's loopback.
    pub fn listen(testbed: &Testbed) -> Result<Ce> {
        let listener = testbed.router.with(|| Ok(Listener::tcp(Ipv4Addr::LOCALHOST.into())?))?;
        Ok(Ce::new(CE_ID, listener))
    }
}
