//! Joins each next hop with its encapsulation, dispatch row and egress port.

use std::collections::BTreeSet;
use std::rc::Rc;

use fe_abi::counters::{NO_INTERFACE, Traffic};
use fe_abi::tags::{CUSTOMER, TAG_SIZE, Tags, UNTAGGED_HEADER};
use fe_abi::{Adjacency, HOPS_PER_PAGE, Reason, ReversePath};
use forces_proto::Result;
use forces_proto::lfb::{ExtRpf, Ipv4Hop, Ipv6Hop, hop_output};
use forces_proto::model::Table;

use super::directory::{Directory, Previous, changed_indices};
use super::ingress::Ingresses;
use crate::Config;
use crate::heap::{Block, Heap};
use crate::interfaces::InterfaceId;

/// The MTU of an adjacency that leads to no link. No packet exceeds it.
const NO_MTU: u16 = u16::MAX;

/// A next-hop row of either family.
pub trait Hop: Clone + PartialEq {
    /// MediaEncapInfoIndex.
    fn encap_index(&self) -> u32;
    /// LFBOutputSelectIndex, which is one of [`hop_output`].
    fn output(&self) -> u32;
    /// An adjacency that has only the fields which come from this row.
    fn own_fields(&self) -> Adjacency;
}

/// Implements [`Hop`]. The rows of both families have the same fields.
macro_rules! impl_hop {
    ($row:ty) => {
        impl Hop for $row {
            fn encap_index(&self) -> u32 {
                self.encap_index
            }

            fn output(&self) -> u32 {
                self.output
            }

            fn own_fields(&self) -> Adjacency {
                Adjacency {
                    mtu: self.mtu.try_into().unwrap_or(NO_MTU),
                    l3_port: self.l3_port,
                    encap_index: self.encap_index,
                    next_hop: address_words(&self.address.octets()),
                    ..Adjacency::default()
                }
            }
        }
    };
}
impl_hop!(Ipv4Hop);
impl_hop!(Ipv6Hop);

/// An address as [`Adjacency::next_hop`] holds it.
fn address_words(octets: &[u8]) -> [u64; 2] {
    let mut words = [0; 2];
    bytemuck::bytes_of_mut(&mut words)[..octets.len()].copy_from_slice(octets);
    words
}

/// The directory of one family's pages of adjacencies. Only the pages that a change of `hops`, or
/// one of `changes`, affects are stored again.
pub fn compile<H: Hop>(
    heap: &Heap,
    hops: &Table<H>,
    previous: Option<Previous<'_, H>>,
    downstream: Downstream<'_>,
    changes: &DownstreamChanges,
) -> Result<Rc<Directory>> {
    let mut stale = changes.affected_pages(hops);
    if let Some(previous) = &previous {
        stale.extend(changed_indices(previous.rows, hops).map(page_of));
    }

    let page_count = hops.get_max().map_or(0, |(selector, _)| page_of(*selector) + 1);
    let last = previous.map(|previous| previous.directory);
    Directory::update(heap, last, page_count, stale, |page| downstream.store_page(heap, hops, page))
}

fn page_of(selector: u32) -> u32 {
    selector / HOPS_PER_PAGE
}

/// The part of one configuration that a packet meets after its next hop.
#[derive(Clone, Copy)]
pub struct Downstream<'a> {
    pub config: &'a Config,
    /// The logical ports and the counters of the egress interfaces.
    pub ingresses: &'a Ingresses,
}

/// Which next hops need a new adjacency although their own rows may be the same.
pub enum DownstreamChanges {
    /// Every next hop.
    All,
    /// The next hops that have one of these encapsulation indices or hop selectors.
    Some { encaps: BTreeSet<u32>, selectors: BTreeSet<u32> },
}

/// All that an adjacency takes from the interfaces, by way of an encapsulation row.
#[derive(PartialEq)]
struct EncapTarget {
    l2_port: u32,
    interface: Option<InterfaceId>,
    logical_port: Option<u32>,
    counters: Option<u32>,
}

impl DownstreamChanges {
    pub fn between(old: Option<Downstream<'_>>, new: Downstream<'_>) -> Self {
        let Some(old) = old else { return Self::All };
        let has_same_ports = old.config.enabled == new.config.enabled
            && Rc::ptr_eq(&old.config.ports, &new.config.ports)
            && old.config.dispatch.is_unchanged_since(&new.config.dispatch);
        if !has_same_ports {
            return Self::All;
        }

        let mut encaps = BTreeSet::new();
        encaps.extend(changed_indices(old.config.encap.rows(), new.config.encap.rows()));
        // When the interfaces change, a row that is the same can lead somewhere else.
        if !std::ptr::eq(old.ingresses, new.ingresses) {
            for &index in new.config.encap.rows().keys() {
                if old.encap_target(index) != new.encap_target(index) {
                    encaps.insert(index);
                }
            }
        }
        let selectors =
            changed_indices(old.config.watched_hops(), new.config.watched_hops()).collect();
        Self::Some { encaps, selectors }
    }

    /// The pages that hold an affected next hop.
    fn affected_pages<H: Hop>(&self, hops: &Table<H>) -> BTreeSet<u32> {
        let mut pages = BTreeSet::new();
        match self {
            Self::All => pages.extend(hops.keys().copied().map(page_of)),
            Self::Some { encaps, selectors } => {
                pages.extend(selectors.iter().copied().map(page_of));
                // This spares most commits the scan of all next hops.
                if encaps.is_empty() {
                    return pages;
                }
                for (&selector, hop) in hops {
                    if encaps.contains(&hop.encap_index()) {
                        pages.insert(page_of(selector));
                    }
                }
            }
        }
        pages
    }
}

