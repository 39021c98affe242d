//! Starts and stops the daemon's threads.

use std::collections::BTreeMap;
use std::io;
use std::sync::Arc;
use std::thread::{self, JoinHandle};

use forces_ce::{Ce, Listener};
use forces_mirror::{Mirror, MirrorOptions};
use nix::sys::resource::{Resource, getrlimit, setrlimit};

use crate::clock::{Clock, SystemClock};
use crate::context::{Context, TICK};
use crate::fleet::Fleet;
use crate::managed::ManagedFe;
use crate::options::Options;
use crate::protocol::FeStatus;
use crate::socket::ControlSocket;
use crate::store::{Contents, Store};
use crate::watchers::Watchers;
use crate::{accept, server};

/// A running CE. Dropping it tears its associations down.
pub struct Daemon {
    context: Arc<Context>,
    threads: Vec<JoinHandle<()>>,
}

impl Daemon {
    /// Serves FEs on `listener`, and commands on `socket`.
    ///
    /// # Errors
    /// If the records cannot be read, or a mirror's namespace cannot be entered.
    pub fn start(
        options: Options,
        listener: Listener,
        socket: Option<ControlSocket>,
    ) -> io::Result<Self> {
        raise_descriptor_limit();
        let Options { id, heartbeats, timeout, .. } = options;
        let context = Arc::new(create_context(options)?);
        let ce = Ce::new(id, listener).with_heartbeats(heartbeats).with_timeout(timeout);

        // If a thread cannot be started, dropping the daemon ends the others.
        let mut daemon = Self { context, threads: Vec::new() };
        daemon.spawn("forces-accept", move |context| accept::serve(context, ce))?;
        daemon.spawn("forces-store", |context| poll_store(context))?;
        if let Some(socket) = socket {
            daemon.spawn("forces-socket", move |context| server::serve(context, &socket))?;
        }
        Ok(daemon)
    }

    /// The status of each FE.
    pub fn statuses(&self) -> Vec<FeStatus> {
        self.context.fleet.fes().map(|managed| managed.status()).collect()
    }

    fn spawn(
        &mut self,
        name: &str,
        work: impl FnOnce(&Arc<Context>) + Send + 'static,
    ) -> io::Result<()> {
        self.threads.push(self.context.spawn(name, work)?);
        Ok(())
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        self.context.stop();
        for thread in self.threads.drain(..) {
            let _ = thread.join();
        }
        for mirror in self.context.mirrors.values() {
            mirror.stop();
        }
    }
}

/// Raises the soft limit to the hard one, since each FE takes half a dozen descriptors.
fn raise_descriptor_limit() {
    if let Ok((_, hard_limit)) = getrlimit(Resource::RLIMIT_NOFILE) {
        let _ = setrlimit(Resource::RLIMIT_NOFILE, hard_limit, hard_limit);
    }
}

/// Opens the store, and sets up each FE and its mirror.
fn create_context(options: Options) -> io::Result<Context> {
    let mut store = Store::open(options.state_dir)?;
    let watchers = Arc::<Watchers>::default();
    let mut fes = BTreeMap::new();
    let mut mirrors = BTreeMap::new();

    for mut fe in options.fes {
        if let Some(first) = fe.first.take()
            && store.record(fe.id).revision == 0
        {
            let now = SystemClock.unix_time();
            let plan = fe.mirror.as_ref().and_then(|mirror| mirror.plan.clone());
            let contents = Contents { image: first, plan: plan.unwrap_or_default() };
            store.write(store.next_revision(now), [(fe.id, contents)].into(), None, now)?;
        }

        let record = store.record(fe.id);
        let plan = record.plan.clone();
        let managed = Arc::new(ManagedFe::new(&fe, options.heartbeats, record, watchers.clone()));
        if let Some(mut mirror_options) = fe.mirror {
            mirror_options.plan = Some(plan);
            let mirror = start_mirror(mirror_options, &managed)?;
            managed.host.get_or_init(|| Box::new(mirror.planner()));
            mirrors.insert(fe.id, mirror);
        }
        fes.insert(fe.id, managed);
    }
    Ok(Context::new(options.id, Fleet::new(fes, store), mirrors, watchers))
}

fn start_mirror(options: MirrorOptions, managed: &Arc<ManagedFe>) -> io::Result<Mirror> {
    let id = managed.id();
    Mirror::start(format!("fe{id}"), options, managed.clone())
        .map_err(|error| io::Error::other(format!("cannot start the mirror of FE {id}: {error}")))
}

/// Polls the store until the daemon stops. An error that lasts is logged once.
fn poll_store(context: &Context) {
    let mut last_error = None;
    while !context.is_stopping() {
        let error = context.fleet.poll_store(&SystemClock).err().map(|error| error.to_string());
        if let Some(message) = &error
            && error != last_error
        {
            tracing::error!("{message}");
        }
        last_error = error;
        thread::sleep(TICK);
    }
}
