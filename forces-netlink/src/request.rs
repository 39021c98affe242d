//! What can be asked of the kernel.

use std::net::IpAddr;
use std::os::fd::{AsRawFd, BorrowedFd};

use bytemuck::Pod;
use ipnet::IpNet;

use crate::attribute::{family, octets, put};
use crate::route::Path;
use crate::uapi::{
    self, AF_INET, AF_INET6, FibRuleHdr, IfAddrMsg, IfInfoMsg, NdMsg, NhMsg, NlMsgHdr, RtGenMsg,
    RtMsg, RtNextHop,
};

const CREATE_OR_REPLACE: i32 = libc::NLM_F_CREATE | libc::NLM_F_REPLACE;

/// A message for the kernel.
#[derive(Clone, Debug, Hash)]
pub struct Request {
    kind: u16,
    flags: u16,
    pub(crate) body: Vec<u8>,
}

impl Request {
    pub(crate) fn new(kind: u16, flags: i32, header: impl Pod) -> Self {
        Self { kind, flags: flags as u16, body: bytemuck::bytes_of(&header).into() }
    }

    pub(crate) fn dump(kind: u16, header: impl Pod) -> Self {
        Self::new(kind, libc::NLM_F_DUMP, header)
    }

    pub(crate) fn is_dump(&self) -> bool {
        i32::from(self.flags) == libc::NLM_F_DUMP
    }

    /// The whole message. The kernel ends its answer with NLMSG_DONE or NLMSG_ERROR.
    pub(crate) fn encode(&self) -> Vec<u8> {
        let mut flags = self.flags | libc::NLM_F_REQUEST as u16;
        if !self.is_dump() {
            flags |= libc::NLM_F_ACK as u16;
        }
        let length = (size_of::<NlMsgHdr>() + self.body.len()) as u32;
        let header = NlMsgHdr { length, kind: self.kind, flags, ..NlMsgHdr::default() };
        [bytemuck::bytes_of(&header), &self.body].concat()
    }

    pub(crate) fn with(mut self, kind: u16, value: &[u8]) -> Self {
        put(&mut self.body, kind, value);
        self
    }

    /// Lists the interfaces.
    pub fn links() -> Self {
        Self::dump(libc::RTM_GETLINK, IfInfoMsg::default())
    }

    /// Asks for one interface, without its counters.
    pub fn one_link(device: u32) -> Self {
        Self::new(libc::RTM_GETLINK, 0, IfInfoMsg { index: device, ..IfInfoMsg::default() })
            .with(libc::IFLA_EXT_MASK, &libc::RTEXT_FILTER_SKIP_STATS.to_ne_bytes())
    }

    /// Lists the addresses.
    pub fn addresses() -> Self {
        Self::dump(libc::RTM_GETADDR, IfAddrMsg::default())
    }

    /// Lists the neighbours.
    pub fn neighbours() -> Self {
        Self::dump(libc::RTM_GETNEIGH, NdMsg::default())
    }

    /// Lists the further MAC addresses that devices listen to, among the entries of bridges.
    pub fn listened_addresses() -> Self {
        Self::dump(libc::RTM_GETNEIGH, NdMsg { family: libc::AF_BRIDGE as u8, ..NdMsg::default() })
    }

    /// Lists the next-hop objects.
    pub fn next_hops() -> Self {
        Self::dump(uapi::RTM_GETNEXTHOP, NhMsg::default())
    }

    /// Lists the rules of policy routing.
    pub fn rules() -> Self {
        Self::dump(libc::RTM_GETRULE, FibRuleHdr::default())
    }

    /// Lists one family's routes, of every table.
    pub fn routes(v6: bool) -> Self {
        let family = if v6 { AF_INET6 } else { AF_INET };
        Self::dump(libc::RTM_GETROUTE, RtMsg { family, ..RtMsg::default() })
    }

    /// Asks which way a packet would go.
    pub fn route_to(address: IpAddr) -> Self {
        let header = RtMsg {
            family: family(address),
            destination_length: IpNet::from(address).prefix_len(),
            ..RtMsg::default()
        };
        Self::new(libc::RTM_GETROUTE, 0, header).with(libc::RTA_DST, &octets(address))
    }

    /// Asks for the number by which this namespace knows another.
    pub fn namespace_number(namespace: BorrowedFd<'_>) -> Self {
        Self::new(libc::RTM_GETNSID, 0, RtGenMsg::default())
            .with(uapi::NETNSA_FD, &namespace.as_raw_fd().to_ne_bytes())
    }

