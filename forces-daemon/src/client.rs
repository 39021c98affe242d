//! The command line's end of the Unix socket.

use std::io::{self, BufReader, Read, Write};
use std::ops::ControlFlow;
use std::os::unix::net::UnixStream;
use std::path::PathBuf;

use forces_proto::ce::assemble;
use forces_proto::model::{Address, Codec, Component, Value};
use forces_proto::wire::{Data, Message, Trace, TraceStep};
use forces_proto::{Id, Lfb};

use super::protocol::{self, GREETING, Reply, Request};
use super::{Applied, FeStatus, Notice, Plan, Refusal, RefusalKind};

type Result<T = ()> = std::result::Result<T, Refusal>;

/// The way to a daemon. Every method fails with what the daemon or the FE has said.
#[derive(Clone, Debug)]
pub struct Client(pub PathBuf);

impl Client {
    fn call(&self, request: &Request, mut take: impl FnMut(Reply) -> ControlFlow<()>) -> Result {
        let mut stream = UnixStream::connect(&self.0).map_err(|error| {
            let advice = match error.kind() {
                io::ErrorKind::PermissionDenied => "use sudo, or join the socket's group",
                _ => "start `forces ce` or `forces run`, or name its socket with --socket",
            };
            Refusal::new(
                RefusalKind::Unreachable,
                format!("no CE answers at {}: {error}; {advice}", self.0.display()),
            )
        })?;
        let mut converse = || {
            let mut greeting = [0; GREETING.len()];
            stream.read_exact(&mut greeting)?;
            if greeting != *GREETING {
                return Ok(Err(Refusal::other(
                    "the CE is of another version than this command; restart it",
                )));
            }
            stream.write_all(GREETING)?;
            protocol::send(&stream, request)?;
            let mut replies = BufReader::new(&stream);
            loop {
                match protocol::receive(&mut replies)? {
                    Reply::End(result) => return Ok(result),
                    reply => {
                        if take(reply).is_break() {
                            return Ok(Ok(()));
                        }
                    }
                }
            }
        };
        converse().unwrap_or_else(|error: io::Error| {
            Err(Refusal::new(RefusalKind::Unreachable, format!("the CE has gone before it answered, so a change may or may not be made: {error}")))
        })
    }

    fn replies(&self, request: &Request) -> Result<Vec<Reply>> {
        let mut replies = Vec::new();
        self.call(request, |reply| {
            replies.push(reply);
            ControlFlow::Continue(())
        })
        .map(|()| replies)
    }

    fn messages(&self, request: &Request) -> Result<Vec<Message>> {
        let frame =
            |reply| if let Reply::Message(frame) = reply { Some(frame.into()) } else { None };
        self.replies(request)?
            .into_iter()
            .filter_map(frame)
            .map(|frame| Message::decode(&frame).map_err(Refusal::other))
            .collect()
    }

    fn query(
        &self,
        fe: Id,
        Lfb { class, instance }: Lfb,
        ids: &[u32],
    ) -> Result<forces_ce::Answer> {
        let parts = self.messages(&Request::Get { fe: fe.0, class, instance, ids: ids.into() })?;
        forces_ce::Answer::new(parts).map_err(|error| Refusal::by(fe, &error))
    }

    /// How each FE is.
    pub fn statuses(&self) -> Result<Vec<FeStatus>> {
        let status = |reply| if let Reply::Status(status) = reply { Some(status) } else { None };
        Ok(self.replies(&Request::Statuses)?.into_iter().filter_map(status).collect())
    }

    /// Reads a component from an FE.
    pub fn get<T: Codec>(&self, fe: Id, component: Component<T>) -> Result<T> {
        self.query(fe, component.lfb, &[component.id])?
            .value_of(component)
            .map_err(|error| Refusal::by(fe, &error))
    }

    /// Reads whatever is at a place, and passes it on in the parts that the FE has sent.
    pub fn get_parts(
        &self,
        fe: Id,
        address: &Address,
    ) -> Result<impl Iterator<Item = Result<Value>>> {
        let paths = self.query(fe, address.lfb, &address.ids)?.into_paths().into_iter();
        Ok(paths.map(|path| assemble(address, &[path]).map_err(Refusal::other)))
    }

    /// Sets what is at a place, or without `value` deletes it.
    pub fn edit(&self, fe: Id, address: &Address, value: Option<&Value>) -> Result {
        let data = match value
            .map(|value| value.to_data(&address.ty))
            .transpose()
            .map_err(Refusal::other)?
        {
            Some(Data::Sparse(bytes)) => Some((true, bytes.into())),
            Some(Data::Full(bytes)) => Some((false, bytes.into())),
            _ => None,
        };
        let Lfb { class, instance } = address.lfb;
        self.replies(&Request::Edit { fe: fe.0, class, instance, ids: address.ids.clone(), data })
            .map(drop)
    }

    /// Commits a plan on all of its FEs, or on none.
    pub fn apply(&self, plan: Plan, mut news: impl FnMut(Applied)) -> Result {
        self.call(&Request::Apply(plan), |reply| {
            if let Reply::Applied(applied) = reply {
                news(applied);
            }
            ControlFlow::Continue(())
        })
    }

    /// Confirms the change that is on trial, or reverts it.
    pub fn decide(&self, keep: bool) -> Result {
        self.replies(&Request::Decide { keep }).map(drop)
    }

    /// What an FE would do to a frame.
    pub fn trace(&self, fe: Id, port: u32, frame: Vec<u8>) -> Result<Vec<TraceStep>> {
        let answers = self.messages(&Request::Trace { fe: fe.0, port, frame })?;
        answers.first().map_or(Ok(Vec::new()), Trace::steps).map_err(Refusal::other)
    }

    /// Passes on what happens, until `take` breaks. It is called at least once a second.
    pub fn watch(&self, fe: Option<Id>, mut take: impl FnMut(Notice) -> ControlFlow<()>) -> Result {
        let take = |reply| {
            if let Reply::Notice(notice) = reply { take(notice) } else { ControlFlow::Continue(()) }
        };
        self.call(&Request::Watch { fe: fe.map(|fe| fe.0) }, take)
    }
}
