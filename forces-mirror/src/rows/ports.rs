//! The rows that describe the ports and their interfaces.

use std::collections::{BTreeMap, HashSet};

use forces_image::{Image, Link, rows};
use forces_proto::lfb::{
    EtherClassifier, EtherMACIn, EtherMACOut, EtherPHYCop, ExtHost, ExtInterface, HostInterface,
    PortStatus, ReversePathMode, Station,
};
use forces_proto::model::Mac;

use crate::family::Family;
use crate::linux::{Devices, IfIndex, PortDevice};

/// The value of `rp_filter` that asks for a strict check. Any other but 0 asks for a loose one.
const RP_FILTER_STRICT: u32 = 1;

/// The devices on which the FE's strict check of a source could disagree with Linux's.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct SourceDoubts {
    /// A route has a dead or skipped path by these, which Linux still counts as a way back.
    pub may_fail_wrongly: HashSet<IfIndex>,
    /// Routes lead by a macvlan on these links, which the FE cannot tell from the device below it.
    pub may_pass_wrongly: HashSet<Link>,
}

/// Writes the rows for the ports.
pub struct PortRows<'a> {
    pub devices: &'a Devices,
    pub doubts: &'a SourceDoubts,
    /// Whether the FE has Ext-Host.
    pub has_ext_host: bool,
    /// Whether the FE has none of Linux's routes, and so must leave everything to Linux.
    pub is_fallback: bool,
}

impl PortRows<'_> {
    /// The state, MTU and MAC addresses of each port, and an interface for each device on it.
    pub fn image(&self) -> Image {
        let mut image = Image::default();
        self.write_ports(&mut image);
        self.write_interfaces(&mut image);
        if self.has_ext_host {
            let stations = self.stations().into_iter().take(ExtHost::MAX_STATIONS as usize);
            for (index, ((link, mac), settings)) in (0..).zip(stations) {
                let station = Station::new(link.port, link.vlan_id(), mac, settings);
                image.set_row(ExtHost::StationTable, index, &station);
            }
        }
        image
    }

    fn write_ports(&self, image: &mut Image) {
        for (port, interface) in (1..).zip(&self.devices.ports) {
            let Some(tap) = self.devices.tap(port) else { continue };
            let status = if tap.link.up { PortStatus::Up } else { PortStatus::Down };
            image.set(EtherPHYCop::AdminStatus.of(port), &PortStatus::Up);
            image.set(EtherMACIn::AdminStatus.of(port), &status);
            image.set(EtherMACOut::MTU.of(port), &tap.link.mtu.min(interface.mtu));

            let mut macs = vec![Mac(tap.link.mac)];
            // Without stations, an address can only be given to the whole port.
            if !self.has_ext_host {
                for device in self.devices.on_ports.values() {
                    if device.link.physical_port() == port && !macs.contains(&device.mac) {
                        macs.push(device.mac);
                    }
                }
            }
            for (index, mac) in (0..).zip(&macs) {
                image.set_row(EtherMACIn::LocalMACAddresses.of(port), index, mac);
            }
        }
    }

    fn write_interfaces(&self, image: &mut Image) {
        // The frames of any other link reach Linux unclassified.
        image.clear(EtherClassifier::VlanInputTable);
        image.clear(ExtInterface::OuterVlanTable);
        let interfaces = self.devices.on_ports.iter().filter(|(_, device)| !device.is_macvlan);
        for (row, (index, device)) in (1..).zip(interfaces) {
            let settings = self.settings(*index, device);
            if self.has_ext_host {
                rows::write_link(image, row, device.link);
                image.set_row(ExtHost::InterfaceTable, device.link.logical_port(), &settings);
            } else if !device.is_bridged {
                rows::write_link(image, row, device.link);
                if !self.is_forwarded(*index, Family::Ipv4) {
                    rows::unroute_link(image, row, EtherClassifier::TO_IPV4);
                }
                if !self.is_forwarded(*index, Family::Ipv6) {
                    rows::unroute_link(image, row, EtherClassifier::TO_IPV6);
                }
            }
        }
    }

    /// Every MAC address that Linux listens to besides the TAP devices' own, on its link.
    pub fn stations(&self) -> BTreeMap<(Link, Mac), HostInterface> {
        let mut stations = BTreeMap::new();
        // What has asked for such an address may be in another namespace, where it cannot be followed.
        for (index, mac) in &self.devices.listened {
            if let Some(device) = self.devices.on_ports.get(index) {
                stations.insert((device.link, *mac), left_to_linux());
            }
        }
        for (index, device) in &self.devices.on_ports {
            stations.insert((device.link, device.mac), self.settings(*index, device));
            if device.is_bridged && !device.is_macvlan {
                stations.insert((device.link, Station::ANY), bridged());
            }
        }

        let links: HashSet<_> = self
            .devices
            .on_ports
            .values()
            .filter(|one| !one.is_macvlan)
            .map(|one| one.link)
            .collect();
        stations.retain(|(link, mac), _| {
            let port_mac = self.devices.tap(link.physical_port()).map(|tap| Mac(tap.link.mac));
            links.contains(link) && Some(*mac) != port_mac
        });
        stations
    }

    /// Whether the FE may forward a family's packets from a device.
    fn is_forwarded(&self, index: IfIndex, family: Family) -> bool {
        let left = &self.devices.left;
        self.devices.forwards(&self.devices.all[&index], family)
            && !left.everywhere[family]
            && !self.devices.is_on_any(index, &left.from[family])
    }

    fn settings(&self, index: IfIndex, device: &PortDevice) -> HostInterface {
        if device.is_bridged {
            return bridged();
        }
        let mut settings = HostInterface::default();
        settings.leave_ipv4 =
            self.leaves(index, Family::Ipv4) || self.cannot_check_sources(index, device);
        settings.leave_ipv6 = self.leaves(index, Family::Ipv6);
        if !settings.leave_ipv4 {
            settings.source_check = self.source_check(index);
            settings.leave_failures =
                self.doubts.may_fail_wrongly.contains(&index) || self.devices.has_source_policy();
        }
        settings.proxy_nd = self.devices.sysctls.proxy_ndp;
        settings
    }

    fn leaves(&self, index: IfIndex, family: Family) -> bool {
        self.is_fallback || self.devices.has_policy[family] || !self.is_forwarded(index, family)
    }

    /// Whether Linux checks a device's sources strictly, by routes that the FE cannot tell apart.
    pub fn cannot_check_sources(&self, index: IfIndex, device: &PortDevice) -> bool {
        self.source_check(index) == ReversePathMode::Strict
            && (device.is_macvlan || self.doubts.may_pass_wrongly.contains(&device.link))
    }

    /// What `__fib_validate_source` makes of a device's `rp_filter`.
    fn source_check(&self, index: IfIndex) -> ReversePathMode {
        let own = self.devices.all[&index].ipv4.map_or(0, |ipv4| ipv4.rp_filter);
        match own.max(self.devices.sysctls.rp_filter) {
            0 => ReversePathMode::Off,
            RP_FILTER_STRICT => ReversePathMode::Strict,
            _ if !self.devices.addresses.contains_key(&index) => ReversePathMode::Strict,
            _ => ReversePathMode::Loose,
        }
    }
}

/// The settings that leave both families to Linux, after the FE's own uRPF.
fn left_to_linux() -> HostInterface {
    let mut settings = HostInterface::default();
    settings.leave_ipv4 = true;
    settings.leave_ipv6 = true;
    settings
}

/// The settings that leave every frame to Linux.
fn bridged() -> HostInterface {
    let mut settings = left_to_linux();
    settings.bridged = true;
    settings
}
