//! A channel between threads whose receiver waits on a descriptor, among others.

use std::io;
use std::os::fd::{AsFd, BorrowedFd};

use crossbeam_channel::{Receiver, Sender, TryRecvError, unbounded};
use forces_tml::Waker;

/// The sending end. The channel has no bound, so the sender must limit what it has outstanding.
pub struct Outbox<T> {
    /// This field is first, so that the channel is closed by the time that `waker` is dropped.
    sender: Sender<T>,
    waker: WakeOnDrop,
}

/// The receiving end. Its descriptor is readable when [`Self::take`] has news.
pub struct Inbox<T> {
    receiver: Receiver<T>,
    waker: Waker,
}

struct WakeOnDrop(Waker);

impl Drop for WakeOnDrop {
    fn drop(&mut self) {
        self.0.wake();
    }
}

pub fn mailbox<T>() -> io::Result<(Outbox<T>, Inbox<T>)> {
    let (sender, receiver) = unbounded();
    let waker = Waker::new()?;
    Ok((Outbox { sender, waker: WakeOnDrop(waker.clone()) }, Inbox { receiver, waker }))
}

impl<T> Outbox<T> {
    pub fn send(&self, item: T) {
        // Sending fails only if the FE is stopping.
        let _ = self.sender.send(item);
        self.waker.0.wake();
    }
}

impl<T> Clone for Outbox<T> {
    fn clone(&self) -> Self {
        Self { sender: self.sender.clone(), waker: WakeOnDrop(self.waker.0.clone()) }
    }
}

impl<T> Inbox<T> {
    pub fn is_empty(&self) -> bool {
        self.receiver.is_empty()
    }

    /// What has come, in order. Returns `None` once all has been taken and no [`Outbox`] is left.
    pub fn take(&self) -> Option<Vec<T>> {
        // The reset comes first, so that an item which comes meanwhile wakes the receiver again.
        self.waker.reset();

        let mut items = Vec::new();
        loop {
            match self.receiver.try_recv() {
                Ok(item) => items.push(item),
                Err(TryRecvError::Empty) => return Some(items),
                Err(TryRecvError::Disconnected) if items.is_empty() => return None,
                Err(TryRecvError::Disconnected) => {
                    // The receiver has yet to learn of the end.
                    self.waker.wake();
                    return Some(items);
                }
            }
        }
    }
}

impl<T> AsFd for Inbox<T> {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.waker.as_fd()
    }
}

#[cfg(test)]
mod tests {
    use std::time::Instant;

    use super::*;

    fn is_readable(inbox: &Inbox<u8>) -> bool {
        forces_tml::wait(&[inbox.as_fd()], Some(Instant::now())).unwrap()[0]
    }

    #[test]
    fn the_receiver_is_woken_for_each_item_and_then_for_the_end() {
        let (outbox, inbox) = mailbox().unwrap();
        outbox.send(1);
        assert!(is_readable(&inbox));
        assert_eq!(inbox.take(), Some(vec![1]));
        assert!(!is_readable(&inbox));

        outbox.send(2);
        drop(outbox);
        assert_eq!(inbox.take(), Some(vec![2]));
        assert!(is_readable(&inbox));
        assert_eq!(inbox.take(), None);
    }
}
