//! Builds the bit vectors of `fe_abi::classifier`.

use std::collections::{BTreeMap, HashMap};
use std::ops::RangeInclusive;

use bytemuck::Pod;
use fe_abi::classifier::{self as abi, CHUNK, Classifier, LATER_FRAGMENT, NO_PORT, Set, WORDS};
use fe_abi::meter::{self, DROP, KEEP};
use fe_abi::{Punt, Queue, Reason};
use forces_proto::lfb::{
    ColourAction, Meter, MeterAction, PortRange, Rule, RuleAction, RuleFamily,
};
use forces_proto::{Code, Result};

use crate::Config;
use crate::heap::{Block, Heap};
use crate::trie::Trie;

/// One family's classifier.
pub struct Compiled {
    pub root: Block,
    _data: Block,
    _tries: [Trie; 2],
}

/// A rule, its row's index, and its rank.
#[derive(Clone, Copy)]
struct Ranked<'a> {
    rule: &'a Rule,
    index: u32,
    rank: u32,
}

/// Each rule with its bit.
type Placed<'a> = [(usize, Ranked<'a>)];

/// `None` if no rule is for the family.
pub fn compile(heap: &Heap, config: &Config, family: RuleFamily) -> Result<Option<Compiled>> {
    let placed = place(config, family);
    let Some(words) = placed.last().map(|(bit, _)| bit / 64 + 1) else { return Ok(None) };
    let mut sets = Sets::new(words);
    let mut records = vec![abi::Rule::default(); words * 64];
    for (bit, ranked) in &placed {
        records[*bit] = record(config, ranked)?;
    }
    let rules = sets.append(&records);
    let ports = |range: PortRange| {
        vec![range.first.into()..=if range == PortRange::ANY { NO_PORT } else { range.last.into() }]
    };
    let one_or_any =
        |value: u32, any: u32, last: u32| vec![if value == any { 0..=last } else { value..=value }];
    let flat = [
        sets.flat(&placed, 255, |rule| one_or_any(rule.port, 0, 255)),
        sets.flat(&placed, 255, |rule| one_or_any(rule.protocol.get().into(), 256, 255)),
        sets.flat(&placed, NO_PORT, |rule| ports(rule.source_ports)),
        sets.flat(&placed, NO_PORT, |rule| ports(rule.destination_ports)),
        sets.flat(&placed, 63, |rule| one_or_any(rule.dscp.get().into(), 64, 63)),
        sets.flat(&placed, LATER_FRAGMENT, flags),
    ];
    let mut tries = [0, 1].map(|end| sets.prefixes(&placed, end));
    let mut roots = [[0; 2]; 2];
    for (root, trie) in roots.iter_mut().zip(&mut tries) {
        *root = trie.compile(heap, family == RuleFamily::IPv6)?.into();
    }
    let data = heap.store(&sets.data)?;
    let root = heap.store(&[Classifier {
        base: data.offset(),
        addresses: roots,
        flat,
        rules,
        chunks: words.div_ceil(CHUNK) as u32,
    }])?;
    Ok(Some(Compiled { root, _data: data, _tries: tries }))
}

