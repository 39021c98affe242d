//! RedirectOut (RFC 6956 section 5.4.2), and the end of every packet that is not forwarded.

use aya_ebpf::bindings::xdp_action::XDP_DROP;
use aya_ebpf::macros::map;
use aya_ebpf::maps::RingBuf;
use aya_ebpf::programs::XdpContext;
use aya_log_ebpf::debug;
use fe_abi::classifier::SAMPLE_BYTES;
use fe_abi::{Class, Ingress, Punt, Queue, Reason};

use super::arena::Tables;
use super::frame::{self, Frame, Header};
use super::maps::{self, SOCKETS};
use super::metadata::{Metadata, Stop};
use super::{ether_mac_out, ext_redirect_control, next_hop};

const NOTE: usize = size_of::<Punt>();

/// XDP cannot clone a frame, so a sample is a copy of its start, behind a [`Punt`].
#[map]
static SAMPLES: RingBuf = RingBuf::with_byte_size(1 << 20, 0);

/// Counts the packet, then drops it or hands it to its queue's AF_XDP socket.
#[inline(always)]
pub fn leave(
    ctx: &XdpContext,
    tables: &Tables,
    ingress: &Ingress,
    meta: &Metadata,
    stop: Stop,
) -> u32 {
    count(tables, meta, stop);
    debug!(ctx, "port {}: packet stopped for reason {}", meta.port, stop.0);
    if stop.0 < Reason::FIRST_PUNT {
        return XDP_DROP;
    }
    let class = ext_redirect_control::class(ctx, tables, meta, stop);
    if !ext_redirect_control::admit(tables, class) {
        return XDP_DROP;
    }
    let queue = ctx.rx_queue_index();
    if queue < ingress.queues
        && prepend(ctx, tables, meta, stop.0, class)
        && let Ok(action) = SOCKETS.redirect(ingress.first_socket + queue, 0)
    {
        return action;
    }
    maps::count(meta.port, |counters| counters.unpunted += 1);
    XDP_DROP
}

#[inline(always)]
pub fn count(tables: &Tables, meta: &Metadata, Stop(reason): Stop) {
    maps::count(meta.port, |counters| {
        let reasons = match meta.class {
            Class::V4 => &mut counters.stopped[Class::V4 as usize],
            Class::V6 => &mut counters.stopped[Class::V6 as usize],
            Class::Other => &mut counters.stopped[Class::Other as usize],
        };
        reasons[usize::from(reason) % Reason::LIMIT] += 1;
        if (Reason::EgressDown as u8..=Reason::EgressGone as u8).contains(&reason)
            && let Some(adjacency) = next_hop::find(tables, meta.class, meta.hop_selector)
        {
            counters.refused[ether_mac_out::slot(adjacency.port)] += 1;
        }
    });
}

/// Puts a [`Punt`] in front of the frame, if there is room.
#[inline(always)]
pub fn prepend(
    ctx: &XdpContext,
    tables: &Tables,
    meta: &Metadata,
    reason: u8,
    queue: Queue,
) -> bool {
    let length = frame::length(ctx);
    let header = Frame::grow(ctx, NOTE as i32).and_then(|frame| frame.header(0));
    header.map(|header| describe(header, tables, meta, (reason, queue, length))).is_some()
}

/// Sends the CE a copy of the frame's start.
#[inline(always)]
pub fn sample(ctx: &XdpContext, tables: &Tables, meta: &Metadata) {
    let Some(mut entry) = SAMPLES.reserve::<[u64; (NOTE + SAMPLE_BYTES) / 8]>(0) else {
        return maps::count(meta.port, |counters| counters.unpunted += 1);
    };
    let (note, length) = frame::copy_start::<NOTE, SAMPLE_BYTES, _>(ctx, &mut entry);
    describe(note, tables, meta, (0, Queue::Sample, length));
    entry.submit(0);
}

/// Field by field, since a `Punt` on the stack would take a ninth of it.
#[inline(always)]
fn describe(
    note: Header<NOTE>,
    tables: &Tables,
    meta: &Metadata,
    (reason, queue, length): (u8, Queue, u32),
) {
    macro_rules! put {
        ($($field:ident: $value:expr),+) => { $(note.put(core::mem::offset_of!(Punt, $field), $value);)+ };
    }
    put!(reason: reason, port: meta.port, class: meta.class as u8, network_offset: meta.network_offset as u8);
    put!(queue: queue as u32, length: length, logical_port: meta.logical_port, rule: meta.rule, hop_selector: meta.hop_selector);
    // Without an adjacency these are not read.
    if let Some(adjacency) = next_hop::find(tables, meta.class, meta.hop_selector) {
        put!(l3_port: adjacency.l3_port, encap_index: adjacency.encap_index, l2_port: adjacency.l2_port, next_hop: adjacency.next_hop[0]);
        note.put(core::mem::offset_of!(Punt, next_hop) + 8, adjacency.next_hop[1]);
    }
}
