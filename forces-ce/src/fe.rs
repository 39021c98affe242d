//! The handle to an associated FE.

use std::sync::Arc;
use std::sync::atomic::{Ordering, fence};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, RecvTimeoutError, Sender, bounded, unbounded};
use forces_proto::ce::{Association, Batch, Changes, Request, assemble};
use forces_proto::lfb::{FEPO, RedirectIn, ResultForm, metadata};
use forces_proto::model::{Address, Codec, Component, Table, Value};
use forces_proto::wire::{
    Ack, Body, Data, LfbSelect, Message, MessageType, OpKind, PathData, Redirect,
};
use forces_proto::{Id, Lfb, is_network_control};
use forces_tml::{Link, Waker};

use crate::answer::{Answer, check_results};
use crate::driver::{Command, Driver, Queues, Status, has_more_parts};
use crate::error::{Error, Result};

/// Messages on their way to the association's thread, and packets on their way from it.
const QUEUE: usize = 4096;

/// An associated FE. Any thread may use it; dropping it tears the association down.
pub struct Fe {
    id: Id,
    peer: String,
    /// How long the FE has for each response.
    timeout: Duration,
    /// `None` only while the handle is dropped, which tells the thread to end.
    commands: Option<Sender<Command>>,
    waker: Waker,
    packets: Receiver<Redirect>,
    notices: Receiver<Message>,
    status: Arc<Status>,
    thread: Option<JoinHandle<()>>,
}

impl Fe {
    pub(crate) fn start(link: Link, association: Association, timeout: Duration) -> Result<Self> {
        let id = association.fe();
        let peer = link.peer().into();
        let waker = Waker::new()?;
        let status = Arc::<Status>::default();
        let (command_sender, command_receiver) = bounded(QUEUE);
        let (packet_sender, packet_receiver) = bounded(QUEUE);
        let (notice_sender, notice_receiver) = bounded(QUEUE);

        let queues =
            Queues { commands: command_receiver, packets: packet_sender, notices: notice_sender };
        let driver = Driver::new(link, association, queues, waker.clone(), status.clone());
        let thread = thread::Builder::new().name("forces-ce".into()).spawn(move || driver.run())?;
        Ok(Self {
            id,
            peer,
            timeout,
            commands: Some(command_sender),
            waker,
            packets: packet_receiver,
            notices: notice_receiver,
            status,
            thread: Some(thread),
        })
    }

    /// The FE's ID.
    pub fn id(&self) -> Id {
        self.id
    }

    /// The host that the FE has connected from.
    pub fn peer(&self) -> &str {
        &self.peer
    }

    /// Tears the association down, even if other threads have the handle. Their calls then fail with
    /// [`Error::Lost`] and this cause.
    pub fn disconnect(&self, cause: &str) {
        // The first cause stands.
        let _ = self.status.disconnect_cause.set(cause.into());
        self.waker.wake();
    }

    /// Asks for causes with results (RFC 7391). Returns whether the FE can give them.
    ///
    /// # Errors
    /// If the FE does not answer.
    pub fn explain_errors(&self) -> Result<bool> {
        match self.apply(Batch::new().set(FEPO::EResultAdmin, &ResultForm::Extended)) {
            Ok(()) => Ok(true),
            Err(Error::Refused(_)) => Ok(false),
            Err(error) => Err(error),
        }
    }

    /// Makes the changes in one all-or-none message, which takes one round trip.
    ///
    /// # Errors
    /// If the FE refuses any, or they exceed a message. Nothing has changed then.
    pub fn apply(&self, batch: &mut Batch) -> Result {
        self.apply_changes(&batch.build()?)
    }

    /// Does what [`Self::apply`] does, for changes that are built already.
    ///
    /// # Errors
    /// If the FE refuses any, or they exceed a message. Nothing has changed then.
    pub fn apply_changes(&self, changes: &Changes) -> Result {
        if changes.is_empty() {
            return Ok(());
        }
        self.execute(changes.stand_alone()?)
    }

    /// Reads a component. A large table arrives in parts, all from one version.
    ///
    /// # Errors
    /// If the FE refuses, or its data does not fit the type.
    pub fn get<T: Codec>(&self, component: Component<T>) -> Result<T> {
        Answer::new(self.query(component.lfb, &[component.id])?)?.value_of(component)
    }

    /// Reads a row.
    ///
    /// # Errors
    /// If the FE refuses, or its data does not fit the type.
    pub fn get_row<T: Codec>(&self, table: Component<Table<T>>, index: u32) -> Result<T> {
        let address = Address::new(table.lfb, &[table.id, index], T::ty());
        Answer::new(self.query(address.lfb, &address.ids)?)?.typed(&address)
    }

    /// Reads whatever is at a place that was found by name, in whichever form the FE answers.
    ///
    /// # Errors
    /// If the FE refuses, or its data does not fit the type.
    pub fn get_value(&self, address: &Address) -> Result<Value> {
        let answer = Answer::new(self.query(address.lfb, &address.ids)?)?;
        Ok(assemble(address, &answer.into_paths())?)
    }

    /// Sends one GET, and returns every part of the response. [`Answer`] reads them.
    ///
    /// # Errors
    /// If the FE does not answer.
    pub fn query(&self, lfb: Lfb, ids: &[u32]) -> Result<Vec<Message>> {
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
                // The association's thread closes the channel after the last part, or when it ends.
                Err(RecvTimeoutError::Disconnected) if parts.last().is_some_and(has_more_parts) => {
                    return Err(self.lost());
                }
                Err(RecvTimeoutError::Disconnected) => return Ok(parts),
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
        self.next(&self.request(request)?)?;
        Ok(start.elapsed())
    }

