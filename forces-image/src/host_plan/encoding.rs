//! A plan as bytes, for the record and the control socket. docs/ce.md describes the format.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use forces_proto::model::Mac;
use ipnet::IpNet;

use super::{Gateway, HostPlan, StaticNeighbour};
use crate::differences::{DifferenceKind, DifferencePolicy};
use crate::link::Link;

impl HostPlan {
    /// Encodes the plan.
    pub fn to_bytes(&self) -> Vec<u8> {
        let mut out = Vec::new();
        self.vlans.write(&mut out);
        self.mtus.write(&mut out);
        self.addresses.write(&mut out);
        self.neighbours.write(&mut out);
        self.routes.write(&mut out);
        self.differences.acknowledged.write(&mut out);
        self.differences.left_to_linux.write(&mut out);
        out
    }

    /// Decodes what [`Self::to_bytes`] has made. `None` for any other bytes.
    pub fn from_bytes(mut bytes: &[u8]) -> Option<Self> {
        let input = &mut bytes;
        let plan = Self {
            vlans: Part::read(input)?,
            mtus: Part::read(input)?,
            addresses: Part::read(input)?,
            neighbours: Part::read(input)?,
            routes: Part::read(input)?,
            differences: DifferencePolicy {
                acknowledged: Part::read(input)?,
                left_to_linux: Part::read(input)?,
            },
        };
        input.is_empty().then_some(plan)
    }
}

/// A part of a plan.
trait Part: Sized {
    fn write(&self, out: &mut Vec<u8>);
    fn read(input: &mut &[u8]) -> Option<Self>;
}

fn write_bytes(bytes: &[u8], out: &mut Vec<u8>) {
    (bytes.len() as u32).write(out);
    out.extend(bytes);
}

fn read_bytes<'a>(input: &mut &'a [u8]) -> Option<&'a [u8]> {
    let length = u32::read(input)? as usize;
    input.split_off(..length)
}

fn write_list<'a, T: Part + 'a>(items: impl ExactSizeIterator<Item = &'a T>, out: &mut Vec<u8>) {
    (items.len() as u32).write(out);
    for item in items {
        item.write(out);
    }
}

fn read_list<T: Part, List: FromIterator<T>>(input: &mut &[u8]) -> Option<List> {
    (0..u32::read(input)?).map(|_| T::read(input)).collect()
}

impl Part for u32 {
    fn write(&self, out: &mut Vec<u8>) {
        out.extend(self.to_be_bytes());
    }

    fn read(input: &mut &[u8]) -> Option<Self> {
        let bytes = input.split_off(..size_of::<Self>())?;
        Some(Self::from_be_bytes(bytes.try_into().ok()?))
    }
}

impl<A: Part, B: Part> Part for (A, B) {
    fn write(&self, out: &mut Vec<u8>) {
        self.0.write(out);
        self.1.write(out);
    }

    fn read(input: &mut &[u8]) -> Option<Self> {
        Some((A::read(input)?, B::read(input)?))
    }
}

impl<T: Part> Part for Vec<T> {
    fn write(&self, out: &mut Vec<u8>) {
        write_list(self.iter(), out);
    }

    fn read(input: &mut &[u8]) -> Option<Self> {
        read_list(input)
    }
}

impl<T: Part + Ord> Part for BTreeSet<T> {
    fn write(&self, out: &mut Vec<u8>) {
        write_list(self.iter(), out);
    }

    fn read(input: &mut &[u8]) -> Option<Self> {
        read_list(input)
    }
}

impl<K: Part + Ord, V: Part> Part for BTreeMap<K, V> {
    fn write(&self, out: &mut Vec<u8>) {
        (self.len() as u32).write(out);
        for (key, value) in self {
            key.write(out);
            value.write(out);
        }
    }

    fn read(input: &mut &[u8]) -> Option<Self> {
        read_list::<(K, V), _>(input)
    }
}

impl Part for Link {
    fn write(&self, out: &mut Vec<u8>) {
        (self.port, u32::from(self.vlan)).write(out);
    }

    fn read(input: &mut &[u8]) -> Option<Self> {
        Some(Self { port: u32::read(input)?, vlan: u32::read(input)?.try_into().ok()? })
    }
}

