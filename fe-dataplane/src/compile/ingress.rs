//! Compiles what a frame meets before its validator: its port, and its logical interface.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use fe_abi::counters::NO_INTERFACE;
use fe_abi::exact::{dispatch_key, interface_key, mac_bits, mac_key};
use fe_abi::tags::Tags;
use fe_abi::{Ingress, Interface, Version};
use forces_proto::lfb::{EtherClassifier, ReversePathMode};
use forces_proto::{Code, Result};

use crate::heap::{Block, Heap, exhausted};
use crate::interfaces::{InterfaceId, Slot, Slots};
use crate::{Config, Port};

const STANDARD_MTU: u32 = 1500;
/// At a standard MTU, no driver's buffers are shorter than a full frame with two tags and an FCS.
const STANDARD_BUFFER: u32 = 1526;

/// An interface that VlanInputTable has.
pub struct KnownInterface {
    pub logical_port: u32,
    pub slot: Arc<Slot>,
}

pub struct Ingresses {
    /// With the fields for ports, interfaces and the exact-match table filled in.
    pub version: Version,
    pub interfaces: BTreeMap<InterfaceId, KnownInterface>,
    /// The index and the MTU of each port's network device.
    devices: Vec<(u32, u32)>,
    _blocks: Vec<Block>,
}

fn devices(ports: &[Port]) -> impl Iterator<Item = (u32, u32)> {
    ports.iter().map(|port| (port.ifindex(), port.present_mtu()))
}

impl Ingresses {
    /// Whether the ports still have the network devices that this was compiled for.
    pub fn fits(&self, ports: &[Port]) -> bool {
        devices(ports).eq(self.devices.iter().copied())
    }

    pub fn unaffected(config: &Config, last: &Config) -> bool {
        config.enabled == last.enabled
            && std::rc::Rc::ptr_eq(&config.ports, &last.ports)
            && config.vlan_input.same(&last.vlan_input)
            && config.outer_vlans.same(&last.outer_vlans)
            && config.ether_dispatch.same(&last.ether_dispatch)
            && config.reverse_path.same(&last.reverse_path)
    }

    pub fn compile(heap: &Heap, ports: &[Port], slots: &Slots, config: &Config) -> Result<Self> {
        let interfaces = known_interfaces(slots, config)?;
        let mut version = perfect_hash(ports).ok_or_else(exhausted)?;
        let mut blocks = vec![heap.store(&[no_interface(0)])?];
        version.redirect_in = blocks[0].offset();

        let mut records = vec![Ingress::default(); 1 << (32 - version.port_shift)];
        let mut entries: BTreeMap<_, _> =
            config.ether_dispatch.entries.clone().into_iter().collect();
        for (number, port) in (1..).zip(ports) {
            let mut builder =
                PortBuilder { heap, config, number, interfaces: &interfaces, blocks: &mut blocks };
            let mut record = builder.ingress(port);
            builder.add_tagged(&mut record, &mut entries)?;
            records[version.port_slot(port.ifindex()) as usize] = record;
            for mac in config.port(number.into()).local_macs.values() {
                entries.insert(mac_key(number, mac_bits(mac.0)), 0);
            }
        }

        let records = heap.store(&records)?;
        let (exact, exact_block) = super::exact::compile(heap, &Vec::from_iter(entries))?;
        version.ports = records.offset();
        version.exact = exact;
        blocks.extend([records, exact_block]);
        Ok(Self { version, interfaces, devices: devices(ports).collect(), _blocks: blocks })
    }
}

fn known_interfaces(
    slots: &Slots,
    config: &Config,
) -> Result<BTreeMap<InterfaceId, KnownInterface>> {
    let mut interfaces = BTreeMap::new();
    for (index, row) in config.vlan_input.rows() {
        let id = config.ingress_interface(row)?;
        let interface = KnownInterface { logical_port: row.logical_port, slot: slots.assign(id)? };
        // An outer 802.1Q tag with nothing inside it is a plain VLAN.
        if interfaces.insert(id, interface).is_some() {
            let cause = format!("row {index} of VlanInputTable matches the same frames as another");
            return Err(Code::EXISTS.because(cause));
        }
    }
    Ok(interfaces)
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

/// The record for frames of a port that belong to no interface.
fn no_interface(port: u8) -> Interface {
    Interface { port, counters: NO_INTERFACE, ..Interface::default() }
}

struct PortBuilder<'a> {
    heap: &'a Heap,
    config: &'a Config,
    number: u8,
    interfaces: &'a BTreeMap<InterfaceId, KnownInterface>,
    blocks: &'a mut Vec<Block>,
}

