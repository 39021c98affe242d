//! The sysctls that the mirror writes. It writes each once, and then leaves it to the operator.

use std::{fs, io};

use forces_netlink::Link as Device;

use crate::linux::IfIndex;

/// The family, the key and the value of a sysctl under `net.FAMILY.conf.DEVICE`.
type Sysctl = (&'static str, &'static str, &'static str);

/// Linux is to act as a router, and to pass over a port without a carrier.
const NEW_DEVICE: [Sysctl; 8] = [
    ("ipv4", "forwarding", "1"),
    ("ipv4", "accept_redirects", "0"),
    ("ipv4", "ignore_routes_with_linkdown", "1"),
    ("ipv6", "forwarding", "1"),
    ("ipv6", "force_forwarding", "1"),
    ("ipv6", "accept_redirects", "0"),
    ("ipv6", "ignore_routes_with_linkdown", "1"),
    ("ipv6", "disable_ipv6", "0"),
];
/// For the device `all`. Devices that are made later forward too. IPv4's is `net.ipv4.ip_forward`.
const OWN_NAMESPACE: [Sysctl; 2] = [("ipv4", "forwarding", "1"), ("ipv6", "forwarding", "1")];
/// Linux's defaults, which release 4471299 turned off so that neighbours outlived a restart.
const EVICTION: [Sysctl; 2] =
    [("ipv4", "arp_evict_nocarrier", "1"), ("ipv6", "ndisc_evict_nocarrier", "1")];
/// What makes Linux forward for one device. IPv6's `forwarding` does not.
const FORWARDING: [Sysctl; 2] = [("ipv4", "forwarding", "1"), ("ipv6", "force_forwarding", "1")];

pub fn set_up_device(name: &str) {
    write(name, &NEW_DEVICE);
}

/// Turns forwarding on in a namespace that the mirror has been given for itself.
pub fn set_up_namespace() {
    write("all", &OWN_NAMESPACE);
}

/// Whether a device has the sysctls that release 4471299 gave it.
pub fn is_of_release(name: &str) -> bool {
    let (family, key, _) = EVICTION[0];
    fs::read_to_string(path(name, family, key)).is_ok_and(|value| value.trim() == "0")
}

/// Brings a TAP device of release 4471299 up to date. `devices` are all those of the namespace.
pub fn upgrade(tap: IfIndex, name: &str, devices: &[Device]) {
    // The release forwarded for these whatever their sysctls said.
    for vlan in vlans_on(tap, devices) {
        write(&vlan.name, &FORWARDING);
    }
    write(name, &EVICTION);
}

/// The VLAN devices on a device, and those on them.
fn vlans_on(lower: IfIndex, devices: &[Device]) -> Vec<&Device> {
    let mut vlans = Vec::new();
    for device in devices {
        if device.kind == "vlan" && device.parent == lower.0 && device.parent_namespace.is_none() {
            vlans.push(device);
            // Linux allows no circle of VLAN devices.
            vlans.extend(vlans_on(IfIndex(device.index), devices));
        }
    }
    vlans
}

fn path(device: &str, family: &str, key: &str) -> String {
    format!("/proc/sys/net/{family}/conf/{device}/{key}")
}

fn write(device: &str, sysctls: &[Sysctl]) {
    for (family, key, value) in sysctls {
        let path = path(device, family, key);
        // Even writing the same value to IPv6's `forwarding` removes the routes of advertising routers.
        if fs::read_to_string(&path).is_ok_and(|present| present.trim() == *value) {
            continue;
        }
        match fs::write(&path, value) {
            Ok(()) => {}
            // Older kernels lack some, and a host may have no IPv6.
            Err(error) if error.kind() == io::ErrorKind::NotFound => {}
            Err(error) => {
                tracing::warn!("cannot set net.{family}.conf.{device}.{key} to {value}: {error}")
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn stacked_vlans_count_and_other_uppers_do_not() {
        let on = |index, parent, kind: &str| Device {
            index,
            parent,
            kind: kind.into(),
            ..Device::default()
        };
        let devices = [
            on(5, 4, "vlan"),
            on(4, 1, "vlan"),
            on(6, 1, "macvlan"),
            on(7, 2, "vlan"),
            Device { parent_namespace: Some(0), ..on(8, 1, "vlan") },
        ];
        let found: Vec<_> = vlans_on(IfIndex(1), &devices).iter().map(|vlan| vlan.index).collect();
        assert_eq!(found, [4, 5]);
    }
}