    /// Changes a device, and sets these flags.
    fn link(device: u32, flags: u32) -> Self {
        Self::new(
            libc::RTM_SETLINK,
            0,
            IfInfoMsg { index: device, flags, change: flags, ..IfInfoMsg::default() },
        )
    }

    /// Brings an interface up.
    pub fn set_up(device: u32) -> Self {
        Self::link(device, libc::IFF_UP as u32)
    }

    /// Sets an interface's Ethernet address.
    pub fn set_mac(device: u32, mac: [u8; 6]) -> Self {
        Self::link(device, 0).with(libc::IFLA_ADDRESS, &mac)
    }

    /// Sets an interface's MTU.
    pub fn set_mtu(device: u32, mtu: u32) -> Self {
        Self::link(device, 0).with(libc::IFLA_MTU, &mtu.to_ne_bytes())
    }

    /// Gives a TAP device a carrier, or takes it away.
    pub fn set_carrier(device: u32, on: bool) -> Self {
        Self::link(device, 0).with(libc::IFLA_CARRIER, &[on.into()])
    }

    /// Sets how many frames can wait to leave an interface.
    pub fn set_queue_length(device: u32, frames: u32) -> Self {
        Self::link(device, 0).with(libc::IFLA_TXQLEN, &frames.to_ne_bytes())
    }

    /// Gives an interface a further name, which it keeps when it is renamed.
    pub fn add_alternative_name(device: u32, name: &str) -> Self {
        let mut names = Vec::new();
        put(&mut names, libc::IFLA_ALT_IFNAME, &[name.as_bytes(), &[0]].concat());
        Self::new(uapi::RTM_NEWLINKPROP, 0, IfInfoMsg { index: device, ..IfInfoMsg::default() })
            .with(libc::IFLA_PROP_LIST | libc::NLA_F_NESTED as u16, &names)
    }

    /// Asks for one interface.
    pub fn link_with_index(device: u32) -> Self {
        Self::new(libc::RTM_GETLINK, 0, IfInfoMsg { index: device, ..IfInfoMsg::default() })
    }

    /// Asks for the interface that has this name or alternative name.
    pub fn link_with_name(name: &str) -> Self {
        Self::link_with_index(0).with(libc::IFLA_ALT_IFNAME, &[name.as_bytes(), &[0]].concat())
    }

    /// Has an interface keep a subnet's later IPv4 addresses when the first is removed.
    pub fn promote_secondaries(device: u32) -> Self {
        let mut sysctls = Vec::new();
        put(&mut sysctls, uapi::IPV4_DEVCONF_PROMOTE_SECONDARIES as u16, &1_u32.to_ne_bytes());
        let mut ipv4 = Vec::new();
        put(&mut ipv4, uapi::IFLA_INET_CONF, &sysctls);
        let mut families = Vec::new();
        put(&mut families, AF_INET.into(), &ipv4);
        Self::link(device, 0).with(libc::IFLA_AF_SPEC, &families)
    }

    /// Removes an interface.
    pub fn delete_link(device: u32) -> Self {
        Self::new(libc::RTM_DELLINK, 0, IfInfoMsg { index: device, ..IfInfoMsg::default() })
    }

    fn address(kind: u16, flags: i32, device: u32, address: IpNet) -> Self {
        let header = IfAddrMsg {
            family: family(address.addr()),
            prefix_length: address.prefix_len(),
            flags: libc::IFA_F_NODAD as u8,
            scope: libc::RT_SCOPE_UNIVERSE,
            index: device,
        };
        Self::new(kind, flags, header).with(libc::IFA_LOCAL, &octets(address.addr()))
    }

    /// Adds an address that can be used at once.
    pub fn add_address(device: u32, address: IpNet) -> Self {
        Self::address(libc::RTM_NEWADDR, CREATE_OR_REPLACE, device, address)
    }

    /// Removes an address.
    pub fn delete_address(device: u32, address: IpNet) -> Self {
        // Without IFA_ADDRESS, IPv4 would not compare the length.
        Self::address(libc::RTM_DELADDR, 0, device, address)
            .with(libc::IFA_ADDRESS, &octets(address.addr()))
    }

    /// Says who adds the address or the neighbour of this request.
    #[must_use]
    pub fn marked(self, protocol: u8) -> Self {
        let kind =
            if self.kind == libc::RTM_NEWADDR { uapi::IFA_PROTO } else { uapi::NDA_PROTOCOL };
        self.with(kind, &[protocol])
    }

