//! Ext-Classifier: the first rule that matches. `fe_abi::classifier` describes the search.

use aya_ebpf::programs::XdpContext;
use fe_abi::classifier::{CHUNK, Classifier, FLAT_FIELDS, Rule, Set, WORDS};
use fe_abi::{Punt, Queue, Reason, trie};

use super::arena::{Arena, Tables};
use super::flow::{self, End, Flow, Ip};
use super::frame::opaque;
use super::metadata::{Metadata, Step, Stop, stop};
use super::{ext_redirect_control, maps, redirect_out, runtime};

const FIELDS: usize = FLAT_FIELDS + 2;
const SUMMARY: usize = WORDS / 64;

struct Search {
    arena: Arena,
    base: u32,
    rules: u32,
    /// Where each field's set is.
    sets: [u32; FIELDS],
    /// The words that are still to be read.
    candidates: [u64; SUMMARY],
    /// The rank and place of the best match so far.
    rank: u32,
    best: u32,
}

/// Counts and samples the packet by its rule. The plain pipeline never gets a packet that has rules
/// to meet.
#[inline(always)]
pub fn classify<H: Ip>(
    ctx: &XdpContext,
    tables: &Tables,
    header: H,
    length: u32,
    meta: &mut Metadata,
) -> Step<Option<&'static Rule>> {
    if meta.is_plain() || tables.version.classifiers[H::CLASS as usize & 1] == 0 {
        return Ok(None);
    }
    let Some(flow) = flow::parse(ctx, header, length, meta.network_offset) else {
        return stop(Reason::Unclassifiable);
    };
    let Some(rule) = find(tables, header, flow, meta) else { return Ok(None) };
    (meta.rule, meta.dscp) = (rule.index, rule.dscp);
    if meta.is_real() {
        let packets = maps::count_rule(rule.index, length);
        if rule.sample != 0
            && packets.is_multiple_of(rule.sample.into())
            && ext_redirect_control::admit(tables, Queue::Sample)
        {
            redirect_out::sample(ctx, tables, meta);
        }
    }
    if rule.stop == Reason::RuleDrop as u8 { stop(Reason::RuleDrop) } else { Ok(Some(rule)) }
}

/// The set of rules that accept each of the packet's fields. Those that rules use most come first.
#[inline(always)]
fn sets(
    arena: Arena,
    classifier: &Classifier,
    header: impl Ip,
    flow: Flow,
    meta: &Metadata,
) -> [u32; FIELDS] {
    let flat = |field: usize, value: u32| {
        let [table, mask] = classifier.flat[field];
        classifier.base + *arena.record::<u32>(classifier.base + table + (value & mask) * 4)
    };
    let (protocol, [source_port, destination_port]) =
        (flat(1, flow.protocol.into()), [flat(2, flow.ports[0]), flat(3, flow.ports[1])]);
    let (port, dscp, flags) =
        (flat(0, meta.port.into()), flat(4, header.dscp().into()), flat(5, flow.flags));
    let (source, destination) = (
        by_address(arena, classifier, header, End::Source),
        by_address(arena, classifier, header, End::Destination),
    );
    [source, destination, protocol, destination_port, source_port, port, dscp, flags]
}

/// The packet's rule, with nothing counted.
#[inline(always)]
pub fn find<H: Ip>(
    tables: &Tables,
    header: H,
    flow: Flow,
    meta: &Metadata,
) -> Option<&'static Rule> {
    let offset = tables.version.classifiers[H::CLASS as usize & 1];
    if offset == 0 {
        return None;
    }
    let (arena, classifier) = (tables.arena.refreshed(), tables.arena.record::<Classifier>(offset));
    let (base, sets) = (classifier.base, sets(arena, classifier, header, flow, meta));
    let mut search = Search {
        arena,
        base,
        rules: base + classifier.rules,
        sets,
        candidates: summarise(arena, &sets),
        rank: u32::MAX,
        best: 0,
    };
    // Under the kernel's guards against speculation a call costs as much as a hundred instructions,
    // so the lean pipeline narrows the search until it seldom needs one.
    if meta.is_lean() {
        narrow(&mut search, classifier.chunks);
        read_word(&mut search);
    }
    if search.candidates.iter().fold(0, |any, bits| any | bits) != 0 {
        runtime::repeat(WORDS as u32, &mut search, read_next_word);
    }
    (search.best != 0).then(|| arena.refreshed().record(search.best))
}

