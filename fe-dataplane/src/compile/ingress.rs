//! Compiles what a frame meets before its validator.

use std::collections::BTreeSet;

use fe_abi::exact::{dispatch_key, mac_bits, mac_key, vlan_key};
use fe_abi::{Ingress, Version};
use forces_proto::Result;
use forces_proto::lfb::EtherClassifier;

use crate::heap::{Block, Heap, exhausted};
use crate::port::MAX_QUEUES;
use crate::{Config, Port};

pub struct Ingresses {
    /// With the fields for ports and the exact-match table filled in.
    pub version: Version,
    /// The index and the queues of each port's interface.
    interfaces: Vec<(u32, u32)>,
    _blocks: [Block; 2],
}

fn interfaces(ports: &[Port]) -> impl Iterator<Item = (u32, u32)> {
    ports.iter().map(|port| (port.ifindex(), port.present_queues()))
}

impl Ingresses {
    /// Whether the ports still have the interfaces that this was compiled for.
    pub fn fits(&self, ports: &[Port]) -> bool {
        interfaces(ports).eq(self.interfaces.iter().copied())
    }

    pub fn unaffected(config: &Config, last: &Config) -> bool {
        config.enabled == last.enabled
            && std::rc::Rc::ptr_eq(&config.ports, &last.ports)
            && config.rules.same(&last.rules)
            && config.vlan_input.same(&last.vlan_input)
            && config.ether_dispatch.same(&last.ether_dispatch)
    }

    /// `filtered` says which families have rules.
    pub fn compile(
        heap: &Heap,
        ports: &[Port],
        config: &Config,
        filtered: [bool; 2],
    ) -> Result<Self> {
        let mut version = perfect_hash(ports).ok_or_else(exhausted)?;
        let mut slots = vec![Ingress::default(); 1 << (32 - version.port_shift)];
        let mut macs = BTreeSet::new();
        for (number, port) in (1..).zip(ports) {
            slots[version.port_slot(port.ifindex()) as usize] =
                ingress(config, number, port, filtered);
            macs.extend(
                config
                    .port(number)
                    .local_macs
                    .values()
                    .map(|mac| (mac_key(number as u8, mac_bits(mac.0)), 0)),
            );
        }
        let rows = config.vlan_input.entries.iter().chain(&config.ether_dispatch.entries);
        let entries: Vec<_> = rows.map(|(key, value)| (*key, *value)).chain(macs).collect();
        let (slots, (exact, exact_block)) =
            (heap.store(&slots)?, super::exact::compile(heap, &entries)?);
        (version.ports, version.exact) = (slots.offset(), exact);
        Ok(Self { version, interfaces: interfaces(ports).collect(), _blocks: [slots, exact_block] })
    }
}

/// A hash that gives each interface a slot of its own.
fn perfect_hash(ports: &[Port]) -> Option<Version> {
    let least = (ports.len() * 4).next_power_of_two().ilog2();
    let candidates = (least..=16).flat_map(|bits| (0..256_u32).map(move |attempt| (bits, attempt)));
    candidates
        .map(|(bits, attempt)| Version {
            port_multiplier: 0x9e37_79b1_u32.wrapping_mul(2 * attempt + 1),
            port_shift: 32 - bits,
            ..Version::default()
        })
        .find(|version| {
            ports
                .iter()
                .map(|port| version.port_slot(port.ifindex()))
                .collect::<BTreeSet<_>>()
                .len()
                == ports.len()
        })
}

fn ingress(config: &Config, number: u32, port: &Port, filtered: [bool; 2]) -> Ingress {
    let settings = config.port(number);
    let logical_port = config.vlan_input.entries.get(&vlan_key(number, 0)).copied();
    let leads_to = |ether_type, output| {
        let found = logical_port.and_then(|logical| {
            config.ether_dispatch.entries.get(&dispatch_key(logical, ether_type))
        });
        match (found == Some(&output), filtered[output as usize]) {
            (false, _) => 0,
            (true, false) => Ingress::ROUTED,
            (true, true) => Ingress::FILTERED,
        }
    };
    Ingress {
        // A group address must take the slow branch, which marks the frame as one.
        mac: settings
            .local_macs
            .values()
            .find(|mac| mac.0[0] & 1 == 0)
            .map_or(u64::MAX, |mac| mac_bits(mac.0)),
        ifindex: port.ifindex(),
        logical_port: logical_port.unwrap_or(0),
        first_socket: (number - 1) * MAX_QUEUES,
        queues: port.present_queues(),
        port: number as u8,
        closed: config.closed(number).map_or(0, |reason| reason as u8),
        promiscuous: settings.promiscuous.into(),
        untagged: [
            leads_to(0x0800, EtherClassifier::TO_IPV4),
            leads_to(0x86dd, EtherClassifier::TO_IPV6),
        ],
        unused: [0; 3],
    }
}
