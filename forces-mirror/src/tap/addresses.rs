//! The router's own addresses, which tell its packets from those that it forwards.

use std::collections::HashSet;
use std::io;
use std::net::IpAddr;
use std::os::fd::{AsFd, BorrowedFd};
use std::time::{Duration, Instant};

use forces_netlink::{Change, Listener, Object, Request, Socket};

/// The listener's buffer. If it overruns, the addresses are read again.
const BACKLOG_BYTES: usize = 1 << 20;
/// The most changes that are taken at once.
const BATCH: usize = 1024;
/// The least time between dumps, so that they do not hold frames up.
const DUMP_INTERVAL: Duration = Duration::from_secs(1);

/// The addresses of every device in the namespace of the thread that made it.
pub struct OwnAddresses {
    socket: Socket,
    listener: Listener,
    all: HashSet<IpAddr>,
    is_stale: bool,
    next_dump: Instant,
}

impl OwnAddresses {
    pub fn open() -> io::Result<Self> {
        Ok(Self {
            socket: Socket::open()?,
            listener: Listener::for_addresses(BACKLOG_BYTES)?,
            all: HashSet::new(),
            is_stale: true,
            next_dump: Instant::now(),
        })
    }

    pub fn all(&self) -> &HashSet<IpAddr> {
        &self.all
    }

    /// Takes the changes that Linux has announced.
    pub fn listen(&mut self) {
        for _ in 0..BATCH {
            let received = self.listener.receive_messages(|message| match message.object() {
                // Another device may have the same address.
                Some(Object::Address(..)) if message.change() == Change::Deleted => {
                    self.is_stale = true;
                }
                Some(Object::Address(_, address)) => self.all.extend([address]),
                _ => {}
            });
            match received {
                Ok(true) => {}
                Ok(false) => break,
                Err(_) => self.is_stale = true,
            }
        }
    }

    /// Reads all addresses again, if that is needed and due.
    pub fn refresh(&mut self, now: Instant) {
        if !self.is_stale || now < self.next_dump {
            return;
        }
        self.next_dump = now + DUMP_INTERVAL;
        let Ok(objects) = self.socket.objects(&Request::addresses()) else { return };
        self.all.clear();
        for object in objects {
            if let Object::Address(_, address) = object {
                self.all.insert(address);
            }
        }
        self.is_stale = false;
    }
}

impl AsFd for OwnAddresses {
    /// Readable when Linux has announced a change.
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.listener.as_fd()
    }
}