/// Keeps only the words in which the first four fields have a rule in common.
#[inline(always)]
fn narrow(search: &mut Search, chunks: u32) {
    let bytes: &mut [u8; WORDS / CHUNK] = bytemuck::cast_mut(&mut search.candidates);
    for (chunk, candidates) in (0..).zip(bytes) {
        if chunk >= chunks {
            break;
        }
        if opaque((*candidates).into()) == 0 {
            continue;
        }
        let (arena, place) = (search.arena.refreshed(), size_of::<Set>() as u32 + chunk * 4);
        let words = |field: usize| {
            arena.record::<[u64; CHUNK]>(
                search.base + *arena.record::<u32>(search.sets[field] + place),
            )
        };
        let (a, b, c, d, mut common) = (words(0), words(1), words(2), words(3), 0);
        for word in 0..CHUNK {
            // Without a branch, which the verifier would follow both ways.
            let matches = (a[word] & b[word] & c[word] & d[word]) as usize;
            common |= ((matches | opaque(matches.wrapping_neg())) >> 63) << word;
        }
        *candidates &= common as u8;
    }
}

/// Applies what is left of a rule after its meter. Returns whether it has chosen the next hop.
#[inline(always)]
pub fn steer(rule: &Rule, meta: &mut Metadata) -> Step<bool> {
    if rule.stop != 0 {
        return Err(Stop(rule.stop));
    }
    if rule.selector != Punt::NONE {
        meta.hop_selector = rule.selector;
        if meta.is_real() {
            maps::count(meta.port, |counters| counters.steered[meta.family()] += 1);
        }
    }
    Ok(rule.selector != Punt::NONE)
}

/// The set of rules that accept one of the packet's addresses.
#[inline(always)]
fn by_address(arena: Arena, classifier: &Classifier, header: impl Ip, end: End) -> u32 {
    let [root, otherwise] = classifier.addresses[end as usize];
    classifier.base
        + match header.look_up(arena, root, end) {
            trie::NO_ROUTE => otherwise,
            set => set,
        }
}

/// The words in which every set has a rule.
#[inline(always)]
fn summarise(arena: Arena, sets: &[u32; FIELDS]) -> [u64; SUMMARY] {
    let [mut a, mut b, mut c, mut d] = [u64::MAX; SUMMARY];
    for set in sets {
        let summary = &arena.record::<Set>(*set).summary;
        (a, b, c, d) = (a & summary[0], b & summary[1], c & summary[2], d & summary[3]);
    }
    [a, b, c, d]
}

extern "C" fn read_next_word(_: u32, search: &mut Search) -> u64 {
    read_word(search)
}

/// Reads the next candidate. Returns 1 when no other can hold a better rule.
#[inline(always)]
fn read_word(search: &mut Search) -> u64 {
    let arena = search.arena.refreshed();
    let Some(word) = next_candidate(&mut search.candidates) else { return 1 };
    let rule = |bit: u32| search.rules + (word * 64 + bit) * size_of::<Rule>() as u32;
    if arena.record::<Rule>(rule(0)).rank >= search.rank {
        return 1;
    }
    let (chunk, within) =
        (size_of::<Set>() as u32 + word / CHUNK as u32 * 4, search.base + word % CHUNK as u32 * 8);
    let mut matches = u64::MAX;
    for field in 0..FIELDS {
        matches &= *arena.record::<u64>(*arena.record::<u32>(search.sets[field] + chunk) + within);
        if matches == 0 {
            return 0;
        }
    }
    let first = rule(matches.trailing_zeros());
    let rank = arena.record::<Rule>(first).rank;
    if rank < search.rank {
        (search.rank, search.best) = (rank, first);
    }
    0
}

#[inline(always)]
fn next_candidate(candidates: &mut [u64; SUMMARY]) -> Option<u32> {
    (0..).zip(candidates).find(|(_, bits)| **bits != 0).map(|(index, bits)| {
        let lowest = bits.trailing_zeros();
        *bits &= *bits - 1;
        index * 64 + lowest
    })
}
