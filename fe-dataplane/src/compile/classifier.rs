//! Builds one family's classifier, as `fe_abi::classifier` describes it.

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
use sets::Sets;

/// One family's classifier.
pub struct Compiled {
    pub root: Block,
    search: Rc<Search>,
    _blocks: [Block; 4],
}

/// A rule, its row's index, and its bit in the sets.
#[derive(Clone, Copy)]
struct Placed<'a> {
    bit: usize,
    index: u32,
    rule: &'a Rule,
}

/// `None` if no rule is for the family.
pub fn compile(
    heap: &Heap,
    config: &Config,
    family: RuleFamily,
    last: Option<&Compiled>,
) -> Result<Option<Compiled>> {
    let rows = config.rules.rows().iter();
    let mut rows: Vec<_> =
        rows.filter(|(_, rule)| [family, RuleFamily::Any].contains(&rule.family)).collect();
    if rows.is_empty() {
        return Ok(None);
    }
    rows.sort_by_key(|(_, rule)| rule.priority);
    let rules: Vec<_> =
        (0..).zip(rows).map(|(bit, (&index, rule))| Placed { bit, index, rule }).collect();

    let (meters, meter_offsets) = store_meters(heap, config, &rules)?;
    let (search, rules) = search_for(heap, family, rules, last.map(|last| &last.search))?;
    let records = store_records(heap, &rules, &meter_offsets)?;
    let [sets, applicable] = store_applicable(heap, &search, &rules, config.ports.len() as u32)?;
    let root = heap.store(&[Classifier {
        applicable: applicable.offset(),
        rules: records.offset(),
        guarded_ports: guarded_ports(&rules),
        ..search.classifier
    }])?;
    Ok(Some(Compiled { root, search, _blocks: [meters, records, sets, applicable] }))
}

/// The search for some rules, and those with their bits in it.
///
/// The last search serves as well if rules have only been removed from it: their bits then apply to
/// no port. So deleting a rule needs no room for a second search.
fn search_for<'a>(
    heap: &Heap,
    family: RuleFamily,
    rules: Vec<Placed<'a>>,
    last: Option<&Rc<Search>>,
) -> Result<(Rc<Search>, Vec<Placed<'a>>)> {
    let wanted: Vec<_> = rules.iter().map(|placed| conditions(placed.rule)).collect();
    if let Some(last) = last.filter(|last| last.conditions == wanted) {
        return Ok((last.clone(), rules));
    }
    let reused = last.and_then(|last| Some((last.clone(), find_within(&last.conditions, &rules)?)));
    let (used, size) = heap.usage();
    match reused {
        // A new search would be smaller and quicker, but must leave room for the rest of the commit.
        Some(reused) if size - used < reused.0.bytes * 2 + size / 16 => Ok(reused),
        reused => match Search::compile(heap, family, wanted) {
            Ok(search) => Ok((Rc::new(search), rules)),
            Err(error) => reused.ok_or(error),
        },
    }
}

/// The rules with the bits that they have among `existing` conditions, if all are there in order.
fn find_within<'a>(existing: &[Rule], rules: &[Placed<'a>]) -> Option<Vec<Placed<'a>>> {
    let mut unused = existing.iter().enumerate();
    let mut found: Vec<Placed<'a>> = Vec::new();
    for placed in rules {
        // While a transaction moves rows up one by one, a rule is there twice. The second never matches.
        if found.last().is_some_and(|previous| previous.rule == placed.rule) {
            continue;
        }
        let wanted = conditions(placed.rule);
        let (bit, _) = unused.find(|(_, conditions)| **conditions == wanted)?;
        found.push(Placed { bit, ..*placed });
    }
    Some(found)
}

