//! EtherMACIn (RFC 6956 section 5.1.2).

use fe_abi::tags::UNTAGGED_HEADER;
use fe_abi::{Ingress, Reason, exact};

use super::ether_phy_cop::refuse;
use super::frame::{Frame, Header};
use super::packet::{Packet, Step};

/// The bits of a little-endian word that hold the MAC address at its start.
const MAC_BITS: u64 = 0xffff_ffff_ffff;
/// The bit of a MAC address that makes it multicast or broadcast.
const GROUP_BIT: u64 = 1;

pub type Ethernet = Header<UNTAGGED_HEADER>;

/// The locality check. Group addresses always pass, or ARP and ND could not work.
#[inline(always)]
pub fn admit(packet: Packet<'_>, ingress: &Ingress, frame: Frame) -> Step<Ethernet> {
    let Some(ethernet) = frame.header(0) else { return refuse(packet, ingress, Reason::Runt) };
    let destination = ethernet.get::<u64>(0) & MAC_BITS;
    if destination == ingress.mac {
        return Ok(ethernet);
    }
    core::hint::cold_path();
    let to_group = destination & GROUP_BIT != 0;
    packet.meta.to_group.set(to_group.into());
    let key = exact::mac_key(ingress.unknown.port, destination);
    if to_group || ingress.promiscuous != 0 || packet.tables.find(key).is_some() {
        Ok(ethernet)
    } else {
        refuse(packet, ingress, Reason::NotLocal)
    }
}
