//! Entries of ARP and ND.

use std::net::IpAddr;

use crate::attribute::Attributes;
use crate::uapi::{AF_INET, AF_INET6, NdMsg, split_header};

/// An entry of ARP or ND.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Neighbour {
    /// The interface's index.
    pub device: u32,
    /// The neighbour.
    pub address: IpAddr,
    /// Its Ethernet address, if Linux would use it.
    pub mac: Option<[u8; 6]>,
    /// Whether Linux would check it at its next use.
    pub stale: bool,
}

impl Neighbour {
    /// `None` for a proxy entry, and for an entry of a bridge's forwarding database.
    pub(crate) fn parse(body: &[u8]) -> Option<Self> {
        let (header, attributes) = split_header::<NdMsg>(body)?;
        if ![AF_INET, AF_INET6].contains(&header.family) || header.flags & libc::NTF_PROXY != 0 {
            return None;
        }
        let attributes = Attributes(attributes);
        let is_valid = header.state != libc::NUD_NONE
            && header.state & (libc::NUD_INCOMPLETE | libc::NUD_FAILED) == 0;
        Some(Self {
            device: header.index,
            address: attributes.address(libc::NDA_DST)?,
            mac: attributes.mac(libc::NDA_LLADDR).filter(|mac| is_valid && is_station(*mac)),
            stale: header.state == libc::NUD_STALE,
        })
    }
}

fn is_station(mac: [u8; 6]) -> bool {
    let is_multicast = mac[0] & 1 != 0;
    !is_multicast && mac != [0; 6]
}