fn guarded_ports(rules: &[Placed<'_>]) -> [u32; 2] {
    let rules = rules.iter().map(|placed| placed.rule);
    let guards = rules.filter(|rule| rule.action == RuleAction::Drop || rule.meter != 0);
    let ports = guards.fold(0, |ports, rule| match rule.port {
        0 => u64::MAX,
        port => ports | 1u64.checked_shl(port - 1).unwrap_or(0),
    });
    [ports as u32, (ports >> 32) as u32]
}

/// Stores the meters that the rules have. Returns their offsets too, by index.
fn store_meters(
    heap: &Heap,
    config: &Config,
    rules: &[Placed<'_>],
) -> Result<(Block, BTreeMap<u32, u32>)> {
    let mut used = BTreeMap::new();
    for Placed { index, rule, .. } in rules.iter().filter(|placed| placed.rule.meter != 0) {
        let row = config.meters.rows().get(&rule.meter).ok_or_else(|| {
            Code::INVALID_PARAMETERS
                .because(format!("rule {index} has meter {}, which does not exist", rule.meter))
        })?;
        used.entry(rule.meter).or_insert_with(|| meters::meter(rule.meter, row));
    }
    let block = heap.store(&used.values().copied().collect::<Vec<_>>())?;
    let offsets = (block.offset()..).step_by(size_of::<fe_abi::meter::Meter>());
    let offsets = used.into_keys().zip(offsets).collect();
    Ok((block, offsets))
}

fn store_records(heap: &Heap, rules: &[Placed<'_>], meters: &BTreeMap<u32, u32>) -> Result<Block> {
    let words = rules.last().map_or(0, |last| last.bit / 64 + 1);
    let mut records = vec![abi::Rule::default(); words * 64];
    for placed in rules {
        let place = rule_place(placed.bit as u32 / 64, 1 << (placed.bit % 64));
        records[place as usize] = record(placed, meters.get(&placed.rule.meter).copied());
    }
    heap.store(&records)
}

fn record(&Placed { index, rule, .. }: &Placed<'_>, meter: Option<u32>) -> abi::Rule {
    let metered = Kind::ALL.into_iter().filter(|kind| meter.is_some() && names(rule, *kind));
    abi::Rule {
        index,
        selector: if rule.action == RuleAction::NextHop { rule.hop_selector } else { Punt::NONE },
        sample: rule.sample,
        meter: meter.unwrap_or(0),
        stop: match rule.action {
            RuleAction::Drop => Reason::RuleDrop as u8,
            RuleAction::Redirect => Reason::RuleRedirect as u8,
            RuleAction::Permit | RuleAction::NextHop => 0,
        },
        dscp: rule.set_dscp.get(),
        metered: metered.map(|kind| 1 << kind as u8).sum(),
        diverts: matches!(rule.action, RuleAction::Redirect | RuleAction::NextHop).into(),
    }
}

/// Stores the set of rules for each port and kind of packet, and the table of those.
fn store_applicable(
    heap: &Heap,
    search: &Search,
    rules: &[Placed<'_>],
    ports: u32,
) -> Result<[Block; 2]> {
    let named: BTreeSet<_> = rules.iter().map(|placed| placed.rule.port).collect();
    let mut sets = Sets::new(search.conditions.len());
    let mut table: Vec<[Option<u32>; Kind::ALL.len()]> = Vec::new();
    for port in 0..=ports {
        if port != 0 && !named.contains(&port) {
            table.push(table[0]);
            continue;
        }
        table.push(Kind::ALL.map(|kind| {
            let applies = |rule: &Rule| {
                [0, port].contains(&rule.port)
                    && (rule.action != RuleAction::Drop || names(rule, kind))
            };
            let applicable = rules.iter().filter(|placed| applies(placed.rule));
            sets.of_bits(&applicable.map(|placed| placed.bit).collect::<Vec<_>>())
        }));
    }
    let sets = sets.store(heap)?;
    let offsets = table.as_flattened().iter().map(|set| set.map_or(0, |set| sets.offset() + set));
    let table = heap.store(&offsets.collect::<Vec<_>>())?;
    Ok([sets, table])
}

#[cfg(test)]
mod tests {
    use forces_proto::model::Bounded;

    use super::*;

    fn bits(existing: &[u16], wanted: &[u16]) -> Option<Vec<usize>> {
        let rule =
            |protocol: &u16| Rule { protocol: Bounded::new(*protocol).unwrap(), ..Rule::default() };
        let existing: Vec<_> = existing.iter().map(rule).collect();
        let wanted: Vec<_> = wanted.iter().map(rule).collect();
        let wanted: Vec<_> = wanted.iter().map(|rule| Placed { bit: 0, index: 0, rule }).collect();
        Some(find_within(&existing, &wanted)?.iter().map(|placed| placed.bit).collect())
    }

    #[test]
    fn a_search_is_reused_only_for_rules_that_it_has_in_that_order() {
        assert_eq!(bits(&[1, 2, 3, 2], &[1, 3, 2]), Some(vec![0, 2, 3]));
        assert_eq!(bits(&[1, 2, 3, 4], &[2, 3, 3, 4]), Some(vec![1, 2, 3]));
        assert_eq!(bits(&[1, 2, 3], &[3, 1]), None);
        assert_eq!(bits(&[1, 2, 3], &[1, 4]), None);
    }
}
