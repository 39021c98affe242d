//! Logical interfaces, and the IDs that this CE gives them.

use forces_proto::lfb::{OuterVlan, VlanId, metadata};
use forces_proto::wire::Redirect;

// The ID of an outer VLAN's port says all about it, so it is the same in every configuration and
// needs no table: the physical port less one, these two flags, and then the VLAN.
const PORT_BITS: u32 = 0x3f;
const IS_SERVICE: u32 = 0x40;
const IS_OUTER: u32 = 0x80;
const OUTER_SHIFT: u32 = 8;
const VLAN_BITS: u16 = 0xfff;

// A LogicalPortID is the port's ID below the VLAN. An outer VLAN's ID is longer than a physical port's.
const VLAN_SHIFT_ON_PHYSICAL: u32 = 16;
const VLAN_SHIFT_ON_OUTER: u32 = 20;

/// The bytes that a VLAN tag adds to a frame.
const TAG_SIZE: u32 = 4;

/// A port's untagged frames, or one of its VLANs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Link {
    /// The PHYPortID, or the ID that [`Link::service`] and [`Link::inner`] give an outer VLAN.
    pub port: u32,
    /// The VLAN; 0 for untagged.
    pub vlan: u16,
}

impl From<u32> for Link {
    fn from(port: u32) -> Self {
        Self { port, vlan: 0 }
    }
}

impl Link {
    /// The frames of a physical port that have only an 802.1ad tag of this VLAN. `None` if the port
    /// is not from 1 to 64, or the VLAN not from 1 to 4094.
    pub fn service(port: u32, vlan: u16) -> Option<Self> {
        Some((outer_port(port, vlan)? | IS_SERVICE).into())
    }

    /// The frames that have an 802.1Q tag of `vlan` after this link's tag, if it has one. `None` if
    /// it has two.
    pub fn inner(self, vlan: u16) -> Option<Self> {
        let port = if self.vlan == 0 { self.port } else { outer_port(self.port, self.vlan)? };
        Some(Self { port, vlan })
    }

    /// The PHYPortID.
    pub fn physical_port(self) -> u32 {
        if self.port & IS_OUTER == 0 { self.port } else { (self.port & PORT_BITS) + 1 }
    }

    /// The link that this CE gives a LogicalPortID.
    pub fn of_logical_port(id: u32) -> Self {
        if id & IS_OUTER == 0 {
            let port = id & ((1 << VLAN_SHIFT_ON_PHYSICAL) - 1);
            let vlan = ((id >> VLAN_SHIFT_ON_PHYSICAL) as u16).saturating_sub(1);
            Self { port, vlan }
        } else {
            let port = id & ((1 << VLAN_SHIFT_ON_OUTER) - 1);
            let vlan = (id >> VLAN_SHIFT_ON_OUTER) as u16;
            Self { port, vlan }
        }
    }

    /// The link's name on a port of this name, such as `eth0.10.100`.
    pub fn name(self, port: &str) -> String {
        let mut name = port.to_owned();
        for (_, vlan) in self.tags() {
            name += &format!(".{vlan}");
        }
        name
    }

    /// The EtherType and the VLAN of each tag, from the outermost.
    pub fn tags(self) -> impl Iterator<Item = (u16, u16)> {
        let outer = self.outer().map(|outer| (outer.tpid, outer.vlan.get()));
        outer.into_iter().chain((self.vlan != 0).then_some((OuterVlan::CUSTOMER, self.vlan)))
    }

    /// The link that a packet from the FE came by. For a frame without metadata, its port.
    pub fn of_packet(packet: &Redirect) -> Option<Self> {
        let port = packet.get(metadata::PHYPortID)?;
        let vlan = packet.get(metadata::VlanID).unwrap_or_default().get();
        let Some(tag) = packet.get(metadata::OuterTag) else { return Some(Self { port, vlan }) };
        let service = if (tag >> 16) as u16 == OuterVlan::SERVICE { IS_SERVICE } else { 0 };
        Some(Self { port: outer_port(port, tag as u16 & VLAN_BITS)? | service, vlan })
    }

