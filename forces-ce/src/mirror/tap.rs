//! TAP devices, and the frames that pass them.

use std::collections::BTreeMap;
use std::fs::{File, OpenOptions};
use std::io::{self, Read, Write};
use std::os::fd::{AsFd, AsRawFd};
use std::os::unix::fs::OpenOptionsExt;
use std::sync::Arc;
use std::thread::JoinHandle;

use forces_proto::lfb::{RedirectIn, metadata as md};
use forces_proto::wire::Redirect;
use forces_tml::Waker;

use super::Subject;
use crate::Link;

const VLAN: u16 = 0x8100;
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

fn frame(packet: &Redirect, tagged: bool) -> Vec<u8> {
    let header = || {
        let tag = packet.get(md::VlanID).filter(|_| tagged).map(|vlan| {
            [
                VLAN,
                vlan.get()
                    | u16::from(packet.get(md::VlanPriority).unwrap_or_default().get()) << 13,
            ]
        });
        let words = tag
            .into_iter()
            .flatten()
            .chain([packet.get(md::EtherType)?])
            .flat_map(u16::to_be_bytes);
        Some(
            packet
                .get(md::DstMAC)?
                .0
                .into_iter()
                .chain(packet.get(md::SrcMAC)?.0)
                .chain(words)
                .collect(),
        )
    };
    // A frame that EtherClassifier could not classify is whole already.
    let mut frame: Vec<u8> = header().unwrap_or_default();
    frame.extend_from_slice(&packet.packet);
    frame
}

/// A redirected packet as it came from the wire.
pub fn whole_frame(packet: &Redirect) -> Vec<u8> {
    frame(packet, true)
}

/// The devices of one FE. A VLAN that has none of its own passes its port's, with its tag.
#[derive(Clone, Default)]
pub struct Set(pub BTreeMap<Link, Arc<Tap>>);

impl Set {
    pub fn deliver(&self, packet: &Redirect) {
        let Some(port) = packet.get(md::PHYPortID) else { return };
        let own =
            self.0.get(&Link { port, vlan: packet.get(md::VlanID).unwrap_or_default().get() });
        if let Some(tap) = own.or_else(|| self.0.get(&port.into())) {
            // This fails while the device is down, and Linux counts that.
            let _ = (&tap.file).write(&frame(packet, own.is_none()));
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
                    if link.vlan != 0 && length > 12 {
                        frame.splice(
                            12..12,
                            [VLAN, link.vlan].into_iter().flat_map(u16::to_be_bytes),
                        );
                    }
                    subject.send(
                        Redirect::new(frame)
                            .with(md::RedirectIndex, RedirectIn::to_port(link.port)),
                    );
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
