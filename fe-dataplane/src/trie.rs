//! The control side of the prefix trie; `fe_abi::trie` has the layout that packets read.
//!
//! Nodes are shared between versions. An edit copies the nodes on its path and forgets their
//! compiled form, so compiling visits only what changed. A node's block lives as long as any
//! version has the node.

use std::rc::Rc;

use fe_abi::trie::{self, DENSE_LEVELS, Guard, INDEX_WORDS, NO_ROUTE};
use forces_proto::Result;
use smallvec::SmallVec;

use crate::heap::{Block, Heap};

/// Prefixes and their leaves.
#[derive(Clone, Default)]
pub struct Trie {
    root: Rc<Node>,
    default_route: u32,
}

/// What the nodes below the dense levels are.
#[derive(Clone, Copy, PartialEq)]
pub enum Form {
    /// For IPv4 routes: narrow where that suits, dense on the way to the longest prefixes while
    /// there is room, and otherwise packed.
    Compact,
    /// For IPv4 rules, where memory is short.
    Packed,
    /// For IPv4 rules. A step takes a quarter of the instructions, and a node takes 1 KiB.
    Dense,
    /// For IPv6: guards where that suits, and otherwise as for IPv4 routes, but never narrow.
    Guarded,
}

/// Most IPv6 nodes hold one item, which then needs no allocation of its own.
#[derive(Default)]
struct Node {
    /// The prefixes that end in this node's byte, shortest first.
    routes: SmallVec<[Route; 2]>,
    /// By byte value.
    children: SmallVec<[(u8, Rc<Node>); 1]>,
    compiled: Option<Compiled>,
}

#[derive(Clone, Copy)]
struct Route {
    /// How many bits of the byte count, from 1 to 8, and the byte.
    key: (u8, u8),
    leaf: u32,
}

struct Compiled {
    /// The leaf, from above, that fills the slots which this node's prefixes leave open.
    inherited: u32,
    entry: u32,
    _block: Block,
}

impl Clone for Node {
    fn clone(&self) -> Self {
        Self { routes: self.routes.clone(), children: self.children.clone(), compiled: None }
    }
}

fn edit(node: &mut Rc<Node>) -> &mut Node {
    let node = Rc::make_mut(node);
    node.compiled = None;
    node
}

impl Trie {
    /// Sets or, with [`NO_ROUTE`], removes the leaf of a prefix. Returns the leaf that it had.
    pub fn replace(&mut self, address: &[u8], length: u8, leaf: u32) -> u32 {
        match length {
            0 => std::mem::replace(&mut self.default_route, leaf),
            _ => replace(&mut self.root, address, length, leaf),
        }
    }

    /// The length and the leaf of the longest prefix that covers `address`.
    pub fn longest(&self, address: &[u8]) -> Option<(u8, u32)> {
        let (mut best, mut node) = ((0, self.default_route), &self.root);
        for (depth, byte) in (0..).zip(address) {
            let covers = |route: &&Route| (route.key.1 ^ byte) >> (8 - route.key.0) == 0;
            best = node
                .routes
                .iter()
                .rfind(covers)
                .map_or(best, |route| (depth * 8 + route.key.0, route.leaf));
            let Some((_, child)) = node.children.iter().find(|(slot, _)| slot == byte) else {
                break;
            };
            node = child;
        }
        (best.1 != NO_ROUTE).then_some(best)
    }

    /// Compiles what has changed. Returns the root entry and the default route's leaf.
    pub fn compile(&mut self, heap: &Heap, form: Form) -> Result<(u32, u32)> {
        Ok((Compiler { heap, form }.node(&mut self.root, 0, NO_ROUTE)?, self.default_route))
    }
}

fn replace(node: &mut Rc<Node>, address: &[u8], length: u8, leaf: u32) -> u32 {
    let (node, byte) = (edit(node), address[0]);
    if length <= 8 {
        let key = (length, byte);
        return match node.routes.binary_search_by_key(&key, |route| route.key) {
            Ok(at) if leaf == NO_ROUTE => node.routes.remove(at).leaf,
            Ok(at) => std::mem::replace(&mut node.routes[at].leaf, leaf),
            Err(_) if leaf == NO_ROUTE => NO_ROUTE,
            Err(at) => {
                node.routes.insert(at, Route { key, leaf });
                NO_ROUTE
            }
        };
    }
    let at = node.children.binary_search_by_key(&byte, |(slot, _)| *slot).unwrap_or_else(|at| {
        node.children.insert(at, (byte, Rc::default()));
        at
    });
    let child = &mut node.children[at].1;
    let old = replace(child, &address[1..], length - 8, leaf);
    if child.ways() == 0 {
        node.children.remove(at);
    }
    old
}

impl Node {
    fn ways(&self) -> usize {
        self.routes.len() + self.children.len()
    }
}

/// From this many runs on, a narrow node is at most about twice as large as a packed one.
const NARROW_RUNS: usize = 12;

