//! What kind of address an IP address is (RFC 1812 section 5.3.7, RFC 4291 section 2.4).

/// How far an address reaches.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scope {
    /// Unicast that routers forward.
    Global,
    /// 169.254/16 or fe80::/10.
    LinkLocal,
    /// The source of a host that has no address yet.
    Unspecified,
    /// 255.255.255.255.
    Broadcast,
    /// 224.0.0/24, or IPv6 multicast of link-local scope.
    LinkMulticast,
    /// Other multicast.
    Multicast,
    /// Loopback and reserved addresses, which no packet on a link may have.
    Martian,
}

impl Scope {
    /// The scope of an IPv4 address.
    #[inline(always)]
    pub fn of_v4(address: u32) -> Self {
        match address {
            0 => Self::Unspecified,
            0xa9fe_0000..=0xa9fe_ffff => Self::LinkLocal,
            0x0100_0000..=0x7eff_ffff | 0x8000_0000..=0xdfff_ffff => Self::Global,
            0xe000_0000..=0xe000_00ff => Self::LinkMulticast,
            0xe000_0100..=0xefff_ffff => Self::Multicast,
            u32::MAX => Self::Broadcast,
            _ => Self::Martian,
        }
    }

    /// The scope of an IPv6 address, given as its halves.
    #[inline(always)]
    pub fn of_v6(high: u64, low: u64) -> Self {
        match (high >> 48) as u16 {
            0 if high == 0 && low == 0 => Self::Unspecified,
            0 if high == 0 && low == 1 => Self::Martian,
            0xfe80..=0xfebf => Self::LinkLocal,
            start @ 0xff00.. if start & 0xf == 2 => Self::LinkMulticast,
            0xff00.. => Self::Multicast,
            _ => Self::Global,
        }
    }

    /// Whether a packet to such an address is for several stations of one link, and is never forwarded.
    #[inline(always)]
    pub fn is_link_group(self) -> bool {
        matches!(self, Self::Broadcast | Self::LinkMulticast)
    }
}

#[cfg(test)]
mod tests {
    use std::net::IpAddr;

    use super::Scope::{self, *};

    #[test]
    fn each_range_ends_where_the_rfcs_say() {
        let cases: [(Scope, &[&str]); 7] = [
            (Global, &["1.0.0.0", "126.255.255.255", "128.0.0.0", "223.255.255.255", "::2"]),
            (LinkLocal, &["169.254.0.0", "169.254.255.255", "fe80::", "febf::1"]),
            (Unspecified, &["0.0.0.0", "::"]),
            (Broadcast, &["255.255.255.255"]),
            (LinkMulticast, &["224.0.0.0", "224.0.0.255", "ff02::1", "ff12::1"]),
            (Multicast, &["224.0.1.0", "239.255.255.255", "ff01::1", "ff0e::1"]),
            (Martian, &["0.0.0.1", "127.0.0.1", "240.0.0.0", "255.255.255.254", "::1"]),
        ];
        for (scope, addresses) in cases {
            for address in addresses {
                let found = match address.parse().unwrap() {
                    IpAddr::V4(v4) => Scope::of_v4(v4.to_bits()),
                    IpAddr::V6(v6) => {
                        Scope::of_v6((v6.to_bits() >> 64) as u64, v6.to_bits() as u64)
                    }
                };
                assert_eq!(found, scope, "{address}");
            }
        }
    }
}
