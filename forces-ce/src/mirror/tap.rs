//! TAP devices, and the frames that pass them.

use std::collections::BTreeMap;
use std::fs::{File, OpenOptions};
use std::io::{self, Read, Write};
use std::os::fd::{AsFd, AsRawFd};
use std::os::unix::fs::OpenOptionsExt;
use std::sync::Arc;
use std::thread::JoinHandle;

use forces_proto::lfb::{OuterVlan, RedirectIn, metadata as md};
use forces_proto::wire::Redirect;
use forces_tml::Waker;

use super::Subject;
use crate::Link;

/// Frames of one device that are sent before the next gets a turn.
const TURN: usize = 64;

pub struct Tap {
    file: File,
    pub index: u32,
}

impl Tap {
    /// Makes the device, or takes the one that an earlier CE has left.
    #[allow(unsafe_code, reason = "TAP devices are made by ioctl")]
    pub fn open(name: &str, persistent: bool) -> io::Result<Self> {
        let file = OpenOptions::new()
            .read(true)
            .write(true)
            .custom_flags(libc::O_NONBLOCK)
            .open("/dev/net/tun")?;
        // A `struct ifreq`: the name, and then the flags.
        let mut request = [0_u8; size_of::<libc::ifreq>()];
        request
            .iter_mut()
            .zip(name.bytes().take(libc::IFNAMSIZ - 1))
            .for_each(|(to, from)| *to = from);
        request[libc::IFNAMSIZ..][..2]
            .copy_from_slice(&((libc::IFF_TAP | libc::IFF_NO_PI) as u16).to_ne_bytes());
        // SAFETY: the first request reads and writes one `ifreq`, and the second takes a number.
        let failed = unsafe {
            libc::ioctl(file.as_raw_fd(), libc::TUNSETIFF, request.as_mut_ptr()) < 0
                || libc::ioctl(
                    file.as_raw_fd(),
                    libc::TUNSETPERSIST,
                    libc::c_ulong::from(persistent),
                ) < 0
        };
        if failed {
            return Err(io::Error::last_os_error());
        }
        Ok(Self { file, index: nix::net::if_::if_nametoindex(name)? })
    }

    /// Whether the device has not been deleted.
    pub fn exists(&self) -> bool {
        (&self.file).read(&mut []).err().and_then(|error| error.raw_os_error())
            != Some(libc::EBADFD)
    }
}

/// The Ethernet header that a packet came with, less its first `skipped` tags. `None` for a frame
/// that EtherClassifier could not classify, which is whole already.
fn header(packet: &Redirect, skipped: usize) -> Option<Vec<u8>> {
    let mut header = [packet.get(md::DstMAC)?.0, packet.get(md::SrcMAC)?.0].concat();
    let outer = packet.get(md::OuterTag).map(u32::to_be_bytes);
    let inner = packet.get(md::VlanID).map(|vlan| {
        let priority = u32::from(packet.get(md::VlanPriority).unwrap_or_default().get());
        (u32::from(OuterVlan::CUSTOMER) << 16 | priority << 13 | u32::from(vlan.get()))
            .to_be_bytes()
    });
    header.extend(outer.into_iter().chain(inner).skip(skipped).flatten());
    header.extend(packet.get(md::EtherType)?.to_be_bytes());
    Some(header)
}

fn frame(packet: &Redirect, skipped_tags: usize) -> Vec<u8> {
    let mut frame = header(packet, skipped_tags).unwrap_or_default();
    frame.extend_from_slice(&packet.packet);
    frame
}

/// A redirected packet as it came from the wire.
pub fn whole_frame(packet: &Redirect) -> Vec<u8> {
    frame(packet, 0)
}

/// The devices of one FE. A VLAN that has none of its own passes its parent's, with its tag.
#[derive(Clone, Default)]
pub struct Set(pub BTreeMap<Link, Arc<Tap>>);

impl Set {
    pub fn deliver(&self, packet: &Redirect) {
        // A sample is a copy of a packet that has gone its own way.
        if packet.get(md::SampledLength).is_some() {
            return;
        }
        let mut links = std::iter::successors(Link::of_packet(packet), |link| link.parent());
        if let Some((link, tap)) = links.find_map(|link| self.0.get_key_value(&link)) {
            // This fails while the device is down, and Linux counts that.
            let _ = (&tap.file).write(&frame(packet, link.tags().count()));
        }
    }

    fn pump(mut self, subject: &dyn Subject, stop: &Waker) {
        let mut buffer = vec![0; 1 << 16];
        loop {
            let fds: Vec<_> = [stop.as_fd()]
                .into_iter()
                .chain(self.0.values().map(|tap| tap.file.as_fd()))
                .collect();
            let Some(ready) = forces_tml::wait(&fds, None).ok().filter(|ready| !ready[0]) else {
                return;
            };
            let mut ready = ready.into_iter().skip(1);
            // A device that has been deleted would be ready for ever.
            self.0.retain(|link, tap| {
                let turn = if ready.next() == Some(true) { TURN } else { 0 };
                let result = (0..turn).try_for_each(|_| {
                    let length = (&tap.file).read(&mut buffer)?;
                    let mut frame = buffer[..length].to_vec();
                    if length > 12 {
                        frame.splice(12..12, link.tag_bytes());
                    }
                    let output = RedirectIn::to_port(link.physical_port());
                    subject.send(Redirect::new(frame).with(md::RedirectIndex, output));
                    io::Result::Ok(())
                });
                result.err().is_none_or(|error| {
                    matches!(error.kind(), io::ErrorKind::WouldBlock | io::ErrorKind::Interrupted)
                })
            });
        }
    }
}

/// The thread that takes Linux's frames to the FE. Dropping it stops it.
pub struct Pump(Waker, Option<JoinHandle<()>>);

impl Pump {
    pub fn start(set: Set, subject: Arc<dyn Subject>) -> io::Result<Self> {
        let stop = Waker::new()?;
        let (theirs, thread) =
            (stop.clone(), std::thread::Builder::new().name("forces-tap".into()));
        Ok(Self(stop, Some(thread.spawn(move || set.pump(&*subject, &theirs))?)))
    }
}

impl Drop for Pump {
    fn drop(&mut self) {
        self.0.wake();
        let _ = self.1.take().map(JoinHandle::join);
    }
}
