//! IPsec's policies.

use std::io;
use std::net::IpAddr;

use bytemuck::{Pod, Zeroable};
use ipnet::IpNet;
use nix::sys::socket::SockProtocol;

use crate::attribute::{ALIGNMENT, Attributes};
use crate::request::Request;
use crate::socket::Socket;
use crate::uapi::{AF_INET, AF_INET6, split_header};

/// nix has no name for this protocol, but has one for its number.
pub const NETLINK_XFRM: SockProtocol = SockProtocol::Tcp;
const _: () = assert!(NETLINK_XFRM as i32 == libc::NETLINK_XFRM);

// xfrm.h
pub const XFRMNLGRP_EXPIRE: u32 = 2;
pub const XFRMNLGRP_POLICY: u32 = 4;
const XFRM_MSG_GETPOLICY: u16 = 21;
const XFRM_MSG_GETDEFAULT: u16 = 40;
const XFRMA_TMPL: u16 = 5;
const XFRMA_MARK: u16 = 21;
const XFRMA_IF_ID: u16 = 31;
const XFRM_POLICY_OUT: u8 = 1;
const XFRM_POLICY_FWD: u8 = 2;
const XFRM_POLICY_ALLOW: u8 = 0;
const XFRM_USERPOLICY_BLOCK: u8 = 1;

/// `struct xfrm_userpolicy_info`, without the padding at its end.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct UserPolicyInfo {
    destination: [u8; 16],
    source: [u8; 16],
    ports: [u16; 4],
    family: u16,
    destination_length: u8,
    source_length: u8,
    protocol_device_and_user: [u8; 12],
    lifetimes: [u8; 96],
    priority: u32,
    index: u32,
    direction: u8,
    action: u8,
    flags: u8,
    share: u8,
}

/// The kernel's struct has 64-bit fields, and is padded for them.
const POLICY_LENGTH: usize = size_of::<UserPolicyInfo>().next_multiple_of(align_of::<u64>());
const _: () = assert!(POLICY_LENGTH.is_multiple_of(ALIGNMENT));

/// The packets that a policy is for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum PolicyDirection {
    /// `dir fwd`: those that are forwarded.
    #[default]
    Forward,
    /// `dir out`: those that are sent or forwarded.
    Out,
    /// `dir in`, or one socket's.
    Local,
}

/// A policy of IPsec.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct IpsecPolicy {
    /// The packets that it is for.
    pub direction: PolicyDirection,
    /// The sources that it selects.
    pub source: IpNet,
    /// The destinations that it selects.
    pub destination: IpNet,
    /// Whether it lets its packets pass as they are.
    pub is_bypass: bool,
    /// Whether it selects only packets that have a mark.
    pub needs_mark: bool,
    /// Whether it selects only packets that pass an xfrm device.
    pub needs_xfrm_device: bool,
}

impl IpsecPolicy {
    fn parse(body: &[u8]) -> Option<Self> {
        let (info, _) = split_header::<UserPolicyInfo>(body)?;
        let attributes = Attributes(body.get(POLICY_LENGTH..)?);
        let direction = match info.direction {
            XFRM_POLICY_FWD => PolicyDirection::Forward,
            XFRM_POLICY_OUT => PolicyDirection::Out,
            // Linux does not check all of a socket's selector.
            _ => return Some(Self { direction: PolicyDirection::Local, ..Self::default() }),
        };
        Some(Self {
            direction,
            source: prefix(info.family, info.source, info.source_length)?,
            destination: prefix(info.family, info.destination, info.destination_length)?,
            is_bypass: info.action == XFRM_POLICY_ALLOW && !attributes.has(XFRMA_TMPL),
            // The mark's value comes before its mask.
            needs_mark: attributes.number(XFRMA_MARK).is_some_and(|value| value != 0),
            needs_xfrm_device: attributes.number(XFRMA_IF_ID).is_some_and(|id| id != 0),
        })
    }
}

fn prefix(family: u16, address: [u8; 16], length: u8) -> Option<IpNet> {
    let address = match u8::try_from(family).ok()? {
        AF_INET => IpAddr::from(*address.first_chunk::<4>()?),
        AF_INET6 => IpAddr::from(address),
        _ => return None,
    };
    Some(IpNet::new(address, length).ok()?.trunc())
}

/// The directions that block, from a `struct xfrm_userpolicy_default`.
fn parse_defaults(body: &[u8]) -> Option<Vec<PolicyDirection>> {
    let [_input, forward, out] = *body.first_chunk()?;
    let mut blocked = Vec::new();
    for (direction, default) in [(PolicyDirection::Forward, forward), (PolicyDirection::Out, out)] {
        if default == XFRM_USERPOLICY_BLOCK {
            blocked.push(direction);
        }
    }
    Some(blocked)
}

/// A socket for questions about IPsec. They take CAP_NET_ADMIN.
pub struct Xfrm(Socket);

impl Xfrm {
    /// Opens a socket.
    pub fn open() -> io::Result<Self> {
        Socket::with_protocol(NETLINK_XFRM).map(Self)
    }

    /// Every policy.
    pub fn policies(&mut self) -> io::Result<Vec<IpsecPolicy>> {
        self.0.parse_all(&Request::dump(XFRM_MSG_GETPOLICY, ()), IpsecPolicy::parse)
    }

    /// The directions, of `fwd` and `out`, in which a packet without a policy is dropped.
    pub fn blocked_by_default(&mut self) -> io::Result<Vec<PolicyDirection>> {
        let request = Request::new(XFRM_MSG_GETDEFAULT, 0, [0_u8; ALIGNMENT]);
        match self.0.parse_all(&request, parse_defaults) {
            Ok(answers) => Ok(answers.concat()),
            // The kernel is older than default policies.
            Err(error) if error.raw_os_error() == Some(libc::EINVAL) => Ok(Vec::new()),
            Err(error) => Err(error),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::attribute::{put, random_body};

    fn body(direction: u8) -> Vec<u8> {
        let mut info = UserPolicyInfo::zeroed();
        info.family = AF_INET.into();
        info.direction = direction;
        info.destination[..4].copy_from_slice(&[198, 18, 2, 7]);
        info.destination_length = 24;
        let mut body = bytemuck::bytes_of(&info).to_vec();
        body.resize(POLICY_LENGTH, 0);
        body
    }

    #[test]
    fn a_policy_is_read_with_its_attributes() {
        let mut body = body(XFRM_POLICY_OUT);
        let policy = IpsecPolicy::parse(&body).unwrap();
        assert_eq!(policy.direction, PolicyDirection::Out);
        assert_eq!(policy.destination.to_string(), "198.18.2.0/24");
        assert!(policy.is_bypass && !policy.needs_mark && !policy.needs_xfrm_device);

        for kind in [XFRMA_TMPL, XFRMA_MARK, XFRMA_IF_ID] {
            put(&mut body, kind, &[1; 8]);
        }
        let policy = IpsecPolicy::parse(&body).unwrap();
        assert!(!policy.is_bypass && policy.needs_mark && policy.needs_xfrm_device);
    }

    #[test]
    fn a_sockets_policy_is_local() {
        // Sockets have the directions from XFRM_POLICY_MAX on.
        let policy = IpsecPolicy::parse(&body(3 + XFRM_POLICY_OUT)).unwrap();
        assert_eq!(policy.direction, PolicyDirection::Local);
    }

    #[test]
    fn no_bytes_panic() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..20_000 {
            let body = random_body(&mut rng, POLICY_LENGTH);
            IpsecPolicy::parse(&body);
            parse_defaults(&body);
        }
    }
}
