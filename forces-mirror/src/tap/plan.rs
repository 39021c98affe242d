//! Gives Linux the addresses, neighbours and routes of a router's file.

use std::io;

use forces_image::{Gateway, HostPlan, Link};
use forces_netlink::{Item, Path, Request, RouteKind, Socket};
use ipnet::IpNet;

use super::explain;
use super::set::TapSet;
use crate::family::Family;

/// Marks the routes that a CE has added to Linux.
const RTPROT_FORCES: u8 = 104;
/// The greatest weight of a path in Linux.
const MAX_WEIGHT: u64 = 256;

pub fn install(plan: &HostPlan, taps: &TapSet, socket: &mut Socket) -> io::Result<()> {
    remove_blackholes(socket);
    for (link, mtu) in &plan.mtus {
        let request = Request::set_mtu(device(taps, *link), *mtu);
        socket.change(&request).map_err(|error| explain("set an MTU", error))?;
    }
    for (link, address) in &plan.addresses {
        give(socket, *address, &Request::add_address(device(taps, *link), *address))?;
    }
    for neighbour in &plan.neighbours {
        let device = device(taps, neighbour.link);
        let request = Request::add_neighbour(device, neighbour.address, neighbour.mac.0);
        give(socket, neighbour.address.into(), &request)?;
    }
    for (gateways, prefixes) in &plan.routes {
        let paths = paths(gateways, taps);
        for prefix in prefixes {
            give(socket, *prefix, &Request::add_route(*prefix, RTPROT_FORCES, &paths))?;
        }
    }
    Ok(())
}

/// Removes a plan's blackholes, which are the only part of it that does not go with its devices.
pub fn remove_blackholes(socket: &mut Socket) {
    let mut prefixes = Vec::new();
    for family in Family::ALL {
        // If one is left, adding it again fails with a clear error.
        let _ = socket.visit(&Request::routes(family.is_ipv6()), |item| {
            if let Item::Route(route) = item
                && route.kind == RouteKind::Blackhole
                && route.protocol == RTPROT_FORCES
            {
                prefixes.push(route.prefix);
            }
        });
    }
    for prefix in prefixes {
        let _ = socket.change(&Request::delete_blackhole(prefix, RTPROT_FORCES));
    }
}

fn give(socket: &mut Socket, prefix: IpNet, request: &Request) -> io::Result<()> {
    socket.change(request).map_err(|error| explain(format!("give Linux {prefix}"), error))
}

/// The index of a link's device. Linux refuses the 0 of a link that has none.
fn device(taps: &TapSet, link: Link) -> u32 {
    taps.by_link.get(&link).map_or(0, |tap| tap.index.0)
}

/// The gateways as paths. Weights beyond Linux's greatest are scaled down together.
fn paths(gateways: &[Gateway], taps: &TapSet) -> Vec<Path> {
    let scale = gateways.iter().map(|gateway| u64::from(gateway.weight)).fold(MAX_WEIGHT, u64::max);
    let mut paths = Vec::new();
    for gateway in gateways {
        let weight = (u64::from(gateway.weight) * MAX_WEIGHT).div_ceil(scale) as u16;
        paths.push(Path { weight, ..Path::new(device(taps, gateway.link), Some(gateway.address)) });
    }
    paths
}

#[cfg(test)]
mod tests {
    use super::*;

    fn scaled(weights: &[u32]) -> Vec<u16> {
        let address = [198, 18, 1, 2].into();
        let gateways: Vec<_> =
            weights.iter().map(|&weight| Gateway { link: 1.into(), address, weight }).collect();
        paths(&gateways, &TapSet::default()).iter().map(|path| path.weight).collect()
    }

    #[test]
    fn weights_are_scaled_only_if_linux_would_refuse_them() {
        assert_eq!(scaled(&[1, 3, 256]), [1, 3, 256]);
        assert_eq!(scaled(&[1, 500, 1000]), [1, 128, 256]);
    }
}
