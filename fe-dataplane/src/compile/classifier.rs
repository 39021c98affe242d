//! Builds one family's classifier, as `fe_abi::classifier` describes it.
//!
//! The large part, the [`Search`], depends only on the rules' conditions, and is reused where it
//! can be. The rules' ports, actions and meters are in small blocks that are always stored again.

mod fields;
mod naming;
mod search;
mod sets;

use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

use fe_abi::classifier::{self as abi, Classifier, Kind, rule_place};
use fe_abi::{Punt, Reason};
use forces_proto::lfb::{Rule, RuleAction, RuleFamily};
use forces_proto::{Code, Result};

use super::meters;
use crate::Config;
use crate::heap::{Block, Heap};
use naming::names;
use search::{Search, conditions};
use sets::{SetBuilder, WORD_BITS};

/// The port of a rule that applies to every port.
const ANY_PORT: u32 = 0;
/// The meter of a rule that has none.
const NO_METER: u32 = 0;
/// A new search must leave the arena's size divided by this for the rest of the commit.
const RESERVED_SHARE: u32 = 16;

/// One family's classifier in the arena.
pub struct CompiledClassifier {
    /// The block of the [`Classifier`].
    root: Block,
    search: Rc<Search>,
    _blocks: [Block; 4],
}

impl CompiledClassifier {
    /// Where the [`Classifier`] is.
    pub fn offset(&self) -> u32 {
        self.root.offset()
    }
}

/// A rule that has been given a bit in the sets. A list of these is sorted by bit.
#[derive(Clone, Copy)]
struct PlacedRule<'a> {
    bit: usize,
    /// The rule's index in RuleTable.
    index: u32,
    rule: &'a Rule,
}

/// Stores the classifier for a family. `None` if no rule is for the family.
pub fn compile(
    heap: &Heap,
    config: &Config,
    family: RuleFamily,
    last: Option<&CompiledClassifier>,
) -> Result<Option<CompiledClassifier>> {
    let rules = rules_in_order(config, family);
    if rules.is_empty() {
        return Ok(None);
    }

    let meters = store_meters(heap, config, &rules)?;
    let (search, rules) = choose_search(heap, family, rules, last.map(|last| &last.search))?;
    let records = store_records(heap, &rules, &meters)?;
    let applicable = store_applicable(heap, &search, &rules, config.ports.len() as u32)?;

    let root = heap.store(&[Classifier {
        applicable: applicable.table.offset(),
        rules: records.offset(),
        guarded_ports: guarded_ports(&rules),
        ..search.classifier
    }])?;
    let blocks = [meters.block, records, applicable.sets, applicable.table];
    Ok(Some(CompiledClassifier { root, search, _blocks: blocks }))
}

/// The rules of a family, with bits in the order that the rules are tried.
fn rules_in_order(config: &Config, family: RuleFamily) -> Vec<PlacedRule<'_>> {
    let rows = config.rules.rows().iter();
    let mut rows: Vec<_> =
        rows.filter(|(_, rule)| rule.family == family || rule.family == RuleFamily::Any).collect();
    // The sort is stable, so rules of one priority stay in the order of their indices.
    rows.sort_by_key(|(_, rule)| rule.priority);

    let numbered = rows.into_iter().enumerate();
    numbered.map(|(bit, (&index, rule))| PlacedRule { bit, index, rule }).collect()
}

/// Reuses the last search or compiles a new one. Returns it, and the rules with their bits in it.
///
/// The last search serves as well if rules have only been removed from it: their bits then apply to
/// no port. So deleting a rule needs no room for a second search.
fn choose_search<'a>(
    heap: &Heap,
    family: RuleFamily,
    rules: Vec<PlacedRule<'a>>,
    last: Option<&Rc<Search>>,
) -> Result<(Rc<Search>, Vec<PlacedRule<'a>>)> {
    let wanted: Vec<_> = rules.iter().map(|placed| conditions(placed.rule)).collect();
    let mut fallback = None;
    if let Some(last) = last {
        if last.conditions == wanted {
            return Ok((last.clone(), rules));
        }
        if let Some(remaining) = place_within(&last.conditions, &rules) {
            if !has_room_to_replace(heap, last) {
                return Ok((last.clone(), remaining));
            }
            fallback = Some((last.clone(), remaining));
        }
    }

    // Even where the last search would serve, a new one is smaller and quicker.
    match Search::compile(heap, family, wanted) {
        Ok(search) => Ok((Rc::new(search), rules)),
        Err(error) => fallback.ok_or(error),
    }
}

/// Whether a new search of about the size of `last` would leave room for the rest of the commit.
fn has_room_to_replace(heap: &Heap, last: &Search) -> bool {
    let free = heap.size() - heap.used();
    free >= last.bytes * 2 + heap.size() / RESERVED_SHARE
}

/// The rules with the bits that they have among `existing` conditions, if all are there in order.
fn place_within<'a>(existing: &[Rule], rules: &[PlacedRule<'a>]) -> Option<Vec<PlacedRule<'a>>> {
    let mut unused = existing.iter().enumerate();
    let mut found: Vec<PlacedRule<'a>> = Vec::new();
    for placed in rules {
        // While a transaction moves rows up one by one, a rule is there twice. The second never matches.
        if found.last().is_some_and(|previous| previous.rule == placed.rule) {
            continue;
        }
        let wanted = conditions(placed.rule);
        let (bit, _) = unused.find(|(_, conditions)| **conditions == wanted)?;
        found.push(PlacedRule { bit, ..*placed });
    }
    Some(found)
}

