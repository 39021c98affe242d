//! One AF_XDP socket with its own frames.
//!
//! Every frame is in exactly one place: a ring, `spare`, or the function that has just taken it
//! from one of those. That is what each `unsafe` call below requires.

use std::error::Error;
use std::io::{self, Write};
use std::num::NonZeroU32;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};

use xsk_rs::config::{BindFlags, FrameSize, LibxdpFlags, QueueSize, SocketConfig, UmemConfig};
use xsk_rs::{CompQueue, FillQueue, FrameDesc, RxQueue, Socket, TxQueue, Umem};

const RECEIVE_FRAMES: u32 = 1024;
const SEND_FRAMES: u32 = 256;
const BATCH: usize = 64;

pub struct Xsk {
    rx: RxQueue,
    tx: TxQueue,
    fill: FillQueue,
    completions: CompQueue,
    spare: Vec<FrameDesc>,
    unsent: usize,
    umem: Umem,
}

impl Xsk {
    /// Binds to a queue. Only a socket with `sends` gets frames for sending.
    pub fn bind(
        interface: &str,
        queue: u32,
        frame_size: u32,
        sends: bool,
    ) -> Result<Self, Box<dyn Error>> {
        let (receive, send) = (QueueSize::new(RECEIVE_FRAMES)?, QueueSize::new(SEND_FRAMES)?);
        let config = UmemConfig::builder()
            .frame_size(FrameSize::new(frame_size)?)
            .fill_queue_size(receive)
            .comp_queue_size(send)
            .build()?;
        let frames = NonZeroU32::try_from(RECEIVE_FRAMES + if sends { SEND_FRAMES } else { 0 })?;
        let (umem, mut frames) = Umem::new(config, frames, false)?;
        let config = SocketConfig::builder()
            .rx_queue_size(receive)
            .tx_queue_size(send)
            .libxdp_flags(LibxdpFlags::XSK_LIBXDP_FLAGS_INHIBIT_PROG_LOAD)
            .bind_flags(BindFlags::XDP_USE_NEED_WAKEUP)
            .build();
        // SAFETY: the UMEM is shared with no other socket, and libxdp loads no program.
        let (tx, rx, rings) = unsafe { Socket::new(config, &umem, &interface.parse()?, queue)? };
        let (mut fill, completions) = rings.ok_or("the socket has no fill ring")?;
        let spare = frames.split_off(RECEIVE_FRAMES as usize);
        // SAFETY: the frames are new. Polling the socket wakes a driver that found the ring empty.
        unsafe { fill.produce(&frames) };
        Ok(Self { rx, tx, fill, completions, spare, unsent: 0, umem })
    }

    /// Passes one batch of frames to `deliver`, and returns how many there were.
    pub fn receive(&mut self, mut deliver: impl FnMut(&[u8])) -> usize {
        let mut batch = [FrameDesc::default(); BATCH];
        // SAFETY: the frames come off the receive ring and are read before they go to the fill
        // ring, which has room for every receive frame.
        unsafe {
            let count = self.rx.consume(&mut batch);
            batch[..count].iter().for_each(|frame| deliver(self.umem.data(frame).contents()));
            self.fill.produce(&batch[..count])
        }
    }

    /// Sends a frame. It fails if the frame is too long, or if all are waiting to be sent.
    pub fn send(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.collect();
        let mut frame = self.spare.pop().ok_or(io::ErrorKind::WouldBlock)?;
        // SAFETY: the frame was spare.
        let mut data = unsafe { self.umem.data_mut(&mut frame) };
        let mut cursor = data.cursor();
        cursor.set_pos(0);
        if let Err(error) = cursor.write_all(bytes) {
            self.spare.push(frame);
            return Err(error);
        }
        // SAFETY: the frame is not touched again until it completes; the ring has room for all.
        self.unsent += unsafe { self.tx.produce_one(&frame) };
        self.flush();
        Ok(())
    }

    /// Prods the kernel to send what is queued, and returns whether anything still is.
    pub fn flush(&mut self) -> bool {
        if self.unsent > 0 && self.tx.needs_wakeup() {
            // On failure, as when the link is down, the frames wait for the next call.
            let _ = self.tx.wakeup();
        }
        self.collect();
        self.unsent > 0
    }

    fn collect(&mut self) {
        let mut frame = FrameDesc::default();
        // SAFETY: the kernel has finished with a frame that is on the completion ring.
        while self.unsent > 0 && unsafe { self.completions.consume_one(&mut frame) } == 1 {
            self.spare.push(frame);
            self.unsent -= 1;
        }
    }
}

impl AsFd for Xsk {
    fn as_fd(&self) -> BorrowedFd<'_> {
        // SAFETY: `rx` keeps the descriptor open for as long as `self` is borrowed.
        unsafe { BorrowedFd::borrow_raw(self.rx.fd().as_raw_fd()) }
    }
}
