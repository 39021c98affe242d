//! EtherPHYCop (RFC 6956 section 5.1.1).

use aya_ebpf::bindings::xdp_action::XDP_DROP;
use fe_abi::{Class, Ingress, Reason};

use super::arena::{Arena, Tables};
use super::counters;
use super::frame::{self, Frame};
use super::packet::{Packet, Step, Stop, stop};

/// The port that a network device is.
#[inline(always)]
pub fn port(tables: Tables, ifindex: u32) -> Option<&'static Ingress> {
    let slot = tables.version.port_slot(ifindex) * size_of::<Ingress>() as u32;
    let ingress: &Ingress = Arena.record(tables.version.ports + slot);
    (ingress.ifindex == ifindex).then_some(ingress)
}

/// Drops a frame from any other device. A bond's members run their master's program, for example.
#[inline(always)]
pub fn refuse_unknown_port() -> u32 {
    core::hint::cold_path();
    counters::count(0, |counters| {
        counters.stopped[Class::Other as usize][Reason::UnknownPort as usize] += 1;
    });
    XDP_DROP
}

/// Measures the frame. One test covers FEState and the AdminStatus of both this LFB and EtherMACIn.
#[inline(always)]
pub fn admit(packet: Packet<'_>, ingress: &Ingress) -> Step<Frame> {
    if ingress.closed != 0 {
        return refuse(packet, ingress, Stop(ingress.closed));
    }
    let frame = packet.frame();
    let mut length = frame.first_buffer();
    if length >= ingress.single_buffer {
        core::hint::cold_path();
        length = frame::length(packet.ctx);
    }
    packet.meta.frame_length.set(length);
    Ok(frame)
}

/// Stops a frame whose interface has not been found.
#[inline(always)]
pub fn refuse<T>(packet: Packet<'_>, ingress: &Ingress, reason: impl Into<Stop>) -> Step<T> {
    packet.meta.set_interface(&ingress.unknown);
    stop(reason)
}
