//! The handle to an associated FE.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{Ordering, fence};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, RecvTimeoutError, Sender, bounded, unbounded};
use forces_proto::ce::{Association, Batch, Failure, Request, assemble};
use forces_proto::lfb::{FEPO, ResultForm};
use forces_proto::model::{Address, Codec, Component, Table, Value};
use forces_proto::wire::{
    Ack, Body, Data, LfbSelect, Message, MessageType, OpKind, PathData, Redirect,
};
use forces_proto::{Id, Lfb};
use forces_tml::{Link, Waker};

use crate::driver::{Command, Driver, Status};
use crate::{Error, Result, Transaction};

/// Messages on their way to the association's thread, and packets on their way from it.
const QUEUE: usize = 4096;

/// An associated FE. Any thread may use it; dropping it tears the association down.
pub struct Fe {
    id: Id,
    pub(crate) peer: String,
    /// How long the FE has for each response.
    timeout: Duration,
    commands: Option<Sender<Command>>,
    waker: Waker,
    packets: Receiver<Redirect>,
    pub(crate) notices: Receiver<Message>,
    status: Arc<Status>,
    thread: Option<JoinHandle<()>>,
}

impl Fe {
    pub(crate) fn start(link: Link, association: Association, timeout: Duration) -> Result<Self> {
        let peer = link.peer().into();
        let ((commands, their_commands), (their_packets, packets)) =
            (bounded(QUEUE), bounded(QUEUE));
        let (id, waker, status) = (association.fe(), Waker::new()?, Arc::<Status>::default());
        let (their_notices, notices) = bounded(QUEUE);
        let driver = Driver {
            notices: their_notices,
            link,
            association,
            commands: their_commands,
            waker: waker.clone(),
            packets: their_packets,
            status: status.clone(),
            waiters: HashMap::new(),
            correlator: 0,
        };
        let thread = thread::Builder::new().name("forces-ce".into()).spawn(move || driver.run())?;
        Ok(Self {
            id,
            peer,
            timeout,
            commands: Some(commands),
            waker,
            packets,
            notices,
            status,
            thread: Some(thread),
        })
    }

    /// The FE's ID.
    pub fn id(&self) -> Id {
        self.id
    }

    /// Tears the association down, although other threads still have the handle.
    pub(crate) fn end(&self, cause: &str) {
        let _ = self.status.ending.set(cause.into());
        self.waker.wake();
    }

    /// Asks for causes with results (RFC 7391). Returns whether the FE can give them.
    ///
    /// # Errors
    /// If the FE does not answer.
    pub fn explain_errors(&self) -> Result<bool> {
        match self.apply(Batch::new().set(FEPO::EResultAdmin, &ResultForm::Extended)) {
            Err(Error::Refused(_)) => Ok(false),
            other => other.map(|()| true),
        }
    }

    /// Makes the changes in one all-or-none message, which takes one round trip.
    ///
    /// # Errors
    /// If the FE refuses any, or they exceed a message. Nothing has changed then.
    pub fn apply(&self, batch: &mut Batch) -> Result {
        let changes = batch.build()?;
        if changes.is_empty() {
            Ok(())
        } else {
            self.confirm(&self.request(changes.stand_alone()?)?)
        }
    }

    /// Makes any number of changes in one transaction.
    ///
    /// # Errors
    /// If the FE refuses any. Nothing has changed then.
    pub fn commit(&self, batch: &mut Batch) -> Result {
        self.transaction().prepare(&batch.build()?)?.commit()?.complete()
    }

