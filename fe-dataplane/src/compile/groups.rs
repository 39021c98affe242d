//! Shares the buckets of each ECMP group among its members.

use std::collections::BTreeMap;
use std::rc::Rc;

use fe_abi::ecmp::{BUCKETS, MAX_MEMBERS, NO_MEMBER, mix};
use forces_proto::Result;
use forces_proto::lfb::Group;
use forces_proto::model::Table;

use super::directory::{Directory, Previous, changed_indices};
use crate::heap::{Block, Heap};

/// The bits of a hash that make a member's draw. An `f64` holds so many, and a half, exactly.
const DRAW_BITS: u32 = 52;

/// The directory with a block for each group. Only the groups that have changed are stored again.
pub fn compile(
    heap: &Heap,
    groups: &Table<Group>,
    previous: Option<Previous<'_, Group>>,
) -> Result<Rc<Directory>> {
    let stale = match &previous {
        Some(previous) => changed_indices(previous.rows, groups).collect(),
        None => groups.keys().copied().collect(),
    };
    let length = groups.get_max().map_or(0, |(index, _)| index + 1);
    let last = previous.map(|previous| previous.directory);
    Directory::update(heap, last, length, stale, |index| match groups.get(&index) {
        Some(group) => store_group(heap, group).map(Some),
        None => Ok(None),
    })
}

/// Stores the members' hop selectors, and then the number of a member for each bucket.
fn store_group(heap: &Heap, group: &Group) -> Result<Block> {
    let mut selectors = [NO_MEMBER; MAX_MEMBERS];
    for (selector, member) in selectors.iter_mut().zip(group.members.values()) {
        *selector = member.hop_selector;
    }

    let mut bytes = bytemuck::bytes_of(&selectors).to_vec();
    bytes.extend(best_members(group));
    heap.store(&bytes)
}

/// The number of the member that gets each bucket.
///
/// This is weighted rendezvous hashing: a bucket goes to the member that draws the best score for
/// it. A score depends on no other member, so removing one moves only its own buckets.
fn best_members(group: &Group) -> Vec<u8> {
    // Among members of one weight the highest draw scores best, and finding it takes no logarithm.
    let mut by_weight: BTreeMap<u32, Vec<Contender>> = BTreeMap::new();
    for (number, member) in (0..).zip(group.members.values()) {
        let contender = Contender { number, seed: mix(1, member.hop_selector.into()) };
        by_weight.entry(member.weight).or_default().push(contender);
    }

    let mut numbers = Vec::with_capacity(BUCKETS);
    for bucket in 0..BUCKETS as u64 {
        let mut best = (0.0, 0);
        for (&weight, contenders) in &by_weight {
            let (draw, number) = highest_draw(contenders, bucket);
            let score = if by_weight.len() == 1 { 1.0 } else { score(weight, draw) };
            if (score, number) > best {
                best = (score, number);
            }
        }
        numbers.push(best.1);
    }
    numbers
}

/// A member, as it draws for buckets.
struct Contender {
    number: u8,
    seed: u64,
}

/// The highest draw for a bucket, and the number of the last member that has it.
fn highest_draw(contenders: &[Contender], bucket: u64) -> (u64, u8) {
    // Both are in one word, so that the loop has no branch that a CPU cannot predict.
    let mut highest = 0;
    for contender in contenders {
        let draw = mix(contender.seed, bucket) >> (u64::BITS - DRAW_BITS);
        highest = highest.max(draw << u8::BITS | u64::from(contender.number));
    }
    (highest >> u8::BITS, highest as u8)
}

/// The score of a draw. A member's chance of having the best is in proportion to its weight.
fn score(weight: u32, draw: u64) -> f64 {
    // The half keeps the fraction above 0, so that its logarithm is finite.
    let fraction = (draw as f64 + 0.5) / (1_u64 << DRAW_BITS) as f64;
    f64::from(weight) / -fraction.ln()
}

#[cfg(test)]
mod tests {
    use forces_proto::lfb::Member;

    use super::*;

    /// A group whose members have these hop selectors and weights.
    fn group(members: &[(u32, u32)]) -> Group {
        let mut group = Group::default();
        for (index, &(hop_selector, weight)) in (0..).zip(members) {
            group.members.insert(index, Member { hop_selector, weight });
        }
        group
    }

    /// The hop selector that each bucket of a group leads to.
    fn buckets(members: &[(u32, u32)]) -> Vec<u32> {
        let heap = Heap::in_memory(1 << 16);
        let block = store_group(&heap, &group(members)).unwrap();
        let selectors: [u32; MAX_MEMBERS] = heap.read(block.offset());
        assert!(selectors[members.len()..].iter().all(|selector| *selector == NO_MEMBER));

        let numbers: [u8; BUCKETS] = heap.read(block.offset_of::<u32>(MAX_MEMBERS));
        numbers.iter().map(|number| selectors[usize::from(*number)]).collect()
    }

    #[test]
    fn buckets_are_shared_by_weight() {
        let members = [(10, 1), (20, 2), (30, 5)];
        let buckets = buckets(&members);
        for (selector, weight) in members {
            let share = buckets.iter().filter(|bucket| **bucket == selector).count();
            assert!(share.abs_diff(BUCKETS * weight as usize / 8) < 100, "{selector}: {share}");
        }
    }

    #[test]
    fn each_bucket_goes_to_the_member_with_the_best_score() {
        for weights in [1, 3, 32] {
            let members: Vec<_> =
                (0..32).map(|number| (number * 7, 1 + number % weights)).collect();
            for (bucket, selector) in (0..).zip(buckets(&members)) {
                let score_of = |&(selector, weight): &(u32, u32)| {
                    score(weight, mix(mix(1, selector.into()), bucket) >> (u64::BITS - DRAW_BITS))
                };
                let best =
                    members.iter().max_by(|one, other| score_of(one).total_cmp(&score_of(other)));
                assert_eq!(best.unwrap().0, selector);
            }
        }
    }

    #[test]
    fn removing_a_member_moves_only_its_buckets_whatever_the_order_of_the_others() {
        let before = buckets(&[(10, 1), (20, 1), (30, 3)]);
        let after = buckets(&[(30, 3), (10, 1)]);
        for (old, new) in before.into_iter().zip(after) {
            assert_eq!(old != new, old == 20);
        }
    }

    #[test]
    fn only_a_changed_group_is_stored_again() {
        let heap = Heap::in_memory(1 << 16);
        let old_rows = Table::unit(0, group(&[(10, 1)])).update(2, group(&[(20, 1)]));
        let old = compile(&heap, &old_rows, None).unwrap();
        let new_rows = old_rows.update(2, group(&[(21, 1)]));
        let previous = Previous { rows: &old_rows, directory: &old };
        let new = compile(&heap, &new_rows, Some(previous)).unwrap();

        assert_eq!(new.length(), 3);
        let [unchanged, missing, changed] = heap.read::<[u32; 3]>(new.offset());
        assert_eq!(unchanged, heap.read::<u32>(old.offset()));
        assert_eq!(missing, 0);
        assert_eq!(heap.read::<u32>(changed), 21);
    }
}
