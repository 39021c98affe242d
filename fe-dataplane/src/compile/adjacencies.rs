//! Joins each next hop with its encapsulation, dispatch row and egress port.

use std::collections::BTreeSet;
use std::rc::Rc;

use fe_abi::counters::{NO_INTERFACE, Traffic};
use fe_abi::tags::{CUSTOMER, TAG_SIZE, UNTAGGED_HEADER};
use fe_abi::{Adjacency, HOPS_PER_PAGE, Reason, WayBack};
use forces_proto::Result;
use forces_proto::lfb::{ExtRpf, Ipv4Hop, Ipv6Hop, hop_output};
use forces_proto::model::Table;

use super::Compiled;
use super::directory::{Directory, changed_indices};
use super::ingress::Ingresses;
use crate::Config;
use crate::heap::{Block, Heap};
use crate::interfaces::InterfaceId;

/// A next-hop row of either family.
pub trait Hop: Clone + PartialEq {
    /// The row's own part of its adjacency, and its output.
    fn start(&self) -> (Adjacency, u32);
}

macro_rules! hop {
    ($($row:ty),+) => {$(
        impl Hop for $row {
            fn start(&self) -> (Adjacency, u32) {
                let mut adjacency = Adjacency { mtu: self.mtu, l3_port: self.l3_port, encap_index: self.encap_index, ..Adjacency::default() };
                let address = self.address.octets();
                bytemuck::bytes_of_mut(&mut adjacency.next_hop)[..address.len()].copy_from_slice(&address);
                (adjacency, self.output)
            }
        }
    )+};
}
hop!(Ipv4Hop, Ipv6Hop);

/// What has changed downstream of the next-hop tables.
pub struct Changes<'a> {
    config: &'a Config,
    ingresses: &'a Ingresses,
    everything: bool,
    encaps: BTreeSet<u32>,
}

impl<'a> Changes<'a> {
    pub fn between(last: Option<&Compiled>, config: &'a Config, ingresses: &'a Ingresses) -> Self {
        let similar = last.filter(|last| {
            last.source.enabled == config.enabled
                && Rc::ptr_eq(&last.source.ports, &config.ports)
                && last.source.dispatch.same(&config.dispatch)
        });
        let mut encaps = BTreeSet::new();
        if let Some(last) = similar {
            encaps.extend(changed_indices(last.source.encap.rows(), config.encap.rows()));
            if !std::ptr::eq(&*last.ingresses, ingresses) {
                let has_moved = |index: &u32| {
                    destination(&last.source, &last.ingresses, *index)
                        != destination(config, ingresses, *index)
                };
                encaps.extend(config.encap.rows().keys().copied().filter(has_moved));
            }
        }
        Self { config, ingresses, everything: similar.is_none(), encaps }
    }

    /// Rewrites the pages that the changes, or those from `last` to `hops`, affect.
    pub fn apply<H: Hop>(
        &self,
        heap: &Heap,
        hops: &Table<H>,
        last: Option<(&Table<H>, &Rc<Directory>)>,
    ) -> Result<Rc<Directory>> {
        let mut stale = BTreeSet::new();
        if self.everything || !self.encaps.is_empty() {
            let affected = hops.iter().filter(|(_, hop)| {
                self.everything || self.encaps.contains(&hop.start().0.encap_index)
            });
            stale.extend(affected.map(|(index, _)| index / HOPS_PER_PAGE));
        }
        stale.extend(
            last.iter()
                .flat_map(|(old, _)| changed_indices(old, hops))
                .map(|index| index / HOPS_PER_PAGE),
        );
        let pages = hops.get_max().map_or(0, |(index, _)| index / HOPS_PER_PAGE + 1);
        Directory::update(heap, last.map(|(_, directory)| directory), pages, stale, |page| {
            self.page(heap, hops, page * HOPS_PER_PAGE)
        })
    }

