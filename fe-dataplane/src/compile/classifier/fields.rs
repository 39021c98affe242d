//! Finds the set of rules that accept each value of each field of a packet.
//!
//! Each function sweeps a field's values from the lowest up, and toggles a rule's bit where the
//! rule begins or ceases to accept them. It needs the builder's current set empty, and leaves it so.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::ops::RangeInclusive;

use fe_abi::classifier::{FieldTable, LATER_FRAGMENT, NO_PORT, has_ports};
use forces_proto::lfb::{PortRange, Rule};

use super::sets::SetBuilder;

const MAX_DSCP: u32 = 63;

/// The values of a field that one rule accepts. The ranges do not overlap.
type Accepted = Vec<RangeInclusive<u32>>;

/// One of a packet's two addresses.
#[derive(Clone, Copy)]
pub enum End {
    Source,
    Destination,
}

/// A prefix, with the set of the rules that have it or a shorter one that covers it.
pub struct PrefixSet {
    /// The address, from the top bit down.
    pub address: u128,
    pub length: u8,
    pub set: u32,
}

/// The table by source port.
pub fn source_ports(builder: &mut SetBuilder, rules: &[Rule]) -> FieldTable {
    field_table(builder, rules, NO_PORT, |rule| accepted_ports(rule.source_ports))
}

/// The table by DSCP.
pub fn dscps(builder: &mut SetBuilder, rules: &[Rule]) -> FieldTable {
    field_table(builder, rules, MAX_DSCP, accepted_dscps)
}

/// The table by TCP flags, which also tells later fragments from other packets.
pub fn flags(builder: &mut SetBuilder, rules: &[Rule]) -> FieldTable {
    field_table(builder, rules, LATER_FRAGMENT, accepted_flags)
}

/// The offset of an array that has a table by destination port for each protocol.
pub fn services(builder: &mut SetBuilder, rules: &[Rule]) -> u32 {
    let named: HashSet<_> = rules.iter().map(|rule| rule.protocol.get()).collect();
    let mut distinct = HashMap::new();
    let mut tables = Vec::new();
    for protocol in 0..=u8::MAX {
        // The protocols that no rule names share two tables: one with ports, and one without.
        let own_name = named.contains(&protocol.into()).then_some(protocol);
        let table = distinct.entry((own_name, has_ports(protocol))).or_insert_with(|| {
            field_table(builder, rules, NO_PORT, |rule| accepted_services(rule, protocol))
        });
        tables.push(*table);
    }
    builder.append_tables(&tables)
}

/// Each prefix that a rule has for one address, and the prefix of length 0.
pub fn prefixes(builder: &mut SetBuilder, rules: &[Rule], end: End) -> Vec<PrefixSet> {
    /// A prefix that the sweep is inside.
    struct Enclosing<'a> {
        last_address: u128,
        bits: &'a [usize],
    }

    let mut bits_by_prefix: BTreeMap<(u128, u8), Vec<usize>> = BTreeMap::new();
    bits_by_prefix.insert((0, 0), Vec::new());
    for (bit, rule) in rules.iter().enumerate() {
        let [source, destination] = rule.prefixes();
        let prefix = match end {
            End::Source => source,
            End::Destination => destination,
        };
        bits_by_prefix.entry(prefix).or_default().push(bit);
    }

    // In the map's order, a prefix comes after all that cover it.
    let mut prefixes = Vec::new();
    let mut enclosing: Vec<Enclosing<'_>> = Vec::new();
    for (&(address, length), bits) in &bits_by_prefix {
        while let Some(ended) = enclosing.pop_if(|prefix| prefix.last_address < address) {
            builder.toggle(ended.bits);
        }
        builder.toggle(bits);
        let host_bits = u128::MAX.checked_shr(length.into()).unwrap_or(0);
        enclosing.push(Enclosing { last_address: address | host_bits, bits });
        prefixes.push(PrefixSet { address, length, set: builder.snapshot() });
    }

    for prefix in enclosing {
        builder.toggle(prefix.bits);
    }
    prefixes
}

/// A table with a set for each value up to `last_value`.
fn field_table(
    builder: &mut SetBuilder,
    rules: &[Rule],
    last_value: u32,
    accepted: impl Fn(&Rule) -> Accepted,
) -> FieldTable {
    // The bits that change at each value.
    let mut edges: BTreeMap<u32, Vec<usize>> = BTreeMap::new();
    edges.insert(0, Vec::new());
    edges.insert(last_value + 1, Vec::new());
    for (bit, rule) in rules.iter().enumerate() {
        for range in accepted(rule) {
            edges.entry(*range.start()).or_default().push(bit);
            edges.entry(range.end() + 1).or_default().push(bit);
        }
    }

    // With no edge between the two ends, all values have one set, and the table needs one entry.
    let is_constant = edges.len() == 2;
    let mut sets = Vec::new();
    let mut set = 0;
    for (value, bits) in edges {
        let length = if is_constant { value.min(1) } else { value };
        sets.resize(length as usize, set);
        builder.toggle(&bits);
        set = builder.snapshot();
    }
    let mask = if is_constant { 0 } else { u32::MAX };
    FieldTable { table: builder.append_sets(&sets), mask }
}

/// The destination ports that a rule accepts in packets of one protocol.
fn accepted_services(rule: &Rule, protocol: u8) -> Accepted {
    let accepts_protocol =
        rule.protocol == Rule::ANY_PROTOCOL || rule.protocol.get() == u16::from(protocol);
    let needs_ports = rule.destination_ports != PortRange::ANY;
    if !accepts_protocol || (needs_ports && !has_ports(protocol)) {
        return Vec::new();
    }
    accepted_ports(rule.destination_ports)
}

/// Only the whole range of ports accepts a packet that has none.
fn accepted_ports(range: PortRange) -> Accepted {
    let last = if range == PortRange::ANY { NO_PORT } else { range.last.into() };
    vec![range.first.into()..=last]
}

fn accepted_dscps(rule: &Rule) -> Accepted {
    if rule.dscp == Rule::NO_DSCP {
        return vec![0..=MAX_DSCP];
    }
    let dscp = u32::from(rule.dscp.get());
    vec![dscp..=dscp]
}

fn accepted_flags(rule: &Rule) -> Accepted {
    if rule.later_fragment {
        return vec![LATER_FRAGMENT..=LATER_FRAGMENT];
    }
    if rule.tcp_flags_mask == 0 {
        return vec![0..=LATER_FRAGMENT];
    }
    let matching = (0..=u8::MAX).filter(|flags| flags & rule.tcp_flags_mask == rule.tcp_flags);
    matching.map(|flags| flags.into()..=flags.into()).collect()
}
