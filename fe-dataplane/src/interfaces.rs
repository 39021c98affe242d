//! The identity of a logical interface, and its place among the counters.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use fe_abi::counters::{INTERFACE_SLOTS, Traffic, interface_offset};
use fe_abi::tags::Tags;
use forces_proto::{Code, Result};
use parking_lot::Mutex;

use crate::cpu_counters::CpuCounters;

/// A logical interface: a port, and the VLAN tags that the interface's frames have on it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct InterfaceId {
    /// The port's number, in the width that the XDP program uses.
    pub port: u8,
    pub tags: Tags,
}

/// One interface's counters. Every compiled configuration that has the interface holds its slot.
pub struct Slot {
    /// The offset of the interface's [`Traffic`] in each CPU's block.
    pub offset: u32,
    /// What user space has sent, which the XDP program does not see.
    sent_packets: AtomicU64,
    sent_bytes: AtomicU64,
}

impl Slot {
    fn new(offset: u32) -> Self {
        Self { offset, sent_packets: AtomicU64::new(0), sent_bytes: AtomicU64::new(0) }
    }

    /// Counts a frame of so many bytes that user space has sent.
    pub fn count_sent(&self, bytes: usize) {
        self.sent_packets.fetch_add(1, Ordering::Relaxed);
        self.sent_bytes.fetch_add(bytes as u64, Ordering::Relaxed);
    }
}

/// Gives each interface a slot.
///
/// An interface keeps its slot, and so its counts, through any commit, even one that removes the
/// interface for a while. The slots of removed interfaces are reclaimed only when none is free.
pub struct CounterSlots {
    pub counters: CpuCounters,
    table: Mutex<SlotTable>,
}

/// Each slot is either assigned or free, and the counters of a free slot are zero.
struct SlotTable {
    assigned: HashMap<InterfaceId, Arc<Slot>>,
    /// The offsets of the free slots. The last is used first.
    free: Vec<u32>,
}

impl CounterSlots {
    pub fn new(counters: CpuCounters) -> Self {
        let free = (0..INTERFACE_SLOTS).rev().map(interface_offset).collect();
        let table = SlotTable { assigned: HashMap::new(), free };
        Self { counters, table: Mutex::new(table) }
    }

    /// The slot of an interface, which gets one now if it has none.
    pub fn assign(&self, interface: InterfaceId) -> Result<Arc<Slot>> {
        let mut table = self.table.lock();
        if let Some(slot) = table.assigned.get(&interface) {
            return Ok(slot.clone());
        }

        if table.free.is_empty() {
            self.reclaim_unused(&mut table);
        }
        let offset = table.free.pop().ok_or_else(|| {
            Code::MEMORY_ERROR.because(format!(
                "the old and the new interfaces are over {INTERFACE_SLOTS} together; remove the old ones first"
            ))
        })?;

        let slot = Arc::new(Slot::new(offset));
        table.assigned.insert(interface, slot.clone());
        Ok(slot)
    }

    /// Frees the slots that no compiled configuration holds.
    fn reclaim_unused(&self, table: &mut SlotTable) {
        // The one reference that is left is the table's own.
        let unused = table.assigned.extract_if(|_, slot| Arc::strong_count(slot) == 1);
        for (_, slot) in unused {
            self.counters.clear::<Traffic>(slot.offset);
            table.free.push(slot.offset);
        }
    }

    /// All that has passed an interface.
    pub fn traffic(&self, interface: InterfaceId) -> Traffic {
        let Some(slot) = self.table.lock().assigned.get(&interface).cloned() else {
            return Traffic::default();
        };
        let mut traffic: Traffic = self.counters.sum(slot.offset);
        traffic.out_packets += slot.sent_packets.load(Ordering::Relaxed);
        traffic.out_bytes += slot.sent_bytes.load(Ordering::Relaxed);
        traffic
    }
}

#[cfg(test)]
mod tests {
    use fe_abi::tags::CUSTOMER;

    use super::*;

    fn interface(number: u32) -> InterfaceId {
        let tags = Tags::NONE.push(CUSTOMER, (number % 4096) as u16);
        InterfaceId { port: (number / 4096) as u8, tags }
    }

    #[test]
    fn counts_outlast_an_interfaces_row_until_its_slot_is_needed() {
        let slots = CounterSlots::new(CpuCounters::none());
        slots.assign(interface(0)).unwrap().count_sent(100);
        let held: Vec<_> =
            (1..INTERFACE_SLOTS).map(|number| slots.assign(interface(number)).unwrap()).collect();
        assert_eq!(slots.traffic(interface(0)).out_bytes, 100);

        let newcomer = slots.assign(interface(INTERFACE_SLOTS)).unwrap();
        assert!(held.iter().all(|slot| slot.offset != newcomer.offset));
        assert_eq!(slots.traffic(interface(INTERFACE_SLOTS)), Traffic::default());
        assert_eq!(slots.assign(interface(0)).err().unwrap().code, Code::MEMORY_ERROR);
    }
}
