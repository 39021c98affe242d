//! What can be asked of the kernel.

use std::net::IpAddr;
use std::os::fd::{AsRawFd, BorrowedFd};

use ipnet::IpNet;

use crate::Path;
use crate::attribute::{INET, INET6, family, octets, put};
use crate::route::VIA;

const DUMP: i32 = libc::NLM_F_DUMP;
const SET: i32 = libc::NLM_F_CREATE | libc::NLM_F_REPLACE;

/// A message for the kernel.
#[derive(Clone, Debug, Hash)]
pub struct Request {
    pub(crate) kind: u16,
    pub(crate) flags: u16,
    pub(crate) body: Vec<u8>,
}

impl Request {
    fn new(kind: u16, flags: i32, header: &[&[u8]]) -> Self {
        Self { kind, flags: flags as u16, body: header.concat() }
    }

    fn with(mut self, kind: u16, value: &[u8]) -> Self {
        put(&mut self.body, kind, value);
        self
    }

    /// Lists the interfaces.
    pub fn links() -> Self {
        Self::new(libc::RTM_GETLINK, DUMP, &[&[0; 16]])
    }

    /// Lists the addresses.
    pub fn addresses() -> Self {
        Self::new(libc::RTM_GETADDR, DUMP, &[&[0; 8]])
    }

    /// Lists the neighbours.
    pub fn neighbours() -> Self {
        Self::new(libc::RTM_GETNEIGH, DUMP, &[&[0; 12]])
    }

    /// Lists the next-hop objects.
    pub fn next_hops() -> Self {
        Self::new(crate::item::NEW_NEXTHOP + 2, DUMP, &[&[0; 8]])
    }

    /// Lists the rules of policy routing.
    pub fn rules() -> Self {
        Self::new(libc::RTM_GETRULE, DUMP, &[&[0; 12]])
    }

    /// Lists one family's routes, of every table.
    pub fn routes(v6: bool) -> Self {
        Self::new(libc::RTM_GETROUTE, DUMP, &[&[if v6 { INET6 } else { INET }], &[0; 11]])
    }

    /// Asks which way a packet would go.
    pub fn route_to(address: IpAddr) -> Self {
        let header = [family(address), IpNet::from(address).prefix_len()];
        Self::new(libc::RTM_GETROUTE, 0, &[&header, &[0; 10]]).with(libc::RTA_DST, &octets(address))
    }

    /// Asks for the number by which this namespace knows another.
    pub fn namespace_number(namespace: BorrowedFd<'_>) -> Self {
        const FD: u16 = 3;
        Self::new(libc::RTM_GETNSID, 0, &[&[0; 4]]).with(FD, &namespace.as_raw_fd().to_ne_bytes())
    }

    fn link(device: u32, flags: u32) -> Self {
        Self::new(
            libc::RTM_SETLINK,
            0,
            &[[0, device, flags, flags].map(u32::to_ne_bytes).as_flattened()],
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

    /// Adds an address that can be used at once.
    pub fn add_address(device: u32, address: IpNet) -> Self {
        let header = [family(address.addr()), address.prefix_len(), libc::IFA_F_NODAD as u8, 0];
        Self::new(libc::RTM_NEWADDR, SET, &[&header, &device.to_ne_bytes()])
            .with(libc::IFA_LOCAL, &octets(address.addr()))
    }

    fn neighbour(device: u32, address: IpAddr, state: u16, flags: u8) -> Self {
        let header: [&[u8]; 4] =
            [&[family(address), 0, 0, 0], &device.to_ne_bytes(), &state.to_ne_bytes(), &[flags, 0]];
        Self::new(libc::RTM_NEWNEIGH, SET, &header).with(libc::NDA_DST, &octets(address))
    }

    /// Adds a permanent neighbour.
    pub fn add_neighbour(device: u32, address: IpAddr, mac: [u8; 6]) -> Self {
        Self::neighbour(device, address, libc::NUD_PERMANENT, 0).with(libc::NDA_LLADDR, &mac)
    }

    /// Has Linux resolve or check a neighbour, as if it had a packet for it. A permanent entry
    /// would cease to be one.
    pub fn use_neighbour(device: u32, address: IpAddr) -> Self {
        Self::neighbour(device, address, 0, libc::NTF_USE)
    }

    fn route(kind: u16, flags: i32, prefix: IpNet, protocol: u8, action: u8) -> Self {
        let header = [
            family(prefix.addr()),
            prefix.prefix_len(),
            0,
            0,
            libc::RT_TABLE_MAIN,
            protocol,
            0,
            action,
        ];
        Self::new(kind, flags, &[&header, &[0; 4]]).with(libc::RTA_DST, &octets(prefix.addr()))
    }

    /// Adds a route to the main table, unless its prefix has one. With no paths it is a blackhole.
    pub fn add_route(prefix: IpNet, protocol: u8, paths: &[Path]) -> Self {
        let action = if paths.is_empty() { libc::RTN_BLACKHOLE } else { libc::RTN_UNICAST };
        let request = Self::route(
            libc::RTM_NEWROUTE,
            libc::NLM_F_CREATE | libc::NLM_F_EXCL,
            prefix,
            protocol,
            action,
        );
        let record = |path: &Path| {
            let mut record =
                [&[0, 0, 0, path.weight.saturating_sub(1) as u8][..], &path.device.to_ne_bytes()]
                    .concat();
            match path.gateway.map(|gateway| (family(gateway), octets(gateway))) {
                Some((own, bytes)) if own == family(prefix.addr()) => {
                    put(&mut record, libc::RTA_GATEWAY, &bytes)
                }
                Some((other, bytes)) => {
                    put(&mut record, VIA, &[&u16::from(other).to_ne_bytes(), &bytes[..]].concat())
                }
                None => {}
            }
            let length = record.len() as u16;
            record[..2].copy_from_slice(&length.to_ne_bytes());
            record
        };
        match paths {
            [] => request,
            _ => request
                .with(libc::RTA_MULTIPATH, &paths.iter().flat_map(record).collect::<Vec<_>>()),
        }
    }

    /// Removes a blackhole that `protocol` has added to the main table.
    pub fn delete_blackhole(prefix: IpNet, protocol: u8) -> Self {
        Self::route(libc::RTM_DELROUTE, 0, prefix, protocol, libc::RTN_BLACKHOLE)
    }
}
