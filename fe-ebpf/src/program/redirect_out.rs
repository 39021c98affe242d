//! RedirectOut (RFC 6956 section 5.4.2), and the end of every packet that is not forwarded.

use aya_ebpf::bindings::xdp_action::XDP_DROP;
use aya_ebpf::programs::XdpContext;
use aya_log_ebpf::debug;
use fe_abi::{Class, Ingress, Punt, Reason};

use super::arena::Tables;
use super::frame::Frame;
use super::maps::{self, SOCKETS};
use super::metadata::{Metadata, Stop};
use super::{ether_mac_out, next_hop};

/// Counts the packet, then drops it or hands it to its queue's AF_XDP socket.
#[inline(always)]
pub fn leave(
    ctx: &XdpContext,
    tables: &Tables,
    ingress: &Ingress,
    meta: &Metadata,
    stop: Stop,
) -> u32 {
    core::hint::cold_path();
    count(tables, meta, stop);
    debug!(ctx, "port {}: packet stopped for reason {}", meta.port, stop.0);
    if stop.0 < Reason::FIRST_PUNT {
        return XDP_DROP;
    }
    let queue = ctx.rx_queue_index();
    if queue < ingress.queues
        && describe(ctx, tables, meta, stop.0)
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
            && let Some(adjacency) = next_hop::find(tables, meta.class, meta)
        {
            counters.refused[ether_mac_out::slot(adjacency.port)] += 1;
        }
    });
}

/// Puts a [`Punt`] in front of the frame, if there is room.
#[inline(always)]
pub fn describe(ctx: &XdpContext, tables: &Tables, meta: &Metadata, reason: u8) -> bool {
    const SIZE: usize = size_of::<Punt>();
    let mut punt = Punt {
        reason,
        port: meta.port,
        class: meta.class as u8,
        network_offset: meta.network_offset as u8,
        logical_port: meta.logical_port,
        hop_selector: meta.hop_selector,
        ..Punt::default()
    };
    if let Some(adjacency) = next_hop::find(tables, meta.class, meta) {
        punt.l3_port = adjacency.l3_port;
        punt.encap_index = adjacency.encap_index;
        punt.l2_port = adjacency.l2_port;
        punt.next_hop = adjacency.next_hop;
    }
    let header = Frame::grow(ctx, SIZE as i32).and_then(|frame| frame.header::<SIZE>(0));
    header.map(|header| header.put(0, punt)).is_some()
}
