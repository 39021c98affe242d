//! RedirectOut (RFC 6956 section 5.4.2), and the end of every packet that is not forwarded.

#![allow(unsafe_code, reason = "exported symbols")]

use aya_ebpf::bindings::xdp_action::XDP_DROP;
use aya_ebpf::bindings::xdp_md;
use aya_ebpf::macros::map;
use aya_ebpf::maps::{RingBuf, XskMap};
use aya_ebpf::programs::XdpContext;
use aya_log_ebpf::debug;
use aya_log_ebpf::macro_support::{Level, level_enabled};
use fe_abi::classifier::SAMPLE_BYTES;
use fe_abi::{Class, MAX_QUEUES, Punt, Queue, Reason, ReasonSet};

use super::counters::Block;
use super::frame::{self, Header, opaque};
use super::metadata::Metadata;
use super::packet::{Origin, Packet, Stop};
use super::{ether_mac_out, ext_redirect_control, next_hop};

const NOTE: usize = size_of::<Punt>();

/// One AF_XDP socket for each receive queue of each port. The loader sets its size.
#[map]
static SOCKETS: XskMap = XskMap::with_max_entries(1, 0);

/// XDP cannot clone a frame, so a sample is a copy of its start, behind a [`Punt`].
#[map]
static SAMPLES: RingBuf = RingBuf::with_byte_size(1 << 20, 0);

/// Counts a frame from a port, then drops it or hands it to the CE. Returns XDP's action.
#[inline(always)]
pub fn leave(packet: Packet<'_>, stop: Stop) -> u32 {
    let stop = hidden(packet, stop);
    count(packet, stop);
    // The verifier knows the level, and removes what is above it.
    if level_enabled(Level::Debug) {
        log_stop(packet.port().into(), stop.0.into());
    }
    if stop.is_drop() {
        return XDP_DROP;
    }
    punt(packet.ctx, packet.meta, stop.0.into())
}

/// Hides a reason from the verifier, which would otherwise follow later code once for each reason.
#[inline(always)]
pub fn hidden(packet: Packet<'_>, stop: Stop) -> Stop {
    Stop(packet.tables.hide(stop.0.into()) as u8)
}

/// Counts a stopped packet for its interface, for its reason, and for an egress port that refused it.
#[inline(always)]
pub fn count(packet: Packet<'_>, stop: Stop) {
    let Some(block) = Block::of_this_cpu() else { return };
    if packet.origin == Origin::Port {
        block.interface(packet.meta.interface.part(|interface| &interface.counters), |traffic| {
            traffic.in_packets += 1;
            traffic.in_bytes += u64::from(packet.meta.frame_length.get());
        });
    }
    block.port(packet.port(), |counters| {
        let reasons = match packet.meta.class.get() {
            class if class == Class::Other as u8 => &mut counters.stopped[Class::Other as usize],
            _ => &mut counters.stopped[packet.family()],
        };
        reasons[usize::from(stop.0) % Reason::LIMIT] += 1;
        if stop.is_in(ReasonSet::EGRESS_DROPS)
            && let Some(adjacency) = next_hop::chosen(packet)
        {
            counters.refused[ether_mac_out::slot(adjacency.port)] += 1;
        }
    });
}

/// Logs a stopped packet. Formatting takes the verifier thousands of steps, so it is a function.
#[unsafe(no_mangle)]
#[inline(never)]
pub extern "C" fn log_stop(port: u32, reason: u32) -> u32 {
    // The macro does not use its context.
    debug!(
        &XdpContext::new(core::ptr::null_mut()),
        "port {}: packet stopped for reason {}", port, reason
    );
    opaque(0) as u32
}

/// Hands a frame to its queue's AF_XDP socket, within its class's limit. Returns XDP's action.
#[unsafe(no_mangle)]
#[inline(never)]
pub extern "C" fn punt(ctx: *mut xdp_md, meta: *const Metadata, reason: u32) -> u32 {
    let Some(packet) = Packet::resume(ctx, meta) else { return XDP_DROP };
    let stop = Stop(reason as u8);
    let class = packet.tables.hide(ext_redirect_control::class(packet, stop));
    if !ext_redirect_control::admit(packet, class) {
        return XDP_DROP;
    }
    let queue = XdpContext::new(ctx).rx_queue_index();
    let first_socket = u32::from(packet.port()).wrapping_sub(1).wrapping_mul(MAX_QUEUES);
    if queue < MAX_QUEUES
        && prepend(packet, packet.port(), stop, class)
        && let Ok(action) = SOCKETS.redirect(first_socket.wrapping_add(queue), 0)
    {
        return action;
    }
    packet.count(|counters| counters.unpunted += 1);
    XDP_DROP
}

/// Puts a [`Punt`] in front of the frame, if there is room.
#[inline(always)]
pub fn prepend(packet: Packet<'_>, port: u8, stop: Stop, queue: u32) -> bool {
    let length = frame::length(packet.ctx);
    if !frame::grow(packet.ctx, NOTE as i32) {
        return false;
    }
    let Some(note) = packet.frame().header(0) else { return false };
    describe(note, packet, Outcome { port, stop, queue, length });
    true
}

/// Sends the CE a copy of the frame's start, within the limit of samples. Its result means nothing,
/// but it must have one.
#[unsafe(no_mangle)]
#[inline(never)]
pub extern "C" fn send_sample(ctx: *mut xdp_md, meta: *const Metadata) -> u32 {
    let queue = Queue::Sample as u32;
    if let Some(packet) = Packet::resume(ctx, meta)
        && ext_redirect_control::admit(packet, queue)
    {
        match SAMPLES.reserve::<[u64; (NOTE + SAMPLE_BYTES) / 8]>(0) {
            Some(mut entry) => {
                let (note, length) = frame::copy_start::<NOTE, SAMPLE_BYTES, _>(ctx, &mut entry);
                let outcome = Outcome { port: packet.port(), stop: Stop::NONE, queue, length };
                describe(note, packet, outcome);
                entry.submit(0);
            }
            None => packet.count(|counters| counters.unpunted += 1),
        }
    }
    opaque(0) as u32
}

/// The fields of a [`Punt`] that are not in the metadata.
struct Outcome {
    port: u8,
    stop: Stop,
    queue: u32,
    length: u32,
}

/// Writes a [`Punt`] field by field, since a whole one would take a ninth of the stack.
#[inline(always)]
fn describe(note: Header<NOTE>, packet: Packet<'_>, outcome: Outcome) {
    macro_rules! put {
        ($field:ident, $value:expr) => {
            note.put(core::mem::offset_of!(Punt, $field), $value)
        };
    }
    let meta = packet.meta;
    put!(reason, outcome.stop.0);
    put!(port, outcome.port);
    put!(queue, outcome.queue);
    put!(length, outcome.length);
    put!(class, meta.class.get());
    put!(network_offset, meta.network_offset.get());
    put!(logical_port, meta.interface.part(|interface| &interface.logical_port));
    put!(rule, meta.rule.get());
    put!(hop_selector, meta.hop_selector.get());
    // Without an adjacency these are not read.
    if let Some(adjacency) = next_hop::chosen(packet) {
        put!(l3_port, adjacency.l3_port);
        put!(encap_index, adjacency.encap_index);
        put!(l2_port, adjacency.l2_port);
        put!(next_hop, adjacency.next_hop[0]);
        note.put(core::mem::offset_of!(Punt, next_hop) + 8, adjacency.next_hop[1]);
    }
}
