//! The entry points, and the pipeline: the LFBs between them and an egress port.
//!
//! A usual packet meets no call, since the kernel's guards against speculation make each as dear as a
//! lookup. What is rare is in exported functions, which the verifier checks once and not for each way
//! that leads to them.

#![allow(
    clippy::manual_contains,
    reason = "`contains` searches an array in memory, where `any` becomes a few comparisons"
)]

mod arena;
mod buckets;
mod counters;
mod ether_classifier;
mod ether_encap;
mod ether_mac_in;
mod ether_mac_out;
mod ether_phy_cop;
mod ext_classifier;
mod ext_ecmp;
mod ext_host;
mod ext_meter;
mod ext_redirect_control;
mod ext_rpf;
mod failures;
mod flow;
mod frame;
mod host_class;
mod ip;
mod ipv4_validator;
mod ipv6_validator;
mod link_traffic;
mod metadata;
mod next_hop;
mod packet;
mod redirect_out;
mod rule_search;
mod runtime;
mod ucast_lpm;
mod upper_layer;
mod validator;

use core::mem::MaybeUninit;

use aya_ebpf::bindings::xdp_action::{XDP_ABORTED, XDP_DROP, XDP_PASS};
use aya_ebpf::macros::xdp;
use aya_ebpf::programs::XdpContext;
use fe_abi::tags::UNTAGGED_HEADER;
use fe_abi::{Class, ETH_P_IP, Ingress, Queue};

use arena::{Arena, Tables};
use ether_encap::Egress;
use ether_mac_in::Addressee;
use frame::{ETHER_TYPE_AT, Frame};
use ip::{Ipv4, Ipv6};
use metadata::Metadata;
use packet::{Origin, Packet, Step, Stop};
use validator::Validate;

/// From a port to EtherMACOut.
#[inline(always)]
fn receive(packet: Packet<'_>, ingress: &Ingress) -> Step<Egress> {
    let frame = ether_phy_cop::admit(packet, ingress)?;
    // Each arm removes the tags itself, so that a frame for the port meets no test for stations.
    let (interface, ether_type) = match ether_mac_in::admit(packet, ingress, frame)? {
        Addressee::Port(ethernet) => {
            ether_classifier::remove_tags(packet, ingress, frame, ethernet)?
        }
        Addressee::MaybeStation(ethernet) => {
            let (interface, ether_type) =
                ether_classifier::remove_tags(packet, ingress, frame, ethernet)?;
            (ether_mac_in::admit_station(packet, ingress, interface, ethernet)?, ether_type)
        }
    };
    match ether_classifier::classify(packet, interface, ether_type)? {
        Class::V4 => route::<Ipv4>(packet),
        _ => route::<Ipv6>(packet),
    }
}

/// From a validator to EtherMACOut. BasicMetadataDispatch is folded into the adjacency.
#[inline(always)]
fn route<H: Validate>(packet: Packet<'_>) -> Step<Egress> {
    let header: H = validator::validate(packet)?;
    ext_rpf::check(packet, header)?;
    ext_host::claim(packet, header);
    let rule = ext_classifier::classify(packet, header)?;
    let mut chosen_hop = None;
    if let Some(rule) = rule {
        ext_meter::police(packet, header, rule)?;
        chosen_hop = ext_classifier::divert(packet, rule);
    }
    // Only here, after its rules, does a packet that an earlier LFB has objected to go to the CE.
    packet.take_exception()?;
    let hop_selector = match chosen_hop {
        Some(hop_selector) => hop_selector,
        None => ext_ecmp::choose(packet, header, ucast_lpm::look_up(packet, header)?)?,
    };
    let adjacency = next_hop::select(packet, header, hop_selector)?;
    ether_encap::encapsulate::<H>(packet, adjacency)
}

/// Handles a frame from a port.
#[xdp(frags)]
#[inline(always)]
pub fn forces(ctx: XdpContext) -> u32 {
    let (tables, root) = Tables::enter();
    let Some(ingress) = ether_phy_cop::port(tables, ctx.ingress_ifindex() as u32) else {
        return ether_phy_cop::refuse_unknown_port();
    };
    let mut place = MaybeUninit::uninit();
    let meta = Metadata::init(&mut place, root);
    let packet = Packet { ctx: ctx.ctx, tables, meta, origin: Origin::Port };
    match receive(packet, ingress).and_then(|egress| ether_mac_out::send(packet, egress)) {
        Ok(action) => action,
        Err(stop) => redirect_out::leave(packet, stop),
    }
}

/// Handles an IP packet from RedirectIn, by test run, so that it meets the same code and tables as
/// any other. It comes in a blank Ethernet header and, unless dropped, returns behind a `Punt`.
#[xdp(frags)]
#[inline(always)]
pub fn forces_inject(ctx: XdpContext) -> u32 {
    let (tables, root) = Tables::enter();
    let mut place = MaybeUninit::uninit();
    let meta = Metadata::init(&mut place, root);
    meta.set_interface(Arena.record(tables.version.redirect_in));
    meta.frame_length.set(frame::length(ctx.ctx));
    let packet = Packet { ctx: ctx.ctx, tables, meta, origin: Origin::RedirectIn };
    let Some(ethernet) = packet.frame().header::<UNTAGGED_HEADER>(0) else { return XDP_ABORTED };
    let outcome = match ethernet.be16(ETHER_TYPE_AT) {
        ETH_P_IP => route::<Ipv4>(packet),
        _ => route::<Ipv6>(packet),
    };
    match outcome {
        Ok(egress) => ether_mac_out::count_injected(packet, egress),
        Err(stop) => redirect_out::count(packet, stop),
    }
    match outcome {
        Err(stop) if stop.is_drop() => XDP_DROP,
        _ => report(packet, outcome, Queue::Other as u32),
    }
}

/// Tells, by test run, what would become of a frame. It comes behind its interface's index, and
/// returns behind a `Punt`.
#[xdp(frags)]
#[inline(always)]
pub fn forces_trace(ctx: XdpContext) -> u32 {
    let (tables, root) = Tables::enter();
    let Some(ifindex) = Frame::new(ctx.ctx).header::<4>(0) else { return XDP_ABORTED };
    let Some(ingress) = ether_phy_cop::port(tables, ifindex.get(0)) else { return XDP_ABORTED };
    if !frame::grow(ctx.ctx, -4) {
        return XDP_ABORTED;
    }
    let mut place = MaybeUninit::uninit();
    let meta = Metadata::init(&mut place, root);
    let packet = Packet { ctx: ctx.ctx, tables, meta, origin: Origin::Trace };
    let outcome = receive(packet, ingress).map_err(|stop| redirect_out::hidden(packet, stop));
    let queue = match outcome {
        Ok(_) => Queue::Other as u32,
        Err(stop) => ext_redirect_control::class(packet, stop),
    };
    report(packet, outcome, queue)
}

/// Ends a test run, with a `Punt` that says what has become of the packet.
#[inline(always)]
fn report(packet: Packet<'_>, outcome: Step<Egress>, queue: u32) -> u32 {
    let (port, stop) = match outcome {
        Ok(egress) => (egress.adjacency.port, Stop::NONE),
        Err(stop) => (packet.port(), stop),
    };
    if redirect_out::prepend(packet, port, stop, queue) { XDP_PASS } else { XDP_DROP }
}
