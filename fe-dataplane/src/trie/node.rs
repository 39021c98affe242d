//! A node of the trie, as the control thread edits it.

use std::rc::Rc;

use fe_abi::trie::NO_ROUTE;
use smallvec::SmallVec;

use crate::heap::Block;

/// The prefixes and the children for one byte of the address.
///
/// Only the root may be empty. Most IPv6 nodes hold one item, which then needs no allocation of
/// its own.
#[derive(Default)]
pub struct Node {
    /// The prefixes that end in this node's byte, sorted by length and then by value.
    pub prefixes: SmallVec<[Prefix; 2]>,
    /// The children, each with its value of the byte, sorted by that value.
    pub children: SmallVec<[(u8, Rc<Node>); 1]>,
    /// The node's form in the arena. `None` if the node has changed since it was compiled, or is
    /// part of the guard of a node above.
    pub stored: Option<StoredNode>,
}

/// The last byte of a prefix, and the prefix's leaf.
#[derive(Clone, Copy)]
pub struct Prefix {
    /// How many bits of `byte` belong to the prefix, from 1 to 8. The other bits are 0.
    pub bits: u8,
    pub byte: u8,
    pub leaf: u32,
}

/// A node in the arena.
pub struct StoredNode {
    /// The leaf, from above, that fills the slots which the node's prefixes leave open.
    pub inherited: u32,
    /// The entry that points to the node.
    pub entry: u32,
    pub _block: Block,
}

impl Prefix {
    fn covers(&self, byte: u8) -> bool {
        (self.byte ^ byte) >> (8 - self.bits) == 0
    }
}

/// A node is cloned only to be changed, so the clone has no form in the arena.
impl Clone for Node {
    fn clone(&self) -> Self {
        Self { prefixes: self.prefixes.clone(), children: self.children.clone(), stored: None }
    }
}

impl Node {
    /// Makes a node ready for a change: copies it if another version has it, and forgets its form
    /// in the arena.
    pub fn edit(node: &mut Rc<Self>) -> &mut Self {
        let node = Rc::make_mut(node);
        node.stored = None;
        node
    }

    /// How many prefixes and children the node has.
    pub fn item_count(&self) -> usize {
        self.prefixes.len() + self.children.len()
    }

    /// The child for a value of the node's byte.
    pub fn child(&self, byte: u8) -> Option<&Self> {
        let (_, child) = self.children.iter().find(|(value, _)| *value == byte)?;
        Some(child)
    }

    /// The longest of the node's own prefixes that covers a value of its byte.
    pub fn longest_prefix(&self, byte: u8) -> Option<&Prefix> {
        self.prefixes.iter().rfind(|prefix| prefix.covers(byte))
    }

    /// Sets or, with [`NO_ROUTE`], removes the leaf of a prefix. Returns the leaf that it had.
    /// `address` and `length` count from this node's byte, and `length` is not 0.
    pub fn replace(&mut self, address: &[u8], length: u8, leaf: u32) -> u32 {
        let byte = address[0];
        if length <= 8 {
            return self.replace_own(Prefix { bits: length, byte, leaf });
        }

        let index = match self.children.binary_search_by_key(&byte, |(value, _)| *value) {
            Ok(index) => index,
            Err(index) => {
                self.children.insert(index, (byte, Rc::default()));
                index
            }
        };
        let (_, child) = &mut self.children[index];
        let old_leaf = Self::edit(child).replace(&address[1..], length - 8, leaf);
        if child.item_count() == 0 {
            self.children.remove(index);
        }
        old_leaf
    }

    /// [`Self::replace`] for a prefix that ends in this node's byte.
    fn replace_own(&mut self, new: Prefix) -> u32 {
        let key = (new.bits, new.byte);
        match self.prefixes.binary_search_by_key(&key, |prefix| (prefix.bits, prefix.byte)) {
            Ok(index) if new.leaf == NO_ROUTE => self.prefixes.remove(index).leaf,
            Ok(index) => std::mem::replace(&mut self.prefixes[index].leaf, new.leaf),
            Err(_) if new.leaf == NO_ROUTE => NO_ROUTE,
            Err(index) => {
                self.prefixes.insert(index, new);
                NO_ROUTE
            }
        }
    }
}
