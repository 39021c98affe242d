//! The thread that keeps one association alive and matches responses to requests.

mod backlog;
mod intake;

use std::collections::HashMap;
use std::os::fd::AsFd;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering, fence};
use std::sync::{Arc, OnceLock};
use std::time::Instant;

use bytes::Bytes;
use crossbeam_channel::{Receiver, Sender, TryRecvError};
use forces_proto::ce::{Association, Input, Request};
use forces_proto::wire::{Header, Message, MessageType, Phase, Redirect, TeardownReason};
use forces_tml::{Channel, Link, Waker};

use self::backlog::Backlog;
use self::intake::{Intake, RESUME_AT};

/// Messages in one direction that are handled before the other gets a turn.
const TURN: usize = 256;
/// A turn also ends after this many bytes, so that large messages do not hold packets up.
const TURN_BYTES: usize = 256 << 10;
/// The bytes of the backlog that the link gets at a time. No packet can pass those.
const RELEASE_BYTES: usize = 32 << 10;

/// A message for the FE.
pub struct Command {
    pub request: Request,
    /// Where the parts of its response go, if it has one.
    pub responses: Option<Sender<Message>>,
    /// Whether the message is a packet that may pass the others on its channel.
    pub is_network_control: bool,
}

/// What the thread and the handle both see.
#[derive(Default)]
pub struct Status {
    /// Why the association has ended, once it has.
    pub loss_cause: OnceLock<String>,
    /// Why the CE wants the association to end, once it does.
    pub disconnect_cause: OnceLock<String>,
    pub dropped_packets: AtomicU64,
    /// Whether the thread waits for the application to take packets.
    awaits_room: AtomicBool,
}

impl Status {
    /// Whether to wake the thread, now that the application has taken a packet and left `queued`.
    pub fn should_resume(&self, queued: usize) -> bool {
        queued <= RESUME_AT
            && self.awaits_room.load(Ordering::SeqCst)
            && self.awaits_room.swap(false, Ordering::SeqCst)
    }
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
    intake: Intake,
    backlog: Backlog,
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
            intake: Intake::Reading,
            backlog: Backlog::default(),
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
        self.release_backlog(usize::MAX);
        self.transmit();
        self.link.close();
    }

    fn turn(&mut self) -> Result<(), Cause> {
        if let Some(cause) = self.status.disconnect_cause.get() {
            self.association.tear_down(TeardownReason::NORMAL);
            return Err(cause.clone());
        }
        self.transmit();
        self.take_commands()?;
        self.flush().map_err(|error| error.to_string())?;

        let paused_until = self.check_intake();
        let channels: &[Channel] = match paused_until {
            Some(_) => &[Channel::High, Channel::Medium],
            None => &Channel::ALL,
        };
        self.wait(channels, paused_until).map_err(|error| error.to_string())?;
        self.receive(channels)?;

        // The FE is not silent while the CE is not listening.
        if paused_until.is_none()
            && let Some(loss) = self.association.handle_timeout(Instant::now())
        {
            return Err(loss.to_string());
        }
        Ok(())
    }

    fn take_commands(&mut self) -> Result<(), Cause> {
        let mut bytes = 0;
        for _ in 0..TURN {
            match self.queues.commands.try_recv() {
                Ok(command) => bytes += self.send(command),
                Err(TryRecvError::Empty) => break,
                Err(TryRecvError::Disconnected) => {
                    self.association.tear_down(TeardownReason::NORMAL);
                    return Err("the CE ended it".into());
                }
            }
            if bytes >= TURN_BYTES {
                break;
            }
        }
        Ok(())
    }

    /// Writes what the sockets take, up to a turn of the backlog.
    fn flush(&mut self) -> std::io::Result<()> {
        self.link.flush()?;
        for _ in 0..TURN_BYTES / RELEASE_BYTES {
            if !self.can_release_backlog() {
                break;
            }
            self.release_backlog(RELEASE_BYTES);
            self.link.flush()?;
        }
        Ok(())
    }

    fn can_release_backlog(&self) -> bool {
        !self.backlog.is_empty() && self.link.is_idle(Channel::Low)
    }

    /// Gives the link messages from the backlog, until it has got `most` bytes.
    fn release_backlog(&mut self, most: usize) {
        let mut bytes = 0;
        while bytes < most
            && let Some(frame) = self.backlog.pop()
        {
            bytes += frame.len();
            self.send_frame(frame);
        }
    }

    /// Returns when the pause ends, if the low channel is not to be read in this turn.
    fn check_intake(&mut self) -> Option<Instant> {
        // The flag is set before the queue is measured, so that no wake-up is missed.
        self.status.awaits_room.store(true, Ordering::SeqCst);
        let now = Instant::now();
        self.intake = self.intake.next(self.queues.packets.len(), now);

        // The association's timers need a look at every channel.
        let is_timer_due = self.association.poll_timeout() <= now;
        let paused_until = self.intake.paused_until().filter(|_| !is_timer_due);
        if paused_until.is_none() {
            self.status.awaits_room.store(false, Ordering::SeqCst);
        }
        paused_until
    }

    /// Waits until there is something to do.
    fn wait(&mut self, channels: &[Channel], paused_until: Option<Instant>) -> std::io::Result<()> {
        let mut deadline = self.association.poll_timeout();
        if !self.queues.commands.is_empty() || self.can_release_backlog() {
            deadline = Instant::now();
        } else if let Some(paused_until) = paused_until {
            deadline = deadline.min(paused_until);
        }

        let [woken] = self.link.wait(channels, [self.waker.as_fd()], Some(deadline))?;
        if woken {
            self.waker.reset();
        }
        Ok(())
    }

    fn receive(&mut self, channels: &[Channel]) -> Result<(), Cause> {
        let mut bytes = 0;
        for _ in 0..TURN {
            let received = self.link.receive(channels).map_err(|error| error.to_string())?;
            let Some(frame) = received else { break };
            let now = Instant::now();
            match self.association.handle_frame(&frame, now) {
                Input::Message(message) => self.deliver(message),
                Input::Refused(error) => {
                    tracing::debug!("dropped a message from FE {}: {error}", self.association.fe())
                }
                Input::Lost(loss) => return Err(loss.to_string()),
            }

            bytes += frame.len();
            self.intake = self.intake.next(self.queues.packets.len(), now);
            if bytes >= TURN_BYTES || self.intake.paused_until().is_some() {
                break;
            }
        }
        Ok(())
    }

    /// Queues a command's message, and returns its size. The association must have no other.
    fn send(&mut self, command: Command) -> usize {
        let mut correlator = 0;
        if let Some(responses) = command.responses {
            self.last_correlator += 1;
            correlator = self.last_correlator;
            self.waiters.insert(correlator, responses);
        }
        self.association.send(&command.request, correlator);
        let Some(frame) = self.association.poll_transmit(Instant::now()) else { return 0 };

        // A ping joins the backlog too, so that its answer shows that earlier packets have arrived.
        let bytes = frame.len();
        if Channel::of(command.request.header.kind) != Channel::Low || command.is_network_control {
            self.send_frame(frame);
        } else if !self.backlog.push(frame) {
            self.status.dropped_packets.fetch_add(1, Ordering::Relaxed);
        }
        bytes
    }

    /// Gives the link the association's own messages.
    fn transmit(&mut self) {
        let now = Instant::now();
        while let Some(frame) = self.association.poll_transmit(now) {
            self.send_frame(frame);
        }
    }

    fn send_frame(&mut self, frame: Bytes) {
        if !self.link.send(frame) {
            self.status.dropped_packets.fetch_add(1, Ordering::Relaxed);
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
