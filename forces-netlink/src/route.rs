//! Routes.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use ipnet::IpNet;
use smallvec::SmallVec;

use crate::attribute::{Attributes, records, to_address, to_u32};
use crate::uapi::{self, AF_INET, AF_INET6, RtMsg, RtNextHop, split_header};

/// What a route does with its packets.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum RouteKind {
    /// Sends them along its paths.
    Unicast,
    /// Delivers them to the host.
    Local,
    /// Drops them in silence.
    Blackhole,
    /// Anything else, such as answering with an ICMP error.
    Other,
}

/// One way out.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Path {
    /// The interface's index.
    pub device: u32,
    /// The next router, of either family, unless the destination is on the link.
    pub gateway: Option<IpAddr>,
    /// Its share of a route's flows.
    pub weight: u16,
    /// Whether Linux passes it over.
    pub dead: bool,
    /// Whether it adds headers, as MPLS and segment routing do.
    pub encapsulates: bool,
}

/// A route of any table.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Route {
    /// The destinations.
    pub prefix: IpNet,
    /// The table's number.
    pub table: u32,
    /// Lower ones win.
    pub metric: u32,
    /// Who added it.
    pub protocol: u8,
    /// What it does.
    pub kind: RouteKind,
    /// The TOS or the source prefix that it is limited to, if any.
    pub selector: Option<(u8, Option<IpNet>)>,
    /// Its own MTU, or 0.
    pub mtu: u32,
    /// The next-hop object that it uses, or 0.
    pub object: u32,
    /// Its ways out.
    pub paths: SmallVec<[Path; 1]>,
}

impl Path {
    /// A living path of weight 1.
    pub fn new(device: u32, gateway: Option<IpAddr>) -> Self {
        Self { device, gateway, weight: 1, dead: false, encapsulates: false }
    }

    /// Takes in an attribute, if it is one of a path's.
    fn read(&mut self, kind: u16, value: &[u8]) {
        match kind {
            libc::RTA_OIF => self.device = to_u32(value).unwrap_or(0),
            libc::RTA_GATEWAY => self.gateway = to_address(value),
            // A gateway of the other family follows its 16-bit family.
            uapi::RTA_VIA => self.gateway = value.get(size_of::<u16>()..).and_then(to_address),
            uapi::RTA_ENCAP => self.encapsulates = true,
            _ => {}
        }
    }

    /// One record of RTA_MULTIPATH.
    fn parse(record: &[u8]) -> Option<Self> {
        let (header, attributes) = split_header::<RtNextHop>(record)?;
        let mut path = Self::new(header.index, None);
        path.dead = header.flags & uapi::RTNH_F_DEAD != 0;
        path.weight = u16::from(header.hops) + 1;
        for (kind, value) in Attributes(attributes).iter() {
            path.read(kind, value);
        }
        Some(path)
    }
}

impl Route {
    /// The number of the main table.
    pub const MAIN: u32 = 254;
    /// The number of the table of the host's own addresses.
    pub const LOCAL: u32 = 255;

    pub(crate) fn is_cached(body: &[u8]) -> bool {
        split_header::<RtMsg>(body)
            .is_some_and(|(header, _)| header.flags & uapi::RTM_F_CLONED != 0)
    }

    /// `None` for other families.
    pub(crate) fn parse(body: &[u8]) -> Option<Self> {
        let (header, attributes) = split_header::<RtMsg>(body)?;
        let mut destination: IpAddr = match header.family {
            AF_INET => Ipv4Addr::UNSPECIFIED.into(),
            AF_INET6 => Ipv6Addr::UNSPECIFIED.into(),
            _ => return None,
        };
        let mut source = None;
        let mut table = header.table.into();
        let mut metric = 0;
        let mut mtu = 0;
        let mut object = 0;
        let mut paths = SmallVec::new();
        // A route with one path has that path's flags and attributes among its own.
        let mut only_path = Path::new(0, None);
        only_path.dead = header.flags & u32::from(uapi::RTNH_F_DEAD) != 0;

        for (kind, value) in Attributes(attributes).iter() {
            match kind {
                libc::RTA_DST => destination = to_address(value)?,
                libc::RTA_SRC => source = IpNet::new(to_address(value)?, header.source_length).ok(),
                libc::RTA_TABLE => table = to_u32(value)?,
                libc::RTA_PRIORITY => metric = to_u32(value)?,
                libc::RTA_METRICS => mtu = Attributes(value).number(uapi::RTAX_MTU).unwrap_or(0),
                libc::RTA_MULTIPATH => {
                    paths.extend(records(value, size_of::<RtNextHop>()).filter_map(Path::parse))
                }
                uapi::RTA_NH_ID => object = to_u32(value)?,
                _ => only_path.read(kind, value),
            }
        }
        if paths.is_empty() {
            paths.push(only_path);
        }

        let kind = match header.kind {
            libc::RTN_UNICAST => RouteKind::Unicast,
            libc::RTN_LOCAL | libc::RTN_BROADCAST | libc::RTN_ANYCAST => RouteKind::Local,
            libc::RTN_BLACKHOLE => RouteKind::Blackhole,
            _ => RouteKind::Other,
        };
        let selector = (header.tos != 0 || source.is_some()).then_some((header.tos, source));
        let prefix = IpNet::new(destination, header.destination_length).ok()?.trunc();
        let protocol = header.protocol;
        Some(Self { prefix, table, metric, protocol, kind, selector, mtu, object, paths })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Request;

    #[test]
    fn a_route_reads_back_as_it_was_asked_for() {
        let prefix = "198.19.0.0/24".parse().unwrap();
        let paths = [
            Path { weight: 256, ..Path::new(3, "198.18.1.2".parse().ok()) },
            Path::new(4, "fe80::2".parse().ok()),
        ];
        let route = Route::parse(&Request::add_route(prefix, 12, &paths).body).unwrap();
        assert_eq!((route.prefix, route.table, route.protocol), (prefix, Route::MAIN, 12));
        assert_eq!((route.kind, &route.paths[..]), (RouteKind::Unicast, &paths[..]));
    }
}
