//! Joins each next hop with its encapsulation, dispatch row and egress port.

use std::collections::BTreeSet;
use std::rc::Rc;

use fe_abi::{Adjacency, HOPS_PER_PAGE, Reason};
use forces_proto::Result;
use forces_proto::lfb::{Ipv4Hop, Ipv6Hop, hop_output};
use forces_proto::model::Table;

use super::directory::{Directory, changed_indices};
use crate::Config;
use crate::heap::{Block, Heap};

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
    everything: bool,
    encaps: BTreeSet<u32>,
}

impl<'a> Changes<'a> {
    pub fn between(last: Option<&Config>, config: &'a Config) -> Self {
        let similar = last.filter(|last| {
            last.enabled == config.enabled
                && Rc::ptr_eq(&last.ports, &config.ports)
                && last.dispatch.same(&config.dispatch)
        });
        let encaps =
            similar.map(|last| changed_indices(last.encap.rows(), config.encap.rows()).collect());
        Self { config, everything: similar.is_none(), encaps: encaps.unwrap_or_default() }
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
            // The packet leaves by no link, so no MTU applies.
            let reason = if output == hop_output::LOCAL { Reason::Local } else { Reason::Discard };
            return Adjacency { otherwise: reason as u8, mtu: u32::MAX, ..adjacency };
        }
        adjacency.l2_port = self.config.l2_port(adjacency.encap_index);
        adjacency.otherwise = match self.config.egress(adjacency.encap_index) {
            Err(reason) => reason,
            Ok((encap, port)) => {
                adjacency.macs = bytemuck::cast([encap.destination.0, encap.source.0]);
                (adjacency.vlan, adjacency.port) = (encap.vlan.get().into(), port as u8);
                if self.config.closed(port).is_some() {
                    Reason::EgressDown
                } else {
                    adjacency.limit = adjacency
                        .mtu
                        .min(self.config.port(port).mtu)
                        .try_into()
                        .unwrap_or(u16::MAX);
                    Reason::EgressTooLong
                }
            }
        } as u8;
        adjacency
    }
}
