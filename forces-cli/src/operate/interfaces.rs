//! An FE's logical interfaces: its ports, and the VLANs on them.

use forces_proto::lfb::{Interface, InterfaceCounts, OuterVlan};
use forces_proto::model::Table as Rows;

/// A VLAN tag.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Tag {
    /// The tag's EtherType.
    pub tpid: u16,
    pub vlan: u16,
}

impl Tag {
    /// An 802.1Q tag.
    pub fn customer(vlan: u16) -> Self {
        Self { tpid: OuterVlan::CUSTOMER, vlan }
    }

    /// The tag's standard, as the key `protocol` of a `[[vlan]]` names it.
    pub fn protocol(self) -> &'static str {
        if self.tpid == OuterVlan::SERVICE { "802.1ad" } else { "802.1q" }
    }
}

/// A port and the tags of a frame on it, which together identify a logical interface.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct TaggedPort {
    pub port: u32,
    /// The outer tag comes first.
    pub tags: Vec<Tag>,
}

impl TaggedPort {
    /// A port's interface for frames without tags.
    pub fn untagged(port: u32) -> Self {
        Self { port, tags: Vec::new() }
    }

    fn of(row: &InterfaceCounts) -> Self {
        let mut tags = Vec::new();
        if row.outer_vlan.get() != 0 {
            tags.push(Tag { tpid: row.outer_tpid, vlan: row.outer_vlan.get() });
        }
        if row.vlan.get() != 0 {
            tags.push(Tag::customer(row.vlan.get()));
        }
        Self { port: row.port, tags }
    }

    fn vlans(&self) -> Vec<u16> {
        self.tags.iter().map(|tag| tag.vlan).collect()
    }
}

/// A logical interface and its traffic.
pub struct LogicalInterface {
    /// A name like `p1.10.100`. An 802.1Q and an 802.1ad VLAN with one number have the same name.
    pub name: String,
    pub id: TaggedPort,
    pub counts: InterfaceCounts,
}

/// Joins Ext-Interface's counts with the ports' names, in the order of the ports and their VLANs.
pub fn list(ports: &Rows<Interface>, counts: &Rows<InterfaceCounts>) -> Vec<LogicalInterface> {
    let mut interfaces = Vec::new();
    for row in counts.values() {
        let port_name = ports.get(&row.port).map_or("?", |port| &port.name.0);
        let name = row.name(port_name);
        interfaces.push(LogicalInterface { name, id: TaggedPort::of(row), counts: *row });
    }
    interfaces.sort_by_cached_key(|interface| (interface.id.port, interface.id.vlans()));
    interfaces
}

#[cfg(test)]
pub mod tests {
    use forces_proto::lfb::VlanId;

    use super::*;

    /// The counts of an interface on port 1 with an 802.1ad and an 802.1Q tag. VLAN 0 is no tag.
    pub fn counts(service: u16, customer: u16) -> InterfaceCounts {
        let mut row = InterfaceCounts::default();
        row.port = 1;
        row.outer_tpid = if service == 0 { 0 } else { OuterVlan::SERVICE };
        row.outer_vlan = VlanId::new(service).unwrap();
        row.vlan = VlanId::new(customer).unwrap();
        row
    }

    /// The interfaces that have these counts, on an FE whose ports' names are not known.
    pub fn list_of(rows: &[InterfaceCounts]) -> Vec<LogicalInterface> {
        list(&Rows::new(), &(0_u32..).zip(rows.iter().copied()).collect())
    }

    #[test]
    fn interfaces_are_in_the_order_of_their_vlans() {
        let interfaces = list_of(&[counts(0, 20), counts(10, 100), counts(0, 0), counts(10, 0)]);
        let names: Vec<_> = interfaces.iter().map(|interface| interface.name.as_str()).collect();
        assert_eq!(names, ["?", "?.10", "?.10.100", "?.20"]);
    }

    #[test]
    fn the_outer_tag_comes_first() {
        assert_eq!(TaggedPort::of(&counts(0, 0)), TaggedPort::untagged(1));

        let tags = TaggedPort::of(&counts(10, 100)).tags;
        assert_eq!(tags, [Tag { tpid: 0x88a8, vlan: 10 }, Tag { tpid: 0x8100, vlan: 100 }]);
        assert_eq!(tags[0].protocol(), "802.1ad");
        assert_eq!(tags[1].protocol(), "802.1q");
    }
}
