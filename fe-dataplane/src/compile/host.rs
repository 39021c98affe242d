//! Compiles Ext-Host's own sources and peers.

use fe_abi::Scope;
use fe_abi::host::{Host, OwnSources, peer_key};
use forces_proto::Result;
use forces_proto::lfb::Ipv4Prefix;

use super::exact;
use crate::Config;
use crate::heap::{Block, Heap};
use crate::trie::TrieRoot;

/// Ext-Host's tables in the arena, but for the trie, which owns its blocks.
pub struct HostTables {
    last_bytes: Block,
    peers: fe_abi::exact::Table,
    _peer_slots: Block,
}

/// Whether two configurations are certainly the same in all that [`HostTables::compile`] reads.
pub fn has_same_inputs(config: &Config, last: &Config) -> bool {
    config.own_sources.rows().ptr_eq(last.own_sources.rows())
        && config.peers.is_unchanged_since(&last.peers)
}

impl HostTables {
    pub fn compile(heap: &Heap, config: &Config) -> Result<Self> {
        let last_bytes = heap.store(&last_bytes(config.own_sources.rows().values()))?;

        let mut entries = exact::Entries::new();
        for peer in config.peers.rows().values() {
            // Only the key's presence counts.
            entries.insert(peer_key(bytemuck::cast(peer.address.octets())), 0);
        }
        let (peers, peer_slots) = exact::compile(heap, &entries)?;
        Ok(Self { last_bytes, peers, _peer_slots: peer_slots })
    }

    /// The record by which packets find these tables, and the trie of own sources.
    pub fn record(&self, own_sources: TrieRoot) -> Host {
        let own_sources = OwnSources {
            last_bytes: self.last_bytes.offset(),
            trie: own_sources.entry,
            default_route: own_sources.default_route,
            ..OwnSources::default()
        };
        Host { own_sources, peers: self.peers }
    }
}

/// The table of [`OwnSources::last_bytes`].
fn last_bytes<'a>(prefixes: impl Iterator<Item = &'a Ipv4Prefix>) -> [u8; 256] {
    let mut table = [0; 256];
    for prefix in prefixes {
        let first = prefix.address.to_bits();
        let length = prefix.length.get();
        // Every host has 127/8, which would fill the table. The validator takes such sources anyway.
        if length >= 8 && Scope::of_v4(first) == Scope::Martian {
            continue;
        }
        let last = first | u32::MAX.checked_shr(length.into()).unwrap_or(0);
        table[usize::from(first as u8)..=usize::from(last as u8)].fill(1);
    }
    table
}

#[cfg(test)]
mod tests {
    use std::net::{IpAddr, Ipv4Addr};

    use fe_abi::host::ipv4_peer_key;

    use super::super::testing::Fixture;
    use super::*;

    fn prefix(address: [u8; 4], length: u8) -> Ipv4Prefix {
        Ipv4Prefix::new(address.into(), length, 0).unwrap()
    }

    fn is_own(fixture: &mut Fixture, address: [u8; 4]) -> bool {
        let own_sources = fixture.compile().host.own_sources;
        fixture.heap.inspect(|view| own_sources.contains(view, |at| address[at]))
    }

    #[test]
    fn an_own_source_is_found_in_a_prefix_of_any_length() {
        let mut fixture = Fixture::new();
        fixture.config.own_sources.put(0, Some(prefix([10, 0, 0, 1], 32))).unwrap();
        fixture.config.own_sources.put(1, Some(prefix([10, 0, 1, 8], 30))).unwrap();
        for (address, expected) in [
            ([10, 0, 0, 1], true),
            ([10, 0, 0, 2], false),
            ([10, 0, 1, 1], false),
            ([10, 0, 1, 11], true),
            ([10, 0, 1, 12], false),
        ] {
            assert_eq!(is_own(&mut fixture, address), expected, "{address:?}");
        }

        fixture.config.own_sources.put(2, Some(prefix([0; 4], 0))).unwrap();
        assert!(is_own(&mut fixture, [192, 0, 2, 255]));
    }

    #[test]
    fn the_loopback_prefix_costs_other_sources_no_lookup() {
        assert_eq!(last_bytes([prefix([127, 0, 0, 0], 8)].iter()), [0; 256]);
    }

    #[test]
    fn an_ipv4_peer_is_found_by_its_four_bytes() {
        let mut fixture = Fixture::new();
        let address = IpAddr::from(Ipv4Addr::new(192, 0, 2, 1));
        fixture.config.peers.put(7, Some(address.into())).unwrap();
        let peers = fixture.compile().host.peers;
        fixture.heap.inspect(|view| {
            assert!(peers.get(view, ipv4_peer_key([192, 0, 2, 1])).is_some());
            assert!(peers.get(view, ipv4_peer_key([192, 0, 2, 2])).is_none());
        });
    }
}
