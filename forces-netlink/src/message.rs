//! One message from the kernel, and all that the mirror reads from it.

use std::net::IpAddr;

use crate::attribute::Attributes;
use crate::device::Device;
use crate::item::{Change, Item};
use crate::link::Link;
use crate::neighbour::{Neighbour, NeighbourEntry, listened_address};
use crate::next_hop::{NextHop, unknown_attribute};
use crate::route::Route;
use crate::route_details::RouteDetails;
use crate::rule::Rule;
use crate::uapi::{self, IfAddrMsg, NlMsgHdr, RtGenMsg, split_header};

/// One message from the kernel.
#[derive(Clone, Copy)]
pub struct Message<'a> {
    pub(crate) header: NlMsgHdr,
    pub(crate) body: &'a [u8],
}

/// What a message is about. It says more than an [`Item`].
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Object {
    /// A network device.
    Device(Device),
    /// An address of the device with this index.
    Address(u32, IpAddr),
    /// A route.
    Route(Route, RouteDetails),
    /// An entry of ARP or ND.
    Neighbour(NeighbourEntry),
    /// A further unicast MAC address that the device with this index listens to.
    ListenedAddress(u32, [u8; 6]),
    /// A next-hop object.
    NextHop {
        /// Its ID.
        id: u32,
        /// The object.
        object: NextHop,
        /// Whether it is a group that keeps its members' shares while they do not answer.
        is_resilient: bool,
        /// The first attribute that this crate does not know, or cannot read.
        unknown_attribute: Option<u16>,
    },
    /// A rule of policy routing.
    Rule(Rule),
    /// A sysctl of a device, or of all, has changed.
    Sysctl,
}

impl Message<'_> {
    /// What has happened to the message's item.
    pub fn change(&self) -> Change {
        // Each kind of item has four message types in a row: NEW, DEL, GET and SET.
        let is_deletion = self.header.kind % 4 == libc::RTM_DELLINK % 4;
        let flags = i32::from(self.header.flags);
        if is_deletion {
            Change::Deleted
        } else if flags & libc::NLM_F_REPLACE != 0 {
            Change::Replaced
        } else if flags & libc::NLM_F_EXCL != 0 {
            Change::Created
        } else if flags & libc::NLM_F_APPEND != 0 {
            Change::Appended
        } else {
            Change::Added
        }
    }

    /// The item, unless it is of a kind or a family that is of no interest. A route that Linux has only
    /// cached is none.
    pub fn item(&self) -> Option<Item> {
        if matches!(self.header.kind, libc::RTM_NEWROUTE | libc::RTM_DELROUTE)
            && Route::is_cached(self.body)
        {
            return None;
        }
        self.answer()
    }

    /// What the message is about, unless that is of no interest, as for [`Self::item`].
    pub fn object(&self) -> Option<Object> {
        let body = self.body;
        Some(match self.header.kind {
            libc::RTM_NEWLINK | libc::RTM_DELLINK => Object::Device(Device::parse(body)?),
            libc::RTM_NEWNEIGH | libc::RTM_DELNEIGH => match listened_address(body) {
                Some((device, mac)) => Object::ListenedAddress(device, mac),
                None => Object::Neighbour(NeighbourEntry::parse(body)?),
            },
            libc::RTM_NEWADDR | libc::RTM_DELADDR => {
                let (header, attributes) = split_header::<IfAddrMsg>(body)?;
                // With a peer, IFA_ADDRESS is the peer's.
                let own = Attributes(attributes).address(libc::IFA_LOCAL);
                Object::Address(
                    header.index,
                    own.or(Attributes(attributes).address(libc::IFA_ADDRESS))?,
                )
            }
            libc::RTM_NEWNETCONF | libc::RTM_DELNETCONF => Object::Sysctl,
            _ => match self.item()? {
                Item::Route(route) => Object::Route(route, RouteDetails::parse(body)?),
                Item::NextHop(id, object) => Object::NextHop {
                    id,
                    object,
                    is_resilient: NextHop::is_resilient(body),
                    unknown_attribute: unknown_attribute(body),
                },
                Item::Rule(rule) => Object::Rule(rule),
                _ => return None,
            },
        })
    }

    /// The item, where the message answers a question. Such a route is always marked as cached.
    pub(crate) fn answer(&self) -> Option<Item> {
        let body = self.body;
        Some(match self.header.kind {
            libc::RTM_NEWLINK | libc::RTM_DELLINK => Item::Link(Link::parse(body)?),
            libc::RTM_NEWROUTE | libc::RTM_DELROUTE => Item::Route(Route::parse(body)?),
            libc::RTM_NEWNEIGH | libc::RTM_DELNEIGH => Item::Neighbour(Neighbour::parse(body)?),
            libc::RTM_NEWRULE | libc::RTM_DELRULE => Item::Rule(Rule::parse(body)?),
            libc::RTM_NEWADDR | libc::RTM_DELADDR => {
                let (header, attributes) = split_header::<IfAddrMsg>(body)?;
                Item::Address(header.index, Attributes(attributes).address(libc::IFA_ADDRESS)?)
            }
            uapi::RTM_NEWNEXTHOP | uapi::RTM_DELNEXTHOP => {
                let (id, object) = NextHop::parse(body)?;
                Item::NextHop(id, object)
            }
            libc::RTM_NEWNSID => {
                let (_, attributes) = split_header::<RtGenMsg>(body)?;
                Item::Namespace(Attributes(attributes).number(uapi::NETNSA_NSID)? as i32)
            }
            _ => return None,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_bytes_panic_and_some_parse() {
        let mut rng = fastrand::Rng::with_seed(1);
        let mut parsed = 0;
        for _ in 0..200_000 {
            let mut body = vec![[uapi::AF_UNSPEC, uapi::AF_INET, uapi::AF_INET6][rng.usize(..3)]];
            body.extend((0..[3, 7, 11, 15][rng.usize(..4)]).map(|_| rng.u8(..40)));
            for _ in 0..rng.usize(..5) {
                let value: Vec<_> =
                    (0..rng.usize(..20)).map(|_| rng.u8(..12) & rng.u8(..)).collect();
                crate::attribute::put(&mut body, rng.u16(..32), &value);
            }
            body.truncate(body.len() - rng.usize(..2));
            let header = NlMsgHdr { kind: rng.u16(16..108), ..NlMsgHdr::default() };
            let message = Message { header, body: &body };
            if message.item().is_some() & message.object().is_some() {
                parsed += 1;
            }
        }
        assert!(parsed > 100, "{parsed}");
    }
}
