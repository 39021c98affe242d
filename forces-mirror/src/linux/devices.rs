//! Linux's devices, next-hop objects and policy rules: what gives a route its meaning.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::net::{IpAddr, Ipv4Addr};

use forces_image::Link;
use forces_netlink::{Device, NextHop, Route, Rule};
use forces_proto::lfb::Interface;
use forces_proto::model::Mac;

use super::sysctls::Sysctls;
use super::{IfIndex, RT_TABLE_DEFAULT};
use crate::family::{ByFamily, Family};

/// A device that gets frames from a port: a TAP device, a VLAN on one, or a macvlan on either.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PortDevice {
    pub link: Link,
    pub mac: Mac,
    /// The longest packet that Linux forwards by the device, and that the port can send.
    pub mtu: ByFamily<u32>,
    /// Whether the device gets only those frames of its link that are for its own MAC address.
    pub is_macvlan: bool,
    /// Whether another device takes its frames: a bridge, a bond, a VRF, or a macvlan that takes any.
    pub is_bridged: bool,
}

/// A next-hop object.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct NextHopObject {
    pub next_hop: NextHop,
    pub is_resilient: bool,
    pub unknown_attribute: Option<u16>,
}

/// Identifies an entry of ARP or ND. The address comes first, so that a prefix is a range of keys.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct NeighbourKey {
    pub address: IpAddr,
    pub device: IfIndex,
}

/// The traffic that the operator has left to Linux, since a hook concerns it.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct LeftTraffic {
    pub everywhere: ByFamily<bool>,
    pub from: ByFamily<HashSet<IfIndex>>,
    pub to: ByFamily<HashSet<IfIndex>>,
}

#[derive(Default)]
pub struct Devices {
    /// Every device of the namespace.
    pub all: BTreeMap<IfIndex, Device>,
    /// The IPv4 addresses of each device that has any.
    pub addresses: HashMap<IfIndex, HashSet<Ipv4Addr>>,
    /// The further MAC addresses that devices listen to. Only these show a macvlan in another namespace.
    pub listened: BTreeSet<(IfIndex, Mac)>,
    /// The next-hop objects, by ID.
    pub objects: HashMap<u32, NextHopObject>,
    /// The rules of policy routing, in the order in which Linux tries them.
    pub rules: Vec<Rule>,
    pub sysctls: Sysctls,
    /// The gateways that have failed to answer, and have not answered since.
    pub failed_gateways: HashSet<NeighbourKey>,
    pub left: LeftTraffic,
    /// Whether the table `default` has a route.
    pub has_default_table: ByFamily<bool>,
    /// The mirror's own TAP devices.
    pub taps: HashMap<IfIndex, Link>,
    /// The FE's ports, from port 1.
    pub ports: Vec<Interface>,

    // `survey` derives these from the fields above.
    /// The devices that get frames from a port, and are up.
    pub on_ports: BTreeMap<IfIndex, PortDevice>,
    /// The router's IPv4 addresses, and its former ones that some route has as a gateway.
    own_gateways: HashSet<IpAddr>,
    /// Whether Linux may look anywhere but in its local and main tables first.
    pub has_policy: ByFamily<bool>,
    /// Whether Linux may find a route elsewhere when those two tables have none.
    pub has_later_tables: ByFamily<bool>,
}

impl Devices {
    /// Brings the derived fields up to date.
    pub fn survey(&mut self) {
        let mut taken_over = HashSet::new();
        for device in self.all.values() {
            if device.takes_any_frame && device.link.up && device.link.parent_namespace.is_none() {
                taken_over.insert(IfIndex(device.link.parent));
            }
        }

        let mut on_ports = BTreeMap::new();
        let mut taken_links = HashSet::new();
        for (index, device) in &self.all {
            let Some(mut found) = self.as_port_device(device) else { continue };
            let lower = IfIndex(device.link.parent);
            found.is_bridged |= taken_over.contains(if found.is_macvlan { &lower } else { index });
            // Of two devices for one link, the one with the lower index counts.
            if found.is_macvlan || taken_links.insert(found.link) {
                on_ports.insert(*index, found);
            }
        }
        self.on_ports = on_ports;

        for family in Family::ALL {
            self.survey_rules(family);
        }
    }

    fn as_port_device(&self, device: &Device) -> Option<PortDevice> {
        if !device.link.up {
            return None;
        }
        let is_macvlan = matches!(device.link.kind.as_str(), "macvlan" | "macvtap");
        let link = self.link_of(if is_macvlan { self.lower(device)? } else { device })?;
        let port = link.physical_port();
        let mtu = device.link.mtu.min(self.tap(port)?.link.mtu).min(self.interface(port)?.mtu);
        Some(PortDevice {
            link,
            mac: Mac(device.link.mac),
            mtu: ByFamily { ipv4: mtu, ipv6: device.ipv6.map_or(mtu, |ipv6| mtu.min(ipv6.mtu)) },
            is_macvlan,
            // A macvtap's frames go to whoever has opened it.
            is_bridged: device.link.enslaved || device.link.kind == "macvtap",
        })
    }

