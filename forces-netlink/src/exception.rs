//! What Linux has learnt from ICMP about single destinations: `ip route show cache`.

use std::io;
use std::net::IpAddr;

use crate::request::Request;
use crate::route::Route;
use crate::route_details::RouteDetails;
use crate::socket::{Socket, malformed};
use crate::uapi::{self, AF_INET, AF_INET6, RtMsg, split_header};

// in_route.h
const RTCF_REDIRECTED: u32 = 0x0004_0000;

/// An exception to a route.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct RouteException {
    /// The destination.
    pub destination: IpAddr,
    /// The device that packets leave by.
    pub device: u32,
    /// Whether its gateway is from a redirect. Otherwise it is there for its MTU.
    pub is_redirect: bool,
    /// Whether its MTU is locked.
    pub is_mtu_locked: bool,
}

impl RouteException {
    fn parse(body: &[u8]) -> Option<Self> {
        let (header, _) = split_header::<RtMsg>(body)?;
        let route = Route::parse(body)?;
        let details = RouteDetails::parse(body)?;
        let is_redirect = match header.family {
            AF_INET => header.flags & RTCF_REDIRECTED != 0,
            // IPv6 has no such flag, but only a learnt MTU expires.
            _ => details.lifetime.is_none(),
        };
        Some(Self {
            destination: route.prefix.addr(),
            device: route.paths.first()?.device,
            is_redirect,
            is_mtu_locked: details.is_mtu_locked,
        })
    }
}

impl Socket {
    /// Passes one family's exceptions to `visit`, each once for every route that shares its next hop.
    /// Linux walks all routes for this. It sends them too, unless the socket has NETLINK_GET_STRICT_CHK.
    pub fn visit_exceptions(
        &mut self,
        v6: bool,
        mut visit: impl FnMut(RouteException),
    ) -> io::Result<()> {
        let family = if v6 { AF_INET6 } else { AF_INET };
        let header = RtMsg { family, flags: uapi::RTM_F_CLONED, ..RtMsg::default() };
        let mut is_readable = true;
        self.exchange(&Request::dump(libc::RTM_GETROUTE, header), |message| {
            if Route::is_cached(message.body) {
                match RouteException::parse(message.body) {
                    Some(exception) => visit(exception),
                    None => is_readable = false,
                }
            }
        })?;
        if is_readable { Ok(()) } else { Err(malformed()) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::attribute::random_body;

    fn is_redirect(family: u8, flags: u32, expires: u32) -> bool {
        let cache_info = [0, 0, expires, 0, 0, 0, 0, 0].map(u32::to_ne_bytes);
        let message = Request::dump(0, RtMsg { family, flags, ..RtMsg::default() })
            .with(libc::RTA_CACHEINFO, cache_info.as_flattened());
        RouteException::parse(&message.body).unwrap().is_redirect
    }

    #[test]
    fn a_redirect_is_told_from_a_learnt_mtu() {
        assert!(is_redirect(AF_INET, RTCF_REDIRECTED, 100));
        assert!(!is_redirect(AF_INET, 0, 100));
        assert!(is_redirect(AF_INET6, 0, 0));
        assert!(!is_redirect(AF_INET6, 0, 100));
    }

    #[test]
    fn no_bytes_panic() {
        let mut rng = fastrand::Rng::with_seed(1);
        let bodies = (0..20_000).map(|_| random_body(&mut rng, size_of::<RtMsg>()));
        assert!(bodies.filter_map(|body| RouteException::parse(&body)).count() > 100);
    }
}
