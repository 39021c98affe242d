//! What the kernel reports.

use std::net::IpAddr;

use crate::attribute::{INET, INET6, address, attributes, find, number, text, u16_at, u32_at};
use crate::{Path, Route};

pub const NEW_NEXTHOP: u16 = 104;
const DELETE_NEXTHOP: u16 = 105;

/// What has happened to an [`Item`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Change {
    /// It is new, and no other route has its prefix and metric.
    Created,
    /// It goes after those that have. All of a dump does.
    Appended,
    /// It goes before them, or it is no route.
    Added,
    /// It takes the place of the first of them.
    Replaced,
    /// It is gone.
    Deleted,
}

/// A part of Linux's network configuration.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Item {
    /// An interface.
    Link(Link),
    /// An address, of the interface with this index.
    Address(u32, IpAddr),
    /// A route.
    Route(Route),
    /// An entry of ARP or ND.
    Neighbour(Neighbour),
    /// A next-hop object, with its ID.
    NextHop(u32, NextHop),
    /// A rule of policy routing.
    Rule(Rule),
    /// The number by which this namespace knows another, or -1.
    Namespace(i32),
}

/// An interface.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Link {
    /// Its index.
    pub index: u32,
    /// Its name.
    pub name: String,
    /// Its driver, if it is virtual.
    pub kind: String,
    /// Whether it is administratively up.
    pub up: bool,
    /// Whether it has a carrier.
    pub carrier: bool,
    /// Whether Linux uses it. This follows the carrier a moment later, as its routes do.
    pub running: bool,
    /// Its MTU.
    pub mtu: u32,
    /// Its Ethernet address.
    pub mac: [u8; 6],
    /// Whether it belongs to a bridge, a bond or a VRF.
    pub enslaved: bool,
    /// The interface below it, or its peer; or 0.
    pub parent: u32,
    /// The number of the parent's namespace, if that is another.
    pub parent_namespace: Option<i32>,
    /// Its ID, if it is an 802.1Q VLAN.
    pub vlan: Option<u16>,
    /// The ID of its XDP program, if it has one.
    pub xdp: Option<u32>,
}

/// An entry of ARP or ND.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Neighbour {
    /// The interface's index.
    pub device: u32,
    /// The neighbour.
    pub address: IpAddr,
    /// Its Ethernet address, if Linux would use it.
    pub mac: Option<[u8; 6]>,
    /// Whether Linux would check it at its next use.
    pub stale: bool,
}

/// A next-hop object.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum NextHop {
    /// One way out.
    Path(Path),
    /// Other objects, with their weights.
    Group(Vec<(u32, u16)>),
    /// None.
    Blackhole,
}

/// A rule of policy routing.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Rule {
    /// Whether it is for IPv6.
    pub v6: bool,
    /// Its place in the order.
    pub priority: u32,
    /// The table, if all that it does is to look every packet up there.
    pub only_table: Option<u32>,
    /// The interface that packets must come from.
    pub input: Option<String>,
    /// Whether it can only match packets that are marked, in a VRF, or bound to an interface.
    pub special: bool,
}

impl Item {
    pub(crate) fn parse(
        kind: u16,
        flags: u16,
        body: &[u8],
        answer: bool,
    ) -> Option<(Change, Self)> {
        let item = match kind {
            libc::RTM_NEWLINK | libc::RTM_DELLINK => Self::Link(link(body)?),
            libc::RTM_NEWADDR | libc::RTM_DELADDR => {
                Self::Address(u32_at(body, 4)?, address(find(body.get(8..)?, libc::IFA_ADDRESS)?)?)
            }
            libc::RTM_NEWROUTE | libc::RTM_DELROUTE => Self::Route(Route::parse(body, answer)?),
            libc::RTM_NEWNEIGH | libc::RTM_DELNEIGH => Self::Neighbour(neighbour(body)?),
            NEW_NEXTHOP | DELETE_NEXTHOP => next_hop(body.get(8..)?)?,
            libc::RTM_NEWRULE | libc::RTM_DELRULE => Self::Rule(rule(body)?),
            libc::RTM_NEWNSID => Self::Namespace(number(body.get(4..)?, 1)? as i32),
            _ => return None,
        };
        let has = |flag: i32| flags & flag as u16 != 0;
        // Each kind has the four numbers NEW, DEL, GET and SET.
        let change = match () {
            () if kind % 4 == 1 => Change::Deleted,
            () if has(libc::NLM_F_REPLACE) => Change::Replaced,
            () if has(libc::NLM_F_EXCL) => Change::Created,
            () if has(libc::NLM_F_APPEND) => Change::Appended,
            () => Change::Added,
        };
        Some((change, item))
    }
}

/// The ID of a VLAN device whose tags have this EtherType, from its IFLA_LINKINFO.
fn vlan_id(info: &[u8], ether_type: u16) -> Option<u16> {
    const VLAN_ID: u16 = 1;
    const VLAN_PROTOCOL: u16 = 5;
    let data = find(info, libc::IFLA_INFO_DATA)?;
    let is_wanted = text(info, libc::IFLA_INFO_KIND)? == "vlan"
        && find(data, VLAN_PROTOCOL)? == ether_type.to_be_bytes();
    u16_at(find(data, VLAN_ID)?, 0).filter(|_| is_wanted)
}

/// The index and the VLAN of an 802.1ad device, from the body of an RTM_NEWLINK.
pub fn service_vlan(body: &[u8]) -> Option<(u32, u16)> {
    let info = find(body.get(16..)?, libc::IFLA_LINKINFO)?;
    Some((u32_at(body, 4)?, vlan_id(info, libc::ETH_P_8021AD as u16)?))
}

