//! IP packets, as the RFCs and the manual describe them.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use fe_abi::Reason::{self, *};

pub const TCP: u8 = 6;
pub const UDP: u8 = 17;

/// The protocol, and the ports if it has them.
pub type Transport = (u8, Option<[u16; 2]>);

/// A packet whose header is well formed, or the start of one that an ICMP error quotes.
#[derive(Clone, Copy)]
pub struct Packet<'a>(pub &'a [u8]);

pub struct Upper<'a> {
    pub protocol: u8,
    pub bytes: &'a [u8],
    /// The offset, if it is a fragment.
    pub fragment: Option<u16>,
}

/// What rules can ask of an upper layer.
pub struct Fields {
    pub transport: Transport,
    pub flags: Option<u8>,
    pub fragment: Option<u16>,
}

pub fn be16(bytes: &[u8], at: usize) -> u16 {
    u16::from_be_bytes([bytes[at], bytes[at + 1]])
}

pub fn checksum(header: &[u8]) -> u16 {
    let mut sum: u32 = header.chunks(2).map(|pair| u32::from(be16(pair, 0))).sum();
    while sum > 0xffff {
        sum = (sum & 0xffff) + (sum >> 16);
    }
    !sum as u16
}

/// Stops with the first reason whose condition holds.
pub fn first(checks: &[(bool, Reason)]) -> Result<(), Reason> {
    checks.iter().find(|check| check.0).map_or(Ok(()), |check| Err(check.1))
}

pub fn is_link_local(address: IpAddr) -> bool {
    match address {
        IpAddr::V4(address) => address.is_link_local(),
        IpAddr::V6(address) => address.is_unicast_link_local(),
    }
}

/// Whether it is the broadcast address, or multicast that stays on its link.
pub fn is_link_group(address: IpAddr) -> bool {
    match address {
        IpAddr::V4(address) => address.is_broadcast() || address.octets()[..3] == [224, 0, 0],
        IpAddr::V6(address) => address.is_multicast() && address.octets()[1] & 15 == 2,
    }
}

/// The packet, and the exception that it raises, if any.
pub fn validate(
    version: u8,
    bytes: &[u8],
    to_group: bool,
    has_host: bool,
) -> Result<(Packet<'_>, Option<Reason>), Reason> {
    let outcome =
        if version == 4 { check_v4(bytes, to_group, has_host) } else { check_v6(bytes, to_group) };
    match outcome {
        Err(reason) if reason.is_drop() => Err(reason),
        _ => {
            let length = if version == 4 { be16(bytes, 2) } else { be16(bytes, 4) + 40 };
            Ok((Packet(&bytes[..length.into()]), outcome.err()))
        }
    }
}

fn check_v4(bytes: &[u8], to_group: bool, has_host: bool) -> Result<(), Reason> {
    first(&[(bytes.len() < 20, ShortHeader)])?;
    let size = usize::from(bytes[0] & 15) * 4;
    let length = usize::from(be16(bytes, 2));
    first(&[
        (bytes[0] >> 4 != 4, WrongVersion),
        (size < 20, BadHeaderLength),
        (bytes.len() < size, ShortHeader),
    ])?;
    let [from, to] = [12, 16].map(|at| Ipv4Addr::from(*bytes[at..].first_chunk::<4>().unwrap()));
    let martian = |address: Ipv4Addr| matches!(address.octets()[0], 0 | 127 | 224..);
    let is_reserved =
        |address: Ipv4Addr| martian(address) && !address.is_multicast() && !address.is_broadcast();
    first(&[
        (checksum(&bytes[..size]) != 0, BadChecksum),
        (length < size || length > bytes.len(), BadTotalLength),
        (has_host && is_reserved(from) && !from.is_unspecified(), ReservedAddress),
        (martian(from) && !from.is_unspecified(), MartianSource),
        (has_host && is_reserved(to), ReservedAddress),
        (to.is_multicast(), Multicast),
        (to.is_broadcast() || to.is_link_local(), DestinationException),
        (martian(to), MartianDestination),
        (from.is_unspecified() || from.is_link_local(), SourceException),
        (to_group, DestinationException),
        (bytes[8] <= 1, Expired),
        (size > 20, Options),
    ])
}

fn check_v6(bytes: &[u8], to_group: bool) -> Result<(), Reason> {
    first(&[(bytes.len() < 40, ShortHeader)])?;
    let length = usize::from(be16(bytes, 4)) + 40;
    let [from, to] = [8, 24].map(|at| Ipv6Addr::from(*bytes[at..].first_chunk::<16>().unwrap()));
    first(&[
        (bytes[0] >> 4 != 6, WrongVersion),
        (length > bytes.len(), BadTotalLength),
        (from.is_multicast() || from.is_loopback(), MartianSource),
        (to.is_unspecified() || to.is_loopback(), MartianDestination),
        (to.is_multicast(), Multicast),
        (to.is_unicast_link_local(), DestinationException),
        (from.is_unspecified() || from.is_unicast_link_local(), SourceException),
        (to_group, DestinationException),
        (bytes[7] <= 1, Expired),
        (bytes[6] == 0, Options),
    ])
}

