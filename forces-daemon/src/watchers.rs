//! The clients that want to see events and packets. None of them can hold the daemon up.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Weak};
use std::time::Duration;

use crossbeam_channel::{Receiver, Sender, bounded};
use forces_proto::Id;
use forces_proto::wire::Message;
use parking_lot::Mutex;

use crate::protocol::Notice;

/// How many notices a watcher may fall behind before it misses some.
const QUEUE_LENGTH: usize = 4096;
/// A watcher is written to at least this often, which shows when its client has gone.
const KEEPALIVE_INTERVAL: Duration = Duration::from_millis(250);

/// One client's queue of notices. Dropping it ends the watch.
pub struct Watcher {
    /// The only FE that the client wants to hear of, if it has named one.
    fe: Option<Id>,
    sender: Sender<Notice>,
    receiver: Receiver<Notice>,
    /// The notices that found the queue full, and that the client has not been told of.
    missed: AtomicU64,
}

impl Watcher {
    /// Waits for the next notice, which is [`Notice::Nothing`] if nothing happens for a while.
    pub fn next(&self) -> Notice {
        match self.missed.swap(0, Ordering::Relaxed) {
            0 => self.receiver.recv_timeout(KEEPALIVE_INTERVAL).unwrap_or(Notice::Nothing),
            missed => Notice::Missed(missed),
        }
    }

    fn wants(&self, fe: Id) -> bool {
        self.fe.is_none_or(|wanted| wanted == fe)
    }

    fn push(&self, notice: Notice) {
        if self.sender.try_send(notice).is_err() {
            self.missed.fetch_add(1, Ordering::Relaxed);
        }
    }
}

/// All watchers of a daemon.
#[derive(Default)]
pub struct Watchers(Mutex<Vec<Weak<Watcher>>>);

impl Watchers {
    /// Starts to watch one FE, or all.
    pub fn add(&self, fe: Option<Id>) -> Arc<Watcher> {
        let (sender, receiver) = bounded(QUEUE_LENGTH);
        let watcher = Arc::new(Watcher { fe, sender, receiver, missed: AtomicU64::new(0) });
        self.0.lock().push(Arc::downgrade(&watcher));
        watcher
    }

    /// Gives a notice to each watcher of `fe`. `make_notice` is called only if there is one.
    pub fn notify(&self, fe: Id, make_notice: impl Fn() -> Option<Notice>) {
        self.0.lock().retain(|watcher| {
            let Some(watcher) = watcher.upgrade() else { return false };
            if watcher.wants(fe)
                && let Some(notice) = make_notice()
            {
                watcher.push(notice);
            }
            true
        });
    }
}

/// The notice that shows a message to a watcher.
pub fn message_notice(message: &Message) -> Option<Notice> {
    let frame = message.encode().ok()?;
    Some(Notice::Message(frame.into()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_notice_is_made_only_for_a_live_watcher_of_its_fe() {
        let watchers = Watchers::default();
        let of_three = watchers.add(Some(Id(3)));
        drop(watchers.add(None));
        watchers.notify(Id(2), || panic!("nobody watches FE 2"));
        assert_eq!(watchers.0.lock().len(), 1);

        watchers.notify(Id(3), || Some(Notice::Message(vec![7])));
        assert!(matches!(of_three.next(), Notice::Message(frame) if frame == [7]));
    }

    #[test]
    fn a_slow_watcher_is_told_how_many_notices_it_has_missed() {
        let watchers = Watchers::default();
        let watcher = watchers.add(None);
        for _ in 0..QUEUE_LENGTH + 3 {
            watchers.notify(Id(2), || Some(Notice::Message(Vec::new())));
        }
        assert!(matches!(watcher.next(), Notice::Missed(3)));
        assert!(matches!(watcher.next(), Notice::Message(_)));
    }
}
