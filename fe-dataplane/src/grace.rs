//! RCU grace periods, awaited on a thread of their own.

use std::io;
use std::thread;

use crossbeam_channel::{Receiver, Sender, bounded};

/// Awaits grace periods in the background. At most one period is under way at a time: after
/// [`Self::start`], the caller polls until the period has ended before it starts another.
pub struct Grace {
    /// Each message starts a period. The thread runs until this sender is dropped.
    requests: Sender<()>,
    /// For each period, whether the wait succeeded.
    outcomes: Receiver<bool>,
}

impl Grace {
    /// Starts the thread. `wait` must return once every packet that was in the XDP program at the
    /// time of its call has left.
    pub fn new(wait: impl Fn() -> io::Result<()> + Send + 'static) -> io::Result<Self> {
        let (requests, request_receiver) = bounded(1);
        let (outcome_sender, outcomes) = bounded(1);
        thread::Builder::new()
            .name("forces-rcu".into())
            .spawn(move || serve(wait, &request_receiver, &outcome_sender))?;
        Ok(Self { requests, outcomes })
    }

    /// Starts a grace period.
    pub fn start(&self) {
        // This cannot fail while the thread runs.
        let _ = self.requests.send(());
    }

    /// Returns `None` while the period is under way, and then whether it really passed. With
    /// `block`, this waits for the period to end.
    pub fn poll(&self, block: bool) -> Option<bool> {
        if block {
            Some(self.outcomes.recv().unwrap_or(false))
        } else {
            self.outcomes.try_recv().ok()
        }
    }
}

fn serve(wait: impl Fn() -> io::Result<()>, requests: &Receiver<()>, outcomes: &Sender<bool>) {
    fe_host::privileges::shed_all();

    while requests.recv().is_ok() {
        let result = wait();
        if let Err(error) = &result {
            tracing::error!("cannot await a grace period: {error}");
        }
        // If the `Grace` has been dropped, the loop ends at its next turn.
        let _ = outcomes.send(result.is_ok());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_period_ends_with_its_wait_and_passes_only_if_that_succeeds() {
        let (results, next_result) = bounded(1);
        let grace = Grace::new(move || next_result.recv().unwrap()).unwrap();

        grace.start();
        assert_eq!(grace.poll(false), None);
        results.send(Ok(())).unwrap();
        assert_eq!(grace.poll(true), Some(true));

        grace.start();
        results.send(Err(io::Error::other("refused"))).unwrap();
        assert_eq!(grace.poll(true), Some(false));
    }
}
