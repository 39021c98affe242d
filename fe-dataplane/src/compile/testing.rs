//! A configuration on a heap in memory, for the tests of the stages.

use fe_abi::Version;
use forces_proto::Result;
use forces_proto::lfb::{PortStatus, VlanId, VlanInput};

use crate::cpu_counters::CpuCounters;
use crate::heap::Heap;
use crate::interfaces::CounterSlots;
use crate::{Capacity, Config, Port};

/// The capacity of each next-hop table. It ends in the middle of a page.
pub const NEXT_HOPS: u32 = 200;

/// An enabled FE with three ports that are up. A port's network device has the port's number as
/// its index, the MAC address 02:00:00:00:00:number, and an MTU of 1500.
pub struct Fixture {
    pub heap: Heap,
    pub config: Config,
    ports: Vec<Port>,
    slots: CounterSlots,
}

impl Fixture {
    pub fn new() -> Self {
        let ports: Vec<_> = (1..=3).map(|number| Port::in_memory("test", number)).collect();
        let capacity = Capacity { next_hops: NEXT_HOPS, ..Capacity::default() };
        let mut config = Config::new(&ports, &capacity);
        config.enabled = true;
        for number in 1..=3 {
            config.port_mut(number).phy_status = PortStatus::Up;
            config.port_mut(number).mac_status = PortStatus::Up;
        }
        let slots = CounterSlots::new(CpuCounters::none());
        Self { heap: Heap::in_memory(16 << 20), config, ports, slots }
    }

    /// Sets the row of VlanInputTable whose index is `logical_port`.
    pub fn set_interface(&mut self, logical_port: u32, port: u32, vlan: u16) {
        let vlan = VlanId::new(vlan).unwrap();
        let row = VlanInput { port, vlan, logical_port, ..VlanInput::default() };
        self.config.vlan_input.put(logical_port, Some(row)).unwrap();
    }

    /// Compiles the configuration, and reads its version back from the heap.
    pub fn try_compile(&mut self) -> Result<Version> {
        let compiled = super::compile(&self.heap, &self.ports, &self.slots, &mut self.config)?;
        Ok(self.heap.read(compiled.root.offset()))
    }

    pub fn compile(&mut self) -> Version {
        self.try_compile().unwrap()
    }
}
