//! Parses a packet's upper layer into its metadata, for the rules and the flow hash.

use aya_ebpf::bindings::xdp_md;
use fe_abi::classifier::{LATER_FRAGMENT, NO_FLAGS, NO_PORT, has_ports};

use super::frame::opaque;
use super::ip::{Ip, TCP, UDP};
use super::metadata::Metadata;
use super::packet::Packet;
use super::upper_layer::Span;

/// The values of [`Metadata::flow_state`].
const UNPARSED: u8 = 0;
const WHOLE: u8 = 1;
const FRAGMENT: u8 = 2;
const HIDDEN: u8 = 3;

/// A TCP header up to its flags.
const TCP_START: usize = 14;

/// Parses the flow, unless an earlier LFB has.
#[inline(always)]
pub fn parse<H: Ip>(packet: Packet<'_>, header: H) {
    if packet.meta.flow_state.get() == UNPARSED && parse_simple(packet, header).is_none() {
        core::hint::cold_path();
        parse_in_full(packet);
    }
}

/// Whether a parsed packet hides its ports or flags: its headers are cut short or too many, or it is
/// a TCP fragment that could overwrite the flags of the first.
#[inline(always)]
pub fn is_hidden(meta: &Metadata) -> bool {
    meta.flow_state.get() == HIDDEN
}

/// Whether a parsed packet is no fragment, and hides nothing.
#[inline(always)]
pub fn is_whole(meta: &Metadata) -> bool {
    meta.flow_state.get() == WHOLE
}

#[inline(always)]
fn set(meta: &Metadata, state: u8, protocol: u8, [source, destination]: [u32; 2], flags: u32) {
    meta.flow_state.set(state);
    meta.protocol.set(protocol);
    meta.source_port.set(source);
    meta.destination_port.set(destination);
    meta.flags.set(flags);
}

/// A shortcut for whole TCP and UDP packets with nothing between their headers.
#[inline(always)]
fn parse_simple<H: Ip>(packet: Packet<'_>, header: H) -> Option<()> {
    let protocol = header.protocol();
    if !header.is_simple() || (protocol != TCP && protocol != UDP) {
        return None;
    }
    let room = (packet.meta.length.get() - H::SIZE) as usize;
    let frame = packet.frame();
    let ports = header.following::<4>(frame).filter(|_| room >= 4)?;
    let mut flags = NO_FLAGS;
    if protocol == TCP {
        let tcp = header.following::<TCP_START>(frame).filter(|_| room >= TCP_START)?;
        flags = tcp.get::<u8>(TCP_START - 1).into();
    }
    let ports = [ports.be16(0).into(), ports.be16(2).into()];
    set(packet.meta, WHOLE, protocol, ports, flags);
    Some(())
}

/// Parses the flow of any packet.
#[inline(always)]
pub fn parse_in_full(packet: Packet<'_>) {
    parse_flow(packet.ctx, packet.meta);
}

/// [`parse_in_full`], as a function of its own. Its result means nothing, but it must have one.
#[allow(unsafe_code, reason = "an exported symbol")]
#[unsafe(no_mangle)]
#[inline(never)]
pub extern "C" fn parse_flow(ctx: *mut xdp_md, meta: *const Metadata) -> u32 {
    if let Some(packet) = Packet::resume(ctx, meta)
        && parse_span(packet.meta, packet.span()).is_none()
    {
        packet.meta.flow_state.set(HIDDEN);
    }
    opaque(0) as u32
}

#[inline(always)]
fn parse_span(meta: &Metadata, span: Span) -> Option<()> {
    let upper = span.upper_layer(meta.class.get())?;
    let mut flags = NO_FLAGS;
    let mut ports = [NO_PORT; 2];
    if upper.fragment_offset != 0 {
        if upper.protocol == TCP && upper.fragment_offset == 1 {
            return None;
        }
        flags = LATER_FRAGMENT;
    } else if has_ports(upper.protocol) {
        ports = span.ports(upper.offset)?;
        if upper.protocol == TCP {
            let [.., bits] = span.read(upper.offset + TCP_START as u32 - 4)?;
            flags = bits.into();
        }
    }
    set(meta, if upper.is_fragment { FRAGMENT } else { WHOLE }, upper.protocol, ports, flags);
    Some(())
}
