//! The base chains and flowtables of nftables, which iptables-nft uses too.

use std::collections::BTreeSet;
use std::io;

use forces_image::DifferenceKind;
use forces_netlink::{BaseChain, DeviceName, Direction, Netfilter, NftTable};

use super::source::{Opened, Source, absent_if};
use super::{Hook, NamedDevices, Reach, side};
use crate::family::Family;

/// What changes whenever the chains do.
#[derive(Default, PartialEq)]
struct Version {
    generation: u32,
    /// The tables that are not dormant. One that has an owner goes with that process, in no generation.
    tables: BTreeSet<NftTable>,
}

struct Nftables {
    socket: Netfilter,
    version: Version,
    /// Whether the last look found a new version.
    was_new: bool,
}

/// Where a chain sees packets in transit.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Place {
    Everywhere,
    Devices(Direction),
}

pub fn open() -> Opened {
    let socket = Netfilter::open().map_err(absent_if(&[libc::EPROTONOSUPPORT]))?;
    Ok(Box::new(Nftables { socket, version: Version::default(), was_new: false }))
}

impl Source for Nftables {
    fn has_changed(&mut self) -> io::Result<bool> {
        let version = Version {
            generation: self.socket.generation().map_err(absent_if(&[libc::EINVAL]))?,
            tables: self.socket.active_tables()?.into_iter().collect(),
        };
        let is_new = version != self.version;
        // A commit starts its generation before it sets policies and devices, so each version is read twice.
        let has_changed = is_new || self.was_new;
        self.version = version;
        self.was_new = is_new;
        Ok(has_changed)
    }

    fn read(&mut self, devices: &NamedDevices<'_>) -> io::Result<Vec<Hook>> {
        let mut hooks = Vec::new();
        for chain in self.socket.base_chains()? {
            let Some(place) = place(&chain) else { continue };
            let what = format!("nftables chain {}", chain.title());
            let found = hooks_at(place, &what, &chain.table, &chain.devices, devices);
            if found.is_empty() || !self.version.tables.contains(&chain.table) {
                continue;
            }
            // Any rule counts, since even one that only marks can change the route.
            if !chain.accepts || self.socket.has_rule(&chain)? {
                hooks.extend(found);
            }
        }
        for flowtable in self.socket.flowtables()? {
            if self.version.tables.contains(&flowtable.table) {
                let place = Place::Devices(Direction::Ingress);
                let what = format!("nftables flowtable {}", flowtable.title);
                hooks.extend(hooks_at(place, &what, &flowtable.table, &flowtable.devices, devices));
            }
        }
        Ok(hooks)
    }
}

fn place(chain: &BaseChain) -> Option<Place> {
    match (chain.table.family.into(), chain.hook as i32) {
        // Linux handles all ARP, and all that a bridged port receives.
        (libc::NFPROTO_ARP | libc::NFPROTO_BRIDGE, _) => None,
        (libc::NFPROTO_NETDEV, libc::NF_NETDEV_INGRESS)
        | (libc::NFPROTO_INET, libc::NF_INET_INGRESS) => Some(Place::Devices(Direction::Ingress)),
        (libc::NFPROTO_NETDEV, libc::NF_NETDEV_EGRESS) => Some(Place::Devices(Direction::Egress)),
        (
            libc::NFPROTO_INET | libc::NFPROTO_IPV4 | libc::NFPROTO_IPV6,
            libc::NF_INET_LOCAL_IN | libc::NF_INET_LOCAL_OUT,
        ) => None,
        // This takes in any family or hook of a newer kernel.
        _ => Some(Place::Everywhere),
    }
}

/// The hooks that an object of a table is, if it names these devices.
fn hooks_at(
    place: Place,
    what: &str,
    table: &NftTable,
    names: &[DeviceName],
    devices: &NamedDevices<'_>,
) -> Vec<Hook> {
    let hook = |reach, summary| {
        let hook = Hook::new(DifferenceKind::Netfilter, reach, summary);
        match table.family.into() {
            libc::NFPROTO_IPV4 => hook.only_for(Family::Ipv4),
            libc::NFPROTO_IPV6 => hook.only_for(Family::Ipv6),
            _ => hook,
        }
    };
    let Place::Devices(direction) = place else {
        return vec![hook(Reach::Everywhere, what.into())];
    };
    let mut hooks = Vec::new();
    for (index, device) in devices {
        if names.iter().any(|name| name.matches(device)) {
            let summary = format!("{what} at {}", side(device, direction));
            hooks.push(hook(Reach::of(*index, direction), summary));
        }
    }
    hooks
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::family::ByFamily;
    use crate::linux::IfIndex;

    fn chain(family: i32, hook: i32) -> BaseChain {
        let mut chain = BaseChain::default();
        chain.table.family = family as u8;
        chain.hook = hook as u32;
        chain
    }

    #[test]
    fn a_hooks_number_is_read_by_its_family() {
        for (family, hook, expected) in [
            (libc::NFPROTO_IPV4, 0, Some(Place::Everywhere)),
            (libc::NFPROTO_NETDEV, 0, Some(Place::Devices(Direction::Ingress))),
            (libc::NFPROTO_IPV6, 1, None),
            (libc::NFPROTO_NETDEV, 1, Some(Place::Devices(Direction::Egress))),
            (libc::NFPROTO_BRIDGE, 2, None),
            (libc::NFPROTO_INET, 5, Some(Place::Devices(Direction::Ingress))),
            (99, 1, Some(Place::Everywhere)),
        ] {
            assert_eq!(place(&chain(family, hook)), expected);
        }
    }

    #[test]
    fn a_hook_has_its_tables_family_and_only_our_devices() {
        let table = chain(libc::NFPROTO_IPV6, 0).table;
        let names = ["eth0", "fe1p2"].map(|name| DeviceName::Exact(name.into()));
        let devices = [(IfIndex(4), "fe1p1"), (IfIndex(5), "fe1p2")];
        let hooks = hooks_at(Place::Devices(Direction::Egress), "it", &table, &names, &devices);
        let [hook] = &hooks[..] else { panic!("{hooks:?}") };
        assert_eq!(hook.reach, Reach::Egress(IfIndex(5)));
        assert_eq!(hook.families, ByFamily { ipv4: false, ipv6: true });
        assert_eq!(hook.summary, "it at the egress of fe1p2");
    }
}