impl PortBuilder<'_> {
    /// The port's record, without its tagged interfaces.
    fn ingress(&self, port: &Port) -> Ingress {
        let settings = self.config.port(self.number.into());
        let untagged = self.interfaces.get(&InterfaceId { port: self.number, tags: Tags::NONE });
        // A group address must take the slow branch, which marks the frame as one.
        let unicast = settings.local_macs.values().find(|mac| mac.0[0] & 1 == 0);
        Ingress {
            mac: unicast.map_or(u64::MAX, |mac| mac_bits(mac.0)),
            ifindex: port.ifindex(),
            // For jumbo frames, some drivers make the first buffer very short.
            single_buffer: if port.present_mtu() > STANDARD_MTU { 0 } else { STANDARD_BUFFER },
            closed: self.config.closed(self.number.into()).map_or(0, |reason| reason as u8),
            promiscuous: settings.promiscuous.into(),
            untagged: untagged.map_or(no_interface(self.number), |known| self.interface(known)),
            unknown: no_interface(self.number),
            ..Ingress::default()
        }
    }

    /// Stores the tagged interfaces. One with a single 802.1Q tag is found by a table of the port's,
    /// and any other by an entry in the exact-match table.
    fn add_tagged(&mut self, ingress: &mut Ingress, entries: &mut BTreeMap<u64, u32>) -> Result {
        let first = InterfaceId { port: self.number, tags: Tags::NONE };
        let next_port = InterfaceId { port: self.number + 1, ..first };
        let on_port = self.interfaces.range(first..next_port);
        let tagged: Vec<_> = on_port.filter(|(id, _)| id.tags != Tags::NONE).collect();
        if tagged.is_empty() {
            return Ok(());
        }
        let mut records = vec![no_interface(self.number)];
        records.extend(tagged.iter().map(|(_, known)| self.interface(known)));
        let records = self.heap.store(&records)?;
        let offset = |place: usize| records.offset() + (place * size_of::<Interface>()) as u32;

        let mut table = Vec::new();
        for (place, (id, _)) in (1..).zip(tagged) {
            if id.tags.outer().is_some() {
                entries.insert(interface_key(self.number, id.tags), offset(place));
                continue;
            }
            if table.is_empty() {
                ingress.first_vlan = id.tags.vlan().into();
            }
            table.resize(usize::from(id.tags.vlan()) - ingress.first_vlan as usize, offset(0));
            table.push(offset(place));
        }
        ingress.vlan_count = table.len() as u32;
        let table = self.heap.store(&table)?;
        ingress.vlans = table.offset();
        self.blocks.extend([records, table]);
        Ok(())
    }

    fn interface(&self, known: &KnownInterface) -> Interface {
        let leads_to = |ether_type, output| {
            let key = dispatch_key(known.logical_port, ether_type);
            u8::from(self.config.ether_dispatch.entries.get(&key) == Some(&output))
        };
        let mut interface = Interface {
            logical_port: known.logical_port,
            counters: known.slot.offset,
            port: self.number,
            exists: 1,
            routed: [
                leads_to(0x0800, EtherClassifier::TO_IPV4),
                leads_to(0x86dd, EtherClassifier::TO_IPV6),
            ],
            ..Interface::default()
        };
        if let Some(check) = self.config.reverse_path.rows().get(&known.logical_port) {
            interface.reverse_path = [check.ipv4, check.ipv6].map(|mode| match mode {
                ReversePathMode::Off => 0,
                ReversePathMode::Loose => Interface::LOOSE,
                _ => Interface::STRICT,
            });
            interface.use_default_route = check.use_default_route.into();
        }
        interface
    }
}
