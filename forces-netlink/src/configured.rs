//! Addresses and permanent neighbours, each with the protocol that has added it.

use std::io;
use std::net::IpAddr;

use ipnet::IpNet;

use crate::attribute::Attributes;
use crate::neighbour::Neighbour;
use crate::request::Request;
use crate::socket::Socket;
use crate::uapi::{self, IfAddrMsg, NdMsg, split_header};

/// An address of a device.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct DeviceAddress {
    /// The device's index.
    pub device: u32,
    /// The address, with the length of its subnet.
    pub address: IpNet,
    /// Who added it, or 0.
    pub protocol: u8,
}

/// A neighbour that Linux never resolves.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct PermanentNeighbour {
    /// The device's index.
    pub device: u32,
    /// The neighbour.
    pub address: IpAddr,
    /// Its Ethernet address.
    pub mac: [u8; 6],
    /// Who added it, or 0.
    pub protocol: u8,
}

fn protocol(attributes: Attributes<'_>, kind: u16) -> u8 {
    attributes.get(kind).and_then(<[u8]>::first).copied().unwrap_or(0)
}

impl DeviceAddress {
    fn parse(body: &[u8]) -> Option<Self> {
        let (header, attributes) = split_header::<IfAddrMsg>(body)?;
        let attributes = Attributes(attributes);
        // With a peer, IFA_ADDRESS is the peer's.
        let own = attributes.address(libc::IFA_LOCAL).or(attributes.address(libc::IFA_ADDRESS))?;
        Some(Self {
            device: header.index,
            address: IpNet::new(own, header.prefix_length).ok()?,
            protocol: protocol(attributes, uapi::IFA_PROTO),
        })
    }
}

impl PermanentNeighbour {
    fn parse(body: &[u8]) -> Option<Self> {
        let Neighbour { device, address, .. } = Neighbour::parse(body)?;
        let (header, attributes) = split_header::<NdMsg>(body)?;
        if header.state & libc::NUD_PERMANENT == 0 {
            return None;
        }
        let attributes = Attributes(attributes);
        let mac = attributes.mac(libc::NDA_LLADDR)?;
        Some(Self { device, address, mac, protocol: protocol(attributes, uapi::NDA_PROTOCOL) })
    }
}

impl Socket {
    /// Every address.
    pub fn addresses(&mut self) -> io::Result<Vec<DeviceAddress>> {
        self.collect(&Request::addresses(), |message| DeviceAddress::parse(message.body))
    }

    /// Every permanent neighbour.
    pub fn permanent_neighbours(&mut self) -> io::Result<Vec<PermanentNeighbour>> {
        self.collect(&Request::neighbours(), |message| PermanentNeighbour::parse(message.body))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_mark_reads_back() {
        let address: IpNet = "198.18.1.1/24".parse().unwrap();
        let request = Request::add_address(3, address);
        assert_eq!(DeviceAddress::parse(&request.body).unwrap().protocol, 0);
        let read = DeviceAddress::parse(&request.marked(104).body);
        assert_eq!(read, Some(DeviceAddress { device: 3, address, protocol: 104 }));

        let request = Request::add_neighbour(3, address.addr(), [2; 6]).marked(104);
        assert_eq!(PermanentNeighbour::parse(&request.body).unwrap().protocol, 104);
    }
}
