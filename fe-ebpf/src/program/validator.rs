//! What the validators of both families share (RFC 6956 section 5.2; RFC 1812 sections 5.3.4 and 5.3.7).

use fe_abi::{Class, MIN_PAYLOAD, Reason, Scope};

use super::counters::Block;
use super::frame;
use super::ip::{End, Ip};
use super::packet::{Origin, Packet, Step, stop};

/// One family's part of the validation.
pub trait Validate: Ip {
    /// Checks the header's form, and returns the packet's length.
    fn check_form(self, packet: Packet<'_>) -> Step<u32>;
    /// Whether both addresses are certainly global. It may be false of some that are.
    fn has_usual_addresses(self) -> bool;
    /// Whether the packet has options that a router must look at.
    fn has_options(self) -> bool;
}

/// Drops what is malformed, raises an exception for what the FE does not forward itself, and cuts
/// off what follows the packet.
#[inline(always)]
pub fn validate<H: Validate>(packet: Packet<'_>) -> Step<H> {
    packet.meta.class.set(H::CLASS as u8);
    let Some(header) = packet.header::<H>() else { return stop(Reason::ShortHeader) };
    let length = header.check_form(packet)?;
    packet.meta.length.set(length);
    let payload = packet.payload_length();
    if length > payload {
        return stop(Reason::BadTotalLength);
    }
    if packet.meta.to_group.get() != 0 || !header.has_usual_addresses() {
        core::hint::cold_path();
        check_addresses(packet, header)?;
    }
    if header.ttl() <= 1 {
        packet.raise(Reason::Expired);
    } else if header.has_options() {
        packet.raise(Reason::Options);
    }
    if length < payload && payload > MIN_PAYLOAD {
        core::hint::cold_path();
        return trim(packet);
    }
    Ok(header)
}

#[inline(always)]
fn check_addresses<H: Ip>(packet: Packet<'_>, header: H) -> Step {
    // Linux routes 0/8 and 240/4, and 127/8 under route_localnet. It takes some packets to 0.0.0.0.
    let host_may_take = H::CLASS == Class::V4 && packet.is_on_host_interface();
    let source = header.scope(End::Source);
    match source {
        Scope::Global | Scope::LinkLocal | Scope::Unspecified => {}
        Scope::Martian if host_may_take => packet.raise(Reason::ReservedAddress),
        _ => return stop(Reason::MartianSource),
    }
    let exception = match header.scope(End::Destination) {
        Scope::Unspecified | Scope::Martian if host_may_take => Reason::ReservedAddress,
        Scope::Unspecified | Scope::Martian => return stop(Reason::MartianDestination),
        Scope::LinkMulticast | Scope::Multicast => Reason::Multicast,
        Scope::Broadcast | Scope::LinkLocal => Reason::DestinationException,
        Scope::Global if source != Scope::Global => Reason::SourceException,
        Scope::Global if packet.meta.to_group.get() != 0 => Reason::DestinationException,
        Scope::Global => return Ok(()),
    };
    packet.raise(exception);
    Ok(())
}

/// Meters and MTUs go by the IP length, so bytes beyond it and Ethernet's padding must not travel on.
#[inline(always)]
fn trim<H: Ip>(packet: Packet<'_>) -> Step<H> {
    let excess = packet.payload_length() - packet.meta.length.get().max(MIN_PAYLOAD);
    if !frame::shorten(packet.ctx, excess) {
        return stop(Reason::BadTotalLength);
    }
    packet.meta.frame_length.set(packet.meta.frame_length.get() - excess);
    if packet.is_real()
        && let Some(block) = Block::of_this_cpu()
    {
        block.port(packet.port(), |counters| counters.trimmed += 1);
        if packet.origin == Origin::Port {
            // The rest of the frame is counted where it leaves.
            let excess = u64::from(excess);
            block.interface(
                packet.meta.interface.part(|interface| &interface.counters),
                |traffic| traffic.in_bytes += excess,
            );
        }
    }
    packet.header().ok_or(Reason::ShortHeader.into())
}
