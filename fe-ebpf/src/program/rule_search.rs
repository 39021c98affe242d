//! The search for a packet's rule, in the bit vectors of `fe_abi::classifier`.

use fe_abi::classifier::{CHUNK, CHUNKS, Classifier, Flat, Rule, Set};
use fe_abi::trie;

use super::arena::{Arena, Tables};
use super::flow::{End, Flow, Ip};
use super::frame::opaque;
use super::metadata::Metadata;

/// The lean pipeline searches this many chunks without a call, which under the kernel's guards against
/// speculation costs as much as one of them. The verifier follows each for every way that leads to it.
const NEAR: usize = 4;

/// A search that knows the packet's addresses.
pub struct Search {
    arena: Arena,
    classifier: &'static Classifier,
    addresses: [u32; 2],
}

impl Search {
    /// `None` if the family has no rules.
    #[inline(always)]
    pub fn start<H: Ip>(tables: &Tables, header: H) -> Option<Self> {
        let (arena, offset) = (tables.arena, tables.version.classifiers[H::CLASS as usize & 1]);
        if offset == 0 {
            return None;
        }
        let classifier: &Classifier = arena.record(offset);
        let addresses = [
            by_address(arena, classifier, header, End::Source),
            by_address(arena, classifier, header, End::Destination),
        ];
        Some(Self { arena, classifier, addresses })
    }

    /// The first rule that matches, with nothing counted.
    #[inline(always)]
    pub fn finish(self, header: impl Ip, flow: Flow, meta: &Metadata) -> Option<&'static Rule> {
        let Self { arena, classifier, addresses: [source, destination] } = self;
        let flat =
            |flat: &Flat, value: u32| *arena.record::<u32>(flat.table + (value & flat.mask) * 4);
        let rule =
            |bit: u32| arena.record::<Rule>(classifier.rules + bit * size_of::<Rule>() as u32);
        let ports = classifier.services + u32::from(flow.protocol) * size_of::<Flat>() as u32;
        let service = flat(arena.record(ports), flow.ports[1]);
        // Most rules ask for no other field, and for those the first in these three is the answer.
        if meta.is_lean() {
            let sets = [arena.record(source), arena.record(destination), arena.record(service)];
            let chunks = summary(sets);
            match first::<NEAR, _>(chunks, |chunk| common(arena, sets, chunk)).map(rule) {
                Some(rule) if rule.detailed == 0 => return Some(rule),
                None if chunks >> NEAR == 0 => return None,
                _ => core::hint::cold_path(),
            }
        }
        let pair = |low: u32, high: u32| u64::from(low) | u64::from(high) << 32;
        let [port, source_port, dscp, flags] = &classifier.details;
        let bit = opaque(first_of_all(
            pair(source, destination),
            service.into(),
            pair(flat(port, meta.port.into()), flat(source_port, flow.ports[0])),
            pair(flat(dscp, header.dscp().into()), flat(flags, flow.flags)),
        ) as usize) as u32;
        (bit != u32::MAX).then(|| rule(bit))
    }
}

/// The set of rules that accept one of the packet's addresses.
#[inline(always)]
fn by_address(arena: Arena, classifier: &Classifier, header: impl Ip, end: End) -> u32 {
    let [root, otherwise] = &classifier.addresses[end as usize];
    match header.look_up::<true>(arena, *root, end) {
        trie::NO_ROUTE => *otherwise,
        set => set,
    }
}

/// The chunks in which all the sets have a rule.
#[inline(always)]
fn summary<const N: usize>(sets: [&Set; N]) -> u32 {
    sets.iter().fold(u32::MAX, |chunks, set| chunks & set.summary)
}

/// The rules that all the sets have in each word of one chunk.
#[inline(always)]
fn common<const N: usize>(arena: Arena, sets: [&Set; N], chunk: usize) -> impl Fn(usize) -> u64 {
    let chunks = sets.map(|set| arena.record::<[u64; CHUNK]>(set.chunks[chunk % CHUNKS]));
    move |word| chunks.iter().fold(u64::MAX, |bits, chunk| bits & chunk[word])
}

/// The lowest bit in the words of the first `N` chunks, of which it reads those that are in `chunks`.
#[inline(always)]
fn first<const N: usize, W: Fn(usize) -> u64>(
    mut chunks: u32,
    words: impl Fn(usize) -> W,
) -> Option<u32> {
    for chunk in 0..N {
        if chunks & 1 != 0 {
            let words = words(chunk);
            for word in 0..CHUNK {
                let bits = words(word);
                if bits != 0 {
                    return Some((chunk * CHUNK + word) as u32 * 64 + bits.trailing_zeros());
                }
            }
        }
        chunks >>= 1;
        if chunks == 0 {
            break;
        }
    }
    None
}

/// The first rule that is in all seven sets, most of which come in pairs, or `u32::MAX`.
///
/// The verifier checks an exported function once, and any other again for each way that leads to it.
/// Such a function can take only five numbers.
#[allow(unsafe_code, reason = "an exported symbol")]
#[unsafe(no_mangle)]
#[inline(never)]
pub extern "C" fn first_of_all(addresses: u64, service: u64, a: u64, b: u64) -> u64 {
    let Some(arena) = Arena::open() else { return u32::MAX.into() };
    let set = |offset: u64| arena.record::<Set>(offset as u32);
    let usual = [set(addresses), set(addresses >> 32), set(service)];
    let details = [set(a), set(a >> 32), set(b), set(b >> 32)];
    let words = |chunk| {
        let (usual, details) = (common(arena, usual, chunk), common(arena, details, chunk));
        move |word| match opaque(usual(word) as usize) as u64 {
            0 => 0,
            bits => bits & details(word),
        }
    };
    first::<CHUNKS, _>(summary(usual) & summary(details), words).unwrap_or(u32::MAX).into()
}
