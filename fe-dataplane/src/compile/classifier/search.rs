//! The large part of a classifier: the tables from a packet's fields to the rules that accept them.

use fe_abi::classifier::{Classifier, FieldTable};
use fe_abi::trie::DENSE_LEVELS;
use forces_proto::Result;
use forces_proto::lfb::{Rule, RuleAction, RuleFamily};

use super::fields::{self, End, PrefixSet};
use super::sets::{SetBuilder, WORD_BITS};
use crate::heap::{Block, Heap};
use crate::trie::{Form, Trie, TrieRoot};

/// The bytes of a dense node of a trie.
const DENSE_NODE_SIZE: u32 = 1024;
/// An IPv4 trie is dense if it then takes at most the arena's size divided by this.
const DENSE_SHARE: u32 = 32;

/// The tables for a list of conditions. Ingress ports, actions and meters are no part of them.
pub struct Search {
    /// The [`conditions`] of the rule that has each bit.
    pub conditions: Vec<Rule>,
    /// A classifier that has only the fields which lead to these tables.
    pub classifier: Classifier,
    /// The lookup memory that the tables take.
    pub bytes: u32,
    _sets: Block,
    _tries: [Trie; 2],
}

/// A rule with a fixed value in each field that a [`Search`] does not depend on.
pub fn conditions(rule: &Rule) -> Rule {
    Rule {
        priority: 0,
        port: 0,
        action: RuleAction::Permit,
        hop_selector: 0,
        meter: 0,
        set_dscp: Rule::NO_DSCP,
        sample: 0,
        ..*rule
    }
}

impl Search {
    pub fn compile(heap: &Heap, family: RuleFamily, conditions: Vec<Rule>) -> Result<Self> {
        let used_before = heap.used();

        let mut builder = SetBuilder::new(conditions.len());
        let services = fields::services(&mut builder, &conditions);
        let details = [
            fields::source_ports(&mut builder, &conditions),
            fields::dscps(&mut builder, &conditions),
            fields::flags(&mut builder, &conditions),
        ];
        let sources = fields::prefixes(&mut builder, &conditions, End::Source);
        let destinations = fields::prefixes(&mut builder, &conditions, End::Destination);
        let sets = builder.store(heap)?;

        let (source_trie, source) = compile_trie(heap, family, &sources, &sets)?;
        let (destination_trie, destination) = compile_trie(heap, family, &destinations, &sets)?;

        let classifier = Classifier {
            addresses: [source, destination].map(|root| [root.entry, root.default_route]),
            services: sets.offset() + services,
            details: details
                .map(|field| FieldTable { table: sets.offset() + field.table, ..field }),
            detailed: details.iter().any(|field| field.mask != 0).into(),
            words: conditions.len().div_ceil(WORD_BITS) as u32,
            ..Classifier::default()
        };
        Ok(Self {
            conditions,
            classifier,
            bytes: heap.used() - used_before,
            _sets: sets,
            _tries: [source_trie, destination_trie],
        })
    }
}

/// Stores a trie whose leaves are the offsets of the prefixes' sets, which are in the block `sets`.
fn compile_trie(
    heap: &Heap,
    family: RuleFamily,
    prefixes: &[PrefixSet],
    sets: &Block,
) -> Result<(Trie, TrieRoot)> {
    let mut trie = Trie::default();
    for prefix in prefixes {
        trie.replace(&prefix.address.to_be_bytes(), prefix.length, sets.offset() + prefix.set);
    }
    let root = trie.compile(heap, trie_form(heap, family, prefixes))?;
    Ok((trie, root))
}

fn trie_form(heap: &Heap, family: RuleFamily, prefixes: &[PrefixSet]) -> Form {
    if family == RuleFamily::IPv6 {
        return Form::Guarded;
    }

    // At worst, each prefix has a node of its own at each level below the dense ones.
    let mut nodes = 0;
    for prefix in prefixes {
        let levels = u32::from(prefix.length.div_ceil(8));
        nodes += levels.saturating_sub(DENSE_LEVELS as u32);
    }
    if nodes * DENSE_NODE_SIZE <= heap.size() / DENSE_SHARE { Form::Dense } else { Form::Packed }
}
