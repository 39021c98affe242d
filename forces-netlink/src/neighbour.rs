//! Entries of ARP and ND.

use std::io;
use std::net::IpAddr;

use crate::attribute::Attributes;
use crate::uapi::{self, AF_INET, AF_INET6, NdMsg, split_header};
use crate::{Request, Socket};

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

/// An entry of ARP or ND, with its state.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct NeighbourEntry {
    /// The device's index.
    pub device: u32,
    /// The neighbour.
    pub address: IpAddr,
    /// What Linux knows about it.
    pub state: NeighbourState,
}

/// What Linux knows about a neighbour.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NeighbourState {
    /// Linux sends to this address, and needs no prompting: the entry is fresh, is being checked, or is
    /// someone else's to keep.
    Valid([u8; 6]),
    /// Linux sends to this address, and would check it at its next use.
    Stale([u8; 6]),
    /// Linux is asking for the address.
    Incomplete,
    /// Linux has asked in vain.
    Failed,
    /// The entry has no Ethernet address, and is not Linux's to resolve.
    Unusable,
}

impl Socket {
    /// Has Linux resolve or check a neighbour, unless its entry is fresh or is someone else's to keep.
    ///
    /// Linux has no request with that condition, and would make a permanent entry a dynamic one. So this
    /// reads the entry just before.
    pub fn probe_neighbour(&mut self, device: u32, address: IpAddr) -> io::Result<()> {
        let question = Request::one_neighbour(device, address);
        let entries = match self.parse_all(&question, NeighbourEntry::parse) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => {
                return self.change(&Request::use_new_neighbour(device, address));
            }
            other => other?,
        };
        match entries.first().map(|entry| entry.state) {
            Some(NeighbourState::Valid(_) | NeighbourState::Unusable) => Ok(()),
            _ => self.change(&Request::use_neighbour(device, address)),
        }
    }
}

impl NeighbourEntry {
    /// An entry, such as Linux would report.
    pub fn new(device: u32, address: IpAddr, state: NeighbourState) -> Self {
        Self { device, address, state }
    }

    pub(crate) fn parse(body: &[u8]) -> Option<Self> {
        let Neighbour { device, address, .. } = Neighbour::parse(body)?;
        let (header, attributes) = split_header::<NdMsg>(body)?;
        let attributes = Attributes(attributes);
        // A probe would take these marks off an entry.
        let is_kept_by_others = header.state & (libc::NUD_PERMANENT | libc::NUD_NOARP) != 0
            || header.flags & uapi::NTF_EXT_LEARNED != 0
            || attributes.number(uapi::NDA_FLAGS_EXT).is_some_and(|flags| flags != 0);
        let mac = attributes.mac(libc::NDA_LLADDR).filter(|_| header.state & uapi::NUD_VALID != 0);
        let state = match mac {
            Some(mac) if header.state == libc::NUD_STALE && !is_kept_by_others => {
                NeighbourState::Stale(mac)
            }
            Some(mac) => NeighbourState::Valid(mac),
            None if is_kept_by_others => NeighbourState::Unusable,
            None if header.state == libc::NUD_FAILED => NeighbourState::Failed,
            None => NeighbourState::Incomplete,
        };
        Some(Self { device, address, state })
    }
}

/// A device, and an address in its own list of unicast addresses, which `bridge fdb` shows as `self`.
pub fn listened_address(body: &[u8]) -> Option<(u32, [u8; 6])> {
    let (header, attributes) = split_header::<NdMsg>(body)?;
    if header.family != libc::AF_BRIDGE as u8 || header.flags & libc::NTF_SELF == 0 {
        return None;
    }
    let mac = Attributes(attributes).mac(libc::NDA_LLADDR).filter(|mac| is_station(*mac))?;
    Some((header.index, mac))
}
