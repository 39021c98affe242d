//! Rules of policy routing, as `ip rule` shows them.

use crate::attribute::Attributes;
use crate::uapi::{self, AF_INET, AF_INET6, FibRuleHdr, split_header};

/// A rule of policy routing.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Rule {
    /// Whether it is for IPv6.
    pub v6: bool,
    /// Its place in the order.
    pub priority: u32,
    /// The table, if all that it does is to look every packet up there.
    pub only_table: Option<u32>,
    /// The interface that packets must come from.
    pub input: Option<String>,
    /// Whether it can only match packets that are marked, in a VRF, or bound to an interface.
    pub special: bool,
}

impl Rule {
    /// `None` for other families, such as the rules of multicast routing.
    pub(crate) fn parse(body: &[u8]) -> Option<Self> {
        let (header, attributes) = split_header::<FibRuleHdr>(body)?;
        if ![AF_INET, AF_INET6].contains(&header.family) {
            return None;
        }
        let attributes = Attributes(attributes);
        let is_inverted = header.flags & uapi::FIB_RULE_INVERT != 0;
        let is_bare_lookup = !is_inverted
            && header.action == uapi::FR_ACT_TO_TBL
            && header.destination_length == 0
            && header.source_length == 0
            && header.tos == 0
            && attributes.iter().all(|(kind, value)| selects_nothing(kind, value));
        let is_special = attributes.number(uapi::FRA_FWMARK).is_some_and(|mark| mark != 0)
            || attributes.has(uapi::FRA_OIFNAME)
            || attributes.has(uapi::FRA_L3MDEV);
        Some(Self {
            v6: header.family == AF_INET6,
            priority: attributes.number(uapi::FRA_PRIORITY).unwrap_or(0),
            only_table: attributes.number(uapi::FRA_TABLE).filter(|_| is_bare_lookup),
            input: attributes.text(uapi::FRA_IIFNAME).filter(|_| !is_inverted),
            special: is_special && !is_inverted,
        })
    }
}

/// Whether an attribute is known to leave a rule matching every packet and taking every route.
fn selects_nothing(kind: u16, value: &[u8]) -> bool {
    match kind {
        uapi::FRA_SUPPRESS_PREFIXLEN => value == (-1_i32).to_ne_bytes(),
        uapi::FRA_PRIORITY | uapi::FRA_TABLE | uapi::FRA_PROTOCOL => true,
        _ => false,
    }
}
