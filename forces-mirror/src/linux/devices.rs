//! Linux's devices, next-hop objects and policy rules: what gives a route its meaning.

use std::collections::{BTreeMap, HashMap, HashSet};

use forces_image::Link;
use forces_netlink::{Link as Device, NextHop, Route, Rule};
use forces_proto::lfb::Interface;
use forces_proto::model::Mac;

use super::{IfIndex, RT_TABLE_DEFAULT};
use crate::family::{ByFamily, Family};

/// A device whose frames the FE routes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct RoutedDevice {
    pub link: Link,
    pub mac: Mac,
    /// The least of the MTUs of the device, its port's TAP device, and the port.
    pub mtu: u32,
}

#[derive(Default)]
pub struct Devices {
    /// Every device of the namespace.
    pub all: BTreeMap<IfIndex, Device>,
    /// The VLAN of each 802.1ad device.
    pub service_vlans: HashMap<IfIndex, u16>,
    /// The next-hop objects, by ID.
    pub objects: HashMap<u32, NextHop>,
    /// The rules of policy routing, in the order in which Linux tries them.
    pub rules: Vec<Rule>,
    /// The mirror's own TAP devices.
    pub taps: HashMap<IfIndex, Link>,
    /// The FE's ports, from port 1.
    pub ports: Vec<Interface>,

    // `survey` derives these from the fields above.
    /// The TAP devices, and the VLANs on them, that are up and have no master.
    pub routed: BTreeMap<IfIndex, RoutedDevice>,
    /// Whether Linux may look anywhere but in its local and main tables first.
    pub has_policy: ByFamily<bool>,
}

impl Devices {
    /// Brings the derived fields up to date.
    pub fn survey(&mut self) {
        let mut routed = BTreeMap::new();
        let mut taken = HashSet::new();
        for (index, device) in &self.all {
            // Of two devices for one link, the one with the lower index counts.
            if let Some(device) = self.as_routed(device)
                && taken.insert(device.link)
            {
                routed.insert(*index, device);
            }
        }
        self.routed = routed;
        self.has_policy = ByFamily::from_fn(|family| self.rules_may_divert(family));
    }

    fn as_routed(&self, device: &Device) -> Option<RoutedDevice> {
        if !device.up || device.enslaved {
            return None;
        }
        let link = self.link_of(device)?;
        let port = link.physical_port();
        let mtu = device.mtu.min(self.tap(port)?.mtu).min(self.interface(port)?.mtu);
        Some(RoutedDevice { link, mac: Mac(device.mac), mtu })
    }

    /// The link whose frames a TAP device gets, or a VLAN device that is stacked on one.
    fn link_of(&self, device: &Device) -> Option<Link> {
        let index = IfIndex(device.index);
        if let Some(link) = self.taps.get(&index) {
            return Some(*link);
        }
        if device.kind != "vlan" || device.parent_namespace.is_some() {
            return None;
        }
        // Linux allows no circle of VLAN devices, and nests them at most eight deep.
        let parent = self.link_of(self.all.get(&IfIndex(device.parent))?)?;
        match device.vlan {
            Some(0) => None,
            Some(vlan) => parent.inner(vlan),
            // The device is 802.1ad, which the FE has only as the outer tag.
            None if parent.parent().is_some() => None,
            None => Link::service(parent.port, *self.service_vlans.get(&index)?),
        }
    }

    /// The TAP devices, and the VLANs on them, that are in a bridge, a bond or a VRF.
    pub fn enslaved(&self) -> impl Iterator<Item = &Device> {
        self.all.values().filter(|device| device.enslaved && self.link_of(device).is_some())
    }

    /// Whether a device is, or is directly on, one that the FE routes for.
    pub fn is_near_port(&self, index: IfIndex) -> bool {
        self.routed.contains_key(&index)
            || self.all.get(&index).is_some_and(|device| {
                device.parent_namespace.is_none()
                    && self.routed.contains_key(&IfIndex(device.parent))
            })
    }

    /// A port's own TAP device.
    pub fn tap(&self, port: u32) -> Option<&Device> {
        let (index, _) = self.taps.iter().find(|(_, link)| **link == Link::from(port))?;
        self.all.get(index)
    }

    /// The FE's interface behind a port.
    pub fn interface(&self, port: u32) -> Option<&Interface> {
        self.ports.get(port.checked_sub(1)? as usize)
    }

    /// Whether a packet from a port can meet any rule before those for the local and the main table.
    fn rules_may_divert(&self, family: Family) -> bool {
        let rules: Vec<_> = self.rules.iter().filter(|rule| rule.v6 == family.is_ipv6()).collect();
        // A kernel without policy routing has no rules at all.
        if rules.is_empty() {
            return false;
        }
        let mut tables = Vec::new();
        for rule in rules {
            if self.may_match_port(rule) && rule.only_table != Some(RT_TABLE_DEFAULT) {
                tables.push(rule.only_table);
            }
        }
        !tables.starts_with(&[Some(Route::LOCAL), Some(Route::MAIN)])
    }

    fn may_match_port(&self, rule: &Rule) -> bool {
        if rule.special {
            return false;
        }
        let Some(input) = &rule.input else { return true };
        self.routed.keys().any(|index| self.all[index].name == *input)
    }
}
