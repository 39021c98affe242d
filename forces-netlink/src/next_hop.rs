//! Next-hop objects, as `ip nexthop` shows them.

use crate::attribute::{Attributes, to_address, to_u16};
use crate::route::Path;
use crate::uapi::{self, NextHopGrp, NhMsg, split_header};

/// A next-hop object.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum NextHop {
    /// One way out.
    Path(Path),
    /// Other objects, with their weights.
    Group(Vec<(u32, u16)>),
    /// None.
    Blackhole,
}

impl NextHop {
    /// The object's ID, and the object.
    pub(crate) fn parse(body: &[u8]) -> Option<(u32, Self)> {
        let (_, attributes) = split_header::<NhMsg>(body)?;
        let attributes = Attributes(attributes);
        let object = if let Some(members) = attributes.get(uapi::NHA_GROUP) {
            Self::Group(members.chunks_exact(size_of::<NextHopGrp>()).map(member).collect())
        } else if attributes.has(uapi::NHA_BLACKHOLE) {
            Self::Blackhole
        } else {
            let device = attributes.number(uapi::NHA_OIF)?;
            let path = Path::new(device, attributes.address(uapi::NHA_GATEWAY));
            Self::Path(Path { encapsulates: attributes.has(uapi::NHA_ENCAP), ..path })
        };
        Some((attributes.number(uapi::NHA_ID)?, object))
    }

    pub(crate) fn is_resilient(body: &[u8]) -> bool {
        split_header::<NhMsg>(body)
            .is_some_and(|(_, rest)| Attributes(rest).has(uapi::NHA_RES_GROUP))
    }
}

/// The first attribute of an object that Linux 6.12 does not have, or that cannot be read.
pub fn unknown_attribute(body: &[u8]) -> Option<u16> {
    let (_, attributes) = split_header::<NhMsg>(body)?;
    for (kind, value) in Attributes(attributes).iter() {
        let is_known = match kind {
            uapi::NHA_GATEWAY => to_address(value).is_some(),
            uapi::NHA_GROUP_TYPE => {
                to_u16(value).is_some_and(|kind| kind <= uapi::NEXTHOP_GRP_TYPE_RES)
            }
            _ => kind <= uapi::NHA_HW_STATS_USED,
        };
        if !is_known {
            return Some(kind);
        }
    }
    None
}

/// The ID and the weight of a group's member.
fn member(bytes: &[u8]) -> (u32, u16) {
    let member: NextHopGrp = bytemuck::pod_read_unaligned(bytes);
    (member.id, u16::from_le_bytes([member.weight, member.weight_high]).saturating_add(1))
}
