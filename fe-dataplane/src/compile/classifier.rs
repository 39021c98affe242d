//! Builds the bit vectors of `fe_abi::classifier`.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::ops::{Range, RangeInclusive};

use bytemuck::Pod;
use fe_abi::classifier::{
    self as abi, CHUNK, Classifier, Flat, LATER_FRAGMENT, NO_PORT, has_ports,
};
use fe_abi::meter::{self, DROP, KEEP, LOAN_SHARE};
use fe_abi::{Punt, Queue, Reason};
use forces_proto::lfb::{
    ColourAction, Meter, MeterAction, PortRange, Rule, RuleAction, RuleFamily,
};
use forces_proto::{Code, Result};

use crate::Config;
use crate::heap::{Block, Heap};
use crate::trie::{Form, Trie};

/// One family's classifier.
pub struct Compiled {
    pub root: Block,
    _data: Block,
    _tries: [Trie; 2],
}

/// A rule and its row's index.
type Row<'a> = (u32, &'a Rule);

/// `None` if no rule is for the family.
pub fn compile(heap: &Heap, config: &Config, family: RuleFamily) -> Result<Option<Compiled>> {
    let rows = config.rules.rows().iter().map(|(index, rule)| (*index, rule));
    let mut placed: Vec<Row<'_>> =
        rows.filter(|(_, rule)| [family, RuleFamily::Any].contains(&rule.family)).collect();
    if placed.is_empty() {
        return Ok(None);
    }
    placed.sort_by_key(|(_, rule)| rule.priority);
    let mut sets = Sets::new(placed.len().div_ceil(64));
    let records = placed.iter().map(|row| record(config, *row)).collect::<Result<Vec<_>>>()?;
    let rules = sets.append(&records);
    let services = services(&mut sets, &placed);
    let one_or_any =
        |value: u32, any: u32, last: u32| vec![if value == any { 0..=last } else { value..=value }];
    let details = [
        sets.flat(&placed, 255, |rule| one_or_any(rule.port, 0, 255)),
        sets.flat(&placed, NO_PORT, |rule| ports(rule.source_ports)),
        sets.flat(&placed, 63, |rule| one_or_any(rule.dscp.get().into(), 64, 63)),
        sets.flat(&placed, LATER_FRAGMENT, flags),
    ];
    let prefixes = [0, 1].map(|end| sets.prefixes(&placed, end));
    let data = sets.store(heap)?;
    let (mut tries, mut addresses) = ([Trie::default(), Trie::default()], [[0; 2]; 2]);
    for ((trie, root), prefixes) in tries.iter_mut().zip(&mut addresses).zip(prefixes) {
        let form = form(heap, family, &prefixes);
        for (address, length, set) in prefixes {
            trie.replace(&address.to_be_bytes(), length, data.offset() + set);
        }
        *root = trie.compile(heap, form)?.into();
    }
    let root = heap.store(&[Classifier {
        addresses,
        services: data.offset() + services,
        details: details.map(|flat| Flat { table: data.offset() + flat.table, ..flat }),
        rules: data.offset() + rules,
    }])?;
    Ok(Some(Compiled { root, _data: data, _tries: tries }))
}

/// Wide, if that takes at most a thirty-second of the lookup memory.
fn form(heap: &Heap, family: RuleFamily, prefixes: &[(u128, u8, u32)]) -> Form {
    let nodes =
        prefixes.iter().map(|(_, length, _)| u32::from(length.div_ceil(8).saturating_sub(2)));
    match family {
        RuleFamily::IPv6 => Form::Guarded,
        _ if nodes.sum::<u32>() * 1024 <= heap.usage().1 / 32 => Form::Wide,
        _ => Form::Packed,
    }
}

/// A table with a `Flat` for each protocol. Those that no rule names share two.
fn services(sets: &mut Sets, placed: &[Row<'_>]) -> u32 {
    const ANY: u16 = 256;
    let named: HashSet<_> = placed.iter().map(|(_, rule)| rule.protocol.get()).collect();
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
            .or_insert_with(|| sets.flat(placed, NO_PORT, accepted))
    });
    let table: Vec<Flat> = table.collect();
    let start = sets.append(&table);
    sets.offsets.extend((0..=255).map(|index| start + index * 8..start + index * 8 + 4));
    start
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

