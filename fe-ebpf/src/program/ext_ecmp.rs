//! Ext-ECMP: a group's member, by the packet's flow.

use aya_ebpf::bindings::xdp_md;
use fe_abi::classifier::{NO_PORT, has_ports};
use fe_abi::ecmp::{BUCKETS, GROUP, MAX_MEMBERS, mix};
use fe_abi::{Class, Reason};

use super::arena::{Arena, Tables};
use super::flow;
use super::frame::{self, opaque};
use super::ip::{End, Ip, Ipv6, ipv4, ipv6};
use super::metadata::Metadata;
use super::packet::{Packet, Step, stop};
use super::upper_layer::Span;

/// The bytes of an ICMP error before the packet that it quotes.
const ICMP_HEADER: u32 = 8;
/// Stands for the bucket of a packet that quotes no other.
const NO_QUOTE: u32 = u32::MAX;

const ICMP_DEST_UNREACH: u8 = 3;
const ICMP_REDIRECT: u8 = 5;
const ICMP_TIME_EXCEEDED: u8 = 11;
const ICMP_PARAMETERPROB: u8 = 12;
const ICMPV6_DEST_UNREACH: u8 = 1;
const ICMPV6_PARAMPROB: u8 = 4;

/// The hop selector for what the LPM has found, which may be a group.
#[inline(always)]
pub fn choose<H: Ip>(packet: Packet<'_>, header: H, selector: u32) -> Step<u32> {
    if selector & GROUP == 0 {
        return Ok(selector);
    }
    let Packet { tables, meta, .. } = packet;
    let Some(group) = group(tables, selector & !GROUP) else {
        meta.hop_selector.set(selector & !GROUP);
        return stop(Reason::NoGroup);
    };
    flow::parse(packet, header);
    // Only a datagram's first fragment has its ports, so no fragment is hashed by them.
    let mut upper = 0;
    if flow::is_whole(meta) {
        let ports = [meta.source_port.get(), meta.destination_port.get()];
        upper = upper_layer(meta.protocol.get(), ports);
    }
    let addresses = [header.address(End::Source), header.address(End::Destination)];
    let mut bucket = bucket(tables, H::CLASS, addresses, upper);
    if meta.protocol.get() == H::ICMP {
        core::hint::cold_path();
        let quoted = opaque(bucket_of_quote(packet.ctx, meta) as usize) as u32;
        if quoted != NO_QUOTE {
            bucket = quoted;
        }
    }
    let number = *Arena.record::<u8>(group + MAX_MEMBERS as u32 * 4 + bucket);
    Ok(member(group, number.into()))
}

/// The offset of a group.
#[inline(always)]
pub fn group(tables: Tables, index: u32) -> Option<u32> {
    if index >= tables.version.group_count {
        return None;
    }
    let offset = *Arena.record(tables.version.groups + index * 4);
    (offset != 0).then_some(offset)
}

/// The hop selector of a group's member.
#[inline(always)]
pub fn member(group: u32, number: u32) -> u32 {
    *Arena.record(group + number * 4)
}

/// What the hash takes of an upper layer.
#[inline(always)]
fn upper_layer(protocol: u8, [source, destination]: [u32; 2]) -> u64 {
    u64::from(protocol) << 40 | u64::from(source) << 20 | u64::from(destination)
}

/// The hash stays the same from release to release, so that an upgrade moves no flow.
#[inline(always)]
fn bucket(tables: Tables, class: Class, [source, destination]: [[u64; 2]; 2], upper: u64) -> u32 {
    let hash = mix(tables.version.hash_seed.into(), upper);
    let hash = match class {
        Class::V4 => mix(hash, source[0] << 32 | destination[0]),
        _ => mix(mix(mix(mix(hash, source[0]), source[1]), destination[0]), destination[1]),
    };
    hash as u32 % BUCKETS as u32
}

/// The bucket of the flow that an ICMP error is about, or [`NO_QUOTE`].
///
/// The error quotes a packet from its own destination. The flow that leads there is that packet's
/// reverse, so hashing it brings the error to the same one of several anycast servers.
#[allow(unsafe_code, reason = "an exported symbol")]
#[unsafe(no_mangle)]
#[inline(never)]
pub extern "C" fn bucket_of_quote(ctx: *mut xdp_md, meta: *const Metadata) -> u32 {
    Packet::resume(ctx, meta).and_then(reversed_bucket).unwrap_or(NO_QUOTE)
}

#[inline(always)]
fn reversed_bucket(packet: Packet<'_>) -> Option<u32> {
    let Packet { ctx, tables, meta, .. } = packet;
    let error = packet.span();
    let icmp = error.upper_layer(meta.class.get()).filter(|icmp| !icmp.is_fragment)?;
    let [icmp_type, ..] = error.read(icmp.offset)?;
    let is_error = if packet.is_v4() {
        matches!(
            icmp_type,
            ICMP_DEST_UNREACH | ICMP_REDIRECT | ICMP_TIME_EXCEEDED | ICMP_PARAMETERPROB
        )
    } else {
        // The range includes packet too big and time exceeded.
        matches!(icmp_type, ICMPV6_DEST_UNREACH..=ICMPV6_PARAMPROB)
    };
    let skipped = icmp.offset + ICMP_HEADER;
    let length = error.length.checked_sub(skipped).filter(|_| is_error)?;
    let quote = Span { ctx, start: error.start + skipped, length };

    let upper = quote.upper_layer(meta.class.get())?;
    let mut ports = [NO_PORT; 2];
    if has_ports(upper.protocol) && upper.fragment_offset == 0 {
        let [source, destination] = quote.ports(upper.offset)?;
        ports = [destination, source];
    }
    let reversed = upper_layer(upper.protocol, ports);
    if packet.is_v4() {
        let address = |at| Some([u32::from_ne_bytes(quote.read(at)?).into(), 0]);
        Some(bucket(
            tables,
            Class::V4,
            [address(ipv4::DESTINATION as u32)?, address(ipv4::SOURCE as u32)?],
            reversed,
        ))
    } else {
        let addresses = frame::load_words(ctx, quote.start + ipv6::SOURCE as u32);
        let [a, b, c, d] = addresses.filter(|_| length >= Ipv6::SIZE)?;
        Some(bucket(tables, Class::V6, [[c, d], [a, b]], reversed))
    }
}