/// Gives the packet at the start of `bytes` a DSCP, and takes `hops` off its TTL.
pub fn rewrite(bytes: &mut [u8], dscp: u8, hops: u8) {
    if bytes[0] >> 4 == 4 {
        bytes[1] = dscp << 2 | bytes[1] & 3;
        bytes[8] -= hops;
        bytes[10..12].fill(0);
        let sum = checksum(&bytes[..usize::from(bytes[0] & 15) * 4]);
        bytes[10..12].copy_from_slice(&sum.to_be_bytes());
    } else {
        bytes[0] = 0x60 | dscp >> 2;
        bytes[1] = dscp << 6 | bytes[1] & 63;
        bytes[7] -= hops;
    }
}

impl<'a> Packet<'a> {
    pub fn is_v4(self) -> bool {
        self.0[0] >> 4 == 4
    }

    pub fn addresses(self) -> [IpAddr; 2] {
        if self.is_v4() {
            [12, 16].map(|at| IpAddr::from(*self.0[at..].first_chunk::<4>().unwrap()))
        } else {
            [8, 24].map(|at| IpAddr::from(*self.0[at..].first_chunk::<16>().unwrap()))
        }
    }

    pub fn dscp(self) -> u8 {
        if self.is_v4() { self.0[1] >> 2 } else { (be16(self.0, 0) >> 6) as u8 & 63 }
    }

    pub fn ttl(self) -> u8 {
        self.0[if self.is_v4() { 8 } else { 7 }]
    }

    pub fn upper(self) -> Option<Upper<'a>> {
        let bytes = self.0;
        if self.is_v4() {
            let field = be16(bytes, 6);
            return Some(Upper {
                protocol: bytes[9],
                bytes: bytes.get(usize::from(bytes[0] & 15) * 4..).unwrap_or_default(),
                fragment: (field & 0x3fff != 0).then_some(field & 0x1fff),
            });
        }
        let mut upper = Upper { protocol: bytes[6], bytes: &bytes[40..], fragment: None };
        let mut followed = 0;
        while [0, 43, 44, 51, 60].contains(&upper.protocol) && upper.fragment.unwrap_or(0) == 0 {
            followed += 1;
            if (upper.protocol == 0 && followed > 1) || followed > 6 || upper.bytes.len() < 8 {
                return None;
            }
            let size = match upper.protocol {
                44 => 8,
                51 => usize::from(upper.bytes[1]) * 4 + 8,
                _ => usize::from(upper.bytes[1]) * 8 + 8,
            };
            if upper.protocol == 44 {
                upper.fragment = Some(be16(upper.bytes, 2) >> 3);
            }
            upper.protocol = upper.bytes[0];
            upper.bytes = upper.bytes.get(size..).unwrap_or_default();
        }
        Some(upper)
    }

    /// `None` if the packet hides them.
    pub fn fields(self) -> Option<Fields> {
        let upper = self.upper()?;
        let flags = match (upper.fragment.unwrap_or(0), upper.protocol) {
            (1, TCP) => return None,
            (0, TCP) => Some(*upper.bytes.get(13)?),
            _ => None,
        };
        Some(Fields { transport: upper.transport()?, flags, fragment: upper.fragment })
    }

    /// What tells its flow from others. An ICMP error has that of the reverse of what it quotes.
    pub fn flow(self) -> ([IpAddr; 2], Option<Transport>) {
        if let Some(quote) = self.quote()
            && let Some((protocol, ports)) = quote.upper().and_then(|upper| upper.transport())
        {
            let [from, to] = quote.addresses();
            return ([to, from], Some((protocol, ports.map(|[from, to]| [to, from]))));
        }
        let whole = self.fields().filter(|fields| fields.fragment.is_none());
        (self.addresses(), whole.map(|fields| fields.transport))
    }

    fn quote(self) -> Option<Self> {
        let upper = self.upper().filter(|upper| upper.fragment.is_none())?;
        let (icmp, errors, header) =
            if self.is_v4() { (1, [3, 5, 11, 12], 20) } else { (58, [1, 2, 3, 4], 40) };
        let quote = upper.bytes.get(8..).filter(|quote| quote.len() >= header)?;
        let is_error = upper.protocol == icmp && errors.contains(&upper.bytes[0]);
        (is_error && quote[0] >> 4 == self.0[0] >> 4).then_some(Self(quote))
    }
}

impl Upper<'_> {
    /// `None` if it ends before its ports.
    pub fn transport(&self) -> Option<Transport> {
        if self.fragment.unwrap_or(0) > 0 || ![TCP, UDP, 33, 132, 136].contains(&self.protocol) {
            return Some((self.protocol, None));
        }
        let ports = self.bytes.get(..4)?;
        Some((self.protocol, Some([be16(ports, 0), be16(ports, 2)])))
    }
}
