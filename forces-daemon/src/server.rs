//! The daemon's end of the Unix socket.

use std::fs::{self, Permissions};
use std::io::{self, ErrorKind, Read, Write};
use std::os::fd::AsFd;
use std::os::unix::fs::{FileTypeExt, PermissionsExt};
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use forces_proto::wire::{Data, Message, Trace};
use forces_proto::{Id, Lfb};
use nix::sys::stat::{Mode, fchmod};
use parking_lot::Mutex;
use socket2::{Domain, SockAddr, Socket, Type};

use super::protocol::{self, GREETING, Reply, Request};
use super::{Notice, Refusal, Shared, TICK};

/// The most commands at once. More wait their turn.
const MAX_CLIENTS: usize = 64;
/// How long a client has for its request, and to take each reply.
const PATIENCE: Duration = Duration::from_secs(10);

/// A socket that only its owner and its group can use. Dropping it removes it.
pub struct ControlSocket {
    listener: UnixListener,
    path: PathBuf,
}

impl ControlSocket {
    /// Takes the place of one that a dead daemon has left.
    ///
    /// # Errors
    /// If the path is in use, or cannot be written.
    pub fn bind(path: &Path, group: Option<u32>) -> io::Result<Self> {
        let bind = || {
            path.parent().map_or(Ok(()), fs::create_dir_all)?;
            match UnixStream::connect(path) {
                Ok(_) => return Err(io::Error::new(ErrorKind::AddrInUse, "another CE has it")),
                Err(error)
                    if error.kind() == ErrorKind::ConnectionRefused
                        && fs::symlink_metadata(path)?.file_type().is_socket() =>
                {
                    fs::remove_file(path)?
                }
                Err(_) => {}
            }
            let socket = Socket::new(Domain::UNIX, Type::STREAM, None)?;
            // The file gets this mode, so that it is never open to others.
            fchmod(&socket, Mode::S_IRUSR | Mode::S_IWUSR)?;
            socket.bind(&SockAddr::unix(path)?)?;
            socket.listen(128)?;
            socket.set_nonblocking(true)?;
            let bound = Self { listener: socket.into(), path: path.into() };
            std::os::unix::fs::chown(path, None, group)?;
            fs::set_permissions(path, Permissions::from_mode(0o660)).map(|()| bound)
        };
        bind().map_err(|error| {
            io::Error::new(
                error.kind(),
                format!("cannot listen at {}: {error}; name another socket", path.display()),
            )
        })
    }

    pub(crate) fn serve(self, shared: &Arc<Shared>) {
        let mut clients: Vec<JoinHandle<()>> = Vec::new();
        while !shared.is_stopping() {
            clients.retain(|client| !client.is_finished());
            let fds = [self.listener.as_fd()];
            let _ = forces_tml::wait(
                if clients.len() < MAX_CLIENTS { &fds } else { &[] },
                Some(Instant::now() + TICK),
            );
            match (clients.len() < MAX_CLIENTS).then(|| self.listener.accept()) {
                Some(Ok((stream, _))) => {
                    let shared = shared.clone();
                    clients.extend(super::spawn("forces-client", move || {
                        _ = converse(&shared, stream)
                    }));
                }
                Some(Err(error)) if error.kind() != ErrorKind::WouldBlock => {
                    std::thread::sleep(TICK)
                }
                _ => {}
            }
        }
    }
}

impl Drop for ControlSocket {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.path);
    }
}

fn converse(shared: &Shared, mut stream: UnixStream) -> io::Result<()> {
    stream.set_read_timeout(Some(PATIENCE))?;
    stream.set_write_timeout(Some(PATIENCE))?;
    let mut greeting = [0; GREETING.len()];
    stream.write_all(GREETING)?;
    stream.read_exact(&mut greeting)?;
    let request = protocol::receive(&stream).ok().filter(|_| greeting == *GREETING);
    // Once a reply has failed, no later one is tried: a change goes on without its client.
    let stream = Mutex::new(Some(stream));
    let reply = |reply: Reply| {
        let mut stream = stream.lock();
        stream.take_if(|stream| protocol::send(stream, &reply).is_err());
        stream.is_some()
    };
    let result = request
        .ok_or_else(|| Refusal::other("the request cannot be read"))
        .and_then(|request| answer(shared, request, &reply));
    reply(Reply::End(result));
    Ok(())
}

fn answer(
    shared: &Shared,
    request: Request,
    reply: &(impl Fn(Reply) -> bool + Sync),
) -> Result<(), Refusal> {
    let relay = |fe: u32, ask: &dyn Fn(&forces_ce::Fe) -> forces_ce::Result<Vec<Message>>| {
        let parts = ask(&*shared.member(Id(fe))?.associated()?)
            .map_err(|error| Refusal::by(Id(fe), &error))?;
        parts
            .into_iter()
            .try_for_each(|part| part.encode().map(|frame| _ = reply(Reply::Message(frame.into()))))
            .map_err(Refusal::other)
    };
    match request {
        Request::Statuses => {
            Ok(shared.members.values().for_each(|member| _ = reply(Reply::Status(member.status()))))
        }
        Request::Get { fe, class, instance, ids } => {
            relay(fe, &|fe| fe.query(Lfb { class, instance }, &ids))
        }
        Request::Edit { fe, class, instance, ids, data } => {
            let data = data.map(|(sparse, bytes)| {
                if sparse { Data::Sparse(bytes.into()) } else { Data::Full(bytes.into()) }
            });
            shared.edit(Id(fe), Lfb { class, instance }, &ids, data)
        }
        Request::Apply(plan) => shared.apply(plan, &|news| _ = reply(Reply::Applied(news))),
        Request::Decide { keep } => shared.decide(keep),
        Request::Trace { fe, port, frame } => {
            let question = Trace { port, frame: frame.into() }.question();
            relay(fe, &|fe| {
                fe.exchange(forces_proto::ce::Request::new(Trace::KIND, question.clone())?)
            })
        }
        Request::Watch { fe } => {
            fe.map(|fe| shared.member(Id(fe))).transpose()?;
            let (watcher, mut notice) = (shared.watchers.add(fe.map(Id)), Notice::Nothing);
            while reply(Reply::Notice(notice)) && !shared.is_stopping() {
                notice = watcher.next();
            }
            Ok(())
        }
    }
}