    /// Starts a transaction, to take it step by step. An FE has one at a time.
    pub fn transaction(&self) -> Transaction<'_> {
        Transaction::new(self)
    }

    /// Reads a component. A large table arrives in parts, all from one version.
    ///
    /// # Errors
    /// If the FE refuses, or its data does not fit the type.
    pub fn get<T: Codec>(&self, component: Component<T>) -> Result<T> {
        self.read(component.lfb, &[component.id])
    }

    /// Reads a row.
    ///
    /// # Errors
    /// As [`Self::get`].
    pub fn get_row<T: Codec>(&self, table: Component<Table<T>>, index: u32) -> Result<T> {
        self.read(table.lfb, &[table.id, index])
    }

    /// Reads whatever is at a place that was found by name, in whichever form the FE answers.
    ///
    /// # Errors
    /// As [`Self::get`].
    pub fn get_value(&self, address: &Address) -> Result<Value> {
        Ok(assemble(address, &self.query(address.lfb, &address.ids)?)?)
    }

    fn read<T: Codec>(&self, lfb: Lfb, ids: &[u32]) -> Result<T> {
        typed(lfb, ids, &self.query(lfb, ids)?)
    }

    /// The paths of every part of the response to one GET.
    fn query(&self, lfb: Lfb, ids: &[u32]) -> Result<Vec<PathData>> {
        paths(self.get_parts(lfb, ids)?)
    }

    pub(crate) fn get_parts(&self, lfb: Lfb, ids: &[u32]) -> Result<Vec<Message>> {
        let selects = vec![LfbSelect::new(lfb, OpKind::GET, vec![PathData::new(ids, Data::None)])];
        self.exchange(Request::new(MessageType::QUERY, Body { selects, ..Body::default() })?)
    }

    /// Sends any message that gets a response, and returns every part of it.
    ///
    /// # Errors
    /// If the FE does not answer.
    pub fn exchange(&self, request: Request) -> Result<Vec<Message>> {
        let responses = self.request(request)?;
        let mut parts = vec![self.next(&responses)?];
        loop {
            match responses.recv_timeout(self.timeout) {
                Ok(part) => parts.push(part),
                Err(RecvTimeoutError::Timeout) => return Err(Error::Timeout),
                Err(_) if parts.last().is_some_and(crate::driver::continues) => {
                    return Err(self.lost());
                }
                Err(_) => return Ok(parts),
            }
        }
    }

    /// The round trip of a heartbeat.
    ///
    /// # Errors
    /// If the FE does not answer.
    pub fn ping(&self) -> Result<Duration> {
        let start = Instant::now();
        let mut request = Request::new(MessageType::HEARTBEAT, Body::default())?;
        request.header.ack = Ack::Always;
        self.next(&self.request(request)?).map(|_| start.elapsed())
    }

    /// Sends a packet to RedirectIn; it needs a RedirectIndex.
    ///
    /// # Errors
    /// If it exceeds a TLV, or the association is lost.
    pub fn send_packet(&self, packet: Redirect) -> Result {
        self.send(
            Request::new(
                MessageType::REDIRECT,
                Body { redirects: vec![packet], ..Body::default() },
            )?,
            None,
        )
    }

    /// The next packet from RedirectOut, if one comes within `timeout`.
    ///
    /// # Errors
    /// If the association is lost.
    pub fn receive_packet(&self, timeout: Duration) -> Result<Option<Redirect>> {
        self.receive(&self.packets, timeout)
    }

    /// The next Event Notification or unsolicited vendor's message, if one comes within `timeout`.
    ///
    /// # Errors
    /// If the association is lost.
    pub fn receive_notice(&self, timeout: Duration) -> Result<Option<Message>> {
        self.receive(&self.notices, timeout)
    }

    /// Sends any message that gets no response.
    ///
    /// # Errors
    /// If the association is lost.
    pub fn notify(&self, request: Request) -> Result {
        self.send(request, None)
    }

    fn receive<T>(&self, queue: &Receiver<T>, timeout: Duration) -> Result<Option<T>> {
        match queue.recv_timeout(timeout) {
            Err(RecvTimeoutError::Disconnected) => Err(self.lost()),
            other => Ok(other.ok()),
        }
    }

    /// Packets that this side has dropped, in either direction, because a queue was full.
    pub fn dropped_packets(&self) -> u64 {
        self.status.dropped_packets.load(Ordering::Relaxed)
    }

    pub(crate) fn send(&self, request: Request, waiter: Option<Sender<Message>>) -> Result {
        self.commands
            .as_ref()
            .and_then(|commands| commands.send((request, waiter)).ok())
            .ok_or_else(|| self.lost())?;
        self.waker.wake();
        // Either the association's thread finds the message as it ends, or this finds that it has ended.
        fence(Ordering::SeqCst);
        if self.status.lost.get().is_some() { Err(self.lost()) } else { Ok(()) }
    }

    pub(crate) fn request(&self, request: Request) -> Result<Receiver<Message>> {
        let (waiter, responses) = unbounded();
        match self.send(request, Some(waiter)) {
            // The FE may have answered already, and then ended the association.
            Err(error) if responses.is_empty() => Err(error),
            _ => Ok(responses),
        }
    }

    /// Waits for a response and checks its results.
    pub(crate) fn confirm(&self, responses: &Receiver<Message>) -> Result {
        check(&self.next(responses)?)
    }

    fn next(&self, responses: &Receiver<Message>) -> Result<Message> {
        responses
            .recv_timeout(self.timeout)
            .map_err(|error| if error.is_timeout() { Error::Timeout } else { self.lost() })
    }

    pub(crate) fn lost(&self) -> Error {
        Error::Lost(self.status.lost.get().cloned().unwrap_or_default())
    }
}

