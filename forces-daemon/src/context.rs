//! What all of a daemon's threads share.

use std::collections::BTreeMap;
use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use forces_mirror::Mirror;
use forces_proto::Id;

use crate::fleet::Fleet;
use crate::watchers::Watchers;

/// How often the daemon looks whether it should stop, revert, or follow another CE's change.
pub const TICK: Duration = Duration::from_millis(100);

/// The state of a running daemon.
pub struct Context {
    /// The CE's ID.
    pub id: Id,
    pub fleet: Fleet,
    /// The mirror of each FE that has one.
    pub mirrors: BTreeMap<Id, Mirror>,
    pub watchers: Arc<Watchers>,
    stopping: AtomicBool,
}

impl Context {
    pub fn new(
        id: Id,
        fleet: Fleet,
        mirrors: BTreeMap<Id, Mirror>,
        watchers: Arc<Watchers>,
    ) -> Self {
        Self { id, fleet, mirrors, watchers, stopping: AtomicBool::new(false) }
    }

    /// Asks the daemon's threads to end.
    pub fn stop(&self) {
        self.stopping.store(true, Ordering::Relaxed);
    }

    pub fn is_stopping(&self) -> bool {
        self.stopping.load(Ordering::Relaxed)
    }

    /// Starts a thread that shares this context.
    pub fn spawn(
        self: &Arc<Self>,
        name: &str,
        work: impl FnOnce(&Arc<Self>) + Send + 'static,
    ) -> io::Result<JoinHandle<()>> {
        let context = self.clone();
        thread::Builder::new().name(name.into()).spawn(move || work(&context))
    }
}
