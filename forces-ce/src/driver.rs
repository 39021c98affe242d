//! The thread that keeps one association alive and matches responses to requests.

use std::collections::HashMap;
use std::os::fd::AsFd;
use std::sync::atomic::{AtomicU64, Ordering, fence};
use std::sync::{Arc, OnceLock};
use std::time::Instant;

use crossbeam_channel::{Receiver, Sender, TryRecvError};
use forces_proto::ce::{Association, Input, Request};
use forces_proto::wire::{Message, MessageType, Phase, Redirect, TeardownReason};
use forces_tml::{Channel, Link, Waker};

/// Messages in one direction that are handled before the other gets a turn.
const TURN: usize = 256;

/// A message, and where its responses go if it has any.
pub type Command = (Request, Option<Sender<Message>>);

#[derive(Default)]
pub struct Status {
    pub lost: OnceLock<String>,
    pub dropped_packets: AtomicU64,
    /// Why the CE wants the association to end, once it does.
    pub ending: OnceLock<String>,
}

pub struct Driver {
    pub link: Link,
    pub association: Association,
    pub commands: Receiver<Command>,
    pub waker: Waker,
    pub packets: Sender<Redirect>,
    pub notices: Sender<Message>,
    pub status: Arc<Status>,
    pub waiters: HashMap<u64, Sender<Message>>,
    pub correlator: u64,
}

impl Driver {
    pub fn run(mut self) {
        let cause = loop {
            if let Err(cause) = self.turn() {
                break cause;
            }
        };
        // Before the channels close, so that whoever wakes finds it.
        let _ = self.status.lost.set(cause);
        // A bounded channel keeps its messages while it has a sender, and their waiters would wait on.
        fence(Ordering::SeqCst);
        self.commands.try_iter().take(self.commands.len()).for_each(drop);
        self.transmit();
        self.link.close();
    }

    fn turn(&mut self) -> Result<(), String> {
        if let Some(cause) = self.status.ending.get() {
            self.association.tear_down(TeardownReason::NORMAL);
            return Err(cause.clone());
        }
        for _ in 0..TURN {
            match self.commands.try_recv() {
                Ok((request, waiter)) => self.send(&request, waiter),
                Err(TryRecvError::Empty) => break,
                Err(TryRecvError::Disconnected) => {
                    self.association.tear_down(TeardownReason::NORMAL);
                    return Err("the CE ended it".into());
                }
            }
        }
        self.transmit();
        self.link.flush().map_err(|error| error.to_string())?;

        let deadline =
            if self.commands.is_empty() { self.association.poll_timeout() } else { Instant::now() };
        let [woken] = self
            .link
            .wait(&Channel::ALL, [self.waker.as_fd()], Some(deadline))
            .map_err(|error| error.to_string())?;
        if woken {
            self.waker.reset();
        }
        for _ in 0..TURN {
            let Some(frame) =
                self.link.receive(&Channel::ALL).map_err(|error| error.to_string())?
            else {
                break;
            };
            match self.association.handle_frame(&frame, Instant::now()) {
                Input::Message(message) => self.deliver(message),
                Input::Refused(error) => {
                    tracing::debug!("dropped a message from FE {}: {error}", self.association.fe())
                }
                Input::Lost(loss) => return Err(loss.to_string()),
            }
        }
        self.association.handle_timeout(Instant::now()).map_or(Ok(()), |loss| Err(loss.to_string()))
    }

    fn send(&mut self, request: &Request, waiter: Option<Sender<Message>>) {
        let correlator = waiter.map_or(0, |waiter| {
            self.correlator += 1;
            self.waiters.insert(self.correlator, waiter);
            self.correlator
        });
        self.association.send(request, correlator);
    }

    fn transmit(&mut self) {
        let now = Instant::now();
        while let Some(frame) = self.association.poll_transmit(now) {
            if !self.link.send(frame) {
                self.status.dropped_packets.fetch_add(1, Ordering::Relaxed);
            }
        }
    }

    fn deliver(&mut self, message: Message) {
        let header = message.header;
        if header.kind == MessageType::REDIRECT {
            let dropped = message
                .body
                .redirects
                .into_iter()
                .filter_map(|packet| self.packets.try_send(packet).err())
                .count();
            self.status.dropped_packets.fetch_add(dropped as u64, Ordering::Relaxed);
            // On a busy core, reading on would only drop more of what the application has yet to take.
            if self.packets.len() * 2 > self.packets.capacity().unwrap_or(usize::MAX) {
                std::thread::yield_now();
            }
        } else if header.kind != MessageType::EVENT
            && let Some(waiter) = self.waiters.remove(&header.correlator)
        {
            let more = continues(&message);
            if waiter.send(message).is_ok() && more {
                self.waiters.insert(header.correlator, waiter);
            }
        } else if (header.kind == MessageType::EVENT || header.kind.is_vendors())
            && self.notices.try_send(message).is_err()
        {
            tracing::debug!(
                "dropped a notice from FE {}: the queue is full",
                self.association.fe()
            );
        }
    }
}

/// Whether more parts of this response will follow (RFC 7391 section 3.3).
pub fn continues(Message { header, .. }: &Message) -> bool {
    header.kind == MessageType::QUERY_RESPONSE
        && matches!(header.phase, Some(Phase::Start | Phase::Middle))
}
