//! Shares the buckets of each ECMP group among its members.

use std::rc::Rc;

use fe_abi::ecmp::{BUCKETS, MAX_MEMBERS, NO_MEMBER, mix};
use forces_proto::Result;
use forces_proto::lfb::{Group, Member};
use forces_proto::model::Table;

use super::directory::{Directory, changed_indices};
use crate::heap::{Block, Heap};

pub fn compile(
    heap: &Heap,
    groups: &Table<Group>,
    last: Option<(&Table<Group>, &Rc<Directory>)>,
) -> Result<Rc<Directory>> {
    let stale = changed_indices(last.map_or(&Table::new(), |(old, _)| old), groups).collect();
    let length = groups.get_max().map_or(0, |(index, _)| index + 1);
    Directory::update(heap, last.map(|(_, directory)| directory), length, stale, |index| {
        groups.get(&index).map(|group| block(heap, group)).transpose()
    })
}

/// Weighted rendezvous hashing: a bucket goes to the member that draws the best score for it. A
/// score depends on no other member, so removing one moves only its own buckets.
fn block(heap: &Heap, group: &Group) -> Result<Block> {
    let mut bytes = NO_MEMBER.to_ne_bytes().repeat(MAX_MEMBERS);
    for (place, member) in bytes.chunks_mut(4).zip(group.members.values()) {
        place.copy_from_slice(&member.hop_selector.to_ne_bytes());
    }
    let score = |bucket: u64, member: &Member| {
        let draw = mix(mix(1, member.hop_selector.into()), bucket) >> 12;
        f64::from(member.weight) / -((draw as f64 + 0.5) / (1_u64 << 52) as f64).ln()
    };
    let winner = |bucket| {
        let scores = (0..)
            .zip(group.members.values())
            .map(|(number, member)| (number, score(bucket, member)));
        scores.max_by(|(_, a), (_, b)| a.total_cmp(b)).map_or(0_u8, |(number, _)| number)
    };
    bytes.extend((0..BUCKETS as u64).map(winner));
    heap.store(&bytes)
}
