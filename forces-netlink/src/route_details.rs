//! The attributes of a route that [`Route`](crate::Route) lacks.

use std::net::IpAddr;
use std::time::Duration;

use crate::attribute::{Attributes, records, to_address, to_u32};
use crate::uapi::{self, RtMsg, RtNextHop, split_header};

/// Linux gives times in ticks of `USER_HZ`.
const TICK: Duration = Duration::from_millis(10);
/// Where `rta_expires` is in `struct rta_cacheinfo`.
const EXPIRES_AT: usize = 8;

/// The preference of an IPv6 route (RFC 4191).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Preference {
    /// `pref low`.
    Low,
    /// `pref medium`, and every IPv4 route.
    #[default]
    Medium,
    /// `pref high`.
    High,
}

/// What else a route's message says.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct RouteDetails {
    /// Ranks IPv6 routes of one metric.
    pub preference: Preference,
    /// How long an IPv6 route has left, if it expires. Linux passes an expired route over, but lists it
    /// until it collects garbage.
    pub lifetime: Option<Duration>,
    /// The address without which the route cannot exist.
    pub preferred_source: Option<IpAddr>,
    /// Whether the route has `mtu lock`.
    pub is_mtu_locked: bool,
    /// Whether the route's type is `multicast`.
    pub is_multicast: bool,
    /// The first attribute that this crate does not know, or cannot read.
    pub unknown_attribute: Option<u16>,
}

impl RouteDetails {
    pub(crate) fn parse(body: &[u8]) -> Option<Self> {
        let (header, attributes) = split_header::<RtMsg>(body)?;
        let mut details =
            Self { is_multicast: header.kind == libc::RTN_MULTICAST, ..Self::default() };
        for (kind, value) in Attributes(attributes).iter() {
            match kind {
                uapi::RTA_PREF => details.preference = preference(value),
                libc::RTA_CACHEINFO => details.lifetime = lifetime(value),
                libc::RTA_PREFSRC => details.preferred_source = to_address(value),
                libc::RTA_METRICS => {
                    let locks = Attributes(value).number(uapi::RTAX_LOCK).unwrap_or(0);
                    details.is_mtu_locked = locks & 1 << uapi::RTAX_MTU != 0;
                }
                _ => {}
            }
            if !is_known(kind, value) {
                details.unknown_attribute.get_or_insert(kind);
            }
        }
        Some(details)
    }
}

fn preference(value: &[u8]) -> Preference {
    match value {
        [uapi::ICMPV6_ROUTER_PREF_HIGH] => Preference::High,
        [uapi::ICMPV6_ROUTER_PREF_LOW] => Preference::Low,
        _ => Preference::Medium,
    }
}

fn lifetime(cache_info: &[u8]) -> Option<Duration> {
    match to_u32(cache_info.get(EXPIRES_AT..)?)? as i32 {
        0 => None,
        ..0 => Some(Duration::ZERO),
        ticks => Some(TICK * ticks.unsigned_abs()),
    }
}

/// Whether an attribute is one that Linux 6.12 reports, in a form that is read here or that has no effect
/// on forwarding.
fn is_known(kind: u16, value: &[u8]) -> bool {
    match kind {
        libc::RTA_DST
        | libc::RTA_SRC
        | libc::RTA_OIF
        | libc::RTA_PRIORITY
        | libc::RTA_PREFSRC
        | libc::RTA_FLOW
        | libc::RTA_CACHEINFO
        | libc::RTA_TABLE
        | uapi::RTA_PREF
        | uapi::RTA_ENCAP_TYPE
        | uapi::RTA_ENCAP
        | uapi::RTA_PAD
        | uapi::RTA_NH_ID => true,
        libc::RTA_GATEWAY => to_address(value).is_some(),
        uapi::RTA_VIA => value.get(size_of::<u16>()..).and_then(to_address).is_some(),
        libc::RTA_METRICS => {
            Attributes(value).iter().all(|(metric, _)| metric <= uapi::RTAX_FASTOPEN_NO_COOKIE)
        }
        libc::RTA_MULTIPATH => records(value, size_of::<RtNextHop>()).all(is_known_path),
        _ => false,
    }
}

fn is_known_path(record: &[u8]) -> bool {
    let Some((_, attributes)) = split_header::<RtNextHop>(record) else { return false };
    Attributes(attributes)
        .iter()
        .all(|(kind, value)| kind != libc::RTA_MULTIPATH && is_known(kind, value))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::attribute::put;
    use crate::{Path, Request};

    fn details(kind: u16, value: &[u8]) -> RouteDetails {
        let path = Path::new(3, "fe80::1".parse().ok());
        let mut body = Request::add_route("2001:db8::/32".parse().unwrap(), 4, &[path]).body;
        put(&mut body, kind, value);
        RouteDetails::parse(&body).unwrap()
    }

    #[test]
    fn an_attribute_of_a_newer_kernel_is_named() {
        assert_eq!(details(uapi::RTA_PREF, &[1]).unknown_attribute, None);
        assert_eq!(details(77, &[1]).unknown_attribute, Some(77));
        // A gateway of a third family must not pass for none.
        assert_eq!(details(uapi::RTA_VIA, &[0; 9]).unknown_attribute, Some(uapi::RTA_VIA));

        let mut metrics = Vec::new();
        put(&mut metrics, 40, &[0; 4]);
        assert_eq!(details(libc::RTA_METRICS, &metrics).unknown_attribute, Some(libc::RTA_METRICS));
    }

    #[test]
    fn a_route_that_is_overdue_has_no_time_left() {
        for (ticks, expected) in [(0, None), (150, Some(1500)), (-3, Some(0))] {
            let info = [0, 0, ticks, 0_i32].map(i32::to_ne_bytes);
            let lifetime = details(libc::RTA_CACHEINFO, info.as_flattened()).lifetime;
            assert_eq!(lifetime, expected.map(Duration::from_millis));
        }
    }
}
