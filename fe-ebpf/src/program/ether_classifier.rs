//! EtherClassifier (RFC 6956 section 5.1.3), with the outer tags of Ext-Interface.

use fe_abi::classifier::Kind;
use fe_abi::tags::{CUSTOMER, SERVICE, TAG_SIZE, Tags, UNTAGGED_HEADER, VLAN_BITS};
use fe_abi::{Class, ETH_P_IP, ETH_P_IPV6, Ingress, Interface, Reason, exact};

use super::arena::Arena;
use super::counters;
use super::ether_mac_in::Ethernet;
use super::ether_phy_cop::refuse;
use super::frame::{ETHER_TYPE_AT, Frame};
use super::packet::{Packet, Step, stop};
use super::rule_search::{Search, is_guarded};

/// The outputs of EtherDispatchTable that lead to the validators.
const TO_IPV4: u32 = 0;
const TO_IPV6: u32 = 1;
/// The priority, in the first byte of a tag's control field.
const PRIORITY_BITS: u8 = 0xe0;
/// EtherTypes from which Linux can be set up to take an IP packet: MPLS, and PPPoE's session stage.
const CARRIERS_OF_IP: [u16; 3] = [0x8847, 0x8848, 0x8864];

/// Chooses a validator or stops the frame, given what [`remove_tags`] has found.
#[inline(always)]
pub fn classify(packet: Packet<'_>, interface: &Interface, ether_type: u16) -> Step<Class> {
    packet.meta.set_interface(interface);
    if ether_type == ETH_P_IP.to_be() && interface.routed[Class::V4 as usize] != 0 {
        return Ok(Class::V4);
    }
    if ether_type == ETH_P_IPV6.to_be() && interface.routed[Class::V6 as usize] != 0 {
        return Ok(Class::V6);
    }
    core::hint::cold_path();
    let class = dispatch(packet, u16::from_be(ether_type))?;
    packet.count(|counters| match class {
        Class::V4 => counters.looked_up[Class::V4 as usize] += 1,
        _ => counters.looked_up[Class::V6 as usize] += 1,
    });
    Ok(class)
}

/// Returns the frame's interface, and the EtherType after its tags, in network order.
#[inline(always)]
pub fn remove_tags<'a>(
    packet: Packet<'_>,
    ingress: &'a Ingress,
    frame: Frame,
    ethernet: Ethernet,
) -> Step<(&'a Interface, u16)> {
    let first_type = ethernet.get(ETHER_TYPE_AT);
    if !is_tag(first_type) {
        return Ok((&ingress.untagged, first_type));
    }
    let Some(first) = frame.header::<TAG_SIZE>(UNTAGGED_HEADER) else {
        return refuse(packet, ingress, Reason::Runt);
    };
    packet.meta.priority.set(first.get::<u8>(0) & PRIORITY_BITS);
    let second_type = first.get(2);
    if !is_tag(second_type) {
        packet.meta.network_offset.set((UNTAGGED_HEADER + TAG_SIZE) as u8);
        // A shortcut for the usual frame, with the one tag of a VLAN that the port has.
        if first_type == CUSTOMER.to_be()
            && let Some(interface) = by_vlan(ingress, (first.be16(0) & VLAN_BITS).into())
        {
            return Ok((interface, second_type));
        }
        let tags = Tags::NONE.push(u16::from_be(first_type), first.be16(0));
        return Ok((by_tags(packet, ingress, tags), second_type));
    }

    let Some(second) = frame.header::<TAG_SIZE>(UNTAGGED_HEADER + TAG_SIZE) else {
        return refuse(packet, ingress, Reason::Runt);
    };
    // Linux strips any number of tags of VLAN 0, so the CE must not get what is behind more.
    if is_tag(second.get(2)) {
        return refuse(packet, ingress, Reason::TooManyTags);
    }
    packet.meta.network_offset.set((UNTAGGED_HEADER + 2 * TAG_SIZE) as u8);
    let tags = Tags::NONE
        .push(u16::from_be(first_type), first.be16(0))
        .push(u16::from_be(second_type), second.be16(0));
    Ok((by_tags(packet, ingress, tags), second.get(2)))
}

/// Whether an EtherType, in network order, is that of a tag.
#[inline(always)]
fn is_tag(ether_type: u16) -> bool {
    ether_type == CUSTOMER.to_be() || ether_type == SERVICE.to_be()
}

/// The interface with one 802.1Q tag, if the port's table reaches the VLAN.
#[inline(always)]
fn by_vlan(ingress: &Ingress, vlan: u32) -> Option<&'static Interface> {
    let place = vlan.wrapping_sub(ingress.first_vlan);
    (place < ingress.vlan_count).then(|| Arena.record(*Arena.record(ingress.vlans + place * 4)))
}

#[inline(always)]
fn by_tags<'a>(packet: Packet<'_>, ingress: &'a Ingress, tags: Tags) -> &'a Interface {
    let found = if tags.bits() > VLAN_BITS.into() {
        let offset = packet.tables.find(exact::interface_key(ingress.unknown.port, tags));
        offset.map(|offset| Arena.record(offset))
    } else if tags == Tags::NONE {
        Some(&ingress.untagged)
    } else {
        by_vlan(ingress, tags.bits())
    };
    found.unwrap_or(&ingress.unknown)
}

/// Looks the frame up in EtherDispatchTable.
#[inline(always)]
fn dispatch(packet: Packet<'_>, ether_type: u16) -> Step<Class> {
    let output = if packet.meta.interface.part(|interface| &interface.exists) == 0 {
        packet.count(|counters| counters.unknown_vlan += 1);
        None
    } else {
        packet.tables.find(exact::dispatch_key(
            packet.meta.interface.part(|interface| &interface.logical_port),
            ether_type,
        ))
    };
    if output.is_some() && packet.is_real() {
        counters::count_ether_type(ether_type);
    }
    let reason = match output {
        Some(TO_IPV4) => return Ok(Class::V4),
        Some(TO_IPV6) => return Ok(Class::V6),
        Some(_) => Reason::Classified,
        None => Reason::ClassifyNoMatching,
    };

    // The frame is for the CE, which may hand it to Linux. It must meet the rules all the same.
    // On a bridged interface its class depends on its IP header, which must be valid for that.
    let class = match ether_type {
        ETH_P_IP if packet.is_bridged() || has_rules(packet, Class::V4) => Class::V4,
        ETH_P_IPV6 if packet.is_bridged() || has_rules(packet, Class::V6) => Class::V6,
        _ if output.is_none()
            && CARRIERS_OF_IP.iter().any(|carrier| *carrier == ether_type)
            && (is_guarded(packet, Class::V4 as usize)
                || is_guarded(packet, Class::V6 as usize)) =>
        {
            return stop(Reason::Encapsulated);
        }
        _ => return stop(reason),
    };
    packet.raise(reason);
    Ok(class)
}

/// Whether any rule of a family applies to the packet's port.
#[inline(always)]
fn has_rules(packet: Packet<'_>, class: Class) -> bool {
    Search::start(packet, class as usize, Kind::Ordinary as u32).is_some()
}
