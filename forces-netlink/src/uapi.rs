//! The kernel's message headers, and those of its constants that `libc` lacks, under the kernel's names.
//! They are from `include/uapi/linux`.

use bytemuck::{Pod, Zeroable};

pub const AF_UNSPEC: u8 = libc::AF_UNSPEC as u8;
pub const AF_INET: u8 = libc::AF_INET as u8;
pub const AF_INET6: u8 = libc::AF_INET6 as u8;

// netlink.h
pub const NLA_TYPE_MASK: u16 = 0x3fff;

// rtnetlink.h
pub const RTM_NEWNEXTHOP: u16 = 104;
pub const RTM_DELNEXTHOP: u16 = 105;
pub const RTM_GETNEXTHOP: u16 = 106;
pub const RTM_NEWLINKPROP: u16 = 108;
pub const RTM_F_CLONED: u32 = 0x200;
pub const RTA_VIA: u16 = 18;
pub const RTA_PREF: u16 = 20;
pub const RTA_ENCAP_TYPE: u16 = 21;
pub const RTA_ENCAP: u16 = 22;
pub const RTA_PAD: u16 = 24;
pub const RTA_NH_ID: u16 = 30;
pub const RTAX_LOCK: u16 = 1;
pub const RTAX_MTU: u16 = 2;
pub const RTAX_FASTOPEN_NO_COOKIE: u16 = 17;
pub const RTNH_F_DEAD: u8 = 1;
pub const RTNLGRP_NEXTHOP: u32 = 32;

// if_addr.h
pub const IFA_PROTO: u16 = 11;

// if_link.h
pub const IFLA_VLAN_ID: u16 = 1;
pub const IFLA_VLAN_PROTOCOL: u16 = 5;
pub const IFLA_XDP_PROG_ID: u16 = 4;
pub const IFLA_INET_CONF: u16 = 1;
pub const IFLA_INET6_CONF: u16 = 2;
pub const IFLA_MACVLAN_MODE: u16 = 1;
pub const MACVLAN_MODE_PASSTHRU: u32 = 8;
pub const MACVLAN_MODE_SOURCE: u32 = 16;

// ip.h
pub const IPV4_DEVCONF_FORWARDING: usize = 1;
pub const IPV4_DEVCONF_RP_FILTER: usize = 8;
pub const IPV4_DEVCONF_PROMOTE_SECONDARIES: usize = 20;
pub const IPV4_DEVCONF_IGNORE_ROUTES_WITH_LINKDOWN: usize = 29;

// ipv6.h
pub const DEVCONF_MTU6: usize = 2;
pub const DEVCONF_DISABLE_IPV6: usize = 26;
pub const DEVCONF_IGNORE_ROUTES_WITH_LINKDOWN: usize = 39;
pub const DEVCONF_FORCE_FORWARDING: usize = 59;

// icmpv6.h
pub const ICMPV6_ROUTER_PREF_HIGH: u8 = 1;
pub const ICMPV6_ROUTER_PREF_LOW: u8 = 3;

// neighbour.h
pub const NDA_PROTOCOL: u16 = 12;
pub const NDA_FLAGS_EXT: u16 = 15;
pub const NTF_EXT_LEARNED: u8 = 0x10;
/// From `include/net/neighbour.h`.
pub const NUD_VALID: u16 = libc::NUD_PERMANENT
    | libc::NUD_NOARP
    | libc::NUD_REACHABLE
    | libc::NUD_PROBE
    | libc::NUD_STALE
    | libc::NUD_DELAY;

// nexthop.h
pub const NHA_ID: u16 = 1;
pub const NHA_GROUP: u16 = 2;
pub const NHA_GROUP_TYPE: u16 = 3;
pub const NHA_BLACKHOLE: u16 = 4;
pub const NHA_OIF: u16 = 5;
pub const NHA_GATEWAY: u16 = 6;
pub const NHA_ENCAP: u16 = 8;
pub const NHA_RES_GROUP: u16 = 12;
pub const NHA_HW_STATS_USED: u16 = 17;
pub const NEXTHOP_GRP_TYPE_RES: u16 = 1;

// fib_rules.h
pub const FRA_IIFNAME: u16 = 3;
pub const FRA_PRIORITY: u16 = 6;
pub const FRA_FWMARK: u16 = 10;
pub const FRA_SUPPRESS_PREFIXLEN: u16 = 14;
pub const FRA_TABLE: u16 = 15;
pub const FRA_OIFNAME: u16 = 17;
pub const FRA_L3MDEV: u16 = 19;
pub const FRA_PROTOCOL: u16 = 21;
pub const FR_ACT_TO_TBL: u8 = 1;
pub const FIB_RULE_INVERT: u32 = 2;

// net_namespace.h
pub const NETNSA_NSID: u16 = 1;
pub const NETNSA_FD: u16 = 3;

/// Splits a header off the front of a message's body. The attributes follow it.
pub fn split_header<Header: Pod>(body: &[u8]) -> Option<(Header, &[u8])> {
    let (header, rest) = body.split_at_checked(size_of::<Header>())?;
    Some((bytemuck::pod_read_unaligned(header), rest))
}

/// `struct nlmsghdr`, which starts every message.
#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
pub struct NlMsgHdr {
    pub length: u32,
    pub kind: u16,
    pub flags: u16,
    pub sequence: u32,
    pub port: u32,
}

/// `struct ifinfomsg`, for a device.
#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
pub struct IfInfoMsg {
    pub family: u8,
    pub padding: u8,
    pub hardware_type: u16,
    pub index: u32,
    pub flags: u32,
    /// The flags that a request changes.
    pub change: u32,
}

/// `struct ifaddrmsg`, for an address.
#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
pub struct IfAddrMsg {
    pub family: u8,
    pub prefix_length: u8,
    pub flags: u8,
    pub scope: u8,
    pub index: u32,
}

/// `struct ndmsg`, for a neighbour.
#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
pub struct NdMsg {
    pub family: u8,
    pub padding: [u8; 3],
    pub index: u32,
    pub state: u16,
    pub flags: u8,
    pub kind: u8,
}

/// `struct rtmsg`, for a route.
#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
pub struct RtMsg {
    pub family: u8,
    pub destination_length: u8,
    pub source_length: u8,
    pub tos: u8,
    pub table: u8,
    pub protocol: u8,
    pub scope: u8,
    pub kind: u8,
    pub flags: u32,
}

/// `struct rtnexthop`, for one path of a multipath route. The path's attributes follow it.
#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
pub struct RtNextHop {
    pub length: u16,
    pub flags: u8,
    /// The weight less one.
    pub hops: u8,
    pub index: u32,
}

/// `struct nhmsg`, for a next-hop object.
#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
pub struct NhMsg {
    pub family: u8,
    pub scope: u8,
    pub protocol: u8,
    pub reserved: u8,
    pub flags: u32,
}

/// `struct nexthop_grp`, for one member of a group.
#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
pub struct NextHopGrp {
    pub id: u32,
    /// The low byte of the weight less one.
    pub weight: u8,
    pub weight_high: u8,
    pub reserved: u16,
}

/// `struct fib_rule_hdr`, for a policy rule.
#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
pub struct FibRuleHdr {
    pub family: u8,
    pub destination_length: u8,
    pub source_length: u8,
    pub tos: u8,
    pub table: u8,
    pub reserved: [u8; 2],
    pub action: u8,
    pub flags: u32,
}

/// `struct rtgenmsg`, with its padding.
#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
pub struct RtGenMsg {
    pub family: u8,
    pub padding: [u8; 3],
}
