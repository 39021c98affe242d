use std::collections::BTreeMap;

use fe_abi::Memory;

use super::*;
use crate::grace::Grace;
use crate::sys::mapping::Mapping;

#[derive(Clone, Copy)]
struct View<'a>(&'a [u8]);

impl Memory for View<'_> {
    fn at<T: bytemuck::Pod>(&self, offset: u32) -> &T {
        bytemuck::from_bytes(&self.0[(offset % fe_abi::MAX_ARENA) as usize..][..size_of::<T>()])
    }
}

type Model = BTreeMap<(u128, u8), u32>;

fn mask(length: u8) -> u128 {
    !u128::MAX.checked_shr(length.into()).unwrap_or(0)
}

fn check(heap: &Heap, trie: &mut Trie, model: &Model, (bits, form): (u8, Form)) {
    let (root, default) = trie.compile(heap, form).unwrap();
    let step = 1 << (128 - bits);
    for &(first, length) in model.keys() {
        let last = (first | !mask(length)) & mask(bits);
        for address in [first, last, first.wrapping_sub(step), last.wrapping_add(step)] {
            let longest =
                (0..=bits).rev().find_map(|length| model.get(&(address & mask(length), length)));
            let bytes = address.to_be_bytes();
            let leaf = heap.inspect(|memory| match bits {
                32 => trie::lookup_v4(View(memory), root, |at| bytes[at]),
                _ => trie::lookup_v6(View(memory), root, &bytemuck::cast(bytes)),
            });
            let leaf = if leaf == NO_ROUTE { default } else { leaf };
            assert_eq!(leaf, longest.copied().unwrap_or(NO_ROUTE), "{address:032x}");
        }
    }
}

/// Old versions must stay right while newer ones reuse space, and give all of it back in the end.
#[test]
fn every_version_agrees_with_a_linear_search() {
    let kinds = [(32, Form::Packed), (128, Form::Guarded), (32, Form::Dense), (32, Form::Compact)];
    for (seed, kind @ (bits, _)) in (0..48).zip(kinds.into_iter().cycle()) {
        let mut rng = fastrand::Rng::with_seed(seed);
        let heap = Heap::new(Mapping::anonymous(1 << 20).unwrap(), Grace::new(|| Ok(())).unwrap());
        let mut versions = vec![(Trie::default(), Model::new())];
        let base = rng.u128(..);
        for _ in 0..25 {
            let (mut trie, mut model) = rng.choice(&versions).unwrap().clone();
            for _ in 0..rng.usize(1..30) {
                let length = rng.u8(0..=bits);
                // Addresses that differ from one another late, so that prefixes nest and chains split.
                let fresh = ((base ^ (rng.u128(..) >> rng.u8(0..bits))) & mask(length), length);
                let (prefix, leaf) = match (rng.choice(model.keys()), rng.u8(0..4)) {
                    (Some(old), 0) => (*old, NO_ROUTE),
                    (Some(old), 1) => (*old, rng.choice([1, 2, 3, 255, 256]).unwrap()),
                    _ => (fresh, rng.u32(1..5)),
                };
                let old = if leaf == NO_ROUTE {
                    model.remove(&prefix)
                } else {
                    model.insert(prefix, leaf)
                };
                assert_eq!(
                    trie.replace(&prefix.0.to_be_bytes(), prefix.1, leaf),
                    old.unwrap_or(NO_ROUTE)
                );
            }
            check(&heap, &mut trie, &model, kind);
            versions.push((trie, model));
            if versions.len() > 3 {
                versions.remove(rng.usize(..3));
            }
            versions.iter_mut().for_each(|(trie, model)| check(&heap, trie, model, kind));
        }
        drop(versions);
        assert_eq!(heap.usage().0, 0);
    }
}

#[test]
fn a_node_is_narrow_only_while_each_of_its_slots_fits_a_byte() {
    let heap = Heap::new(Mapping::anonymous(1 << 20).unwrap(), Grace::new(|| Ok(())).unwrap());
    let (mut trie, mut model) = (Trie::default(), Model::new());
    // Says whether the node at `depth` on the way to 10.1.255.0 is then narrow.
    let mut set = |address: [u8; 4], length, leaf, depth| {
        let address = u128::from(u32::from_be_bytes(address)) << 96;
        trie.replace(&address.to_be_bytes(), length, leaf);
        model.insert((address, length), leaf);
        check(&heap, &mut trie, &model, (32, Form::Compact));
        let node = [10, 1, 255][..depth].iter().fold(&trie.root, |node, byte| {
            &node.children.iter().find(|(at, _)| at == byte).unwrap().1
        });
        let entry = node.compiled.as_ref().unwrap().entry;
        entry == trie::narrow(entry)
    };
    for index in 1..=8 {
        assert_eq!(set([10, 1, index * 30, 0], 24, index.into(), 2), index >= 6);
    }
    assert!(set([10, 1, 255, 0], 24, 255, 2));
    assert!(!set([10, 1, 255, 0], 24, 256, 2));
    assert!(set([10, 1, 255, 0], 24, 1, 2));
    // A leaf that is inherited counts too, and so does a child.
    assert!(!set([10, 0, 0, 0], 8, 256, 2));
    assert!(set([10, 0, 0, 0], 8, 9, 2));
    assert!(!set([10, 1, 255, 255], 32, 2, 2));
    for index in 1..=8 {
        assert_eq!(set([10, 1, 255, index * 30], 32, 3, 3), index >= 5);
    }
}

#[test]
fn host_routes_get_dense_nodes_only_within_their_share_of_the_memory() {
    let size = 1 << 20;
    let heap = Heap::new(Mapping::anonymous(size).unwrap(), Grace::new(|| Ok(())).unwrap());
    let mut trie = Trie::default();
    for subnet in 0..=255 {
        trie.replace(&[10, 1, subnet, 1], 32, 1);
    }
    let compact_and_packed = [Form::Compact, Form::Packed].map(|form| {
        let mut copy = trie.clone();
        copy.compile(&heap, form).unwrap();
        heap.usage().0
    });
    let extra = compact_and_packed[0] - compact_and_packed[1];
    assert!((size / 256..=size / 128).contains(&extra), "{extra}");
}