/// The value of [`Classifier::guarded_ports`].
fn guarded_ports(rules: &[PlacedRule<'_>]) -> [u32; 2] {
    let mut ports = 0;
    for PlacedRule { rule, .. } in rules {
        if rule.action == RuleAction::Drop || rule.meter != NO_METER {
            ports |= match rule.port {
                ANY_PORT => u64::MAX,
                port => 1_u64.checked_shl(port - 1).unwrap_or(0),
            };
        }
    }
    [ports as u32, (ports >> u32::BITS) as u32]
}

/// The settings of the meters that a family's rules have.
struct StoredMeters {
    block: Block,
    /// Where each meter is, by its index in MeterTable.
    offsets: BTreeMap<u32, u32>,
}

fn store_meters(heap: &Heap, config: &Config, rules: &[PlacedRule<'_>]) -> Result<StoredMeters> {
    let mut used = BTreeMap::new();
    for PlacedRule { index, rule, .. } in rules {
        if rule.meter == NO_METER {
            continue;
        }
        let Some(row) = config.meters.rows().get(&rule.meter) else {
            let cause = format!("rule {index} has meter {}, which does not exist", rule.meter);
            return Err(Code::INVALID_PARAMETERS.because(cause));
        };
        used.entry(rule.meter).or_insert_with(|| meters::meter(rule.meter, row));
    }

    let settings: Vec<_> = used.values().copied().collect();
    let block = heap.store(&settings)?;
    let mut offsets = BTreeMap::new();
    for (position, index) in used.into_keys().enumerate() {
        offsets.insert(index, block.offset_of::<fe_abi::meter::Meter>(position));
    }
    Ok(StoredMeters { block, offsets })
}

/// Stores what each rule does, at the rule's [`rule_place`].
fn store_records(heap: &Heap, rules: &[PlacedRule<'_>], meters: &StoredMeters) -> Result<Block> {
    // The places within a word are not in the order of its bits, so the last word needs them all.
    let words = rules.last().map_or(0, |last| last.bit / WORD_BITS + 1);
    let mut records = vec![abi::Rule::default(); words * WORD_BITS];
    for placed in rules {
        let word = (placed.bit / WORD_BITS) as u32;
        let place = rule_place(word, 1 << (placed.bit % WORD_BITS));
        let meter_offset = meters.offsets.get(&placed.rule.meter).copied();
        records[place as usize] = record(placed, meter_offset);
    }
    heap.store(&records)
}

fn record(placed: &PlacedRule<'_>, meter_offset: Option<u32>) -> abi::Rule {
    let rule = placed.rule;
    let mut record = abi::Rule {
        index: placed.index,
        selector: Punt::NONE,
        sample: rule.sample,
        dscp: rule.set_dscp.get(),
        ..abi::Rule::default()
    };

    match rule.action {
        RuleAction::Permit => {}
        RuleAction::Drop => record.stop = Reason::RuleDrop as u8,
        RuleAction::Redirect => {
            record.stop = Reason::RuleRedirect as u8;
            record.diverts = true.into();
        }
        RuleAction::NextHop => {
            record.selector = rule.hop_selector;
            record.diverts = true.into();
        }
    }

    if let Some(offset) = meter_offset {
        record.meter = offset;
        for kind in Kind::ALL {
            if names(rule, kind) {
                record.metered |= 1 << kind as u8;
            }
        }
    }
    record
}

/// The rules that apply to each port and kind of packet.
struct Applicable {
    sets: Block,
    /// The table of [`Classifier::applicable`], which has offsets in `sets`.
    table: Block,
}

fn store_applicable(
    heap: &Heap,
    search: &Search,
    rules: &[PlacedRule<'_>],
    port_count: u32,
) -> Result<Applicable> {
    let named_ports: BTreeSet<_> = rules.iter().map(|placed| placed.rule.port).collect();
    let mut builder = SetBuilder::new(search.conditions.len());

    // Port 0 is RedirectIn. Like any port that no rule names, it has the rules for every port.
    let general = Kind::ALL.map(|kind| builder.set_of(&applicable_bits(rules, ANY_PORT, kind)));
    let mut table = vec![general];
    for port in 1..=port_count {
        if named_ports.contains(&port) {
            table.push(Kind::ALL.map(|kind| builder.set_of(&applicable_bits(rules, port, kind))));
        } else {
            table.push(general);
        }
    }

    let sets = builder.store(heap)?;
    let cells = table.as_flattened().iter();
    let offsets: Vec<_> = cells.map(|set| set.map_or(0, |set| sets.offset() + set)).collect();
    let table = heap.store(&offsets)?;
    Ok(Applicable { sets, table })
}

/// The bits of the rules that apply to a kind of packet from a port.
fn applicable_bits(rules: &[PlacedRule<'_>], port: u32, kind: Kind) -> Vec<usize> {
    let mut bits = Vec::new();
    for PlacedRule { bit, rule, .. } in rules {
        let is_for_port = rule.port == ANY_PORT || rule.port == port;
        if is_for_port && (rule.action != RuleAction::Drop || names(rule, kind)) {
            bits.push(*bit);
        }
    }
    bits
}

#[cfg(test)]
mod tests;
