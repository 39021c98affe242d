//! Network devices.

use crate::attribute::{Attributes, to_u16};
use crate::uapi::{self, IfInfoMsg, split_header};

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

impl Link {
    pub(crate) fn parse(body: &[u8]) -> Option<Self> {
        let (header, attributes) = split_header::<IfInfoMsg>(body)?;
        // A bridge reports its ports under a family of its own.
        if header.family != uapi::AF_UNSPEC {
            return None;
        }
        let attributes = Attributes(attributes);
        let info = attributes.nested(libc::IFLA_LINKINFO);
        let flags = header.flags as i32;
        Some(Self {
            index: header.index,
            name: attributes.text(libc::IFLA_IFNAME)?,
            kind: info.text(libc::IFLA_INFO_KIND).unwrap_or_default(),
            up: flags & libc::IFF_UP != 0,
            carrier: flags & libc::IFF_LOWER_UP != 0,
            running: flags & libc::IFF_RUNNING != 0,
            mtu: attributes.number(libc::IFLA_MTU)?,
            mac: attributes.mac(libc::IFLA_ADDRESS).unwrap_or_default(),
            enslaved: attributes.number(libc::IFLA_MASTER).is_some_and(|master| master != 0),
            parent: attributes.number(libc::IFLA_LINK).unwrap_or(0),
            parent_namespace: attributes.number(libc::IFLA_LINK_NETNSID).map(|id| id as i32),
            vlan: vlan_id(info, libc::ETH_P_8021Q as u16),
            xdp: attributes.nested(libc::IFLA_XDP).number(uapi::IFLA_XDP_PROG_ID),
        })
    }
}

/// The ID of a VLAN device whose tags have this EtherType, from its IFLA_LINKINFO.
pub fn vlan_id(info: Attributes<'_>, ether_type: u16) -> Option<u16> {
    let data = info.nested(libc::IFLA_INFO_DATA);
    if info.text(libc::IFLA_INFO_KIND)? != "vlan"
        || data.get(uapi::IFLA_VLAN_PROTOCOL)? != ether_type.to_be_bytes()
    {
        return None;
    }
    to_u16(data.get(uapi::IFLA_VLAN_ID)?)
}
