//! Compiles what a frame meets before its validator: its port, and its logical interface.

use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;
use std::sync::Arc;

use fe_abi::counters::NO_INTERFACE;
use fe_abi::exact::{dispatch_key, interface_key, mac_bits, mac_key, station_key};
use fe_abi::tags::Tags;
use fe_abi::{ETH_P_IP, ETH_P_IPV6, Ingress, Interface, Version};
use forces_proto::lfb::{EtherClassifier, HostInterface, VlanInput};
use forces_proto::model::Mac;
use forces_proto::{Code, Result};

use super::{exact, interface_policy};
use crate::heap::{Block, Heap, exhausted};
use crate::interfaces::{CounterSlots, InterfaceId, Slot};
use crate::rows::vlan_key;
use crate::{Config, Port};

const STANDARD_MTU: u32 = 1500;
/// At a standard MTU, no driver's buffers are shorter than a full frame with two tags and an FCS.
const STANDARD_BUFFER: u32 = 1526;
/// The port number that stands for RedirectIn.
const REDIRECT_IN: u8 = 0;
/// An [`Ingress::mac`] that no frame's destination equals.
const NO_MAC: u64 = u64::MAX;

/// The fewest slots that the hash of network devices has for each port.
const SLOTS_PER_PORT: usize = 4;
/// The most bits in the index of such a slot.
const MAX_SLOT_BITS: u32 = 16;
/// How many multipliers are tried before the number of slots is doubled.
const MULTIPLIERS: u32 = 256;
/// A prime near 2^32 divided by the golden ratio. The multipliers are its odd multiples.
const GOLDEN_RATIO: u32 = 0x9e37_79b1;

/// An interface that VlanInputTable has.
pub struct KnownInterface {
    pub logical_port: u32,
    /// The interface's counters.
    pub slot: Arc<Slot>,
}

pub type Interfaces = BTreeMap<InterfaceId, KnownInterface>;

/// The ports, their interfaces and the exact-match table in the arena.
pub struct Ingresses {
    /// A version that has only the fields for ports, interfaces and the exact-match table.
    pub version: Version,
    pub interfaces: Arc<Interfaces>,
    pub ports_with_stations: BTreeSet<u8>,
    /// Each port's network device, as it was when this was compiled.
    devices: Vec<Device>,
    _blocks: Vec<Block>,
}

/// What the records depend on of a port's network device.
#[derive(Clone, Copy, PartialEq)]
struct Device {
    ifindex: u32,
    mtu: u32,
}

impl Device {
    fn of(port: &Port) -> Self {
        Self { ifindex: port.ifindex(), mtu: port.present_mtu() }
    }
}

/// Whether two configurations are certainly the same in all that [`Ingresses::compile`] reads.
pub fn has_same_inputs(config: &Config, last: &Config) -> bool {
    config.enabled == last.enabled
        && Rc::ptr_eq(&config.ports, &last.ports)
        && config.vlan_input.is_unchanged_since(&last.vlan_input)
        && config.outer_vlans.is_unchanged_since(&last.outer_vlans)
        && config.ether_dispatch.is_unchanged_since(&last.ether_dispatch)
        && config.reverse_path.is_unchanged_since(&last.reverse_path)
        && config.host_interfaces.is_unchanged_since(&last.host_interfaces)
        && config.stations.is_unchanged_since(&last.stations)
}

impl Ingresses {
    /// Whether the ports still have the network devices that this was compiled for.
    pub fn matches_devices(&self, ports: &[Port]) -> bool {
        ports.iter().map(Device::of).eq(self.devices.iter().copied())
    }

