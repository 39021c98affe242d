//! The clients that want to see events and packets. None can hold the daemon up.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Weak};
use std::time::Duration;

use crossbeam_channel::{Receiver, Sender, bounded};
use forces_proto::Id;
use parking_lot::Mutex;

use super::Notice;

const QUEUE: usize = 4096;
/// A watcher is written to this often, which shows when its client has gone.
const IDLE: Duration = Duration::from_millis(250);

pub struct Watcher {
    fe: Option<Id>,
    queue: (Sender<Notice>, Receiver<Notice>),
    missed: AtomicU64,
}

impl Watcher {
    pub fn next(&self) -> Notice {
        match self.missed.swap(0, Ordering::Relaxed) {
            0 => self.queue.1.recv_timeout(IDLE).unwrap_or(Notice::Nothing),
            missed => Notice::Missed(missed),
        }
    }
}

#[derive(Default)]
pub struct Watchers(Mutex<Vec<Weak<Watcher>>>);

impl Watchers {
    pub fn add(&self, fe: Option<Id>) -> Arc<Watcher> {
        let watcher = Arc::new(Watcher { fe, queue: bounded(QUEUE), missed: 0.into() });
        self.0.lock().push(Arc::downgrade(&watcher));
        watcher
    }

    /// `notice` is called only if somebody watches.
    pub fn tell(&self, fe: Id, notice: impl Fn() -> Option<Notice>) {
        self.0.lock().retain(|watcher| {
            let Some(watcher) = watcher.upgrade() else { return false };
            if watcher.fe.is_none_or(|wanted| wanted == fe)
                && notice().is_some_and(|notice| watcher.queue.0.try_send(notice).is_err())
            {
                watcher.missed.fetch_add(1, Ordering::Relaxed);
            }
            true
        });
    }
}