fn record(config: &Config, (index, rule): Row<'_>) -> Result<abi::Rule> {
    let missing = || {
        Code::INVALID_PARAMETERS
            .because(format!("rule {index} has meter {}, which does not exist", rule.meter))
    };
    let meter = (rule.meter != 0)
        .then(|| config.meters.rows().get(&rule.meter).ok_or_else(missing))
        .transpose()?;
    Ok(abi::Rule {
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
        detailed: (rule.port != 0
            || rule.source_ports != PortRange::ANY
            || rule.dscp.get() != 64
            || flags(rule) != [0..=LATER_FRAGMENT])
        .into(),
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
        loan: (if peak_rate == 0 { committed_burst } else { committed_burst.min(other_burst) }
            / LOAN_SHARE)
            .into(),
    }
}

/// The classifier's data, and a set that is changed bit by bit while a field's values are swept.
struct Sets {
    data: Vec<u64>,
    /// The bytes of `data` that hold offsets, which count from its start until it is stored.
    offsets: Vec<Range<u32>>,
    current: Vec<[u64; CHUNK]>,
    /// Where each chunk of `current` is stored, if it is.
    stored: Vec<Option<u32>>,
    chunks: HashMap<[u64; CHUNK], u32>,
    sets: HashMap<Vec<u32>, u32>,
}

impl Sets {
    fn new(words: usize) -> Self {
        let chunks = words.div_ceil(CHUNK);
        Self {
            data: Vec::new(),
            offsets: Vec::new(),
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

    /// Appends `head`, and then offsets of what was appended before.
    fn append_offsets(&mut self, head: &[u32], offsets: &[u32]) -> u32 {
        let start = self.append(&[head, offsets].concat());
        let first = start + size_of_val(head) as u32;
        self.offsets.push(first..first + size_of_val(offsets) as u32);
        start
    }

    fn store(mut self, heap: &Heap) -> Result<Block> {
        let words: &mut [u32] = bytemuck::cast_slice_mut(&mut self.data);
        heap.store_with(size_of_val(words), |base| {
            let places = self.offsets.into_iter().flat_map(|bytes| bytes.step_by(4));
            places.for_each(|at| words[at as usize / 4] += base);
            words
        })
    }

    fn toggle(&mut self, bit: usize) {
        let word = bit / 64;
        self.current[word / CHUNK][word % CHUNK] ^= 1 << (bit % 64);
        self.stored[word / CHUNK] = None;
    }

    /// The offset of the present [`abi::Set`]. Equal chunks, and equal sets, are stored once.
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
            let bits = self.current.iter().map(|chunk| u32::from(*chunk != [0; CHUNK]));
            let summary = bits.rev().fold(0, |summary, bit| summary << 1 | bit);
            let offset = self.append_offsets(&[summary], &offsets);
            self.sets.insert(offsets, offset);
            offset
        })
    }

    /// A table with a set for each value up to `last`.
    fn flat(
        &mut self,
        placed: &[Row<'_>],
        last: u32,
        ranges: impl Fn(&Rule) -> Vec<RangeInclusive<u32>>,
    ) -> Flat {
        let mut edges =
            BTreeMap::<u32, Vec<usize>>::from([(0, Vec::new()), (last + 1, Vec::new())]);
        for (bit, (_, rule)) in placed.iter().enumerate() {
            for edge in ranges(rule).into_iter().flat_map(|range| [*range.start(), range.end() + 1])
            {
                edges.entry(edge).or_default().push(bit);
            }
        }
        let constant = edges.len() == 2;
        let (mut table, mut set) = (Vec::new(), 0);
        for (edge, bits) in edges {
            table.resize(if constant { edge.min(1) } else { edge } as usize, set);
            bits.into_iter().for_each(|bit| self.toggle(bit));
            set = self.snapshot();
        }
        Flat { table: self.append_offsets(&[], &table), mask: if constant { 0 } else { u32::MAX } }
    }

    /// Each prefix, with the set of rules that have it or a shorter one.
    fn prefixes(&mut self, placed: &[Row<'_>], end: usize) -> Vec<(u128, u8, u32)> {
        let mut by_prefix = BTreeMap::<(u128, u8), Vec<usize>>::from([((0, 0), Vec::new())]);
        placed.iter().enumerate().for_each(|(bit, (_, rule))| {
            by_prefix.entry(rule.prefixes()[end]).or_default().push(bit)
        });
        let (mut prefixes, mut enclosing) = (Vec::new(), Vec::<(u128, &Vec<usize>)>::new());
        for (&(address, length), bits) in &by_prefix {
            while let Some((_, bits)) = enclosing.pop_if(|(last, _)| *last < address) {
                bits.iter().for_each(|bit| self.toggle(*bit));
            }
            bits.iter().for_each(|bit| self.toggle(*bit));
            enclosing.push((address | u128::MAX.checked_shr(length.into()).unwrap_or(0), bits));
            prefixes.push((address, length, self.snapshot()));
        }
        enclosing.into_iter().flat_map(|(_, bits)| bits).for_each(|bit| self.toggle(*bit));
        prefixes
    }
}
