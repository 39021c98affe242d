//! The search for a packet's rule, in the bit vectors of `fe_abi::classifier`.

use core::mem::offset_of;

use fe_abi::classifier::{
    CHUNK, CHUNKS, Classifier, FieldTable, Rule, Set, applicable_index, rule_place,
};
use fe_abi::{Version, trie};

use super::arena::{Arena, Tables};
use super::ether_mac_out::slot;
use super::frame::opaque;
use super::ip::{End, Ip};
use super::metadata::Metadata;
use super::packet::Packet;

/// So many chunks are searched without a call. The verifier follows them for each way that leads there.
const NEAR: usize = 4;
const NO_RULE: u32 = u32::MAX;

/// The offsets of the sets for the source, the destination, and the protocol with the destination port.
type MainSets = [u32; 3];

/// A search that knows which rules apply.
#[derive(Clone, Copy)]
pub struct Search {
    classifier: &'static Classifier,
    applicable: u32,
}

impl Search {
    /// `None` if no rule applies to the packet's port, in this family, for the number of a `Kind`.
    #[inline(always)]
    pub fn start(packet: Packet<'_>, family: usize, kind: u32) -> Option<Self> {
        Self::start_at(packet, packet.tables.version.classifiers[family], kind)
    }

    /// The search that a packet of either family has begun.
    #[inline(always)]
    fn resume(packet: Packet<'_>) -> Option<Self> {
        let place = offset_of!(Version, classifiers) + packet.family() * size_of::<u32>();
        let offset = *Arena.record(packet.meta.version.get() + place as u32);
        Self::start_at(packet, offset, packet.meta.kind.get().into())
    }

    #[inline(always)]
    fn start_at(packet: Packet<'_>, offset: u32, kind: u32) -> Option<Self> {
        if offset == 0 {
            return None;
        }
        let classifier: &Classifier = Arena.record(offset);
        let index = applicable_index(packet.port(), kind);
        let applicable = *Arena.record(classifier.applicable + index * 4);
        (applicable != 0).then_some(Self { classifier, applicable })
    }