    pub fn compile(
        heap: &Heap,
        ports: &[Port],
        slots: &CounterSlots,
        config: &Config,
    ) -> Result<Self> {
        let interfaces = Arc::new(known_interfaces(slots, config)?);
        let devices: Vec<_> = ports.iter().map(Device::of).collect();
        let mut version = perfect_hash(&devices).ok_or_else(exhausted)?;
        let redirect_in = heap.store(&[no_interface(REDIRECT_IN)])?;
        version.redirect_in = redirect_in.offset();

        // The keys of EtherDispatchTable are those of the exact-match table, so they fit.
        let dispatch = config.ether_dispatch.entries.iter();
        let mut builder = IngressBuilder {
            heap,
            config,
            interfaces: &interfaces,
            exact_entries: dispatch.map(|(key, output)| (*key as u64, *output)).collect(),
            blocks: vec![redirect_in],
        };
        let ports_with_stations = builder.add_stations()?;
        let mut records = vec![Ingress::default(); 1 << (u32::BITS - version.port_shift)];
        for (port, &device) in (1..).zip(&devices) {
            let mut ingress = builder.add_port(port, device)?;
            ingress.has_stations = ports_with_stations.contains(&port).into();
            records[version.port_slot(device.ifindex) as usize] = ingress;
        }

        let records = heap.store(&records)?;
        version.ports = records.offset();
        let (exact_table, exact_slots) = exact::compile(heap, &builder.exact_entries)?;
        version.exact = exact_table;

        let mut blocks = builder.blocks;
        blocks.extend([records, exact_slots]);
        Ok(Self { version, interfaces, ports_with_stations, devices, _blocks: blocks })
    }
}

/// The interfaces of VlanInputTable, each with its counters.
fn known_interfaces(slots: &CounterSlots, config: &Config) -> Result<Interfaces> {
    let mut interfaces = Interfaces::new();
    for (index, row) in config.vlan_input.rows() {
        let id = config.ingress_interface(row)?;
        let interface = KnownInterface { logical_port: row.logical_port, slot: slots.assign(id)? };
        // Rows that differ can still collide: an outer 802.1Q tag with nothing inside it is a
        // plain VLAN.
        if interfaces.insert(id, interface).is_some() {
            let cause = format!("row {index} of VlanInputTable matches the same frames as another");
            return Err(Code::EXISTS.because(cause));
        }
    }
    Ok(interfaces)
}

/// A version that has only a hash, one that gives each network device a slot of its own.
fn perfect_hash(devices: &[Device]) -> Option<Version> {
    let fewest_bits = (devices.len() * SLOTS_PER_PORT).next_power_of_two().ilog2();
    for bits in fewest_bits..=MAX_SLOT_BITS {
        for attempt in 0..MULTIPLIERS {
            let version = Version {
                port_multiplier: GOLDEN_RATIO.wrapping_mul(2 * attempt + 1),
                port_shift: u32::BITS - bits,
                ..Version::default()
            };
            let slots: BTreeSet<_> =
                devices.iter().map(|device| version.port_slot(device.ifindex)).collect();
            if slots.len() == devices.len() {
                return Some(version);
            }
        }
    }
    None
}

/// The record for frames of a port that belong to no interface.
fn no_interface(port: u8) -> Interface {
    Interface { port, counters: NO_INTERFACE, ..Interface::default() }
}

/// Whether the group bit of an address is clear.
fn is_unicast(mac: &Mac) -> bool {
    mac.0[0] & 1 == 0
}

/// Makes the record of each port, and gathers what the records refer to.
struct IngressBuilder<'a> {
    heap: &'a Heap,
    config: &'a Config,
    interfaces: &'a Interfaces,
    exact_entries: exact::Entries,
    blocks: Vec<Block>,
}