    /// The link whose frames a TAP device gets, or a VLAN device that is stacked on one.
    fn link_of(&self, device: &Device) -> Option<Link> {
        if let Some(link) = self.taps.get(&IfIndex(device.link.index)) {
            return Some(*link);
        }
        if device.link.kind != "vlan" {
            return None;
        }
        // Linux allows no circle of VLAN devices, and nests them at most eight deep.
        let lower = self.link_of(self.lower(device)?)?;
        match device.link.vlan {
            Some(0) => None,
            Some(vlan) => lower.inner(vlan),
            // The device is 802.1ad, which the FE has only as the outer tag.
            None if lower.parent().is_some() => None,
            None => Link::service(lower.port, device.service_vlan?),
        }
    }

    fn lower(&self, device: &Device) -> Option<&Device> {
        if device.link.parent_namespace.is_some() {
            return None;
        }
        self.all.get(&IfIndex(device.link.parent))
    }

    /// A device, if Linux routes its frames and the FE can send them.
    pub fn routed(&self, index: IfIndex) -> Option<&PortDevice> {
        self.on_ports.get(&index).filter(|device| !device.is_bridged)
    }

    /// Whether a device is, or is directly on, one that the FE routes for.
    pub fn is_near_port(&self, index: IfIndex) -> bool {
        let lower = self.all.get(&index).and_then(|device| self.lower(device));
        self.routed(index).is_some()
            || lower.is_some_and(|lower| self.routed(IfIndex(lower.link.index)).is_some())
    }

    /// Whether a device that is on a port, or any device below it, is in `set`.
    pub fn is_on_any(&self, mut index: IfIndex, set: &HashSet<IfIndex>) -> bool {
        while !set.contains(&index) {
            // The chain ends at a TAP device, which has no parent.
            match self.all.get(&index).and_then(|device| self.lower(device)) {
                Some(lower) if !self.taps.contains_key(&index) => index = IfIndex(lower.link.index),
                _ => return false,
            }
        }
        true
    }

    /// Whether a gateway is the router's own IPv4 address, or may have been when its route was added.
    pub fn is_own_gateway(&self, address: IpAddr) -> bool {
        self.own_gateways.contains(&address)
    }

    /// Brings `own_gateways` up to date. `in_use` are the gateways of the routes.
    pub fn survey_own_gateways(&mut self, mut in_use: HashSet<IpAddr>) {
        for object in self.objects.values() {
            if let NextHop::Path(path) = &object.next_hop {
                in_use.extend(path.gateway);
            }
        }
        self.own_gateways.retain(|address| in_use.contains(address));
        self.own_gateways.extend(self.addresses.values().flatten().copied().map(IpAddr::V4));
    }

    /// Whether Linux forwards the packets of a family that arrive on a device.
    pub fn forwards(&self, device: &Device, family: Family) -> bool {
        match family {
            Family::Ipv4 => device.ipv4.is_some_and(|ipv4| ipv4.forwarding),
            Family::Ipv6 => device
                .ipv6
                .is_some_and(|ipv6| self.sysctls.ipv6_forwarding || ipv6.force_forwarding),
        }
    }

    /// Whether Linux passes over the routes of a family by a device that has no carrier.
    pub fn ignores_linkdown(&self, device: &Device, family: Family) -> bool {
        match family {
            Family::Ipv4 => {
                self.sysctls.ipv4_ignore_linkdown
                    || device.ipv4.is_none_or(|ipv4| ipv4.ignore_linkdown)
            }
            Family::Ipv6 => device.ipv6.is_none_or(|ipv6| ipv6.ignore_linkdown),
        }
    }

    /// Whether `rp_filter` is on for any device on a port.
    pub fn checks_any_source(&self) -> bool {
        let mut settings = self.on_ports.keys().filter_map(|index| self.all[index].ipv4);
        self.sysctls.rp_filter != 0 || settings.any(|ipv4| ipv4.rp_filter != 0)
    }

    /// Whether a rule that no packet from a port meets can decide the check of its IPv4 source. That lookup
    /// claims to come from the device that the packet leaves by, or from `lo` if it is for the router.
    pub fn has_source_policy(&self) -> bool {
        self.rules.iter().any(|rule| !rule.v6 && rule.input.is_some())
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

    fn survey_rules(&mut self, family: Family) {
        let rules: Vec<_> = self.rules.iter().filter(|rule| rule.v6 == family.is_ipv6()).collect();
        // What a packet from a port can meet: for each rule, the table if it is a bare lookup.
        let mut tables = Vec::new();
        for rule in &rules {
            let is_idle =
                rule.only_table == Some(RT_TABLE_DEFAULT) && !self.has_default_table[family];
            if self.may_match_port(rule) && !is_idle {
                tables.push(rule.only_table);
            }
        }

        let usual = [Some(Route::LOCAL), Some(Route::MAIN)];
        // A kernel without policy routing has no rules at all.
        let has_rules = !rules.is_empty();
        self.has_policy[family] = has_rules && !tables.starts_with(&usual);
        self.has_later_tables[family] =
            if has_rules { tables.len() > usual.len() } else { self.has_default_table[family] };
    }

    fn may_match_port(&self, rule: &Rule) -> bool {
        // Nothing marks a packet unless a hook does, and hooks are reported.
        if rule.special {
            return false;
        }
        let Some(input) = &rule.input else { return true };
        self.on_ports.keys().any(|index| self.all[index].has_name(input))
    }
}