    /// The first rule that matches a packet whose flow is parsed. Nothing is counted.
    #[inline(always)]
    pub fn finish(self, packet: Packet<'_>, header: impl Ip) -> Option<&'static Rule> {
        let main = self.main_sets(packet, header);
        // The other sets seldom rule out a whole word of what the main ones agree on, so only the
        // first such word is tried here.
        let mut place = NO_RULE;
        let mut is_settled = false;
        match first_candidates(main) {
            Candidates::At(word, bits) => {
                // Opaque, or the compiler stores every word that it looks at.
                let bits = opaque(bits as usize) as u64;
                let word = packet.tables.hide(word);
                let bits = bits & self.details(packet.meta, header.dscp(), word);
                if bits != 0 {
                    place = rule_place(word, bits);
                }
                is_settled = bits != 0 || word + 1 == self.classifier.words;
            }
            Candidates::None => return None,
            Candidates::Later => {}
        }
        if !is_settled {
            core::hint::cold_path();
            let [source, destination, service] = main;
            let addresses = u64::from(source) | u64::from(destination) << 32;
            let dscp = header.dscp().into();
            place = opaque(search_all(packet.meta, addresses, service, dscp) as usize) as u32;
        }
        (place != NO_RULE)
            .then(|| Arena.record(self.classifier.rules + place * size_of::<Rule>() as u32))
    }

    #[inline(always)]
    fn main_sets(self, packet: Packet<'_>, header: impl Ip) -> MainSets {
        let protocol = u32::from(packet.meta.protocol.get());
        let ports =
            Arena.record(self.classifier.services + protocol * size_of::<FieldTable>() as u32);
        [
            self.by_address(packet.tables, header, End::Source),
            self.by_address(packet.tables, header, End::Destination),
            by_value(ports, packet.meta.destination_port.get()),
        ]
    }

    /// The set of rules that accept one of the packet's addresses.
    #[inline(always)]
    fn by_address(self, tables: Tables, header: impl Ip, end: End) -> u32 {
        let [root, otherwise] = &self.classifier.addresses[end as usize];
        tables.hide(match header.look_up(*root, end) {
            trie::NO_ROUTE => *otherwise,
            set => set,
        })
    }

    /// The sets for the source port, the DSCP and the flags.
    #[inline(always)]
    fn detail_sets(self, meta: &Metadata, dscp: u8) -> [u32; 3] {
        let [by_port, by_dscp, by_flags] = &self.classifier.details;
        [
            by_value(by_port, meta.source_port.get()),
            by_value(by_dscp, dscp.into()),
            by_value(by_flags, meta.flags.get()),
        ]
    }

    /// The rules of one word that apply, and accept the fields that have no main set.
    #[inline(always)]
    fn details(self, meta: &Metadata, dscp: u8, word: u32) -> u64 {
        let mut bits = word_of(self.applicable, word);
        if self.classifier.detailed != 0 {
            for set in self.detail_sets(meta, dscp) {
                bits &= word_of(set, word);
            }
        }
        bits
    }
}

/// Whether a rule of the family drops or meters packets from the packet's port.
#[inline(always)]
pub fn is_guarded(packet: Packet<'_>, family: usize) -> bool {
    let offset = packet.tables.version.classifiers[family];
    let [low, high] = &Arena.record::<Classifier>(offset).guarded_ports;
    offset != 0 && (u64::from(*high) << 32 | u64::from(*low)) >> slot(packet.port()) & 1 != 0
}

/// The set of rules that accept a field's value.
#[inline(always)]
fn by_value(field: &FieldTable, value: u32) -> u32 {
    *Arena.record(field.table + (value & field.mask) * 4)
}

#[inline(always)]
fn word_of(set: u32, word: u32) -> u64 {
    let first_chunk = set + offset_of!(Set, chunks) as u32;
    let chunk = *Arena.record::<u32>(first_chunk + word / CHUNK as u32 * 4);
    *Arena.record(chunk + word % CHUNK as u32 * 8)
}

/// A bit for each chunk in which all the sets have a rule.
#[inline(always)]
fn common_chunks<const N: usize>(sets: [&Set; N]) -> u32 {
    sets.iter().fold(u32::MAX, |chunks, set| chunks & set.summary)
}

/// The rules that all the sets have in each word of one chunk.
#[inline(always)]
fn common_words<const N: usize>(sets: [&Set; N], chunk: usize) -> impl Fn(usize) -> u64 {
    let chunks = sets.map(|set| Arena.record::<[u64; CHUNK]>(set.chunks[chunk]));
    move |word| chunks.iter().fold(u64::MAX, |bits, chunk| bits & chunk[word])
}

/// The first word in which the main sets share a rule.
enum Candidates {
    /// A word's number, and the rules that the main sets have in it.
    At(u32, u64),
    None,
    /// There may be some beyond the [`NEAR`] chunks.
    Later,
}

#[inline(always)]
fn first_candidates(main: MainSets) -> Candidates {
    let sets = main.map(|set| Arena.record::<Set>(set));
    let chunks = common_chunks(sets);
    for chunk in 0..NEAR {
        if chunks & 1 << chunk == 0 {
            continue;
        }
        let words = common_words(sets, chunk);
        for word in 0..CHUNK {
            let bits = words(word);
            if bits != 0 {
                return Candidates::At((chunk * CHUNK + word) as u32, bits);
            }
        }
    }
    if chunks >> NEAR == 0 { Candidates::None } else { Candidates::Later }
}

/// The place of the first rule that is in all the sets, or [`NO_RULE`]. `addresses` has two sets,
/// since an exported function takes few arguments.
#[allow(unsafe_code, reason = "an exported symbol")]
#[unsafe(no_mangle)]
#[inline(never)]
pub extern "C" fn search_all(
    meta: *const Metadata,
    addresses: u64,
    service: u32,
    dscp: u32,
) -> u32 {
    let Some(packet) = Packet::resume(core::ptr::null_mut(), meta) else { return NO_RULE };
    let Some(search) = Search::resume(packet) else {
        return NO_RULE;
    };
    let set = |offset| Arena.record::<Set>(offset);
    let main = [addresses as u32, (addresses >> 32) as u32, service, search.applicable].map(set);
    let details = search.detail_sets(packet.meta, dscp as u8).map(set);
    let chunks = common_chunks(main) & common_chunks(details);
    for chunk in 0..CHUNKS {
        if chunks >> chunk == 0 {
            break;
        }
        if chunks & 1 << chunk == 0 {
            continue;
        }
        let main = common_words(main, chunk);
        let details = common_words(details, chunk);
        for word in 0..CHUNK {
            // Opaque, or the compiler reads the details of every word to save a branch.
            let bits = opaque(main(word) as usize) as u64;
            if bits != 0 && bits & details(word) != 0 {
                return rule_place((chunk * CHUNK + word) as u32, bits & details(word));
            }
        }
    }
    NO_RULE
}
