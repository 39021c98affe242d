//! The daemon's end of the control socket: one thread that accepts, and one for each command.

use std::io::{self, ErrorKind, Read, Write};
use std::os::fd::AsFd;
use std::os::unix::net::UnixStream;
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use forces_ce::Fe;
use forces_proto::wire::{Data, Message, Trace};
use forces_proto::{Id, Lfb};
use parking_lot::Mutex;

use crate::clock::SystemClock;
use crate::context::{Context, TICK};
use crate::protocol::{self, GREETING, Notice, Reply, Request};
use crate::refusal::{Refusal, Result};
use crate::socket::ControlSocket;

/// The most commands at once. More wait their turn.
const MAX_CLIENTS: usize = 64;
/// How long a client has for its request, and to take each reply.
const CLIENT_TIMEOUT: Duration = Duration::from_secs(10);

/// Accepts clients until the daemon stops.
pub fn serve(context: &Arc<Context>, socket: &ControlSocket) {
    let mut clients: Vec<JoinHandle<()>> = Vec::new();
    while !context.is_stopping() {
        clients.retain(|client| !client.is_finished());
        if clients.len() >= MAX_CLIENTS {
            thread::sleep(TICK);
            continue;
        }

        let _ = forces_tml::wait(&[socket.listener.as_fd()], Some(Instant::now() + TICK));
        match socket.listener.accept() {
            Ok((stream, _)) => {
                let spawned = context.spawn("forces-client", move |context| {
                    // An error means that the client has gone, so there is nobody to tell.
                    let _ = serve_client(context, stream);
                });
                if let Ok(client) = spawned {
                    clients.push(client);
                }
            }
            Err(error) if error.kind() == ErrorKind::WouldBlock => {}
            // An error such as a lack of descriptors would come again at once.
            Err(_) => thread::sleep(TICK),
        }
    }
}

fn serve_client(context: &Context, mut stream: UnixStream) -> io::Result<()> {
    stream.set_read_timeout(Some(CLIENT_TIMEOUT))?;
    stream.set_write_timeout(Some(CLIENT_TIMEOUT))?;
    stream.write_all(GREETING)?;
    let mut greeting = [0; GREETING.len()];
    stream.read_exact(&mut greeting)?;
    let request = protocol::receive(&stream);

    let replies = Replies(Mutex::new(Some(stream)));
    let result = match request {
        Ok(request) if greeting == *GREETING => answer(context, request, &replies),
        _ => Err(Refusal::other("the request cannot be read")),
    };
    replies.send(Reply::End(result));
    Ok(())
}

/// The stream to one client. Once a reply has failed, no later one is tried: a change goes on without
/// its client.
struct Replies(Mutex<Option<UnixStream>>);

impl Replies {
    fn send(&self, reply: Reply) {
        let mut stream = self.0.lock();
        if let Some(open) = &*stream
            && protocol::send(open, &reply).is_err()
        {
            *stream = None;
        }
    }

    fn is_open(&self) -> bool {
        self.0.lock().is_some()
    }
}

/// Carries a request out, and sends every reply but the last.
fn answer(context: &Context, request: Request, replies: &Replies) -> Result {
    let fleet = &context.fleet;
    match request {
        Request::Statuses => {
            for managed in fleet.fes() {
                replies.send(Reply::Status(managed.status()));
            }
            Ok(())
        }
        Request::Get { fe, class, instance, ids } => {
            relay(context, Id(fe), replies, |fe| fe.query(Lfb { class, instance }, &ids))
        }
        Request::Edit { fe, class, instance, ids, data } => {
            fleet.edit(Id(fe), Lfb { class, instance }, &ids, data.map(Data::from), &SystemClock)
        }
        Request::Apply(plan) => {
            fleet.apply(plan, &|applied| replies.send(Reply::Applied(applied)), &SystemClock)
        }
        Request::Decide(verdict) => fleet.end_trial(verdict, &SystemClock),
        Request::Trace { fe, port, frame } => {
            let question = Trace { port, frame: frame.into() }.question();
            relay(context, Id(fe), replies, |fe| {
                fe.exchange(forces_proto::ce::Request::new(Trace::KIND, question)?)
            })
        }
        Request::Watch { fe } => watch(context, fe.map(Id), replies),
    }
}

/// Asks an FE something, and passes each part of its response on to the client.
fn relay(
    context: &Context,
    id: Id,
    replies: &Replies,
    ask: impl FnOnce(&Fe) -> forces_ce::Result<Vec<Message>>,
) -> Result {
    let fe = context.fleet.fe(id)?.association()?;
    let parts = ask(&fe).map_err(|error| Refusal::from_fe(id, &error))?;
    // A slow client must not keep the handle of an ended association alive.
    drop(fe);

    for part in parts {
        let frame = part.encode().map_err(Refusal::other)?;
        replies.send(Reply::Message(frame.into()));
    }
    Ok(())
}

/// Sends the notices of one FE, or of all, until the client goes or the daemon stops.
fn watch(context: &Context, fe: Option<Id>, replies: &Replies) -> Result {
    if let Some(id) = fe {
        context.fleet.fe(id)?;
    }
    let watcher = context.watchers.add(fe);
    replies.send(Reply::Notice(Notice::Nothing));
    while replies.is_open() && !context.is_stopping() {
        replies.send(Reply::Notice(watcher.next()));
    }
    Ok(())
}
