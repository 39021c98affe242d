//! Next-hop objects, as `ip nexthop` shows them.

use crate::attribute::Attributes;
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
}

/// The ID and the weight of a group's member.
fn member(bytes: &[u8]) -> (u32, u16) {
    let member: NextHopGrp = bytemuck::pod_read_unaligned(bytes);
    (member.id, u16::from_le_bytes([member.weight, member.weight_high]).saturating_add(1))
}
