//! The command line's end of the control socket.

use std::io::{self, BufReader, ErrorKind, Read, Write};
use std::ops::ControlFlow;
use std::os::unix::net::UnixStream;
use std::path::PathBuf;

use forces_ce::Answer;
use forces_image::HostPlan;
use forces_proto::ce::assemble;
use forces_proto::model::{Address, Codec, Component, Value};
use forces_proto::wire::{Data, Message, Trace, TraceStep};
use forces_proto::{Id, Lfb};

use crate::protocol::{
    self, Applied, FeStatus, GREETING, GREETING_1, Notice, Plan, Reply, Request, SetData, Verdict,
};
use crate::refusal::{Refusal, Result};

/// A client of the daemon whose control socket has this path.
///
/// Each call makes a connection of its own, and fails with what the daemon or the FE has said.
#[derive(Clone, Debug)]
pub struct Client(pub PathBuf);

impl Client {
    /// The status of each FE.
    pub fn statuses(&self) -> Result<Vec<FeStatus>> {
        let mut statuses = Vec::new();
        for reply in self.replies(&Request::Statuses)? {
            if let Reply::Status(status) = reply {
                statuses.push(status);
            }
        }
        Ok(statuses)
    }

    /// Reads a component from an FE.
    pub fn get<T: Codec>(&self, fe: Id, component: Component<T>) -> Result<T> {
        let answer = self.query(fe, component.lfb, &[component.id])?;
        answer.value_of(component).map_err(|error| Refusal::from_fe(fe, &error))
    }

    /// Reads whatever is at an address, and passes it on in the parts that the FE has sent.
    pub fn get_parts(
        &self,
        fe: Id,
        address: &Address,
    ) -> Result<impl Iterator<Item = Result<Value>>> {
        let paths = self.query(fe, address.lfb, &address.ids)?.into_paths();
        Ok(paths.into_iter().map(|path| assemble(address, &[path]).map_err(Refusal::other)))
    }

    /// Sets what is at an address, or without `value` deletes it.
    pub fn edit(&self, fe: Id, address: &Address, value: Option<&Value>) -> Result {
        let data = value.map(|value| value.to_data(&address.ty)).transpose();
        let data = match data.map_err(Refusal::other)? {
            Some(Data::Full(bytes)) => Some(SetData::Full(bytes.into())),
            Some(Data::Sparse(bytes)) => Some(SetData::Sparse(bytes.into())),
            _ => None,
        };
        let Lfb { class, instance } = address.lfb;
        self.replies(&Request::Edit { fe: fe.0, class, instance, ids: address.ids.clone(), data })?;
        Ok(())
    }

    /// Commits a plan on all of its FEs, or on none. `report` gets the differences and the progress.
    pub fn apply(&self, plan: Plan, mut report: impl FnMut(Applied)) -> Result {
        self.call(&Request::Apply(plan), |reply| {
            if let Reply::Applied(applied) = reply {
                report(applied);
            }
            ControlFlow::Continue(())
        })
    }

    /// With `keep`, confirms the change that is on trial. Without `keep`, reverts that change.
    pub fn decide(&self, keep: bool) -> Result {
        let verdict = if keep { Verdict::Confirm } else { Verdict::Revert };
        self.replies(&Request::Decide(verdict))?;
        Ok(())
    }

    /// What an FE would do to a frame.
    pub fn trace(&self, fe: Id, port: u32, frame: Vec<u8>) -> Result<Vec<TraceStep>> {
        let response = self.messages(&Request::Trace { fe: fe.0, port, frame })?;
        match response.first() {
            Some(message) => Trace::steps(message).map_err(Refusal::other),
            None => Ok(Vec::new()),
        }
    }

    /// Passes on what happens, until `take` breaks. `take` is called at least once a second.
    pub fn watch(&self, fe: Option<Id>, mut take: impl FnMut(Notice) -> ControlFlow<()>) -> Result {
        self.call(&Request::Watch { fe: fe.map(|fe| fe.0) }, |reply| match reply {
            Reply::Notice(notice) => take(notice),
            _ => ControlFlow::Continue(()),
        })
    }

    fn query(&self, fe: Id, Lfb { class, instance }: Lfb, ids: &[u32]) -> Result<Answer> {
        let parts = self.messages(&Request::Get { fe: fe.0, class, instance, ids: ids.into() })?;
        Answer::new(parts).map_err(|error| Refusal::from_fe(fe, &error))
    }

    /// Sends a request that the daemon relays, and returns the parts of the FE's response.
    fn messages(&self, request: &Request) -> Result<Vec<Message>> {
        let mut messages = Vec::new();
        for reply in self.replies(request)? {
            if let Reply::Message(frame) = reply {
                messages.push(Message::decode(&frame.into()).map_err(Refusal::other)?);
            }
        }
        Ok(messages)
    }

    /// Sends a request, and returns every reply but the last.
    fn replies(&self, request: &Request) -> Result<Vec<Reply>> {
        let mut replies = Vec::new();
        self.call(request, |reply| {
            replies.push(reply);
            ControlFlow::Continue(())
        })?;
        Ok(replies)
    }

    /// Sends a request, and gives `take` every reply but the last, until `take` breaks.
    fn call(&self, request: &Request, take: impl FnMut(Reply) -> ControlFlow<()>) -> Result {
        let stream = self.connect()?;
        exchange(stream, request, take).unwrap_or_else(|error| {
            Err(Refusal::unreachable(format!(
                "the CE has gone before it answered, so a change may or may not be made: {error}"
            )))
        })
    }

    fn connect(&self) -> Result<UnixStream> {
        UnixStream::connect(&self.0).map_err(|error| {
            let advice = match error.kind() {
                ErrorKind::PermissionDenied => "use sudo, or join the socket's group",
                _ => "start `forces ce` or `forces run`, or name its socket with --socket",
            };
            Refusal::unreachable(format!(
                "no CE answers at {}: {error}; {advice}",
                self.0.display()
            ))
        })
    }
}

/// Carries out one call. The outer error is the connection's, and the inner result is the command's.
fn exchange(
    mut stream: UnixStream,
    request: &Request,
    mut take: impl FnMut(Reply) -> ControlFlow<()>,
) -> io::Result<Result> {
    let mut greeting = [0; GREETING.len()];
    stream.read_exact(&mut greeting)?;
    let is_version_1 = greeting == *GREETING_1;
    if is_version_1 && needs_version_2(request) {
        return Ok(Err(Refusal::other(
            "the CE is of an earlier version, which cannot change Linux or take acknowledge and \
             leave_to_linux; restart it",
        )));
    }
    if greeting != *GREETING && !is_version_1 {
        let refusal = Refusal::other("the CE is of another version than this command; restart it");
        return Ok(Err(refusal));
    }
    stream.write_all(&greeting)?;
    protocol::send(&stream, request)?;

    let mut reader = BufReader::new(&stream);
    loop {
        let reply = if is_version_1 {
            protocol::receive_version_1(&mut reader)?
        } else {
            protocol::receive(&mut reader)?
        };
        if let Reply::End(result) = reply {
            return Ok(result);
        }
        if take(reply).is_break() {
            return Ok(Ok(()));
        }
    }
}

/// Whether a CE of version 1 would pass over a part of the request.
fn needs_version_2(request: &Request) -> bool {
    let Request::Apply(plan) = request else { return false };
    let empty = HostPlan::default().to_bytes();
    plan.linux.iter().any(|part| !part.leaves_linux_alone || part.plan != empty)
}