impl Downstream<'_> {
    fn encap_target(self, encap_index: u32) -> EncapTarget {
        let interface = self.config.egress(encap_index).ok().map(|(_, id)| id);
        let known = interface.and_then(|id| self.ingresses.interfaces.get(&id));
        EncapTarget {
            l2_port: self.config.l2_port(encap_index),
            interface,
            logical_port: known.map(|known| known.logical_port),
            counters: known.map(|known| known.slot.offset),
        }
    }

    /// Stores one page of adjacencies, unless it has no next hop.
    fn store_page<H: Hop>(self, heap: &Heap, hops: &Table<H>, page: u32) -> Result<Option<Block>> {
        let first = page * HOPS_PER_PAGE;
        let selectors = first..first + HOPS_PER_PAGE;
        if hops.range(selectors.clone()).next().is_none() {
            return Ok(None);
        }

        let adjacencies: Vec<_> = selectors
            .map(|selector| match hops.get(&selector) {
                Some(hop) if self.config.watched_hops().contains_key(&selector) => {
                    watched(self.join(hop))
                }
                Some(hop) => self.join(hop),
                None => self.missing(selector),
            })
            .collect();
        heap.store(&adjacencies).map(Some)
    }

    /// The adjacency for a hop selector that has no row.
    fn missing(self, selector: u32) -> Adjacency {
        // The tables of both families have the same capacity.
        let reason = if selector < self.config.ipv4_hops.capacity {
            Reason::NoNextHop
        } else {
            Reason::HopSelectorInvalid
        };
        without_link(Adjacency::default(), reason, ReversePath::UNKNOWN)
    }

    /// The adjacency for a next hop.
    fn join(self, hop: &impl Hop) -> Adjacency {
        let adjacency = hop.own_fields();
        match hop.output() {
            hop_output::FORWARD => self.with_link(adjacency),
            hop_output::LOCAL => without_link(adjacency, Reason::Local, ReversePath::OWN),
            _ => without_link(adjacency, Reason::Discard, ReversePath::DISCARDED),
        }
    }

    /// Completes the adjacency of a next hop that forwards.
    fn with_link(self, mut adjacency: Adjacency) -> Adjacency {
        adjacency.l2_port = self.config.l2_port(adjacency.encap_index);
        match self.config.egress(adjacency.encap_index) {
            Ok((encap, interface)) => {
                adjacency.macs = bytemuck::cast([encap.destination.0, encap.source.0]);
                set_tags(&mut adjacency, interface.tags);
                self.set_interface(&mut adjacency, interface);
                self.set_port(&mut adjacency, interface.port);
            }
            Err(reason) => {
                adjacency.stop_reason = reason as u8;
                // An unresolved next hop names its interface itself.
                adjacency.logical_port = adjacency.l3_port;
                adjacency.reverse_path = match adjacency.l3_port {
                    ExtRpf::UNREACHABLE => ReversePath::DISCARDED,
                    _ => ReversePath::BY_INTERFACE,
                };
            }
        }
        adjacency
    }

    /// Fills in the egress interface. A frame can leave by one that VlanInputTable does not have.
    fn set_interface(self, adjacency: &mut Adjacency, id: InterfaceId) {
        let counters = match self.ingresses.interfaces.get(&id) {
            Some(interface) => {
                adjacency.reverse_path = ReversePath::BY_INTERFACE;
                adjacency.logical_port = interface.logical_port;
                interface.slot.offset
            }
            None => {
                adjacency.reverse_path = ReversePath::ELSEWHERE;
                NO_INTERFACE
            }
        };
        adjacency.counters = (counters / size_of::<Traffic>() as u32) as u16;
    }

    /// Fills in the egress port, with its status and its MTU.
    fn set_port(self, adjacency: &mut Adjacency, port: u8) {
        adjacency.port = port;
        if self.config.closed(port.into()).is_some() {
            // The limit stays 0, so every packet is stopped.
            adjacency.stop_reason = Reason::EgressDown as u8;
            return;
        }
        let port_mtu = self.config.port(port.into()).mtu.try_into().unwrap_or(NO_MTU);
        adjacency.limit = adjacency.mtu.min(port_mtu);
        adjacency.stop_reason = Reason::EgressTooLong as u8;
    }
}

/// Completes an adjacency that stops every packet. No packet leaves by a link, so no MTU applies.
fn without_link(adjacency: Adjacency, reason: Reason, reverse_path: ReversePath) -> Adjacency {
    Adjacency { stop_reason: reason as u8, reverse_path, mtu: NO_MTU, ..adjacency }
}

/// Makes an adjacency note its use.
fn watched(adjacency: Adjacency) -> Adjacency {
    Adjacency { limit: 0, watched_limit: adjacency.limit, ..adjacency }
}

fn set_tags(adjacency: &mut Adjacency, tags: Tags) {
    // On an untagged interface, a frame with a priority gets a tag of VLAN 0.
    adjacency.tags[0] = tag_word(CUSTOMER, 0);
    adjacency.header_length = UNTAGGED_HEADER as u8;
    for (word, (tpid, vlan)) in adjacency.tags.iter_mut().zip(tags.iter()) {
        *word = tag_word(tpid, vlan);
        adjacency.header_length += TAG_SIZE as u8;
    }
}

/// A tag with priority 0, in network order.
fn tag_word(tpid: u16, vlan: u16) -> u32 {
    (u32::from(tpid) << 16 | u32::from(vlan)).to_be()
}

#[cfg(test)]
mod tests;
