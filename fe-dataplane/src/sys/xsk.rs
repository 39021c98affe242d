//! One AF_XDP socket with its own frames.
//!
//! Every frame is in exactly one place: a ring, `spare`, or the function that has just taken it
//! from one of those. That is what each `unsafe` call below requires.
//!
//! The benchmarks compile this file too, so it imports nothing from the crate.

use std::error::Error;
use std::io::Write;
use std::num::NonZeroU32;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};

use xsk_rs::config::{BindFlags, FrameSize, LibxdpFlags, QueueSize, SocketConfig, UmemConfig};
use xsk_rs::{CompQueue, FillQueue, FrameDesc, RxQueue, Socket, TxQueue, Umem};

/// The frames that a socket has for receiving, and the size of its receive and fill rings.
const RECEIVE_FRAMES: u32 = 1024;
/// The frames that a socket of queue 0 has for sending, and the size of the two rings for that.
const SEND_FRAMES: u32 = 256;
/// The most frames that one socket has.
pub const MAX_FRAMES: u32 = RECEIVE_FRAMES + SEND_FRAMES;
/// The most frames that one call of [`Xsk::receive`] takes.
const BATCH: usize = 64;
/// The option of a frame whose packet goes on in the next frame.
const XDP_PKT_CONTD: u32 = 1;

/// An AF_XDP socket that is bound to one queue of an interface.
pub struct Xsk {
    rx: RxQueue,
    tx: TxQueue,
    fill: FillQueue,
    completions: CompQueue,
    /// The frames for sending that are in no ring.
    spare: Vec<FrameDesc>,
    /// How many frames have gone to the transmit ring and not yet come back.
    unsent: usize,
    /// The bytes of a packet that one frame holds.
    frame_room: usize,
    /// Whether a packet may take several frames.
    multi_buffer: bool,
    /// The start of a packet whose other frames are yet to be read.
    partial: Vec<u8>,
    umem: Umem,
}

impl Xsk {
    /// Binds a new socket to a queue. Only the socket of queue 0 gets frames for sending.
    ///
    /// With `multi_buffer`, a packet may take several frames, which needs Linux 6.6. With `copy`,
    /// the driver's zero-copy mode is not used.
    pub fn bind(
        interface: &str,
        queue: u32,
        frame_size: u32,
        multi_buffer: bool,
        copy: bool,
    ) -> Result<Self, Box<dyn Error>> {
        let receive_ring = QueueSize::new(RECEIVE_FRAMES)?;
        let send_ring = QueueSize::new(SEND_FRAMES)?;

        let umem_config = UmemConfig::builder()
            .frame_size(FrameSize::new(frame_size)?)
            .fill_queue_size(receive_ring)
            .comp_queue_size(send_ring)
            .build()?;
        let frame_room = umem_config.mtu() as usize;
        let frame_count = if queue == 0 { MAX_FRAMES } else { RECEIVE_FRAMES };
        let use_huge_pages = false;
        let (umem, mut frames) =
            Umem::new(umem_config, NonZeroU32::try_from(frame_count)?, use_huge_pages)?;

        let mut bind_flags = BindFlags::XDP_USE_NEED_WAKEUP;
        bind_flags.set(BindFlags::XDP_COPY, copy);
        bind_flags.set(BindFlags::XDP_USE_SG, multi_buffer);
        let config = SocketConfig::builder()
            .rx_queue_size(receive_ring)
            .tx_queue_size(send_ring)
            .libxdp_flags(LibxdpFlags::XSK_LIBXDP_FLAGS_INHIBIT_PROG_LOAD)
            .bind_flags(bind_flags)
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
            multi_buffer,
            partial: Vec::new(),
            umem,
        })
    }

    /// Passes one batch of packets to `deliver`, and returns how many frames the batch had.
    pub fn receive(&mut self, mut deliver: impl FnMut(&[u8])) -> usize {
        let mut batch = [FrameDesc::default(); BATCH];
        // SAFETY: the frames come off the receive ring.
        let count = unsafe { self.rx.consume(&mut batch) };
        let frames = &batch[..count];

        for frame in frames {
            // SAFETY: the frame has not gone to the fill ring yet.
            let data = unsafe { self.umem.data(frame) };
            if frame.has_more_frames() {
                self.partial.extend_from_slice(data.contents());
            } else if self.partial.is_empty() {
                deliver(data.contents());
            } else {
                let mut packet = std::mem::take(&mut self.partial);
                packet.extend_from_slice(data.contents());
                deliver(&packet);
            }
        }

        // SAFETY: the frames have been read, and the fill ring has room for every receive frame.
        unsafe { self.fill.produce(frames) }
    }

    /// Sends a packet, and returns whether there were frames enough for it.
    pub fn send(&mut self, packet: &[u8]) -> bool {
        self.collect_completions();

        let parts = packet.chunks(self.frame_room);
        let count = parts.len();
        if count > self.spare.len() || (count > 1 && !self.multi_buffer) {
            return false;
        }

        let mut frames = self.spare.split_off(self.spare.len() - count);
        for (index, (frame, part)) in frames.iter_mut().zip(parts).enumerate() {
            let is_last = index + 1 == count;
            frame.set_options(if is_last { 0 } else { XDP_PKT_CONTD });
            // SAFETY: the frame was spare.
            let mut data = unsafe { self.umem.data_mut(frame) };
            let mut cursor = data.cursor();
            cursor.set_pos(0);
            // This cannot fail, because a part is no longer than a frame.
            let _ = cursor.write_all(part);
        }

        // SAFETY: the frames are not touched again until they complete; the ring has room for all.
        self.unsent += unsafe { self.tx.produce(&frames) };
        self.flush();
        true
    }

    /// Wakes the kernel to send the queued frames, and returns whether any is still queued.
    pub fn flush(&mut self) -> bool {
        if self.unsent > 0 && self.tx.needs_wakeup() {
            // On failure, as when the link is down, the frames wait for the next call.
            let _ = self.tx.wakeup();
        }
        self.collect_completions();
        self.unsent > 0
    }

    /// Makes the frames that the kernel has sent spare again.
    fn collect_completions(&mut self) {
        let mut frame = FrameDesc::default();
        while self.unsent > 0 {
            // SAFETY: the kernel has finished with a frame that is on the completion ring.
            let count = unsafe { self.completions.consume_one(&mut frame) };
            if count == 0 {
                break;
            }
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