impl Part for IpAddr {
    fn write(&self, out: &mut Vec<u8>) {
        match self {
            Self::V4(address) => write_bytes(&address.octets(), out),
            Self::V6(address) => write_bytes(&address.octets(), out),
        }
    }

    fn read(input: &mut &[u8]) -> Option<Self> {
        let bytes = read_bytes(input)?;
        match <[u8; 4]>::try_from(bytes) {
            Ok(ipv4) => Some(ipv4.into()),
            Err(_) => <[u8; 16]>::try_from(bytes).ok().map(Self::from),
        }
    }
}

impl Part for IpNet {
    fn write(&self, out: &mut Vec<u8>) {
        (self.addr(), u32::from(self.prefix_len())).write(out);
    }

    fn read(input: &mut &[u8]) -> Option<Self> {
        Self::new(IpAddr::read(input)?, u32::read(input)?.try_into().ok()?).ok()
    }
}

impl Part for StaticNeighbour {
    fn write(&self, out: &mut Vec<u8>) {
        (self.link, self.address).write(out);
        write_bytes(&self.mac.0, out);
    }

    fn read(input: &mut &[u8]) -> Option<Self> {
        let (link, address) = Part::read(input)?;
        Some(Self { link, address, mac: Mac(read_bytes(input)?.try_into().ok()?) })
    }
}

impl Part for Gateway {
    fn write(&self, out: &mut Vec<u8>) {
        (self.link, self.address).write(out);
        self.weight.write(out);
    }

    fn read(input: &mut &[u8]) -> Option<Self> {
        let (link, address) = Part::read(input)?;
        Some(Self { link, address, weight: u32::read(input)? })
    }
}

/// A kind is kept by its name, so that the order of the kinds may change.
impl Part for DifferenceKind {
    fn write(&self, out: &mut Vec<u8>) {
        write_bytes(self.name().as_bytes(), out);
    }

    fn read(input: &mut &[u8]) -> Option<Self> {
        str::from_utf8(read_bytes(input)?).ok()?.parse().ok()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn plan() -> HostPlan {
        let link = Link { port: 1, vlan: 7 };
        let address = [198, 18, 1, 2].into();
        let gateways = vec![Gateway { link, address, weight: 3 }];
        HostPlan {
            vlans: [link].into(),
            mtus: [(link, 1400)].into(),
            addresses: vec![(link, "198.18.1.1/24".parse().unwrap())],
            neighbours: vec![StaticNeighbour { link, address, mac: Mac([2; 6]) }],
            routes: [(gateways, vec!["2001:db8::/32".parse().unwrap()])].into(),
            differences: DifferencePolicy {
                acknowledged: [DifferenceKind::Tc].into(),
                left_to_linux: BTreeSet::new(),
            },
        }
    }

    #[test]
    fn the_format_is_that_of_version_2_of_the_record() {
        let link = b"\0\0\0\x01\0\0\0\x07".as_slice();
        let neighbour = b"\0\0\0\x04\xc6\x12\x01\x02".as_slice();
        let one = b"\0\0\0\x01".as_slice();
        let expected = [
            [one, link].concat(),
            [one, link, b"\0\0\x05\x78"].concat(),
            [one, link, b"\0\0\0\x04\xc6\x12\x01\x01\0\0\0\x18"].concat(),
            [one, link, neighbour, b"\0\0\0\x06", &[2; 6]].concat(),
            [one, one, link, neighbour, b"\0\0\0\x03"].concat(),
            [one, b"\0\0\0\x10\x20\x01\x0d\xb8", &[0; 12], b"\0\0\0\x20"].concat(),
            [one, b"\0\0\0\x02tc\0\0\0\0"].concat(),
        ];
        assert_eq!(plan().to_bytes(), expected.concat());
        assert_eq!(HostPlan::from_bytes(&expected.concat()), Some(plan()));
    }

    #[test]
    fn damaged_bytes_never_give_the_same_plan() {
        let bytes = plan().to_bytes();
        for at in 0..bytes.len() {
            assert_eq!(HostPlan::from_bytes(&bytes[..at]), None);
            let mut flipped = bytes.clone();
            flipped[at] ^= 0x80;
            assert_ne!(HostPlan::from_bytes(&flipped), Some(plan()));
        }
    }
}
