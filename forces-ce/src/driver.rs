//! The thread that keeps one association alive and matches responses to requests.

use std::collections::HashMap;
use std::os::fd::AsFd;
use std::sync::atomic::{AtomicU64, Ordering, fence};
use std::sync::{Arc, OnceLock};
use std::time::Instant;

use crossbeam_channel::{Receiver, Sender, TryRecvError};
use forces_proto::ce::{Association, Input, Request};
use forces_proto::wire::{Header, Message, MessageType, Phase, Redirect, TeardownReason};
use forces_tml::{Channel, Link, Waker};

/// Messages in one direction that are handled before the other gets a turn.
const TURN: usize = 256;

/// A message for the FE.
pub struct Command {
    pub request: Request,
    /// Where the parts of its response go, if it has one.
    pub responses: Option<Sender<Message>>,
}

/// What the thread and the handle both see.
#[derive(Default)]
pub struct Status {
    /// Why the association has ended, once it has.
    pub loss_cause: OnceLock<String>,
    /// Why the CE wants the association to end, once it does.
    pub disconnect_cause: OnceLock<String>,
    pub dropped_packets: AtomicU64,
}

/// The thread's ends of the channels to the handle.
pub struct Queues {
    pub commands: Receiver<Command>,
    pub packets: Sender<Redirect>,
    pub notices: Sender<Message>,
}

pub struct Driver {
    link: Link,
    association: Association,
    queues: Queues,
    waker: Waker,
    status: Arc<Status>,
    /// Where the response to each outstanding request goes, by correlator.
    waiters: HashMap<u64, Sender<Message>>,
    last_correlator: u64,
}

/// Why the association has ended.
type Cause = String;

impl Driver {
    pub fn new(
        link: Link,
        association: Association,
        queues: Queues,
        waker: Waker,
        status: Arc<Status>,
    ) -> Self {
        Self {
            link,
            association,
            queues,
            waker,
            status,
            waiters: HashMap::new(),
            last_correlator: 0,
        }
    }

    pub fn run(mut self) {
        let cause = loop {
            if let Err(cause) = self.turn() {
                break cause;
            }
        };
        // This comes before the channels close, so that whoever wakes finds the cause.
        let _ = self.status.loss_cause.set(cause);
        // It pairs with the fence in `Fe::send`.
        fence(Ordering::SeqCst);
        // A bounded channel keeps its messages while it has a sender, and their waiters would wait on.
        for _ in 0..self.queues.commands.len() {
            let _ = self.queues.commands.try_recv();
        }
        self.transmit();
        self.link.close();
    }

    fn turn(&mut self) -> Result<(), Cause> {
        if let Some(cause) = self.status.disconnect_cause.get() {
            self.association.tear_down(TeardownReason::NORMAL);
            return Err(cause.clone());
        }
        self.take_commands()?;
        self.transmit();
        self.wait().map_err(|error| error.to_string())?;
        self.receive()?;
        match self.association.handle_timeout(Instant::now()) {
            Some(loss) => Err(loss.to_string()),
            None => Ok(()),
        }
    }

    fn take_commands(&mut self) -> Result<(), Cause> {
        for _ in 0..TURN {
            match self.queues.commands.try_recv() {
                Ok(command) => self.send(command),
                Err(TryRecvError::Empty) => break,
                Err(TryRecvError::Disconnected) => {
                    self.association.tear_down(TeardownReason::NORMAL);
                    return Err("the CE ended it".into());
                }
            }
        }
        Ok(())
    }

    /// Flushes the link, and waits until there is something to do.
    fn wait(&mut self) -> std::io::Result<()> {
        self.link.flush()?;
        let has_work = !self.queues.commands.is_empty();
        let deadline = if has_work { Instant::now() } else { self.association.poll_timeout() };
        let [woken] = self.link.wait(&Channel::ALL, [self.waker.as_fd()], Some(deadline))?;
        if woken {
            self.waker.reset();
        }
        Ok(())
    }

    fn receive(&mut self) -> Result<(), Cause> {
        for _ in 0..TURN {
            let received = self.link.receive(&Channel::ALL).map_err(|error| error.to_string())?;
            let Some(frame) = received else { break };
            match self.association.handle_frame(&frame, Instant::now()) {
                Input::Message(message) => self.deliver(message),
                Input::Refused(error) => {
                    tracing::debug!("dropped a message from FE {}: {error}", self.association.fe())
                }
                Input::Lost(loss) => return Err(loss.to_string()),
            }
        }
        Ok(())
    }

    fn send(&mut self, command: Command) {
        let mut correlator = 0;
        if let Some(responses) = command.responses {
            self.last_correlator += 1;
            correlator = self.last_correlator;
            self.waiters.insert(correlator, responses);
        }
        self.association.send(&command.request, correlator);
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
        let Header { kind, correlator, .. } = message.header;
        if kind == MessageType::REDIRECT {
            self.deliver_packets(message.body.redirects);
        } else if kind == MessageType::EVENT {
            self.deliver_notice(message);
        } else if let Some(waiter) = self.waiters.remove(&correlator) {
            let has_more = has_more_parts(&message);
            if waiter.send(message).is_ok() && has_more {
                self.waiters.insert(correlator, waiter);
            }
        } else if kind.is_vendors() {
            self.deliver_notice(message);
        }
    }

    fn deliver_packets(&self, packets: Vec<Redirect>) {
        let queue = &self.queues.packets;
        for packet in packets {
            if queue.try_send(packet).is_err() {
                self.status.dropped_packets.fetch_add(1, Ordering::Relaxed);
            }
        }
        // On a busy core, reading on would only drop more of what the application has yet to take.
        if queue.len() * 2 > queue.capacity().unwrap_or(usize::MAX) {
            std::thread::yield_now();
        }
    }

    fn deliver_notice(&self, notice: Message) {
        if self.queues.notices.try_send(notice).is_err() {
            let fe = self.association.fe();
            tracing::debug!("dropped a notice from FE {fe}: the queue is full");
        }
    }
}

/// Whether more parts of this response will follow (RFC 7391 section 3.3).
pub fn has_more_parts(Message { header, .. }: &Message) -> bool {
    header.kind == MessageType::QUERY_RESPONSE
        && matches!(header.phase, Some(Phase::Start | Phase::Middle))
}
