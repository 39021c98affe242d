//! What makes a row of each table legal, and how packets find it.

use std::ops::RangeInclusive;

use fe_abi::tags::Tags;
use fe_abi::trie::MAX_SELECTOR;
use fe_abi::{MAX_PORTS, exact};
use forces_proto::lfb::{
    Dispatch, Encap, EtherClassifier, EtherDispatch, Group, HostInterface, Ipv4Hop, Ipv6Hop, Meter,
    OuterVlan, Peer, RedirectLimit, ReversePathCheck, Rule, Station, VlanId, VlanInput, hop_output,
};
use forces_proto::{Code, Result};

/// A row that the data path can check.
pub trait Row: Clone {
    /// The lowest index.
    const FIRST: u32 = 0;
    /// Whether the capacity limits only the number of rows, and not their indices.
    const SPARSE: bool = false;
    /// Whether a row can be removed.
    const REMOVABLE: bool = true;

    /// Checks the row, in an FE with this many ports.
    fn check(&self, port_count: u32) -> Result;

    /// How packets find the row. `None` if they find it by its index.
    fn entry(&self) -> Option<Entry> {
        None
    }
}

/// A row as an exact-match lookup sees it.
pub struct Entry {
    /// The fields that a packet must match. No two rows of a table have the same key.
    pub key: u128,
    /// The result of the lookup.
    pub value: u32,
}

/// Fails unless `value` is in `range`. `what` names the thing that the value stands for.
fn check_exists(what: &str, value: u32, range: RangeInclusive<u32>) -> Result {
    if !range.contains(&value) {
        return Err(Code::VALUE_OUT_OF_RANGE.because(format!("there is no {what} {value}")));
    }
    Ok(())
}

/// Fails unless a leaf of the trie can hold this hop selector.
pub fn check_selector(selector: u32) -> Result {
    if selector > MAX_SELECTOR {
        return Err(Code::VALUE_OUT_OF_RANGE.because(format!("HopSelector exceeds {MAX_SELECTOR}")));
    }
    Ok(())
}

/// Fails unless an IncomingPortID can be that of a port or of an outer VLAN.
fn check_incoming_port(port: u32, port_count: u32) -> Result {
    if port >= OuterVlan::FIRST {
        // This is an outer VLAN, which is looked for when the tables are compiled.
        return Ok(());
    }
    check_exists("port", port, 1..=port_count)
}

/// The key of a row of VlanInputTable.
pub fn vlan_key(port: u32, vlan: VlanId) -> u128 {
    u128::from(port) << u16::BITS | u128::from(vlan.get())
}

// Below, a call such as `Rule::check(self)` is to the type's own method in `forces_proto`, which
// has the checks that do not depend on the FE.

impl Row for Rule {
    fn check(&self, port_count: u32) -> Result {
        Rule::check(self)?;
        // Port 0 stands for any port.
        check_exists("port", self.port, 0..=port_count)?;
        check_selector(self.hop_selector)
    }
}

impl Row for Meter {
    /// In a rule, meter 0 stands for none.
    const FIRST: u32 = 1;

    fn check(&self, _port_count: u32) -> Result {
        Meter::check(self)
    }
}

impl Row for Group {
    fn check(&self, _port_count: u32) -> Result {
        Group::check(self)?;
        for member in self.members.values() {
            check_selector(member.hop_selector)?;
        }
        Ok(())
    }
}

impl Row for RedirectLimit {
    const REMOVABLE: bool = false;

    fn check(&self, _port_count: u32) -> Result {
        RedirectLimit::check(self)
    }
}

impl Row for VlanInput {
    const SPARSE: bool = true;

    fn check(&self, port_count: u32) -> Result {
        check_incoming_port(self.port, port_count)
    }

    fn entry(&self) -> Option<Entry> {
        Some(Entry { key: vlan_key(self.port, self.vlan), value: self.logical_port })
    }
}

impl Row for OuterVlan {
    /// Other tables use an outer VLAN's index in place of a port's number, so the two must differ.
    const FIRST: u32 = MAX_PORTS as u32 + 1;
    const SPARSE: bool = true;

    fn check(&self, port_count: u32) -> Result {
        OuterVlan::check(self)?;
        check_exists("port", self.port, 1..=port_count)
    }

    /// The entry has no value. It only keeps two rows from describing the same tag on one port.
    fn entry(&self) -> Option<Entry> {
        let tags = Tags::NONE.push(self.tpid, self.vlan.get());
        Some(Entry { key: exact::interface_key(self.port as u8, tags).into(), value: 0 })
    }
}

impl Row for ReversePathCheck {
    const SPARSE: bool = true;

    fn check(&self, _port_count: u32) -> Result {
        Ok(())
    }
}

impl Row for HostInterface {
    const SPARSE: bool = true;

    fn check(&self, _port_count: u32) -> Result {
        Ok(())
    }
}

impl Row for Station {
    const SPARSE: bool = true;

    fn check(&self, port_count: u32) -> Result {
        if self.mac.0[0] & 1 != 0 {
            let cause = format!("{} is a group address, which every port accepts", self.mac);
            return Err(Code::VALUE_OUT_OF_RANGE.because(cause));
        }
        check_incoming_port(self.port, port_count)
    }

    /// The entry has no value. It only keeps two rows from describing the same frames.
    fn entry(&self) -> Option<Entry> {
        let mac = u128::from(exact::mac_bits(self.mac.0));
        Some(Entry { key: vlan_key(self.port, self.vlan) << u64::BITS | mac, value: 0 })
    }
}

impl Row for Peer {
    const SPARSE: bool = true;

    fn check(&self, _port_count: u32) -> Result {
        Ok(())
    }

    /// The entry has no value. It only keeps two rows from having the same address.
    fn entry(&self) -> Option<Entry> {
        Some(Entry { key: self.address.to_bits(), value: 0 })
    }
}

/// A row of WatchTable, whose index is a hop selector.
impl Row for bool {
    fn check(&self, _port_count: u32) -> Result {
        Ok(())
    }
}

impl Row for EtherDispatch {
    const SPARSE: bool = true;

    fn check(&self, _port_count: u32) -> Result {
        check_exists("output", self.output, 0..=EtherClassifier::TO_CE)
    }

    fn entry(&self) -> Option<Entry> {
        let key = exact::dispatch_key(self.logical_port, self.ether_type).into();
        Some(Entry { key, value: self.output })
    }
}

impl Row for Ipv4Hop {
    fn check(&self, _port_count: u32) -> Result {
        check_exists("output", self.output, 0..=hop_output::DISCARD)
    }
}

impl Row for Ipv6Hop {
    fn check(&self, _port_count: u32) -> Result {
        check_exists("output", self.output, 0..=hop_output::DISCARD)
    }
}

impl Row for Encap {
    fn check(&self, _port_count: u32) -> Result {
        Ok(())
    }
}

impl Row for Dispatch {
    const SPARSE: bool = true;

    fn check(&self, port_count: u32) -> Result {
        check_exists("output", self.output, 1..=port_count)
    }

    fn entry(&self) -> Option<Entry> {
        Some(Entry { key: self.value.into(), value: self.output })
    }
}
