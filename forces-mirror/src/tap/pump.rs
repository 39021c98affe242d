//! The thread that takes Linux's frames to the FE.

use std::io::{self, ErrorKind};
use std::os::fd::AsFd;
use std::sync::Arc;
use std::thread::{self, JoinHandle};

use forces_image::Link;
use forces_proto::lfb::{RedirectIn, metadata};
use forces_proto::wire::Redirect;
use forces_tml::Waker;

use super::device::Tap;
use super::set::TapSet;
use crate::fe::MirroredFe;

/// Frames of one device that are sent before the next device gets a turn.
const TURN: usize = 64;
/// No TAP device sends a longer frame.
const MAX_FRAME: usize = 1 << 16;

/// Dropping it stops the thread.
pub struct Pump {
    stop: Waker,
    thread: Option<JoinHandle<()>>,
}

impl Pump {
    pub fn start(taps: TapSet, fe: Arc<dyn MirroredFe>) -> io::Result<Self> {
        let stop = Waker::new()?;
        let thread = thread::Builder::new().name("forces-tap".into()).spawn({
            let stop = stop.clone();
            move || run(taps, &*fe, &stop)
        })?;
        Ok(Self { stop, thread: Some(thread) })
    }
}

impl Drop for Pump {
    fn drop(&mut self) {
        self.stop.wake();
        if let Some(thread) = self.thread.take() {
            let _ = thread.join();
        }
    }
}

fn run(mut taps: TapSet, fe: &dyn MirroredFe, stop: &Waker) {
    let mut buffer = vec![0; MAX_FRAME];
    loop {
        let mut fds = vec![stop.as_fd()];
        fds.extend(taps.by_link.values().map(|tap| tap.as_fd()));
        let Ok(ready) = forces_tml::wait(&fds, None) else { return };
        let Some((false, ready)) = ready.split_first() else { return };

        let mut deleted = Vec::new();
        for ((link, tap), is_ready) in taps.by_link.iter().zip(ready) {
            if *is_ready && send_frames(*link, tap, fe, &mut buffer).is_err() {
                deleted.push(*link);
            }
        }
        // A device that has been deleted would be ready for ever.
        for link in deleted {
            taps.by_link.remove(&link);
        }
    }
}

/// Sends one turn of a device's frames.
fn send_frames(link: Link, tap: &Tap, fe: &dyn MirroredFe, buffer: &mut [u8]) -> io::Result<()> {
    for _ in 0..TURN {
        let length = match tap.receive(buffer) {
            Ok(length) => length,
            Err(error)
                if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) =>
            {
                break;
            }
            Err(error) => return Err(error),
        };
        let mut frame = buffer[..length].to_vec();
        link.insert_tags(&mut frame);
        let output = RedirectIn::to_port(link.physical_port());
        fe.send_packet(Redirect::new(frame).with(metadata::RedirectIndex, output));
    }
    Ok(())
}
