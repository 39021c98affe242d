//! Sees to it that a holder has a mirror's devices.

use std::io;
use std::os::fd::AsFd;
use std::time::{Duration, Instant};

use forces_image::Link;

use super::client::Client;
use super::socket::socket_name;
use crate::note::Note;
use crate::tap::device::Tap;
use crate::tap::set::TapSet;

/// After a failed attempt, the next one waits this many times as long as that one took. A holder that
/// does not answer then costs the mirror little of its time.
const RETRY_FACTOR: u32 = 10;

/// The devices that a holder has kept for this CE.
pub struct Inherited {
    pub devices: Vec<(Option<Link>, Tap)>,
    /// When the FE stops forwarding, unless it associates first.
    pub deadline: Instant,
}

/// A mirror's dealings with its holder. It must be used by a thread in the devices' namespace.
pub struct Custody {
    mirror: String,
    /// For how long a holder keeps the devices without a CE. `None` if no holder is wanted.
    timeout: Option<Duration>,
    client: Option<Client>,
    /// Why no holder has the devices, though one should.
    failure: Option<String>,
    next_attempt: Instant,
}

impl Custody {
    pub fn new(mirror: String, timeout: Option<Duration>) -> Self {
        Self { mirror, timeout, client: None, failure: None, next_attempt: Instant::now() }
    }

    /// Attaches to the holder that an earlier CE has left, if there is one, and takes its devices.
    ///
    /// # Errors
    /// Of the kind `ResourceBusy`, while the earlier CE lives.
    pub fn inherit(&mut self) -> io::Result<Option<Inherited>> {
        if self.client.is_some() {
            return Ok(None);
        }
        let attached = Client::attach(&self.mirror).map_err(|error| self.explain(&error))?;
        let Some((client, offer)) = attached else { return Ok(None) };

        let mut devices = Vec::new();
        for (link, descriptor) in offer.devices {
            if let Some(tap) = Tap::inherit(descriptor)? {
                devices.push((link, tap));
            }
        }
        self.client = Some(client);
        Ok(Some(Inherited { devices, deadline: Instant::now() + offer.remaining }))
    }

    /// Gives the holder these devices in place of those that it has. A holder is started if need be, and
    /// ended if none is wanted.
    pub fn share(&mut self, taps: &TapSet) {
        let Some(timeout) = self.timeout else { return self.dismiss() };
        let start = Instant::now();
        self.forget_ended();
        self.failure = self.send(taps, timeout).err().map(|error| self.explain(&error).to_string());
        if self.failure.is_some() {
            self.next_attempt = Instant::now() + start.elapsed() * RETRY_FACTOR;
        }
    }

    fn send(&mut self, taps: &TapSet, timeout: Duration) -> io::Result<()> {
        let client = match self.client.take() {
            Some(client) => client,
            None => match Client::attach(&self.mirror)? {
                Some((client, _)) => client,
                None => Client::start(&self.mirror)?,
            },
        };
        let devices: Vec<_> =
            taps.by_link.iter().map(|(link, tap)| (Some(*link), tap.as_fd())).collect();
        client.keep(&devices, timeout)?;
        self.client = Some(client);
        Ok(())
    }

    /// Starts a holder again if there should be one, and there is none.
    pub fn maintain(&mut self, taps: &TapSet, now: Instant) {
        self.forget_ended();
        if self.client.is_none() && !taps.by_link.is_empty() && self.next_attempt <= now {
            self.share(taps);
        }
    }

    fn forget_ended(&mut self) {
        if self.client.take_if(|client| client.has_ended()).is_some() && self.timeout.is_some() {
            tracing::warn!(
                "the holder of {}'s devices has ended, and is started again",
                self.mirror
            );
        }
    }

    /// Has the holder close the devices and end.
    fn dismiss(&mut self) {
        if let Some(client) = self.client.take() {
            // This fails only if the holder has ended already.
            let _ = client.keep(&[], Duration::ZERO);
        }
    }

    /// What the operator should know while no holder has the devices.
    pub fn note(&self) -> Option<Note> {
        let summary = "the devices would lose their carriers if the CE restarted";
        self.failure.as_ref().map(|failure| Note::forwarding(summary, failure))
    }

    fn explain(&self, error: &io::Error) -> io::Error {
        let name = socket_name(&self.mirror);
        io::Error::new(error.kind(), format!("cannot use the holder at {name}: {error}"))
    }
}
