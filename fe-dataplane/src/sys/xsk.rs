//! One AF_XDP socket with its own frames.
//!
//! Every frame is in exactly one place: a ring, `spare`, or the function that has just taken it
//! from one of those. That is what each `unsafe` call below requires.

use std::error::Error;
use std::io::Write;
use std::num::NonZeroU32;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};

use xsk_rs::config::{BindFlags, FrameSize, LibxdpFlags, QueueSize, SocketConfig, UmemConfig};
use xsk_rs::{CompQueue, FillQueue, FrameDesc, RxQueue, Socket, TxQueue, Umem};

const RECEIVE_FRAMES: u32 = 1024;
const SEND_FRAMES: u32 = 256;
const BATCH: usize = 64;
/// XDP_PKT_CONTD.
const MORE_FRAMES: u32 = 1;

pub struct Xsk {
    rx: RxQueue,
    tx: TxQueue,
    fill: FillQueue,
    completions: CompQueue,
    spare: Vec<FrameDesc>,
    unsent: usize,
    /// The bytes that a frame holds, and whether a packet may take several.
    frame_room: usize,
    chains: bool,
    /// The start of a packet whose other frames are yet to be read.
    partial: Vec<u8>,
    umem: Umem,
}

impl Xsk {
    /// Binds to a queue. Only the socket of queue 0 gets frames for sending. With `chains`, a packet
    /// may take several frames, which needs Linux 6.6. With `copy`, the driver's zero-copy mode is not used.
    pub fn bind(
        interface: &str,
        queue: u32,
        frame_size: u32,
        chains: bool,
        copy: bool,
    ) -> Result<Self, Box<dyn Error>> {
        let (receive, send) = (QueueSize::new(RECEIVE_FRAMES)?, QueueSize::new(SEND_FRAMES)?);
        let config = UmemConfig::builder()
            .frame_size(FrameSize::new(frame_size)?)
            .fill_queue_size(receive)
            .comp_queue_size(send)
            .build()?;
        let frames =
            NonZeroU32::try_from(RECEIVE_FRAMES + if queue == 0 { SEND_FRAMES } else { 0 })?;
        let frame_room = config.mtu() as usize;
        let (umem, mut frames) = Umem::new(config, frames, false)?;
        let config = SocketConfig::builder()
            .rx_queue_size(receive)
            .tx_queue_size(send)
            .libxdp_flags(LibxdpFlags::XSK_LIBXDP_FLAGS_INHIBIT_PROG_LOAD)
            .bind_flags(
                BindFlags::XDP_USE_NEED_WAKEUP
                    | if copy { BindFlags::XDP_COPY } else { BindFlags::empty() }
                    | if chains { BindFlags::XDP_USE_SG } else { BindFlags::empty() },
            )
            .build();
        // SAFETY: the UMEM is shared with no other socket, and libxdp loads no program.
        let (tx, rx, rings) = unsafe { Socket::new(config, &umem, &interface.parse()?, queue)? };
        let (mut fill, completions) = rings.ok_or("the socket has no fill ring")?;
        let spare = frames.split_off(RECEIVE_FRAMES as usize);
        // SAFETY: the frames are new. Polling the socket wakes a driver that found the ring empty.
        unsafe { fill.produce(&frames) };
        Ok(Self {
            rx,
            tx,
            fill,
            completions,
            spare,
            unsent: 0,
            frame_room,
            chains,
            partial: Vec::new(),
            umem,
        })
    }

    /// Passes one batch of packets to `deliver`, and returns how many frames it had.
    pub fn receive(&mut self, mut deliver: impl FnMut(&[u8])) -> usize {
        let mut batch = [FrameDesc::default(); BATCH];
        // SAFETY: the frames come off the receive ring.
        let count = unsafe { self.rx.consume(&mut batch) };
        for frame in &batch[..count] {
            // SAFETY: it has not gone to the fill ring yet.
            let data = unsafe { self.umem.data(frame) };
            if self.partial.is_empty() && !frame.has_more_frames() {
                deliver(data.contents());
                continue;
            }
            self.partial.extend_from_slice(data.contents());
            if !frame.has_more_frames() {
                deliver(&std::mem::take(&mut self.partial));
            }
        }
        // SAFETY: the frames have been read, and the fill ring has room for every receive frame.
        unsafe { self.fill.produce(&batch[..count]) }
    }

    /// Sends a packet, and returns whether it had room for it.
    pub fn send(&mut self, bytes: &[u8]) -> bool {
        self.collect();
        let parts = bytes.chunks(self.frame_room);
        if parts.len() > if self.chains { self.spare.len() } else { self.spare.len().min(1) } {
            return false;
        }
        let mut frames = self.spare.split_off(self.spare.len() - parts.len());
        for (left, (frame, part)) in (0..parts.len()).rev().zip(frames.iter_mut().zip(parts)) {
            frame.set_options(if left > 0 { MORE_FRAMES } else { 0 });
            // SAFETY: the frame was spare.
            let mut data = unsafe { self.umem.data_mut(frame) };
            let mut cursor = data.cursor();
            cursor.set_pos(0);
            // A part is no longer than a frame.
            let _ = cursor.write_all(part);
        }
        // SAFETY: the frames are not touched again until they complete; the ring has room for all.
        self.unsent += unsafe { self.tx.produce(&frames) };
        self.flush();
        true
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
