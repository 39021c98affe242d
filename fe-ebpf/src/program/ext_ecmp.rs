//! Ext-ECMP: a group's member, by the packet's flow.

use fe_abi::ecmp::{BUCKETS, GROUP, MAX_MEMBERS, mix};
use fe_abi::{Class, Reason};

use super::arena::Tables;
use super::flow::{End, Flow, Ip};
use super::metadata::{Metadata, Step, stop};

/// The start of a flow's hash.
#[inline(always)]
pub fn hash_ports(tables: &Tables, flow: Option<Flow>) -> u64 {
    // Only a datagram's first fragment has its ports, so no fragment is hashed by them.
    let upper = match flow {
        Some(flow) if !flow.fragment => {
            u64::from(flow.protocol) << 40
                | u64::from(flow.ports[0]) << 20
                | u64::from(flow.ports[1])
        }
        _ => 0,
    };
    mix(tables.version.hash_seed.into(), upper)
}

/// Replaces a group's index by a hop selector. In the plain pipeline the index stays, and is then
/// beyond every next-hop table.
#[inline(always)]
pub fn choose<H: Ip>(
    tables: &Tables,
    header: H,
    hash_ports: impl FnOnce() -> u64,
    meta: &mut Metadata,
) -> Step {
    if (meta.is_plain() && !meta.is_lean()) || meta.hop_selector & GROUP == 0 {
        return Ok(());
    }
    meta.hop_selector &= !GROUP;
    let version = tables.version;
    let group = if meta.hop_selector < version.group_count {
        *tables.arena.record::<u32>(version.groups + meta.hop_selector * 4)
    } else {
        0
    };
    if group == 0 {
        return stop(Reason::NoGroup);
    }
    let ([a, b], [c, d]) = (header.address(End::Source), header.address(End::Destination));
    let hash = match H::CLASS {
        Class::V4 => mix(hash_ports(), a << 32 | c),
        _ => mix(mix(mix(mix(hash_ports(), a), b), c), d),
    };
    let bucket = hash as u32 % BUCKETS as u32;
    let member = *tables.arena.record::<u8>(group + MAX_MEMBERS as u32 * 4 + bucket);
    meta.hop_selector = *tables.arena.record(group + u32::from(member) * 4);
    Ok(())
}
