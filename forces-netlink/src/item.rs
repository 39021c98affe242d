//! What the kernel reports.

use std::net::IpAddr;

use crate::attribute::Attributes;
use crate::link::Link;
use crate::neighbour::Neighbour;
use crate::next_hop::NextHop;
use crate::route::Route;
use crate::rule::Rule;
use crate::uapi::{self, IfAddrMsg, NlMsgHdr, RtGenMsg, split_header};

/// What has happened to an [`Item`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Change {
    /// It is new, and no other route has its prefix and metric.
    Created,
    /// It goes after the routes that have its prefix and metric. Every route of a dump does.
    Appended,
    /// It goes before the routes that have its prefix and metric, or it is no route.
    Added,
    /// It takes the place of the first route that has its prefix and metric.
    Replaced,
    /// It is gone.
    Deleted,
}

/// A part of Linux's network configuration.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Item {
    /// An interface.
    Link(Link),
    /// An address, of the interface with this index.
    Address(u32, IpAddr),
    /// A route.
    Route(Route),
    /// An entry of ARP or ND.
    Neighbour(Neighbour),
    /// A next-hop object, with its ID.
    NextHop(u32, NextHop),
    /// A rule of policy routing.
    Rule(Rule),
    /// The number by which this namespace knows another, or -1.
    Namespace(i32),
}

/// One message from the kernel.
#[derive(Clone, Copy)]
pub struct Message<'a> {
    pub(crate) header: NlMsgHdr,
    pub(crate) body: &'a [u8],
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
            if (Message { header, body: &body }).item().is_some() {
                parsed += 1;
            }
        }
        assert!(parsed > 100, "{parsed}");
    }
}
