//! All that a device's message says about how Linux forwards for that device.

use crate::attribute::{Attributes, to_text, to_u32};
use crate::link::{Link, vlan_id};
use crate::uapi::{self, IfInfoMsg, split_header};

/// A network device, with its settings.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Device {
    /// Its name and state.
    pub link: Link,
    /// Its further names.
    pub alternative_names: Vec<String>,
    /// Its ID, if it is an 802.1ad VLAN.
    pub service_vlan: Option<u16>,
    /// Whether it is a VLAN with an `egress-qos-map`, which gives some frames a priority.
    pub sets_priority: bool,
    /// Whether it is a macvlan that takes frames whatever their destination: in mode passthru or source.
    pub takes_any_frame: bool,
    /// `None` if it has no IPv4, as with an MTU below 68.
    pub ipv4: Option<Ipv4Settings>,
    /// `None` if it has no IPv6, or has `disable_ipv6`.
    pub ipv6: Option<Ipv6Settings>,
}

/// A device's sysctls under `net.ipv4.conf`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Ipv4Settings {
    /// `forwarding`.
    pub forwarding: bool,
    /// `rp_filter`.
    pub rp_filter: u32,
    /// `ignore_routes_with_linkdown`.
    pub ignore_linkdown: bool,
}

/// A device's sysctls under `net.ipv6.conf`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Ipv6Settings {
    /// `force_forwarding`, which Linux has from 6.17 on.
    pub force_forwarding: bool,
    /// `mtu`.
    pub mtu: u32,
    /// `ignore_routes_with_linkdown`.
    pub ignore_linkdown: bool,
}

impl Device {
    /// Whether Linux finds the device by this name.
    pub fn has_name(&self, name: &str) -> bool {
        self.link.name == name || self.alternative_names.iter().any(|other| other == name)
    }

    pub(crate) fn parse(body: &[u8]) -> Option<Self> {
        let link = Link::parse(body)?;
        let (_, attributes) = split_header::<IfInfoMsg>(body)?;
        let info = Attributes(attributes).nested(libc::IFLA_LINKINFO);
        let families = Attributes(attributes).nested(libc::IFLA_AF_SPEC);
        let mode = info.nested(libc::IFLA_INFO_DATA).number(uapi::IFLA_MACVLAN_MODE);
        let is_macvlan = matches!(link.kind.as_str(), "macvlan" | "macvtap");
        let properties = Attributes(attributes).nested(libc::IFLA_PROP_LIST);
        let names = properties.iter().filter(|(kind, _)| *kind == libc::IFLA_ALT_IFNAME);
        Some(Self {
            alternative_names: names.map(|(_, name)| to_text(name)).collect(),
            service_vlan: vlan_id(info, libc::ETH_P_8021AD as u16),
            sets_priority: link.kind == "vlan"
                && info
                    .nested(libc::IFLA_INFO_DATA)
                    .nested(uapi::IFLA_VLAN_EGRESS_QOS)
                    .iter()
                    .next()
                    .is_some(),
            takes_any_frame: is_macvlan
                && matches!(mode, Some(uapi::MACVLAN_MODE_PASSTHRU | uapi::MACVLAN_MODE_SOURCE)),
            ipv4: families
                .nested(uapi::AF_INET.into())
                .get(uapi::IFLA_INET_CONF)
                .map(ipv4_settings),
            ipv6: families
                .nested(uapi::AF_INET6.into())
                .get(uapi::IFLA_INET6_CONF)
                .and_then(ipv6_settings),
            link,
        })
    }
}

/// One of an array of sysctls. It is 0 if the kernel is too old to have it.
fn sysctl(array: &[u8], index: usize) -> u32 {
    array.get(index * size_of::<u32>()..).and_then(to_u32).unwrap_or(0)
}

fn ipv4_settings(array: &[u8]) -> Ipv4Settings {
    // IPv4 numbers its sysctls from 1.
    Ipv4Settings {
        forwarding: sysctl(array, uapi::IPV4_DEVCONF_FORWARDING - 1) != 0,
        rp_filter: sysctl(array, uapi::IPV4_DEVCONF_RP_FILTER - 1),
        ignore_linkdown: sysctl(array, uapi::IPV4_DEVCONF_IGNORE_ROUTES_WITH_LINKDOWN - 1) != 0,
    }
}

fn ipv6_settings(array: &[u8]) -> Option<Ipv6Settings> {
    if sysctl(array, uapi::DEVCONF_DISABLE_IPV6) != 0 {
        return None;
    }
    Some(Ipv6Settings {
        force_forwarding: sysctl(array, uapi::DEVCONF_FORCE_FORWARDING) != 0,
        mtu: sysctl(array, uapi::DEVCONF_MTU6),
        ignore_linkdown: sysctl(array, uapi::DEVCONF_IGNORE_ROUTES_WITH_LINKDOWN) != 0,
    })
}