/// The paths of a successful response.
pub(crate) fn paths(parts: Vec<Message>) -> Result<Vec<PathData>> {
    parts.iter().try_for_each(check)?;
    let operations =
        parts.into_iter().flat_map(|part| part.body.selects).flat_map(|select| select.operations);
    Ok(operations.flat_map(|operation| operation.paths).collect())
}

/// The value that the paths of a GET-RESPONSE hold.
pub(crate) fn typed<T: Codec>(lfb: Lfb, ids: &[u32], paths: &[PathData]) -> Result<T> {
    let mut bytes = Vec::new();
    for path in paths {
        match &path.data {
            Data::Full(part) if path.ids[..] == *ids => bytes.extend_from_slice(part),
            Data::Result(_) => {}
            // Another FE may answer sparsely, or field by field (RFC 6984 section 5.1).
            _ => return Ok(assemble(&Address::new(lfb, ids, T::ty()), paths)?.to_typed()?),
        }
    }
    Ok(T::from_bytes(&bytes)?)
}

fn check(response: &Message) -> Result {
    Failure::find(&response.body.selects).map_or(Ok(()), |failure| Err(Error::Refused(failure)))
}

impl Drop for Fe {
    fn drop(&mut self) {
        self.commands = None;
        self.waker.wake();
        let _ = self.thread.take().map(JoinHandle::join);
    }
}

#[cfg(test)]
mod tests {
    use forces_proto::ce::Heartbeats;
    use forces_proto::wire::Header;
    use forces_tml::{Channel, Listener};

    use super::*;

    /// An association, and the FE's end of its link.
    fn associate() -> (Fe, Link) {
        const CE: Id = Id(0x4000_0001);
        let header = Header::new(MessageType::SETUP, Id(2), CE);
        let setup = Message { header, body: Body::default() }.encode().unwrap();
        let (mut listener, dialer) = Listener::in_process().unwrap();
        let (theirs, link) = (dialer.dial().unwrap(), listener.accept().unwrap().unwrap());
        let association =
            Association::accept(CE, &setup, Some, Heartbeats::default(), Instant::now());
        (Fe::start(link, association.unwrap(), Duration::from_secs(20)).unwrap(), theirs)
    }

    #[test]
    fn a_response_counts_although_the_association_ends_right_after_it() {
        // On one core, the other threads can do all that before the request's call has returned.
        let mut core = nix::sched::CpuSet::new();
        core.set(nix::sched::sched_getcpu().unwrap()).unwrap();
        nix::sched::sched_setaffinity(nix::unistd::Pid::from_raw(0), &core).unwrap();
        for _ in 0..20 {
            let (fe, mut theirs) = associate();
            let answer = thread::spawn(move || {
                let request = loop {
                    theirs.wait(&Channel::ALL, [], None).unwrap();
                    let frame = theirs.receive(&Channel::ALL).unwrap();
                    let header = frame.and_then(|frame| Header::peek(&frame));
                    if let Some(query) = header.filter(|one| one.kind == MessageType::QUERY) {
                        break query;
                    }
                };
                let paths =
                    vec![PathData::new(&[FEPO::CEID.id], Data::Full(vec![0, 0, 0, 7].into()))];
                let selects = vec![LfbSelect::new(FEPO::CEID.lfb, OpKind::GET_RESPONSE, paths)];
                let header = request.response(MessageType::QUERY_RESPONSE, Id(2));
                theirs.send(
                    Message { header, body: Body { selects, ..Body::default() } }.encode().unwrap(),
                );
                theirs.close();
            });
            let ask = thread::spawn(move || {
                let this = std::fs::read_link("/proc/thread-self").unwrap();
                let mut yield_to_all = std::process::Command::new("chrt");
                yield_to_all.args(["--idle", "--pid", "0"]).arg(this.file_name().unwrap());
                assert!(yield_to_all.status().unwrap().success());
                fe.get(FEPO::CEID)
            });
            assert_eq!(ask.join().unwrap().unwrap(), 7);
            answer.join().unwrap();
        }
    }

    #[test]
    fn a_request_that_is_queued_as_the_association_ends_does_not_wait_for_its_timeout() {
        for _ in 0..20 {
            let (fe, _theirs) = associate();
            fe.end("enough");
            let ask = || fe.request(Request::new(MessageType::HEARTBEAT, Body::default()).unwrap());
            for responses in std::iter::from_fn(|| ask().ok()).collect::<Vec<_>>() {
                assert!(
                    matches!(fe.next(&responses), Err(Error::Lost(cause)) if cause == "enough")
                );
            }
        }
    }
}
