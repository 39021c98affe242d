//! The identity of a logical interface, and its place among the counters.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use fe_abi::counters::{INTERFACE_SLOTS, Traffic, interface_offset};
use fe_abi::tags::Tags;
use forces_proto::{Code, Result};
use parking_lot::Mutex;

use crate::cpu_counters::CpuCounters;

/// A port, and the tags of its frames.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct InterfaceId {
    pub port: u8,
    pub tags: Tags,
}

/// One interface's counters. Every compiled configuration that has the interface holds this.
pub struct Slot {
    /// Of its [`Traffic`] in each CPU's block.
    pub offset: u32,
    /// What user space has sent.
    sent_packets: AtomicU64,
    sent_bytes: AtomicU64,
}

impl Slot {
    pub fn count_sent(&self, bytes: usize) {
        self.sent_packets.fetch_add(1, Ordering::Relaxed);
        self.sent_bytes.fetch_add(bytes as u64, Ordering::Relaxed);
    }
}

/// Gives each interface a slot. It keeps that through any commit, even one that removes it for a
/// while, until the slots run out.
pub struct Slots {
    pub counters: CpuCounters,
    state: Mutex<State>,
}

struct State {
    assigned: HashMap<InterfaceId, Arc<Slot>>,
    /// Offsets, of which the last is used first.
    free: Vec<u32>,
}

impl Slots {
    pub fn new(counters: CpuCounters) -> Self {
        let free = (0..INTERFACE_SLOTS).rev().map(interface_offset).collect();
        Self { counters, state: Mutex::new(State { assigned: HashMap::new(), free }) }
    }

    pub fn assign(&self, interface: InterfaceId) -> Result<Arc<Slot>> {
        let state = &mut *self.state.lock();
        if let Some(slot) = state.assigned.get(&interface) {
            return Ok(slot.clone());
        }
        if state.free.is_empty() {
            for (_, unused) in state.assigned.extract_if(|_, slot| Arc::strong_count(slot) == 1) {
                self.counters.clear::<Traffic>(unused.offset);
                state.free.push(unused.offset);
            }
        }
        let offset = state.free.pop().ok_or_else(|| {
            Code::MEMORY_ERROR.because(format!(
                "the old and the new interfaces are over {INTERFACE_SLOTS} together; remove the old ones first"
            ))
        })?;
        let slot = Slot { offset, sent_packets: AtomicU64::new(0), sent_bytes: AtomicU64::new(0) };
        Ok(state.assigned.entry(interface).or_insert(Arc::new(slot)).clone())
    }

    /// All that has passed an interface.
    pub fn traffic(&self, interface: InterfaceId) -> Traffic {
        let Some(slot) = self.state.lock().assigned.get(&interface).cloned() else {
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
        let slots = Slots::new(CpuCounters::none());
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