fn link(body: &[u8]) -> Option<Link> {
    const XDP_PROGRAM: u16 = 4;
    // A bridge reports its ports under a family of its own.
    let rest = body.get(16..).filter(|_| body[0] == 0)?;
    let flags = u32_at(body, 8)? as i32;
    let info = find(rest, libc::IFLA_LINKINFO).unwrap_or_default();
    let kind = text(info, libc::IFLA_INFO_KIND).unwrap_or_default();
    Some(Link {
        index: u32_at(body, 4)?,
        name: text(rest, libc::IFLA_IFNAME)?,
        up: flags & libc::IFF_UP != 0,
        carrier: flags & libc::IFF_LOWER_UP != 0,
        running: flags & libc::IFF_RUNNING != 0,
        mtu: number(rest, libc::IFLA_MTU)?,
        mac: find(rest, libc::IFLA_ADDRESS).and_then(|mac| mac.try_into().ok()).unwrap_or_default(),
        enslaved: number(rest, libc::IFLA_MASTER).is_some_and(|master| master != 0),
        parent: number(rest, libc::IFLA_LINK).unwrap_or(0),
        parent_namespace: number(rest, libc::IFLA_LINK_NETNSID).map(|id| id as i32),
        vlan: vlan_id(info, libc::ETH_P_8021Q as u16),
        xdp: find(rest, libc::IFLA_XDP).and_then(|xdp| number(xdp, XDP_PROGRAM)),
        kind,
    })
}

fn neighbour(body: &[u8]) -> Option<Neighbour> {
    let rest = body
        .get(12..)
        .filter(|_| [INET, INET6].contains(&body[0]) && body[10] & libc::NTF_PROXY == 0)?;
    let state = u16_at(body, 8)?;
    let usable = state != 0 && state & (libc::NUD_INCOMPLETE | libc::NUD_FAILED) == 0;
    let mac = find(rest, libc::NDA_LLADDR).and_then(|mac| <[u8; 6]>::try_from(mac).ok());
    Some(Neighbour {
        device: u32_at(body, 4)?,
        address: address(find(rest, libc::NDA_DST)?)?,
        mac: mac.filter(|mac| usable && mac[0] & 1 == 0 && *mac != [0; 6]),
        stale: state == libc::NUD_STALE,
    })
}

fn next_hop(rest: &[u8]) -> Option<Item> {
    let [id, group, blackhole, device, gateway, encap] =
        [1, 2, 4, 5, 6, 8].map(|kind| find(rest, kind));
    let member = |&[a, b, c, d, low, high, ..]: &[u8; 8]| {
        (u32::from_ne_bytes([a, b, c, d]), u16::from_le_bytes([low, high]).saturating_add(1))
    };
    let object = match (group, blackhole) {
        (Some(members), _) => NextHop::Group(members.as_chunks().0.iter().map(member).collect()),
        (_, Some(_)) => NextHop::Blackhole,
        _ => NextHop::Path(Path {
            encapsulates: encap.is_some(),
            ..Path::new(u32_at(device?, 0)?, gateway.and_then(address))
        }),
    };
    Some(Item::NextHop(u32_at(id?, 0)?, object))
}

fn rule(body: &[u8]) -> Option<Rule> {
    const INPUT: u16 = 3;
    const PRIORITY: u16 = 6;
    const MARK: u16 = 10;
    const SUPPRESS_LENGTH: u16 = 14;
    const TABLE: u16 = 15;
    const OUTPUT: u16 = 17;
    const VRF: u16 = 19;
    const PROTOCOL: u16 = 21;
    const TO_TABLE: u8 = 1;
    const INVERTED: u32 = 2;
    let rest = body.get(12..).filter(|_| [INET, INET6].contains(&body[0]))?;
    let direct = u32_at(body, 8)? & INVERTED == 0;
    let neutral = |(kind, value): (u16, &[u8])| match kind {
        SUPPRESS_LENGTH => value == [0xff; 4],
        kind => matches!(kind, PRIORITY | TABLE | PROTOCOL),
    };
    let plain =
        direct && body[1..4] == [0; 3] && body[7] == TO_TABLE && attributes(rest).all(neutral);
    let special = number(rest, MARK).is_some_and(|mark| mark != 0)
        || find(rest, OUTPUT).or(find(rest, VRF)).is_some();
    Some(Rule {
        v6: body[0] == INET6,
        priority: number(rest, PRIORITY).unwrap_or(0),
        only_table: number(rest, TABLE).filter(|_| plain),
        input: text(rest, INPUT).filter(|_| direct),
        special: special && direct,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_bytes_panic_and_some_parse() {
        let mut rng = fastrand::Rng::with_seed(1);
        let mut parsed = 0;
        for _ in 0..200_000 {
            let mut body = vec![[0, INET, INET6][rng.usize(..3)]];
            body.extend((0..[3, 7, 11, 15][rng.usize(..4)]).map(|_| rng.u8(..40)));
            for _ in 0..rng.usize(..5) {
                let value: Vec<_> =
                    (0..rng.usize(..20)).map(|_| rng.u8(..12) & rng.u8(..)).collect();
                crate::attribute::put(&mut body, rng.u16(..32), &value);
            }
            body.truncate(body.len() - rng.usize(..2));
            parsed += Item::parse(rng.u16(16..108), rng.u16(..), &body, false).iter().count();
        }
        assert!(parsed > 100, "{parsed}");
    }
}
