//! Finds the devices that an earlier CE has left, whatever they are called by now.

use std::collections::BTreeMap;
use std::io;

use forces_image::Link;
use forces_netlink::{Item, Request, Socket};
use forces_proto::model::Mac;

use super::sysctls;
use crate::linux::IfIndex;

/// A device that was there before this CE.
pub struct Found {
    pub index: IfIndex,
    pub name: String,
    /// Whether it has its [`mark`]. A device of release 4471299 has none.
    pub is_marked: bool,
}

/// The name that a link's device is made with, such as `fe2p1`.
pub fn device_name(mirror: &str, link: Link) -> String {
    link.name(&format!("{mirror}p{}", link.physical_port()))
}

/// The mirror and the port, if a port's device is made with this name.
pub fn parse_device_name(name: &str) -> Option<(&str, u32)> {
    let (mirror, port) = name.rsplit_once('p')?;
    let port = port.parse().ok()?;
    mirror.starts_with("fe").then_some((mirror, port))
}

/// The alternative name that a link's device keeps when it is renamed.
pub fn mark(mirror: &str, link: Link) -> String {
    format!("forces-{}", device_name(mirror, link))
}

/// The devices of those links that have one. Each link comes with the MAC address of its port.
pub fn find(
    socket: &mut Socket,
    mirror: &str,
    links: &BTreeMap<Link, Mac>,
) -> io::Result<BTreeMap<Link, Found>> {
    let mut found = BTreeMap::new();
    // Marks come first, since one port's device may have been given the name of another's.
    for link in links.keys() {
        if let Some(device) = named(socket, &mark(mirror, *link))? {
            claim(&mut found, *link, &device, true);
        }
    }
    for link in links.keys() {
        if let Some(device) = named(socket, &device_name(mirror, *link))? {
            claim(&mut found, *link, &device, false);
        }
    }

    // Only its address tells which port a renamed device of the release is for.
    let mut renamed = socket.links()?;
    renamed.retain(|device| {
        device.kind == "tun"
            && parse_device_name(&device.name).is_none()
            && sysctls::is_of_release(&device.name)
    });
    for (link, mac) in links.iter().filter(|(link, _)| link.parent().is_none()) {
        let matches: Vec<_> = renamed.iter().filter(|device| device.mac == mac.0).collect();
        if let [device] = matches[..] {
            claim(&mut found, *link, device, false);
        }
    }
    Ok(found)
}

/// Pairs a link with a device, unless either has been paired.
fn claim(
    found: &mut BTreeMap<Link, Found>,
    link: Link,
    device: &forces_netlink::Link,
    is_marked: bool,
) {
    let index = IfIndex(device.index);
    if found.values().all(|other| other.index != index) {
        found.entry(link).or_insert(Found { index, name: device.name.clone(), is_marked });
    }
}

/// The device that has this name or alternative name.
fn named(socket: &mut Socket, name: &str) -> io::Result<Option<forces_netlink::Link>> {
    match socket.list(&Request::link_with_name(name)).map(|mut items| items.pop()) {
        Ok(Some(Item::Link(device))) => Ok(Some(device)),
        Err(error) if error.raw_os_error() != Some(libc::ENODEV) => Err(error),
        _ => Ok(None),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_ports_name_is_parsed() {
        assert_eq!(parse_device_name(&device_name("fe2", 13.into())), Some(("fe2", 13)));
        for other in ["tap0", "wan", "fe2p", "fe2p1.100"] {
            assert_eq!(parse_device_name(other), None);
        }
    }

    #[test]
    fn a_link_and_a_device_are_each_paired_once() {
        let device = |index| forces_netlink::Link { index, ..Default::default() };
        let mut found = BTreeMap::new();
        claim(&mut found, 1.into(), &device(7), true);
        claim(&mut found, 2.into(), &device(7), false);
        claim(&mut found, 1.into(), &device(8), false);
        assert_eq!(found.len(), 1);
        assert_eq!(found[&1.into()].index, IfIndex(7));
    }
}