/// Whether a node should be narrow, which saves the lookup a dependent load.
fn suits_bytes(slots: &[u32; 256]) -> bool {
    let runs = 1 + slots.iter().zip(&slots[1..]).filter(|(one, next)| one != next).count();
    runs >= NARROW_RUNS && slots.iter().fold(0, |bits, slot| bits | slot) <= u8::MAX.into()
}

struct Compiler<'a> {
    heap: &'a Heap,
    form: Form,
}

impl Compiler<'_> {
    fn node(&self, node: &mut Rc<Node>, depth: usize, inherited: u32) -> Result<u32> {
        if let Some(compiled) =
            node.compiled.as_ref().filter(|compiled| compiled.inherited == inherited)
        {
            return Ok(compiled.entry);
        }
        let node = edit(node);
        let (block, entry) = self.store(node, depth, inherited)?;
        node.compiled = Some(Compiled { inherited, entry, _block: block });
        Ok(entry)
    }

    /// Chooses the node's form. Returns its block and its entry.
    fn store(&self, node: &mut Node, depth: usize, inherited: u32) -> Result<(Block, u32)> {
        if self.form == Form::Guarded && depth >= DENSE_LEVELS && node.ways() == 1 {
            let block = self.heap.store(&[self.guard(node, depth, inherited)?])?;
            let entry = trie::guard(block.offset(), depth);
            return Ok((block, entry));
        }
        let slots = self.slots(node, depth, inherited)?;
        let is_compact = self.form == Form::Compact;
        let (block, entry): (_, &dyn Fn(u32) -> u32) = if depth < DENSE_LEVELS
            || self.form == Form::Dense
        {
            (self.heap.store(&slots)?, &trie::dense)
        } else if is_compact && suits_bytes(&slots) {
            (self.heap.store(&slots.map(|leaf| leaf as u8))?, &trie::narrow)
        } else if self.leads_to_hosts(node, depth)
            && let Some(block) = self.heap.store_if_ample(&slots)?
        {
            (
                block,
                if is_compact { &trie::dense } else { &|offset| trie::deep_dense(offset, depth) },
            )
        } else {
            (self.pack(&slots)?, &|offset| trie::packed(offset, depth))
        };
        let entry = entry(block.offset());
        Ok((block, entry))
    }

    /// Whether a node is the last before, or is among, prefixes beyond /24 or /64. Those are mostly
    /// hosts on the router's own links: few, busy, and at the bottom of the trie.
    fn leads_to_hosts(&self, node: &Node, depth: usize) -> bool {
        let subnet_depth = match self.form {
            Form::Compact => 2,
            Form::Guarded => 7,
            Form::Packed | Form::Dense => return false,
        };
        depth > subnet_depth || (depth == subnet_depth && !node.children.is_empty())
    }

    fn slots(&self, node: &mut Node, depth: usize, inherited: u32) -> Result<[u32; 256]> {
        let mut slots = [inherited; 256];
        for &Route { key: (bits, byte), leaf } in &node.routes {
            slots[usize::from(byte)..][..256 >> bits].fill(leaf);
        }
        for (byte, child) in &mut node.children {
            let slot = &mut slots[usize::from(*byte)];
            *slot = self.node(child, depth + 1, *slot)?;
        }
        Ok(slots)
    }

    fn pack(&self, slots: &[u32; 256]) -> Result<Block> {
        let mut words = [0; INDEX_WORDS + 256];
        let mut run = 0;
        words[INDEX_WORDS] = slots[0];
        for slot in 1..256 {
            let starts = slots[slot] != slots[slot - 1];
            run += usize::from(starts);
            words[INDEX_WORDS + run] = slots[slot];
            words[slot / 16] |= match slot % 16 {
                0 => (run as u32) << 16,
                place => u32::from(starts) << (place - 1),
            };
        }
        self.heap.store(&words[..=INDEX_WORDS + run])
    }

    /// Follows one-way nodes to the end of the address half. They get no block of their own.
    fn guard(&self, mut node: &mut Node, mut depth: usize, inherited: u32) -> Result<Guard> {
        let (mut mask, mut value) = ([0; 8], [0; 8]);
        let hit = loop {
            let at = depth % 8;
            if let Some(&Route { key: (bits, byte), leaf }) = node.routes.first() {
                (mask[at], value[at]) = (0xff << (8 - bits), byte);
                break leaf;
            }
            let (byte, child) = &mut node.children[0];
            (mask[at], value[at]) = (0xff, *byte);
            depth += 1;
            if child.ways() > 1 || depth == 8 {
                break self.node(child, depth, inherited)?;
            }
            node = edit(child);
        };
        Ok(Guard {
            mask: u64::from_ne_bytes(mask),
            value: u64::from_ne_bytes(value),
            hit,
            miss: inherited,
        })
    }
}

#[cfg(test)]
mod tests;