/// Puts similar rules into one word, so that a packet's sets have few words in common.
fn place(config: &Config, family: RuleFamily) -> Vec<(usize, Ranked<'_>)> {
    let mut rules: Vec<_> = config
        .rules
        .rows()
        .iter()
        .filter(|(_, rule)| [family, RuleFamily::Any].contains(&rule.family))
        .collect();
    rules.sort_by_key(|(_, rule)| rule.priority);
    let mut rules: Vec<_> = (0..)
        .zip(rules)
        .map(|(rank, (index, rule))| Ranked { rule, index: *index, rank })
        .collect();
    rules.sort_by_cached_key(|Ranked { rule, .. }| {
        let (prefixes, ports) = (rule.prefixes(), [rule.destination_ports, rule.source_ports]);
        (
            prefixes.map(|(_, length)| length == 0),
            ports.map(|range| range == PortRange::ANY),
            prefixes,
            ports.map(|range| range.first),
            rule.protocol,
        )
    });
    let mut words: Vec<_> = rules.chunks_mut(64).collect();
    words.iter_mut().for_each(|word| word.sort_by_key(|ranked| ranked.rank));
    words.sort_by_key(|word| word[0].rank);
    words
        .iter()
        .enumerate()
        .flat_map(|(word, rules)| (word * 64..).zip(rules.iter().copied()))
        .collect()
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

fn record(config: &Config, &Ranked { rule, index, rank }: &Ranked<'_>) -> Result<abi::Rule> {
    let missing = || {
        Code::INVALID_PARAMETERS
            .because(format!("rule {index} has meter {}, which does not exist", rule.meter))
    };
    let meter = (rule.meter != 0)
        .then(|| config.meters.rows().get(&rule.meter).ok_or_else(missing))
        .transpose()?;
    Ok(abi::Rule {
        rank,
        index,
        selector: if rule.action == RuleAction::NextHop { rule.hop_selector } else { Punt::NONE },
        sample: rule.sample,
        stop: match rule.action {
            RuleAction::Drop => Reason::RuleDrop as u8,
            RuleAction::Redirect => Reason::RuleRedirect as u8,
            _ => 0,
        },
        dscp: rule.set_dscp.get(),
        metered: meter.is_some().into(),
        unused: [0; 5],
        meter: meter.map(|meter| settings(meter, rule.meter)).unwrap_or_default(),
    })
}

fn settings(meter: &Meter, index: u32) -> meter::Meter {
    let action = |ColourAction { action, dscp }| match action {
        MeterAction::Pass => KEEP,
        MeterAction::Remark => dscp.get(),
        MeterAction::Drop => DROP,
    };
    let &Meter { committed_rate, peak_rate, committed_burst, other_burst, .. } = meter;
    let (aware, actions) =
        (meter.colour_aware.into(), [meter.green, meter.yellow, meter.red].map(action));
    meter::Meter {
        committed_rate,
        peak_rate,
        committed_burst,
        other_burst,
        bucket: Queue::COUNT + index,
        aware,
        actions,
    }
}

/// The classifier's data, and a set that is changed bit by bit while a field's values are swept.
struct Sets {
    data: Vec<u64>,
    current: Vec<[u64; CHUNK]>,
    /// Where each chunk of `current` is stored, if it is.
    stored: Vec<Option<u32>>,
    chunks: HashMap<[u64; CHUNK], u32>,
    sets: HashMap<Vec<u32>, u32>,
}

impl Sets {
    fn new(words: usize) -> Self {
        let chunks = words.div_ceil(CHUNK);
        // No offset may be 0, which in a trie is no leaf.
        Self {
            data: vec![0; 2],
            current: vec![[0; CHUNK]; chunks],
            stored: vec![None; chunks],
            chunks: HashMap::new(),
            sets: HashMap::new(),
        }
    }

    fn append<T: Pod>(&mut self, records: &[T]) -> u32 {
        let (start, bytes) = (self.data.len(), bytemuck::cast_slice::<_, u8>(records));
        self.data.resize(start + bytes.len().div_ceil(8), 0);
        bytemuck::cast_slice_mut(&mut self.data[start..])[..bytes.len()].copy_from_slice(bytes);
        start as u32 * 8
    }

    fn toggle(&mut self, bit: usize) {
        let word = bit / 64;
        self.current[word / CHUNK][word % CHUNK] ^= 1 << (bit % 64);
        self.stored[word / CHUNK] = None;
    }

    /// The offset of the present set. Equal chunks, and equal sets, are stored once.
    fn snapshot(&mut self) -> u32 {
        let mut offsets = Vec::new();
        for index in 0..self.current.len() {
            let chunk = self.current[index];
            let offset = self.stored[index]
                .or_else(|| self.chunks.get(&chunk).copied())
                .unwrap_or_else(|| {
                    let offset = self.append(&chunk);
                    self.chunks.insert(chunk, offset);
                    offset
                });
            offsets.push(*self.stored[index].insert(offset));
        }
        self.sets.get(&offsets).copied().unwrap_or_else(|| {
            let mut summary = [0; WORDS / 64];
            self.current.as_flattened().iter().enumerate().for_each(|(word, bits)| {
                summary[word / 64] |= u64::from(*bits != 0) << (word % 64)
            });
            let offset = self.append(&[Set { summary }]);
            self.append(&offsets);
            self.sets.insert(offsets, offset);
            offset
        })
    }

    /// A table with a set for each value up to `last`, and the mask for its index.
    fn flat(
        &mut self,
        placed: &Placed<'_>,
        last: u32,
        ranges: impl Fn(&Rule) -> Vec<RangeInclusive<u32>>,
    ) -> [u32; 2] {
        let mut edges =
            BTreeMap::<u32, Vec<usize>>::from([(0, Vec::new()), (last + 1, Vec::new())]);
        for (bit, ranked) in placed {
            for edge in
                ranges(ranked.rule).into_iter().flat_map(|range| [*range.start(), range.end() + 1])
            {
                edges.entry(edge).or_default().push(*bit);
            }
        }
        let constant = edges.len() == 2;
        let (mut table, mut set) = (Vec::new(), 0);
        for (edge, bits) in edges {
            table.resize(if constant { edge.min(1) } else { edge } as usize, set);
            bits.into_iter().for_each(|bit| self.toggle(bit));
            set = self.snapshot();
        }
        [self.append(&table), if constant { 0 } else { u32::MAX }]
    }

    /// A trie whose leaf for each prefix is the set of rules with that prefix or a shorter one.
    fn prefixes(&mut self, placed: &Placed<'_>, end: usize) -> Trie {
        let mut by_prefix = BTreeMap::<(u128, u8), Vec<usize>>::from([((0, 0), Vec::new())]);
        placed.iter().for_each(|(bit, ranked)| {
            by_prefix.entry(ranked.rule.prefixes()[end]).or_default().push(*bit)
        });
        let (mut trie, mut enclosing) = (Trie::default(), Vec::<(u128, &Vec<usize>)>::new());
        for (&(address, length), bits) in &by_prefix {
            while let Some((_, bits)) = enclosing.pop_if(|(last, _)| *last < address) {
                bits.iter().for_each(|bit| self.toggle(*bit));
            }
            bits.iter().for_each(|bit| self.toggle(*bit));
            enclosing.push((address | u128::MAX.checked_shr(length.into()).unwrap_or(0), bits));
            trie.replace(&address.to_be_bytes(), length, self.snapshot());
        }
        enclosing.into_iter().flat_map(|(_, bits)| bits).for_each(|bit| self.toggle(*bit));
        trie
    }
}
