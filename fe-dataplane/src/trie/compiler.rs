//! Chooses the form of each node of a trie, and stores the node in the arena.

use std::rc::Rc;

use fe_abi::trie::{self, DENSE_LEVELS, Guard, INDEX_WORDS};
use forces_proto::Result;

use super::node::{Node, StoredNode};
use crate::heap::{Block, Heap};

/// A node has a slot for each value of its byte.
const SLOTS: usize = 256;
/// The slots that one word of a packed node's index describes.
const SLOTS_PER_INDEX_WORD: usize = SLOTS / INDEX_WORDS;
/// From this many runs on, a narrow node is at most about twice as large as a packed one.
const NARROW_RUNS: usize = 12;
/// The bytes in half an IPv6 address, which is what one guard compares.
const HALF: usize = 8;
/// The depth of the node in which a /24 ends.
const IPV4_SUBNET_DEPTH: usize = 2;
/// The depth of the node in which a /64 ends.
const IPV6_SUBNET_DEPTH: usize = 7;

/// A node's entry for each value of its byte.
type Entries = [u32; SLOTS];

/// What the nodes below the dense levels are.
#[derive(Clone, Copy, Debug, PartialEq)]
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

pub struct Compiler<'a> {
    pub heap: &'a Heap,
    pub form: Form,
}

impl Compiler<'_> {
    /// The entry for the node that examines address byte `depth`. The node is stored again if it,
    /// or the leaf that it inherits, has changed.
    pub fn compile(&self, node: &mut Rc<Node>, depth: usize, inherited: u32) -> Result<u32> {
        if let Some(stored) = &node.stored
            && stored.inherited == inherited
        {
            return Ok(stored.entry);
        }

        let node = Node::edit(node);
        let (entry, block) = self.store(node, depth, inherited)?;
        node.stored = Some(StoredNode { inherited, entry, _block: block });
        Ok(entry)
    }

    /// Stores a node in the form that suits it. Returns its entry and its block.
    fn store(&self, node: &mut Node, depth: usize, inherited: u32) -> Result<(u32, Block)> {
        if self.form == Form::Guarded && depth >= DENSE_LEVELS && node.item_count() == 1 {
            let guard = self.guard(node, depth, inherited)?;
            let block = self.heap.store(&[guard])?;
            return Ok((trie::guard(block.offset(), depth), block));
        }

        let entries = self.entries(node, depth, inherited)?;
        if depth < DENSE_LEVELS || self.form == Form::Dense {
            let block = self.heap.store(&entries)?;
            return Ok((trie::dense(block.offset()), block));
        }
        if self.form == Form::Compact && should_be_narrow(&entries) {
            let block = self.heap.store(&entries.map(|leaf| leaf as u8))?;
            return Ok((trie::narrow(block.offset()), block));
        }
        if self.leads_to_hosts(node, depth)
            && let Some(block) = self.heap.store_optional(&entries)?
        {
            // Only an IPv6 lookup reads a node's depth from its entry.
            let entry = match self.form {
                Form::Guarded => trie::deep_dense(block.offset(), depth),
                Form::Compact | Form::Packed | Form::Dense => trie::dense(block.offset()),
            };
            return Ok((entry, block));
        }

        let block = self.store_packed(&entries)?;
        Ok((trie::packed(block.offset(), depth), block))
    }

    /// Whether a node is the last before, or is among, prefixes beyond /24 or /64. Those are mostly
    /// hosts on the router's own links: few, busy, and at the bottom of the trie.
    fn leads_to_hosts(&self, node: &Node, depth: usize) -> bool {
        let subnet_depth = match self.form {
            Form::Compact => IPV4_SUBNET_DEPTH,
            Form::Guarded => IPV6_SUBNET_DEPTH,
            Form::Packed | Form::Dense => return false,
        };
        depth > subnet_depth || (depth == subnet_depth && !node.children.is_empty())
    }

    /// A node's entries. Its children are compiled on the way.
    fn entries(&self, node: &mut Node, depth: usize, inherited: u32) -> Result<Entries> {
        let mut entries = [inherited; SLOTS];
        // The shortest prefixes come first, so longer ones overwrite them.
        for prefix in &node.prefixes {
            let first = usize::from(prefix.byte);
            let count = SLOTS >> prefix.bits;
            entries[first..first + count].fill(prefix.leaf);
        }

        // A child inherits the leaf whose slot it takes.
        for (byte, child) in &mut node.children {
            let entry = &mut entries[usize::from(*byte)];
            *entry = self.compile(child, depth + 1, *entry)?;
        }
        Ok(entries)
    }

    /// Stores the index that [`INDEX_WORDS`] describes, and then one entry for each run.
    fn store_packed(&self, entries: &Entries) -> Result<Block> {
        let mut words = [0; INDEX_WORDS + SLOTS];
        let (index, runs) = words.split_at_mut(INDEX_WORDS);

        // The loop has no branch on the entries, whose runs a CPU cannot predict.
        let mut run = 0;
        runs[0] = entries[0];
        for slot in 1..SLOTS {
            let starts_run = entries[slot] != entries[slot - 1];
            run += usize::from(starts_run);
            runs[run] = entries[slot];
            index[slot / SLOTS_PER_INDEX_WORD] |= match slot % SLOTS_PER_INDEX_WORD {
                0 => (run as u32) << 16,
                place => u32::from(starts_run) << (place - 1),
            };
        }
        self.heap.store(&words[..=INDEX_WORDS + run])
    }

    /// The guard for a chain of nodes with one item each, which ends with the address half at the
    /// latest. The nodes after the first get no block of their own.
    fn guard(&self, mut node: &mut Node, mut depth: usize, inherited: u32) -> Result<Guard> {
        let mut mask = [0; HALF];
        let mut value = [0; HALF];
        let hit = loop {
            let position = depth % HALF;
            if let Some(prefix) = node.prefixes.first() {
                mask[position] = u8::MAX << (8 - prefix.bits);
                value[position] = prefix.byte;
                break prefix.leaf;
            }

            let (byte, child) = &mut node.children[0];
            mask[position] = u8::MAX;
            value[position] = *byte;
            depth += 1;
            if child.item_count() > 1 || depth == HALF {
                break self.compile(child, depth, inherited)?;
            }
            node = Node::edit(child);
        };
        Ok(Guard {
            mask: u64::from_ne_bytes(mask),
            value: u64::from_ne_bytes(value),
            hit,
            miss: inherited,
        })
    }
}

/// Whether a node should be narrow, which saves the lookup a dependent load.
fn should_be_narrow(entries: &Entries) -> bool {
    let neighbours = entries.iter().zip(&entries[1..]);
    let runs = 1 + neighbours.filter(|(entry, next)| entry != next).count();
    if runs < NARROW_RUNS {
        return false;
    }
    let all_bits = entries.iter().fold(0, |bits, entry| bits | entry);
    all_bits <= u8::MAX.into()
}
