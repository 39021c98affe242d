//! EtherMACIn (RFC 6956 section 5.1.2), with the stations of Ext-Host.

use fe_abi::tags::UNTAGGED_HEADER;
use fe_abi::{Ingress, Interface, Reason, exact};

use super::arena::Arena;
use super::ether_phy_cop::refuse;
use super::frame::{Frame, Header};
use super::packet::{Packet, Step};

/// The bits of a little-endian word that hold the MAC address at its start.
const MAC_BITS: u64 = 0xffff_ffff_ffff;
/// The bit of a MAC address that makes it multicast or broadcast.
const GROUP_BIT: u64 = 1;

pub type Ethernet = Header<UNTAGGED_HEADER>;

/// Whom a frame is for.
pub enum Addressee {
    /// The port, whatever the frame's interface.
    Port(Ethernet),
    /// Only [`admit_station`] can tell, once the interface is known.
    MaybeStation(Ethernet),
}

/// The locality check. Group addresses always pass, or ARP and ND could not work.
#[inline(always)]
pub fn admit(packet: Packet<'_>, ingress: &Ingress, frame: Frame) -> Step<Addressee> {
    let Some(ethernet) = frame.header(0) else { return refuse(packet, ingress, Reason::Runt) };
    let destination = destination(ethernet);
    if destination == ingress.mac {
        return Ok(Addressee::Port(ethernet));
    }
    core::hint::cold_path();
    let to_group = destination & GROUP_BIT != 0;
    packet.meta.to_group.set(to_group.into());
    let key = exact::mac_key(ingress.unknown.port, destination);
    if to_group || packet.tables.find(key).is_some() {
        Ok(Addressee::Port(ethernet))
    } else if ingress.has_stations != 0 {
        Ok(Addressee::MaybeStation(ethernet))
    } else if ingress.promiscuous != 0 {
        Ok(Addressee::Port(ethernet))
    } else {
        refuse(packet, ingress, Reason::NotLocal)
    }
}

/// The locality check on one interface. Returns the record that the frame goes on with.
#[inline(always)]
pub fn admit_station<'a>(
    packet: Packet<'_>,
    ingress: &'a Ingress,
    interface: &'a Interface,
    ethernet: Ethernet,
) -> Step<&'a Interface> {
    // A bridge takes the VLANs that have no interface, for the stations of the untagged one.
    let is_bridged_vlan = interface.exists == 0 && interface.is_bridged();
    let counters = if is_bridged_vlan { ingress.untagged.counters } else { interface.counters };
    let station = packet
        .tables
        .find(exact::station_key(counters, destination(ethernet)))
        .or_else(|| packet.tables.find(exact::station_key(counters, exact::ANY_MAC)));
    match station {
        Some(_) if is_bridged_vlan => Ok(interface),
        Some(offset) => Ok(Arena.record(offset)),
        None if ingress.promiscuous != 0 => Ok(interface),
        None => refuse(packet, ingress, Reason::NotLocal),
    }
}

/// The destination address, by [`exact::mac_bits`].
#[inline(always)]
pub fn destination(ethernet: Ethernet) -> u64 {
    ethernet.get::<u64>(0) & MAC_BITS
}
