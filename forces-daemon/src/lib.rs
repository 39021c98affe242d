//! The CE that `forces ce` and `forces run` are, and the client that the other commands are.
//!
//! This is the inside of the `forces` command, and no interface for other programs.

mod attendant;
mod change;
mod client;
mod commit;
mod member;
mod protocol;
mod server;
mod store;
mod watchers;

use std::collections::BTreeMap;
use std::io;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::JoinHandle;
use std::time::Duration;

use forces_proto::Id;
use forces_proto::lfb::HaMode;
use parking_lot::Mutex;

pub use client::Client;
pub use protocol::{
    Applied, FeDifference, FeStatus, Notice, Plan, Refusal, RefusalKind, Role, RowDifference,
};
pub use server::ControlSocket;

use forces_ce::{Ce, Error, Heartbeats, Listener};
pub use forces_image::{Image, Place};
use forces_mirror::{Mirror, MirrorOptions};
use member::Member;
use store::Store;
use watchers::Watchers;

/// How often the daemon looks whether it should stop, revert, or follow another CE's change.
const TICK: Duration = Duration::from_millis(100);

/// An FE that the daemon admits.
#[derive(Debug, Default)]
pub struct FeOptions {
    /// Its ID.
    pub id: Id,
    /// Its Linux mirror, if it has one.
    pub mirror: Option<MirrorOptions>,
    /// For how long it forwards without a CE, if at all, and how it uses its other CEs.
    pub failover: Option<(Duration, HaMode)>,
    /// What it is given if the daemon has no record of it.
    pub first: Option<Image>,
}

/// What a daemon is.
#[derive(Debug)]
pub struct Options {
    /// The CE's ID.
    pub id: Id,
    /// Its timers.
    pub heartbeats: Heartbeats,
    /// How long an FE has for each response.
    pub timeout: Duration,
    /// Where it keeps what has been committed. Without one it forgets that when it ends.
    pub state_dir: Option<PathBuf>,
    /// Its FEs.
    pub fes: Vec<FeOptions>,
}

/// Lock `store` before any member's slot, and slots by ascending ID.
struct Shared {
    members: BTreeMap<Id, Arc<Member>>,
    mirrors: BTreeMap<Id, Mirror>,
    store: Mutex<Store>,
    watchers: Arc<Watchers>,
    id: Id,
    stopping: AtomicBool,
}

impl Shared {
    fn is_stopping(&self) -> bool {
        self.stopping.load(Ordering::Relaxed)
    }
}

/// A running CE. Dropping it tears its associations down.
pub struct Daemon {
    shared: Arc<Shared>,
    threads: Vec<JoinHandle<()>>,
}

fn spawn(name: &str, work: impl FnOnce() + Send + 'static) -> io::Result<JoinHandle<()>> {
    std::thread::Builder::new().name(name.into()).spawn(work)
}

impl Daemon {
    /// Serves FEs on `listener`, and commands on `socket`.
    ///
    /// # Errors
    /// If its state cannot be read, or a mirror's namespace entered.
    pub fn start(
        options: Options,
        listener: Listener,
        socket: Option<ControlSocket>,
    ) -> io::Result<Self> {
        // Each FE takes half a dozen descriptors.
        let files = nix::sys::resource::Resource::RLIMIT_NOFILE;
        let _ = nix::sys::resource::getrlimit(files)
            .and_then(|(_, most)| nix::sys::resource::setrlimit(files, most, most));
        let (mut store, watchers) = (Store::open(options.state_dir)?, Arc::<Watchers>::default());
        let (mut members, mut mirrors) = (BTreeMap::new(), BTreeMap::new());
        for mut fe in options.fes {
            if let Some(first) = fe.first.take().filter(|_| store.record(fe.id).revision == 0) {
                store.write([(fe.id, first)].into(), None)?;
            }
            let member = Arc::new(Member::new(
                &fe,
                options.heartbeats,
                store.record(fe.id),
                watchers.clone(),
            ));
            if let Some(mirror) = fe.mirror {
                let started = Mirror::start(format!("fe{}", fe.id), mirror, member.clone());
                let explain = |error| {
                    io::Error::other(format!("cannot start the mirror of FE {}: {error}", fe.id))
                };
                mirrors.insert(fe.id, started.map_err(explain)?);
            }
            members.insert(fe.id, member);
        }
        let shared = Arc::new(Shared {
            members,
            mirrors,
            store: store.into(),
            watchers,
            id: options.id,
            stopping: false.into(),
        });
        let mut daemon = Self { shared: shared.clone(), threads: Vec::new() };
        let ce = Ce::new(options.id, listener)
            .with_heartbeats(options.heartbeats)
            .with_timeout(options.timeout);
        let [first, second] = [(); 2].map(|()| shared.clone());
        daemon.threads.push(spawn("forces-accept", move || accept(&first, ce))?);
        daemon.threads.push(spawn("forces-store", move || change::keep_house(&second))?);
        daemon.threads.extend(
            socket
                .map(|socket| spawn("forces-socket", move || socket.serve(&shared)))
                .transpose()?,
        );
        Ok(daemon)
    }

    /// How each FE is.
    pub fn statuses(&self) -> Vec<FeStatus> {
        self.shared.members.values().map(|member| member.status()).collect()
    }
}

fn accept(shared: &Arc<Shared>, mut ce: Ce) {
    let mut attendants: BTreeMap<Id, JoinHandle<()>> = BTreeMap::new();
    while !shared.is_stopping() {
        // An FE without an ID can be given one only where there is no choice.
        let only = shared.members.keys().next().filter(|_| shared.members.len() == 1).copied();
        let admit = |id| {
            if id == Id::UNASSIGNED { only } else { shared.members.contains_key(&id).then_some(id) }
        };
        let attended = ce.accept(admit, TICK).and_then(|fe| {
            let (id, fe, theirs) = (fe.id(), Arc::new(fe), shared.clone());
            // An FE that has noticed a partition before the CE has comes again.
            shared.members[&id].replace(Some(fe.clone()), "the FE has associated again");
            let earlier = attendants.remove(&id);
            let attend = move || {
                let _ = earlier.map(JoinHandle::join);
                attendant::attend(&theirs, &fe);
            };
            attendants.insert(id, spawn("forces-attend", attend)?);
            Ok(())
        });
        if let Some(error) = attended.err().filter(|error| !matches!(error, Error::Timeout)) {
            tracing::warn!("cannot accept an FE: {error}");
            std::thread::sleep(TICK);
        }
    }
    shared.members.values().for_each(|member| member.replace(None, "the CE is stopping"));
    attendants.into_values().for_each(|attendant| _ = attendant.join());
}

impl Drop for Daemon {
    fn drop(&mut self) {
        self.shared.stopping.store(true, Ordering::Relaxed);
        self.threads.drain(..).for_each(|thread| _ = thread.join());
        self.shared.mirrors.values().for_each(Mirror::stop);
    }
}
