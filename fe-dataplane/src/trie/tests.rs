//! Compiled tries, read by the XDP program's own lookups, against a plain map of prefixes.

use std::collections::BTreeMap;

use fastrand::Rng;
use fe_abi::trie;

use super::*;

const HEAP_SIZE: u32 = 1 << 20;

fn mask(length: u8) -> u128 {
    !u128::MAX.checked_shr(length.into()).unwrap_or(0)
}

/// A trie, and the prefixes that it should have. An address counts from the top bit down.
#[derive(Clone)]
struct Checked {
    form: Form,
    trie: Trie,
    model: BTreeMap<(u128, u8), u32>,
}

impl Checked {
    fn new(form: Form) -> Self {
        Self { form, trie: Trie::default(), model: BTreeMap::new() }
    }

    fn address_bits(&self) -> u8 {
        if self.form == Form::Guarded { 128 } else { 32 }
    }

    fn replace(&mut self, address: u128, length: u8, leaf: u32) {
        let expected = match leaf {
            NO_ROUTE => self.model.remove(&(address, length)),
            _ => self.model.insert((address, length), leaf),
        };
        let old_leaf = self.trie.replace(&address.to_be_bytes(), length, leaf);
        assert_eq!(old_leaf, expected.unwrap_or(NO_ROUTE));
    }

    /// Removes, changes or adds a prefix.
    fn edit_at_random(&mut self, rng: &mut Rng, base: u128) {
        let bits = self.address_bits();
        let length = rng.u8(0..=bits);
        // Addresses that differ from one another late, so that prefixes nest and chains split.
        let address = (base ^ (rng.u128(..) >> rng.u8(0..bits))) & mask(length);
        let existing = rng.choice(self.model.keys()).copied();
        match (existing, rng.u8(0..4)) {
            (Some((address, length)), 0) => self.replace(address, length, NO_ROUTE),
            (Some((address, length)), 1) => {
                self.replace(address, length, rng.choice([1, 2, 3, 255, 256]).unwrap());
            }
            _ => self.replace(address, length, rng.u32(1..5)),
        }
    }

    fn expected_leaf(&self, address: u128) -> u32 {
        let mut lengths = (0..=self.address_bits()).rev();
        let leaf = lengths.find_map(|length| self.model.get(&(address & mask(length), length)));
        leaf.copied().unwrap_or(NO_ROUTE)
    }

    fn compiled_leaf(&self, heap: &Heap, root: TrieRoot, address: u128) -> u32 {
        let bytes = address.to_be_bytes();
        let leaf = heap.inspect(|view| match self.form {
            Form::Guarded => trie::lookup_v6(view, root.entry, &bytemuck::cast(bytes)),
            _ => trie::lookup_v4(view, root.entry, |at| bytes[at]),
        });
        if leaf == NO_ROUTE { root.default_route } else { leaf }
    }

    /// Compiles the trie, and looks up the addresses on both sides of each end of each prefix.
    fn check(&mut self, heap: &Heap) {
        let root = self.trie.compile(heap, self.form).unwrap();
        let bits = self.address_bits();
        let step = 1 << (128 - bits);
        for &(first, length) in self.model.keys() {
            let last = (first | !mask(length)) & mask(bits);
            for address in [first, last, first.wrapping_sub(step), last.wrapping_add(step)] {
                let leaf = self.compiled_leaf(heap, root, address);
                assert_eq!(leaf, self.expected_leaf(address), "{address:032x}");
            }
        }
    }
}

/// Old versions must stay right while newer ones reuse space, and give all of it back in the end.
#[test]
fn every_version_agrees_with_a_linear_search() {
    let forms = [Form::Packed, Form::Guarded, Form::Dense, Form::Compact];
    for (seed, form) in (0..48).zip(forms.into_iter().cycle()) {
        let mut rng = Rng::with_seed(seed);
        let heap = Heap::in_memory(HEAP_SIZE);
        let mut versions = vec![Checked::new(form)];
        let base = rng.u128(..);
        for _ in 0..25 {
            let mut newest = rng.choice(&versions).unwrap().clone();
            for _ in 0..rng.usize(1..30) {
                newest.edit_at_random(&mut rng, base);
            }
            newest.check(&heap);

            versions.push(newest);
            if versions.len() > 3 {
                versions.remove(rng.usize(..3));
            }
            for version in &mut versions {
                version.check(&heap);
            }
        }
        drop(versions);
        assert_eq!(heap.used(), 0);
    }
}

#[test]
fn a_node_is_narrow_only_while_each_of_its_slots_fits_a_byte() {
    let heap = Heap::in_memory(HEAP_SIZE);
    let mut checked = Checked::new(Form::Compact);
    // Says whether the node at `depth` on the way to 10.1.255.0 is then narrow.
    let mut set = |address: [u8; 4], length, leaf, depth| {
        checked.replace(u128::from(u32::from_be_bytes(address)) << 96, length, leaf);
        checked.check(&heap);
        let mut node = &*checked.trie.root;
        for byte in &[10, 1, 255][..depth] {
            node = node.child(*byte).unwrap();
        }
        let entry = node.stored.as_ref().unwrap().entry;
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
    let heap = Heap::in_memory(HEAP_SIZE);
    let mut trie = Trie::default();
    for subnet in 0..=255 {
        trie.replace(&[10, 1, subnet, 1], 32, 1);
    }
    let [compact, packed] = [Form::Compact, Form::Packed].map(|form| {
        let mut copy = trie.clone();
        copy.compile(&heap, form).unwrap();
        heap.used()
    });
    let extra = compact - packed;
    assert!((HEAP_SIZE / 256..=HEAP_SIZE / 128).contains(&extra), "{extra}");
}

#[test]
fn the_longest_prefix_is_found_without_compiling() {
    let mut trie = Trie::default();
    trie.replace(&[10, 0, 0, 0], 7, 1);
    trie.replace(&[10, 0, 0, 0], 8, 2);
    trie.replace(&[10, 1, 128, 0], 17, 3);
    assert_eq!(trie.longest(&[11, 0, 0, 1]), Some((7, 1)));
    assert_eq!(trie.longest(&[10, 1, 127, 1]), Some((8, 2)));
    assert_eq!(trie.longest(&[10, 1, 200, 1]), Some((17, 3)));
    assert_eq!(trie.longest(&[12, 0, 0, 1]), None);

    trie.replace(&[0; 4], 0, 4);
    assert_eq!(trie.longest(&[12, 0, 0, 1]), Some((0, 4)));
}
