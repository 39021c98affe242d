//! The constants and structures of `<linux/sctp.h>` that the transport needs.
//!
//! Fields are in the host's byte order. The exception is a PPID, which the kernel passes to and from
//! the wire as it is.

use std::mem::offset_of;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::time::Duration;

use nix::libc::{AF_INET, AF_INET6, sockaddr_in, sockaddr_in6};

// Socket options.
pub const SCTP_RTOINFO: i32 = 0;
pub const SCTP_NODELAY: i32 = 3;
pub const SCTP_RECVRCVINFO: i32 = 32;
pub const SCTP_DEFAULT_SNDINFO: i32 = 34;
pub const SCTP_SOCKOPT_BINDX_ADD: i32 = 100;
pub const SCTP_GET_PEER_ADDRS: i32 = 108;
pub const SCTP_SOCKOPT_CONNECTX: i32 = 110;
pub const SCTP_PR_SUPPORTED: i32 = 113;
pub const SCTP_DEFAULT_PRINFO: i32 = 114;

/// The control message that [`SCTP_RECVRCVINFO`] turns on.
pub const SCTP_RCVINFO: i32 = 3;

/// The value that turns on an option whose type is `int`.
pub const ENABLED: [u8; 4] = 1_i32.to_ne_bytes();

/// The association ID in every option. These sockets have at most one association, and need no ID.
const SCTP_FUTURE_ASSOC: u32 = 0;
/// The policy of partial reliability that gives a message up after a time.
const SCTP_PR_SCTP_TTL: u16 = 0x10;

/// The offset of `addrs` in `struct sctp_getaddrs`.
const GETADDRS_HEADER_SIZE: usize = 8;

/// `struct sctp_rtoinfo`: the first, greatest and least retransmission timeout.
pub struct RtoInfo {
    pub initial_ms: u32,
    pub max_ms: u32,
    pub min_ms: u32,
}

impl RtoInfo {
    pub fn to_bytes(&self) -> Vec<u8> {
        let fields = [SCTP_FUTURE_ASSOC, self.initial_ms, self.max_ms, self.min_ms];
        fields.map(u32::to_ne_bytes).concat()
    }
}

/// A `struct sctp_assoc_value`.
pub fn assoc_value(value: u32) -> Vec<u8> {
    [SCTP_FUTURE_ASSOC, value].map(u32::to_ne_bytes).concat()
}

/// A `struct sctp_sndinfo` that sends with `ppid` on stream 0.
pub fn sndinfo(ppid: u32) -> Vec<u8> {
    let mut bytes = Vec::new();
    bytes.extend(0_u16.to_ne_bytes()); // snd_sid
    bytes.extend(0_u16.to_ne_bytes()); // snd_flags
    bytes.extend(ppid.to_be_bytes()); // snd_ppid
    bytes.extend(0_u32.to_ne_bytes()); // snd_context
    bytes.extend(SCTP_FUTURE_ASSOC.to_ne_bytes()); // snd_assoc_id
    bytes
}

/// A `struct sctp_default_prinfo` that gives each message up after `lifetime`.
pub fn default_prinfo(lifetime: Duration) -> Vec<u8> {
    let lifetime_ms = lifetime.as_millis() as u32;
    let mut bytes = Vec::new();
    bytes.extend(SCTP_FUTURE_ASSOC.to_ne_bytes()); // pr_assoc_id
    bytes.extend(lifetime_ms.to_ne_bytes()); // pr_value
    bytes.extend(SCTP_PR_SCTP_TTL.to_ne_bytes()); // pr_policy
    bytes.extend([0; 2]); // padding
    bytes
}

/// The first fields of `struct sctp_rcvinfo`.
#[derive(Debug, Default, PartialEq, Eq)]
pub struct RcvInfo {
    /// The stream.
    pub sid: u16,
    /// The stream sequence number.
    pub ssn: u16,
    pub ppid: u32,
}

impl RcvInfo {
    /// Enough space for the kernel's structure, which has 28 bytes.
    pub const BUFFER_SIZE: usize = 32;

    pub fn parse(bytes: &[u8]) -> Option<Self> {
        let (sid, rest) = bytes.split_first_chunk()?;
        let (ssn, rest) = rest.split_first_chunk()?;
        let (_flags_and_padding, rest) = rest.split_first_chunk::<4>()?;
        let ppid = rest.first_chunk()?;
        Some(Self {
            sid: u16::from_ne_bytes(*sid),
            ssn: u16::from_ne_bytes(*ssn),
            ppid: u32::from_be_bytes(*ppid),
        })
    }
}

/// The addresses in a `struct sctp_getaddrs`. An IPv4-mapped address is given as IPv4.
pub fn parse_getaddrs(bytes: &[u8]) -> Vec<IpAddr> {
    let mut packed = bytes.get(GETADDRS_HEADER_SIZE..).unwrap_or_default();
    let mut addresses = Vec::new();
    while let Some(address) = take_address(&mut packed) {
        addresses.push(address);
    }
    addresses
}

/// Takes a `struct sockaddr_in` or `struct sockaddr_in6` off the front of `packed`.
fn take_address(packed: &mut &[u8]) -> Option<IpAddr> {
    let family = u16::from_ne_bytes(*packed.first_chunk()?);
    match i32::from(family) {
        AF_INET => {
            let sockaddr = packed.split_off(..size_of::<sockaddr_in>())?;
            let octets = sockaddr[offset_of!(sockaddr_in, sin_addr)..].first_chunk()?;
            Some(Ipv4Addr::from_octets(*octets).into())
        }
        AF_INET6 => {
            let sockaddr = packed.split_off(..size_of::<sockaddr_in6>())?;
            let octets = sockaddr[offset_of!(sockaddr_in6, sin6_addr)..].first_chunk()?;
            Some(Ipv6Addr::from_octets(*octets).to_canonical())
        }
        _ => None,
    }
}

#[cfg(all(test, target_endian = "little"))]
mod tests {
    use super::*;

    #[test]
    fn options_have_the_layouts_of_the_kernel() {
        let rto = RtoInfo { initial_ms: 1, max_ms: 2, min_ms: 3 };
        assert_eq!(rto.to_bytes(), [0, 0, 0, 0, 1, 0, 0, 0, 2, 0, 0, 0, 3, 0, 0, 0]);
        assert_eq!(assoc_value(1), [0, 0, 0, 0, 1, 0, 0, 0]);
        assert_eq!(sndinfo(21), [0, 0, 0, 0, 0, 0, 0, 21, 0, 0, 0, 0, 0, 0, 0, 0]);
        assert_eq!(
            default_prinfo(Duration::from_secs(1)),
            [0, 0, 0, 0, 0xe8, 3, 0, 0, 16, 0, 0, 0]
        );
    }

    #[test]
    fn a_received_ppid_is_in_network_byte_order() {
        let bytes = [1, 0, 2, 0, 0xff, 0xff, 0xff, 0xff, 0, 0, 0, 23];
        assert_eq!(RcvInfo::parse(&bytes), Some(RcvInfo { sid: 1, ssn: 2, ppid: 23 }));
        assert_eq!(RcvInfo::parse(&bytes[..11]), None);
    }
}