    fn page<H: Hop>(&self, heap: &Heap, hops: &Table<H>, first: u32) -> Result<Option<Block>> {
        let range = first..first + HOPS_PER_PAGE;
        if hops.range(range.clone()).next().is_none() {
            return Ok(None);
        }
        let missing = |index| {
            if index < self.config.ipv4_hops.capacity {
                Reason::NoNextHop
            } else {
                Reason::HopSelectorInvalid
            }
        };
        let record = |index| match hops.get(&index) {
            Some(hop) => self.join(hop),
            None => {
                Adjacency { otherwise: missing(index) as u8, mtu: u32::MAX, ..Adjacency::default() }
            }
        };
        heap.store(&range.map(record).collect::<Vec<_>>()).map(Some)
    }

    fn join(&self, hop: &impl Hop) -> Adjacency {
        let (mut adjacency, output) = hop.start();
        if output != hop_output::FORWARD {
            let (reason, way_back) = match output {
                hop_output::LOCAL => (Reason::Local, WayBack::OWN),
                _ => (Reason::Discard, WayBack::DISCARDED),
            };
            // The packet leaves by no link, so no MTU applies.
            return Adjacency { otherwise: reason as u8, way_back, mtu: u32::MAX, ..adjacency };
        }
        adjacency.l2_port = self.config.l2_port(adjacency.encap_index);
        match self.config.egress(adjacency.encap_index) {
            Ok((encap, interface)) => {
                adjacency.macs = bytemuck::cast([encap.destination.0, encap.source.0]);
                write_tags(&mut adjacency, interface);
                self.write_egress(&mut adjacency, interface);
            }
            Err(reason) => {
                adjacency.otherwise = reason as u8;
                // An unresolved next hop names its interface itself.
                adjacency.logical_port = adjacency.l3_port;
                adjacency.way_back = match adjacency.l3_port {
                    ExtRpf::UNREACHABLE => WayBack::DISCARDED,
                    _ => WayBack::BY_INTERFACE,
                };
            }
        }
        adjacency
    }

    fn write_egress(&self, adjacency: &mut Adjacency, id: InterfaceId) {
        adjacency.port = id.port;
        let interface = self.ingresses.interfaces.get(&id);
        let counters = interface.map_or(NO_INTERFACE, |interface| interface.slot.offset);
        adjacency.counters = (counters / size_of::<Traffic>() as u32) as u16;
        adjacency.way_back = WayBack::ELSEWHERE;
        if let Some(interface) = interface {
            adjacency.way_back = WayBack::BY_INTERFACE;
            adjacency.logical_port = interface.logical_port;
        }
        if self.config.closed(id.port.into()).is_some() {
            adjacency.otherwise = Reason::EgressDown as u8;
        } else {
            let mtu = adjacency.mtu.min(self.config.port(id.port.into()).mtu);
            adjacency.limit = mtu.try_into().unwrap_or(u16::MAX);
            adjacency.otherwise = Reason::EgressTooLong as u8;
        }
    }
}

fn write_tags(adjacency: &mut Adjacency, interface: InterfaceId) {
    let word = |tpid: u16, vlan: u16| (u32::from(tpid) << 16 | u32::from(vlan)).to_be();
    adjacency.tags[0] = word(CUSTOMER, 0);
    adjacency.header_length = UNTAGGED_HEADER as u8;
    for (place, (tpid, vlan)) in adjacency.tags.iter_mut().zip(interface.tags.iter()) {
        *place = word(tpid, vlan);
        adjacency.header_length += TAG_SIZE as u8;
    }
}

/// All that an adjacency takes from the interfaces, by way of an encapsulation row.
fn destination(config: &Config, ingresses: &Ingresses, index: u32) -> impl PartialEq + use<> {
    let id = config.egress(index).ok().map(|(_, id)| id);
    let interface = id.and_then(|id| ingresses.interfaces.get(&id));
    (config.l2_port(index), id, interface.map(|one| (one.logical_port, one.slot.offset)))
}