impl IngressBuilder<'_> {
    /// Stores a record for each station that has an interface. Returns the ports of those stations.
    fn add_stations(&mut self) -> Result<BTreeSet<u8>> {
        let mut keys = Vec::new();
        let mut records = Vec::new();
        for station in self.config.stations.rows().values() {
            if !self.config.vlan_input.entries.contains_key(&vlan_key(station.port, station.vlan)) {
                continue;
            }
            let row = VlanInput { port: station.port, vlan: station.vlan, ..VlanInput::default() };
            let id = self.config.ingress_interface(&row)?;
            let Some(known) = self.interfaces.get(&id) else { continue };
            keys.push(station_key(known.slot.offset, mac_bits(station.mac.0)));
            records.push(self.record_with(id.port, known, Some(&station.settings)));
        }

        let block = self.heap.store(&records)?;
        for (index, key) in keys.into_iter().enumerate() {
            self.exact_entries.insert(key, block.offset_of::<Interface>(index));
        }
        self.blocks.push(block);
        Ok(records.iter().map(|record| record.port).collect())
    }

    /// Adds a port's tagged interfaces and local addresses, and returns the port's record.
    fn add_port(&mut self, port: u8, device: Device) -> Result<Ingress> {
        let mut ingress = self.port_record(port, device);
        self.add_tagged_interfaces(port, &mut ingress)?;
        for mac in self.config.port(port.into()).local_macs.values() {
            // Only the key's presence counts.
            self.exact_entries.insert(mac_key(port, mac_bits(mac.0)), 0);
        }
        Ok(ingress)
    }

    /// A port's record, without its tagged interfaces.
    fn port_record(&self, port: u8, device: Device) -> Ingress {
        let settings = self.config.port(port.into());
        // A group address must take the slow branch, which marks the frame as one.
        let first_unicast = settings.local_macs.values().find(|mac| is_unicast(mac));
        let untagged = match self.interfaces.get(&InterfaceId { port, tags: Tags::NONE }) {
            Some(known) => self.interface_record(port, known),
            None => no_interface(port),
        };
        // A bridge takes the VLANs that have no interface too.
        let mut unknown = no_interface(port);
        if untagged.is_bridged() {
            unknown.claims = untagged.claims;
        }
        Ingress {
            mac: first_unicast.map_or(NO_MAC, |mac| mac_bits(mac.0)),
            ifindex: device.ifindex,
            // For jumbo frames, some drivers make the first buffer very short.
            single_buffer: if device.mtu > STANDARD_MTU { 0 } else { STANDARD_BUFFER },
            closed: self.config.closed(port.into()).map_or(0, |reason| reason as u8),
            promiscuous: settings.promiscuous.into(),
            untagged,
            unknown,
            ..Ingress::default()
        }
    }

    /// Stores a port's tagged interfaces. One with a single 802.1Q tag is found by the port's table
    /// of VLANs, and any other by an entry in the exact-match table.
    fn add_tagged_interfaces(&mut self, port: u8, ingress: &mut Ingress) -> Result {
        let first = InterfaceId { port, tags: Tags::NONE };
        let end = InterfaceId { port: port + 1, tags: Tags::NONE };
        let on_port = self.interfaces.range(first..end);
        let tagged: Vec<_> = on_port.filter(|(id, _)| id.tags != Tags::NONE).collect();
        if tagged.is_empty() {
            return Ok(());
        }

        // The first record is for the gaps in the table of VLANs.
        let mut records = vec![ingress.unknown];
        records.extend(tagged.iter().map(|(_, known)| self.interface_record(port, known)));
        let records = self.heap.store(&records)?;
        let gap = records.offset();

        // Interfaces with a single 802.1Q tag are sorted by their VLANs.
        let mut vlans = Vec::new();
        for (index, (id, _)) in (1..).zip(tagged) {
            let record = records.offset_of::<Interface>(index);
            if id.tags.outer().is_some() {
                self.exact_entries.insert(interface_key(port, id.tags), record);
                continue;
            }
            let vlan = u32::from(id.tags.vlan());
            if vlans.is_empty() {
                ingress.first_vlan = vlan;
            }
            vlans.resize((vlan - ingress.first_vlan) as usize, gap);
            vlans.push(record);
        }

        ingress.vlan_count = vlans.len() as u32;
        let vlans = self.heap.store(&vlans)?;
        ingress.vlans = vlans.offset();
        self.blocks.extend([records, vlans]);
        Ok(())
    }

    fn interface_record(&self, port: u8, known: &KnownInterface) -> Interface {
        self.record_with(port, known, self.config.host_interfaces.rows().get(&known.logical_port))
    }

    /// An interface's record, with these settings of the host.
    fn record_with(
        &self,
        port: u8,
        known: &KnownInterface,
        host: Option<&HostInterface>,
    ) -> Interface {
        let routes_ipv4 = self.output(known, ETH_P_IP) == Some(EtherClassifier::TO_IPV4);
        let routes_ipv6 = self.output(known, ETH_P_IPV6) == Some(EtherClassifier::TO_IPV6);
        let operator = self.config.reverse_path.rows().get(&known.logical_port);
        Interface {
            logical_port: known.logical_port,
            counters: known.slot.offset,
            port,
            exists: true.into(),
            routed: [routes_ipv4.into(), routes_ipv6.into()],
            source_checks: interface_policy::source_checks(operator, host),
            claims: interface_policy::claims(host),
        }
    }

    /// Where EtherDispatchTable sends an interface's frames of one EtherType.
    fn output(&self, interface: &KnownInterface, ether_type: u16) -> Option<u32> {
        let key = dispatch_key(interface.logical_port, ether_type);
        self.config.ether_dispatch.entries.get(&u128::from(key)).copied()
    }
}

#[cfg(test)]
mod tests;
