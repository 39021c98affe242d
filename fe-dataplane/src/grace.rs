//! RCU grace periods, awaited on a thread of their own.

use std::io;
use std::thread;

use crossbeam_channel::{Receiver, Sender, bounded};

/// At most one grace period is under way at a time.
pub struct Grace {
    start: Sender<()>,
    ended: Receiver<bool>,
}

impl Grace {
    /// `wait` returns once every packet that was in the XDP program at its call has left.
    pub fn new(wait: impl Fn() -> io::Result<()> + Send + 'static) -> io::Result<Self> {
        let (start, started) = bounded(1);
        let (end, ended) = bounded(1);
        thread::Builder::new().name("forces-rcu".into()).spawn(move || {
            crate::privileges::shed_all();
            for () in started {
                let result = wait()
                    .inspect_err(|error| tracing::error!("cannot await a grace period: {error}"));
                let _ = end.send(result.is_ok());
            }
        })?;
        Ok(Self { start, ended })
    }

    pub fn start(&self) {
        // The thread runs until this sender is dropped.
        let _ = self.start.send(());
    }

    /// `None` while the period is under way; then whether it really passed.
    pub fn poll(&self, block: bool) -> Option<bool> {
        if block { Some(self.ended.recv().unwrap_or(false)) } else { self.ended.try_recv().ok() }
    }
}
