//! The large part of a classifier: the tables from a packet's fields to the rules that accept them.

use std::collections::{HashMap, HashSet};
use std::ops::RangeInclusive;

use fe_abi::classifier::{Classifier, Flat, LATER_FRAGMENT, NO_PORT, has_ports};
use forces_proto::Result;
use forces_proto::lfb::{PortRange, Rule, RuleAction, RuleFamily};

use super::sets::Sets;
use crate::heap::{Block, Heap};
use crate::trie::{Form, Trie};

/// The tables for a list of conditions. Ports, actions and meters are no part of them.
pub struct Search {
    /// By bit.
    pub conditions: Vec<Rule>,
    /// With the fields that lead to these tables filled in.
    pub classifier: Classifier,
    /// The lookup memory that they take.
    pub bytes: u32,
    _data: Block,
    _tries: [Trie; 2],
}

/// What of a rule the tables depend on.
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
        let (used_before, _) = heap.usage();
        let mut sets = Sets::new(conditions.len());
        let services = services(&mut sets, &conditions);
        let details = [
            sets.flat(&conditions, NO_PORT, |rule| ports(rule.source_ports)),
            sets.flat(&conditions, 63, dscps),
            sets.flat(&conditions, LATER_FRAGMENT, flags),
        ];
        let prefixes = [0, 1].map(|end| sets.prefixes(&conditions, end));
        let data = sets.store(heap)?;

        let mut tries = [Trie::default(), Trie::default()];
        let mut addresses = [[0; 2]; 2];
        for ((trie, root), prefixes) in tries.iter_mut().zip(&mut addresses).zip(prefixes) {
            let form = form(heap, family, &prefixes);
            for (address, length, set) in prefixes {
                trie.replace(&address.to_be_bytes(), length, data.offset() + set);
            }
            *root = trie.compile(heap, form)?.into();
        }
        let classifier = Classifier {
            addresses,
            services: data.offset() + services,
            details: details.map(|flat| Flat { table: data.offset() + flat.table, ..flat }),
            detailed: details.iter().any(|flat| flat.mask != 0).into(),
            words: conditions.len().div_ceil(64) as u32,
            ..Classifier::default()
        };
        let bytes = heap.usage().0 - used_before;
        Ok(Self { conditions, classifier, bytes, _data: data, _tries: tries })
    }
}

/// Dense, if that takes at most a thirty-second of the lookup memory.
fn form(heap: &Heap, family: RuleFamily, prefixes: &[(u128, u8, u32)]) -> Form {
    let nodes =
        prefixes.iter().map(|(_, length, _)| u32::from(length.div_ceil(8).saturating_sub(2)));
    match family {
        RuleFamily::IPv6 => Form::Guarded,
        _ if nodes.sum::<u32>() * 1024 <= heap.usage().1 / 32 => Form::Dense,
        _ => Form::Packed,
    }
}

/// A table with a `Flat` for each protocol. Those that no rule names share two.
fn services(sets: &mut Sets, rules: &[Rule]) -> u32 {
    const ANY: u16 = 256;
    let named: HashSet<_> = rules.iter().map(|rule| rule.protocol.get()).collect();
    let mut made = HashMap::new();
    let table = (0..=u8::MAX).map(|protocol| {
        let name = if named.contains(&protocol.into()) { protocol.into() } else { ANY };
        let accepted = |rule: &Rule| match rule.destination_ports {
            _ if ![name, ANY].contains(&rule.protocol.get()) => Vec::new(),
            range if has_ports(protocol) || range == PortRange::ANY => ports(range),
            _ => Vec::new(),
        };
        *made
            .entry((name, has_ports(protocol)))
            .or_insert_with(|| sets.flat(rules, NO_PORT, accepted))
    });
    let table: Vec<Flat> = table.collect();
    sets.append_flats(&table)
}

fn ports(range: PortRange) -> Vec<RangeInclusive<u32>> {
    vec![range.first.into()..=if range == PortRange::ANY { NO_PORT } else { range.last.into() }]
}

fn flags(rule: &Rule) -> Vec<RangeInclusive<u32>> {
    match rule.tcp_flags_mask {
        _ if rule.later_fragment => vec![LATER_FRAGMENT..=LATER_FRAGMENT],
        0 => vec![0..=LATER_FRAGMENT],
        mask => (0..=255)
            .filter(|flags| flags & mask == rule.tcp_flags)
            .map(|flags| flags.into()..=flags.into())
            .collect(),
    }
}

fn dscps(rule: &Rule) -> Vec<RangeInclusive<u32>> {
    let dscp = u32::from(rule.dscp.get());
    vec![if rule.dscp == Rule::NO_DSCP { 0..=63 } else { dscp..=dscp }]
}