    /// Sends a packet to RedirectIn; it needs a RedirectIndex.
    ///
    /// If packets are waiting for the link, a whole frame of
    /// [network control](forces_proto::is_network_control) passes them.
    ///
    /// # Errors
    /// If it exceeds a TLV, or the association is lost.
    pub fn send_packet(&self, packet: Redirect) -> Result {
        let output = packet.get(metadata::RedirectIndex);
        let is_frame = output.is_some_and(|output| output >= RedirectIn::to_port(1));
        let is_network_control = is_frame && is_network_control(&packet.packet);

        let body = Body { redirects: vec![packet], ..Body::default() };
        let request = Request::new(MessageType::REDIRECT, body)?;
        self.send(Command { request, responses: None, is_network_control })
    }

    /// The next packet from RedirectOut, if one comes within `timeout`.
    ///
    /// # Errors
    /// If the association is lost.
    pub fn receive_packet(&self, timeout: Duration) -> Result<Option<Redirect>> {
        let packet = self.receive(&self.packets, timeout)?;
        if self.status.should_resume(self.packets.len()) {
            self.waker.wake();
        }
        Ok(packet)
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
        self.send(Command { request, responses: None, is_network_control: false })
    }

    fn receive<T>(&self, queue: &Receiver<T>, timeout: Duration) -> Result<Option<T>> {
        match queue.recv_timeout(timeout) {
            Ok(item) => Ok(Some(item)),
            Err(RecvTimeoutError::Timeout) => Ok(None),
            Err(RecvTimeoutError::Disconnected) => Err(self.lost()),
        }
    }

    /// Packets that this side has dropped, in either direction, because a queue was full.
    pub fn dropped_packets(&self) -> u64 {
        self.status.dropped_packets.load(Ordering::Relaxed)
    }

    fn send(&self, command: Command) -> Result {
        let commands = self.commands.as_ref().ok_or_else(|| self.lost())?;
        commands.send(command).map_err(|_| self.lost())?;
        self.waker.wake();
        // Either the association's thread finds the message as it ends, or this finds that it has ended.
        fence(Ordering::SeqCst);
        if self.status.loss_cause.get().is_some() { Err(self.lost()) } else { Ok(()) }
    }

    /// Sends a request, and returns the channel on which the parts of its response will come.
    pub(crate) fn request(&self, request: Request) -> Result<Receiver<Message>> {
        let (waiter, responses) = unbounded();
        match self.send(Command { request, responses: Some(waiter), is_network_control: false }) {
            // The FE may have answered already, and then ended the association.
            Err(error) if responses.is_empty() => Err(error),
            _ => Ok(responses),
        }
    }

    /// Sends a request, waits for its response, and checks the results.
    pub(crate) fn execute(&self, request: Request) -> Result {
        self.confirm(&self.request(request)?)
    }

    /// Waits for a response and checks its results.
    pub(crate) fn confirm(&self, responses: &Receiver<Message>) -> Result {
        check_results(&self.next(responses)?)
    }

    fn next(&self, responses: &Receiver<Message>) -> Result<Message> {
        self.receive(responses, self.timeout)?.ok_or(Error::Timeout)
    }

    fn lost(&self) -> Error {
        Error::Lost(self.status.loss_cause.get().cloned().unwrap_or_default())
    }
}

impl Drop for Fe {
    fn drop(&mut self) {
        self.commands = None;
        self.waker.wake();
        if let Some(thread) = self.thread.take() {
            let _ = thread.join();
        }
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
    fn network_control_passes_a_flood_of_packets_and_survives_it() {
        let (fe, mut theirs) = associate();
        let send = |traffic_class: u8| {
            let frame = [&[2; 12][..], &[0x08, 0x00, 0x45, traffic_class], &[17; 1400]].concat();
            let packet = Redirect::new(frame).with(metadata::RedirectIndex, RedirectIn::to_port(1));
            fe.send_packet(packet).unwrap();
        };
        while fe.dropped_packets() == 0 {
            send(0);
        }
        send(0xc0);
        // The thread takes commands in order, so it has dealt with the packets when this arrives.
        fe.notify(Request::complete()).unwrap();

        let mut next = |channel| loop {
            theirs.wait(&[channel], [], None).unwrap();
            if let Some(frame) = theirs.receive(&[channel]).unwrap() {
                break Message::decode(&frame).unwrap();
            }
        };
        while next(Channel::High).header.kind != MessageType::CONFIG {}
        // The backlog alone holds nearly 3,000 of the flood.
        let is_control = |packet: &Redirect| is_network_control(&packet.packet);
        assert!((0..2000).any(|_| next(Channel::Low).body.redirects.iter().any(is_control)));
    }

    #[test]
    fn a_request_that_is_queued_as_the_association_ends_does_not_wait_for_its_timeout() {
        for _ in 0..20 {
            let (fe, _theirs) = associate();
            fe.disconnect("enough");
            let ask = || fe.request(Request::new(MessageType::HEARTBEAT, Body::default()).unwrap());
            for responses in std::iter::from_fn(|| ask().ok()).collect::<Vec<_>>() {
                assert!(
                    matches!(fe.next(&responses), Err(Error::Lost(cause)) if cause == "enough")
                );
            }
        }
    }
}
