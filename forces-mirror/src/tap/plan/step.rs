//! One change to Linux.

use std::io;
use std::net::IpAddr;

use forces_image::{Gateway, Link, PlanChange};
use forces_netlink::{Path, Request, Socket};
use forces_proto::model::Mac;
use ipnet::IpNet;

use super::RTPROT_FORCES;
use super::installed::{Gateways, Installed};
use crate::tap::set::TapSet;

/// A change to Linux. It has what was there before, so that it can be undone.
#[derive(Clone, Debug, PartialEq)]
pub enum Step {
    Mtu { link: Link, old: u32, new: u32 },
    AddAddress(Link, IpNet),
    RemoveAddress(Link, IpNet),
    Neighbour { link: Link, address: IpAddr, old: Option<Mac>, new: Option<Mac> },
    Route { prefix: IpNet, old: Option<Gateways>, new: Option<Gateways> },
}

impl Step {
    pub fn removes_address(&self) -> bool {
        matches!(self, Self::RemoveAddress(..))
    }

    /// The step that undoes this one.
    pub fn inverse(self) -> Self {
        match self {
            Self::Mtu { link, old, new } => Self::Mtu { link, old: new, new: old },
            Self::AddAddress(link, address) => Self::RemoveAddress(link, address),
            Self::RemoveAddress(link, address) => Self::AddAddress(link, address),
            Self::Neighbour { link, address, old, new } => {
                Self::Neighbour { link, address, old: new, new: old }
            }
            Self::Route { prefix, old, new } => Self::Route { prefix, old: new, new: old },
        }
    }

    pub fn take(&self, taps: &TapSet, socket: &mut Socket) -> io::Result<()> {
        let request = match self {
            Self::Mtu { link, new, .. } => Request::set_mtu(device(taps, *link)?, *new),
            Self::AddAddress(link, address) => {
                Request::add_address(device(taps, *link)?, *address).marked(RTPROT_FORCES)
            }
            Self::RemoveAddress(link, address) => {
                let device = device(taps, *link)?;
                // Linux would otherwise remove the subnet's later addresses too, whoever's they are.
                if address.addr().is_ipv4() {
                    socket.change(&Request::promote_secondaries(device))?;
                }
                Request::delete_address(device, *address)
            }
            Self::Neighbour { link, address, new: Some(mac), .. } => {
                Request::add_neighbour(device(taps, *link)?, *address, mac.0).marked(RTPROT_FORCES)
            }
            Self::Neighbour { link, address, new: None, .. } => {
                Request::delete_neighbour(device(taps, *link)?, *address)
            }
            Self::Route { prefix, old: None, new: Some(new) } => {
                Request::add_route(*prefix, RTPROT_FORCES, &paths(new, taps)?)
            }
            Self::Route { prefix, old: Some(_), new: Some(new) } => {
                Request::replace_route(*prefix, RTPROT_FORCES, &paths(new, taps)?)
            }
            Self::Route { prefix, new: None, .. } => Request::delete_route(*prefix, RTPROT_FORCES),
        };
        socket.change(&request)
    }

    /// The step as the operator is shown it.
    pub fn describe(&self, installed: &Installed) -> PlanChange {
        let name = |link: &Link| installed.name(*link);
        let (subject, old, new) = match self {
            Self::Mtu { link, old, new } => {
                (format!("MTU of {}", name(link)), Some(old.to_string()), Some(new.to_string()))
            }
            Self::AddAddress(link, address) => {
                (format!("address {address}"), None, Some(format!("on {}", name(link))))
            }
            Self::RemoveAddress(link, address) => {
                (format!("address {address}"), Some(format!("on {}", name(link))), None)
            }
            Self::Neighbour { link, address, old, new } => (
                format!("neighbour {address} on {}", name(link)),
                old.map(|mac| mac.to_string()),
                new.map(|mac| mac.to_string()),
            ),
            Self::Route { prefix, old, new } => (
                format!("route {prefix}"),
                old.as_ref().map(|gateways| describe_gateways(gateways, installed)),
                new.as_ref().map(|gateways| describe_gateways(gateways, installed)),
            ),
        };
        PlanChange { subject, old, new }
    }

    /// The error for a step that Linux has refused.
    pub fn refused(&self, installed: &Installed, error: &io::Error) -> io::Error {
        let PlanChange { subject, new, .. } = self.describe(installed);
        let action = match new {
            Some(new) => format!("give Linux the {subject} {new}"),
            None => format!("remove the {subject} from Linux"),
        };
        io::Error::new(error.kind(), format!("cannot {action}: {error}{}", self.advice(error)))
    }

    fn advice(&self, error: &io::Error) -> &'static str {
        match (self, error.raw_os_error()) {
            (Self::AddAddress(_, IpNet::V6(_)), Some(libc::EACCES)) => {
                "; the device has disable_ipv6"
            }
            (_, Some(libc::EPERM | libc::EACCES)) => "; the mirror needs root, or CAP_NET_ADMIN",
            (Self::Route { .. }, Some(libc::ENETUNREACH | libc::EHOSTUNREACH)) => {
                "; Linux needs a gateway to be in a subnet of its link"
            }
            _ => "",
        }
    }
}

fn describe_gateways(gateways: &[Gateway], installed: &Installed) -> String {
    let mut paths = Vec::new();
    for Gateway { link, address, weight } in gateways {
        let mut path = format!("via {address} on {}", installed.name(*link));
        if gateways.len() > 1 {
            path += &format!(" weight {weight}");
        }
        paths.push(path);
    }
    if paths.is_empty() { "discard".into() } else { paths.join(", ") }
}

/// The index of a link's device.
fn device(taps: &TapSet, link: Link) -> io::Result<u32> {
    let tap = taps.by_link.get(&link).ok_or(io::Error::from_raw_os_error(libc::ENODEV))?;
    Ok(tap.index.0)
}

fn paths(gateways: &[Gateway], taps: &TapSet) -> io::Result<Vec<Path>> {
    let mut paths = Vec::new();
    for gateway in gateways {
        let path = Path::new(device(taps, gateway.link)?, Some(gateway.address));
        paths.push(Path { weight: gateway.weight as u16, ..path });
    }
    Ok(paths)
}
