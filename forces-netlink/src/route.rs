//! Routes.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use ipnet::IpNet;
use smallvec::SmallVec;

use crate::attribute::{INET, INET6, address, attributes, number, records, u32_at};

pub const VIA: u16 = 18;
const ENCAP: u16 = 22;
const NH_ID: u16 = 30;
const METRIC_MTU: u16 = 2;
const CLONED: u32 = 0x200;
const DEAD: u8 = 1;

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

    fn read(&mut self, kind: u16, value: &[u8]) {
        match kind {
            libc::RTA_OIF => self.device = u32_at(value, 0).unwrap_or(0),
            libc::RTA_GATEWAY => self.gateway = address(value),
            VIA => self.gateway = value.get(2..).and_then(address),
            ENCAP => self.encapsulates = true,
            _ => {}
        }
    }

    fn of_many(record: &[u8]) -> Self {
        let mut path = Self::new(u32_at(record, 4).unwrap_or(0), None);
        (path.dead, path.weight) = (record[2] & DEAD != 0, u16::from(record[3]) + 1);
        attributes(&record[8..]).for_each(|(kind, value)| path.read(kind, value));
        path
    }
}

impl Route {
    /// The number of the main table.
    pub const MAIN: u32 = 254;
    /// The number of the table of the host's own addresses.
    pub const LOCAL: u32 = 255;

    /// `None` for other families. A cached route counts only where it is an `answer` to a question.
    pub(crate) fn parse(body: &[u8], answer: bool) -> Option<Self> {
        let (header, rest) = body.split_first_chunk::<12>()?;
        let [family, length, source_length, tos, table, protocol, _, kind, ..] = *header;
        let flags = u32_at(header, 8).filter(|flags| answer || flags & CLONED == 0)?;
        let mut destination: IpAddr = match family {
            INET => Ipv4Addr::UNSPECIFIED.into(),
            INET6 => Ipv6Addr::UNSPECIFIED.into(),
            _ => return None,
        };
        let mut only = Path { dead: flags as u8 & DEAD != 0, ..Path::new(0, None) };
        let (mut table, mut metric, mut mtu, mut object) = (table.into(), 0, 0, 0);
        let (mut paths, mut source) = (SmallVec::new(), None);
        for (kind, value) in attributes(rest) {
            match kind {
                libc::RTA_DST => destination = address(value)?,
                libc::RTA_SRC => source = IpNet::new(address(value)?, source_length).ok(),
                libc::RTA_TABLE => table = u32_at(value, 0)?,
                libc::RTA_PRIORITY => metric = u32_at(value, 0)?,
                libc::RTA_METRICS => mtu = number(value, METRIC_MTU).unwrap_or(0),
                libc::RTA_MULTIPATH => paths.extend(records(value, 8).map(Path::of_many)),
                NH_ID => object = u32_at(value, 0)?,
                _ => only.read(kind, value),
            }
        }
        if paths.is_empty() {
            paths.push(only);
        }
        let kind = match kind {
            libc::RTN_UNICAST => RouteKind::Unicast,
            libc::RTN_LOCAL | libc::RTN_BROADCAST | libc::RTN_ANYCAST => RouteKind::Local,
            libc::RTN_BLACKHOLE => RouteKind::Blackhole,
            _ => RouteKind::Other,
        };
        let selector = (tos != 0 || source.is_some()).then_some((tos, source));
        let prefix = IpNet::new(destination, length).ok()?.trunc();
        Some(Self { prefix, table, metric, protocol, kind, selector, mtu, object, paths })
    }
}