    /// The link with one tag less. `None` for a physical port.
    pub fn parent(self) -> Option<Self> {
        let port = self.physical_port();
        let is_tagged = self.vlan != 0;
        match self.outer() {
            None if is_tagged => Some(port.into()),
            None => None,
            Some(_) if !is_tagged => Some(port.into()),
            // An 802.1Q tag by itself is a VLAN of the physical port, and no port of its own.
            Some(outer) if outer.tpid == OuterVlan::CUSTOMER => {
                Some(Self { port, vlan: outer.vlan.get() })
            }
            Some(_) => Some(self.port.into()),
        }
    }

    /// The row of OuterVlanTable that its port stands for, if it is no physical one.
    pub fn outer(self) -> Option<OuterVlan> {
        if self.port & IS_OUTER == 0 {
            return None;
        }
        let tpid =
            if self.port & IS_SERVICE == 0 { OuterVlan::CUSTOMER } else { OuterVlan::SERVICE };
        let vlan = VlanId::new((self.port >> OUTER_SHIFT) as u16 & VLAN_BITS).ok()?;
        Some(OuterVlan::new(self.physical_port(), tpid, vlan))
    }

    /// Puts the link's tags, with priority 0, into an untagged Ethernet frame.
    pub fn insert_tags(self, frame: &mut Vec<u8>) {
        const AFTER_ADDRESSES: usize = 12;
        if frame.len() > AFTER_ADDRESSES {
            let tags = self.tags().flat_map(|(tpid, vlan)| [tpid, vlan]).flat_map(u16::to_be_bytes);
            frame.splice(AFTER_ADDRESSES..AFTER_ADDRESSES, tags);
        }
    }

    /// The longest packet that a network interface with this MTU is sure to send on the link. Drivers
    /// allow for one tag beyond the MTU, and not all for two.
    pub fn mtu_within(self, interface_mtu: u32) -> u32 {
        if self.tags().count() > 1 { interface_mtu.saturating_sub(TAG_SIZE) } else { interface_mtu }
    }

    /// The LogicalPortID. It differs from every PHYPortID, as RFC 6956 section 5.1.3.2 requires.
    pub fn logical_port(self) -> u32 {
        let vlan = u32::from(self.vlan);
        if self.port & IS_OUTER == 0 {
            (vlan + 1) << VLAN_SHIFT_ON_PHYSICAL | self.port
        } else {
            vlan << VLAN_SHIFT_ON_OUTER | self.port
        }
    }

    /// The VLAN, as rows hold it.
    pub fn vlan_id(self) -> VlanId {
        VlanId::new(self.vlan).unwrap_or_default()
    }
}

/// The ID of the port that an outer 802.1Q VLAN is.
fn outer_port(port: u32, vlan: u16) -> Option<u32> {
    let is_valid = (1..=PORT_BITS + 1).contains(&port) && (1..VLAN_BITS).contains(&vlan);
    is_valid.then(|| u32::from(vlan) << OUTER_SHIFT | IS_OUTER | (port - 1))
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn every_link_has_a_logical_port_that_leads_back_to_it() {
        let mut links = Vec::new();
        for port in [1, 2, 64] {
            links.push(Link::from(port));
            for vlan in [1, 255, 4094] {
                for link in [Link { port, vlan }, Link::service(port, vlan).unwrap()] {
                    links.extend([link, link.inner(1).unwrap(), link.inner(4094).unwrap()]);
                    assert_eq!(link.inner(7).unwrap().parent(), Some(link));
                    assert_eq!(link.parent(), Some(port.into()));
                    assert_eq!(link.inner(7).unwrap().physical_port(), port);
                }
            }
        }
        let ids: BTreeSet<_> = links.iter().map(|link| link.logical_port()).collect();
        assert_eq!(ids.len(), links.len());
        assert!(ids.iter().all(|id| (65..u32::MAX).contains(id)));
        for link in links {
            assert_eq!(Link::of_logical_port(link.logical_port()), link);
        }
    }

    #[test]
    fn a_link_has_two_tags_at_most() {
        let stacked = Link::service(1, 10).unwrap().inner(100).unwrap();
        assert_eq!(stacked.name("p1"), "p1.10.100");
        let mut frame = vec![7; 14];
        stacked.insert_tags(&mut frame);
        assert_eq!(frame[11..], [7, 0x88, 0xa8, 0, 10, 0x81, 0, 0, 100, 7, 7]);
        assert_eq!(stacked.inner(1), None);
        assert_eq!([Link::service(65, 1), Link::service(1, 4095)], [None, None]);
    }
}