    fn neighbour(device: u32, address: IpAddr, state: u16, flags: u8) -> Self {
        let header =
            NdMsg { family: family(address), index: device, state, flags, ..NdMsg::default() };
        Self::new(libc::RTM_NEWNEIGH, CREATE_OR_REPLACE, header)
            .with(libc::NDA_DST, &octets(address))
    }

    /// Adds a permanent neighbour.
    pub fn add_neighbour(device: u32, address: IpAddr, mac: [u8; 6]) -> Self {
        Self::neighbour(device, address, libc::NUD_PERMANENT, 0).with(libc::NDA_LLADDR, &mac)
    }

    /// Removes a neighbour.
    pub fn delete_neighbour(device: u32, address: IpAddr) -> Self {
        Self { kind: libc::RTM_DELNEIGH, flags: 0, ..Self::neighbour(device, address, 0, 0) }
    }

    /// Has Linux resolve or check a neighbour, as if it had a packet for it. A permanent entry
    /// would cease to be one.
    pub fn use_neighbour(device: u32, address: IpAddr) -> Self {
        Self::neighbour(device, address, 0, libc::NTF_USE)
    }

    /// Like [`Self::use_neighbour`], but fails if the neighbour has an entry.
    pub(crate) fn use_new_neighbour(device: u32, address: IpAddr) -> Self {
        let flags = (libc::NLM_F_CREATE | libc::NLM_F_EXCL) as u16;
        Self { flags, ..Self::use_neighbour(device, address) }
    }

    /// Asks for one neighbour.
    pub(crate) fn one_neighbour(device: u32, address: IpAddr) -> Self {
        Self { kind: libc::RTM_GETNEIGH, flags: 0, ..Self::neighbour(device, address, 0, 0) }
    }

    fn route(kind: u16, flags: i32, prefix: IpNet, protocol: u8, action: u8) -> Self {
        let header = RtMsg {
            family: family(prefix.addr()),
            destination_length: prefix.prefix_len(),
            table: libc::RT_TABLE_MAIN,
            protocol,
            kind: action,
            ..RtMsg::default()
        };
        Self::new(kind, flags, header).with(libc::RTA_DST, &octets(prefix.addr()))
    }

    /// Adds a route to the main table, unless its prefix has one. With no paths it is a blackhole.
    pub fn add_route(prefix: IpNet, protocol: u8, paths: &[Path]) -> Self {
        let flags = libc::NLM_F_CREATE | libc::NLM_F_EXCL;
        if paths.is_empty() {
            return Self::route(libc::RTM_NEWROUTE, flags, prefix, protocol, libc::RTN_BLACKHOLE);
        }
        let records: Vec<u8> = paths.iter().flat_map(|path| encode_path(path, prefix)).collect();
        Self::route(libc::RTM_NEWROUTE, flags, prefix, protocol, libc::RTN_UNICAST)
            .with(libc::RTA_MULTIPATH, &records)
    }

    /// Puts a route in the place of the main table's first for its prefix, with no moment between them.
    pub fn replace_route(prefix: IpNet, protocol: u8, paths: &[Path]) -> Self {
        Self { flags: CREATE_OR_REPLACE as u16, ..Self::add_route(prefix, protocol, paths) }
    }

    /// Removes a route of any kind that `protocol` has added to the main table.
    pub fn delete_route(prefix: IpNet, protocol: u8) -> Self {
        Self::route(libc::RTM_DELROUTE, 0, prefix, protocol, libc::RTN_UNSPEC)
    }

    /// Removes a blackhole that `protocol` has added to the main table.
    pub fn delete_blackhole(prefix: IpNet, protocol: u8) -> Self {
        Self::route(libc::RTM_DELROUTE, 0, prefix, protocol, libc::RTN_BLACKHOLE)
    }
}

/// One record of RTA_MULTIPATH, for a route to `prefix`.
fn encode_path(path: &Path, prefix: IpNet) -> Vec<u8> {
    let mut attributes = Vec::new();
    if let Some(gateway) = path.gateway {
        if family(gateway) == family(prefix.addr()) {
            put(&mut attributes, libc::RTA_GATEWAY, &octets(gateway));
        } else {
            let via = [&u16::from(family(gateway)).to_ne_bytes()[..], &octets(gateway)].concat();
            put(&mut attributes, uapi::RTA_VIA, &via);
        }
    }
    let header = RtNextHop {
        length: (size_of::<RtNextHop>() + attributes.len()) as u16,
        flags: 0,
        hops: path.weight.saturating_sub(1) as u8,
        index: path.device,
    };
    [bytemuck::bytes_of(&header), &attributes].concat()
}
