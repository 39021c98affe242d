//! The control side of the prefix trie; `fe_abi::trie` has the layout that packets read.
//!
//! Nodes are shared between versions. An edit copies the nodes on its path and forgets their
//! compiled form, so compiling visits only what changed. A node's block lives as long as any
//! version has the node.

mod compiler;
mod node;

use std::rc::Rc;

use fe_abi::trie::NO_ROUTE;
use forces_proto::Result;

use crate::heap::Heap;
use compiler::Compiler;
pub use compiler::Form;
use node::Node;

/// Prefixes and their leaves.
#[derive(Clone, Default)]
pub struct Trie {
    root: Rc<Node>,
    /// The leaf of the prefix of length 0. Every node would inherit it, so no node has it.
    default_route: u32,
}

/// What a lookup in a compiled trie starts from.
#[derive(Clone, Copy)]
pub struct TrieRoot {
    /// The entry for the root node.
    pub entry: u32,
    /// The leaf of the addresses for which the nodes have none.
    pub default_route: u32,
}

impl Trie {
    /// Sets or, with [`NO_ROUTE`], removes the leaf of a prefix. Returns the leaf that it had.
    pub fn replace(&mut self, address: &[u8], length: u8, leaf: u32) -> u32 {
        if length == 0 {
            return std::mem::replace(&mut self.default_route, leaf);
        }
        Node::edit(&mut self.root).replace(address, length, leaf)
    }

    /// The length and the leaf of the longest prefix that covers `address`.
    pub fn longest(&self, address: &[u8]) -> Option<(u8, u32)> {
        let mut length = 0;
        let mut leaf = self.default_route;
        let mut node = &*self.root;
        for (depth, &byte) in (0..).zip(address) {
            if let Some(prefix) = node.longest_prefix(byte) {
                length = depth * 8 + prefix.bits;
                leaf = prefix.leaf;
            }
            let Some(child) = node.child(byte) else { break };
            node = child;
        }
        (leaf != NO_ROUTE).then_some((length, leaf))
    }

    /// Stores the nodes that have changed. A trie must always be compiled in the same form.
    pub fn compile(&mut self, heap: &Heap, form: Form) -> Result<TrieRoot> {
        let entry = Compiler { heap, form }.compile(&mut self.root, 0, NO_ROUTE)?;
        Ok(TrieRoot { entry, default_route: self.default_route })
    }
}

#[cfg(test)]
mod tests;
