//! The data plane as a whole, and the two steps of a commit: prepare and publish.

mod start;

use std::cmp::Ordering;
use std::os::fd::BorrowedFd;
use std::rc::Rc;
use std::time::Instant;

use bytes::Bytes;
use fe_abi::Class;
use forces_proto::{Code, Result};

use crate::compile::{CompiledConfig, compile};
use crate::config::Config;
use crate::error::StartError;
use crate::heap::{Heap, exhausted};
use crate::ids::PortId;
use crate::inject::PacketPath;
use crate::kernel_state::KernelState;
use crate::links::Links;
use crate::port::Port;
use crate::punted::Punted;
use crate::slow_path::SlowPath;
use crate::statistics::Statistics;

/// The XDP program on its ports.
///
/// A data plane belongs to one thread. Dropping it detaches the program wherever that is not pinned.
pub struct Dataplane {
    /// `None` for a data plane in memory. This field is first, so that the program is detached
    /// before anything that it uses is dropped.
    pub(crate) kernel: Option<KernelState>,
    pub(crate) slow_path: SlowPath,
    packets: PacketPath,
    heap: Heap,
    ports: Rc<[Port]>,
    statistics: Rc<Statistics>,
    links: Links,
    /// The version that the arena's root word points to.
    pub(crate) live: Rc<CompiledConfig>,
}

impl Dataplane {
    /// The ports, in order.
    pub fn ports(&self) -> &Rc<[Port]> {
        &self.ports
    }

    /// Notices of changes to the ports' links.
    pub fn links(&self) -> &Links {
        &self.links
    }

    /// The counters.
    pub fn statistics(&self) -> &Rc<Statistics> {
        &self.statistics
    }

    /// The configuration that is in effect.
    pub fn committed(&self) -> &Config {
        &self.live.source
    }

    /// The bytes of lookup memory that are in use, and the bytes that there are in all.
    pub fn memory(&self) -> (u32, u32) {
        self.heap.usage()
    }

    /// Writes what is new in `config` into the lookup memory, where no packet sees it yet.
    ///
    /// # Errors
    /// `E_MEMORY_ERROR` if it does not fit.
    pub fn prepare(&self, config: &mut Config) -> Result {
        self.heap.reclaim();
        let growth = config.row_count().cmp(&self.committed().row_count());

        if let Err(error) = self.compile(config) {
            let is_out_of_memory = error.cause == exhausted().cause;
            if is_out_of_memory && growth == Ordering::Less {
                return Err(Code::MEMORY_ERROR.because(
                    "the lookup memory cannot hold both the old and the new tables; \
                     make this change in smaller steps, or raise capacity.memory_mib",
                ));
            }
            return Err(error);
        }

        let (used, size) = self.heap.usage();
        if used > usable_bytes(size, growth) {
            return Err(exhausted());
        }
        Ok(())
    }

    fn compile(&self, config: &mut Config) -> Result<Rc<CompiledConfig>> {
        compile(&self.heap, &self.ports, &self.statistics.slots, config)
    }

    /// Puts `config`, as it was last prepared, into effect with one store.
    pub fn publish(&mut self, config: &Config) {
        if let Some(compiled) = &config.compiled {
            self.publish_compiled(compiled.clone());
        }
    }

    fn publish_compiled(&mut self, mut compiled: Rc<CompiledConfig>) {
        // A port may have got a new interface since the configuration was prepared.
        if !compiled.matches_devices(&self.ports) {
            // This takes a few small blocks, for which `prepare` has left room.
            let mut config = Config { compiled: Some(compiled.clone()), ..compiled.source.clone() };
            match self.compile(&mut config) {
                Ok(recompiled) => compiled = recompiled,
                Err(error) => tracing::error!("a port that has returned drops everything: {error}"),
            }
        }

        for selector in compiled.source.watched.made_since(&self.committed().watched) {
            self.statistics.used_hops.clear(selector);
        }
        self.heap.publish(&compiled.root);
        self.packets.publish(&compiled);
        self.live = compiled;
        self.update_address_filters();
    }

    /// Makes each NIC pass on the frames that the configuration in effect accepts.
    fn update_address_filters(&self) {
        for (number, port) in (1..).zip(self.ports.iter()) {
            let config = self.committed().port(number.into());
            port.update_address_filter(config, self.live.has_stations(number));
        }
    }

    /// With [`Attachment::pins`](crate::Attachment::pins): from now on the ports forward by this
    /// data plane's tables, in place of an earlier process's, and go on after this process has
    /// ended. Call this again if it fails.
    ///
    /// # Errors
    /// If the kernel refuses. Each port that has not changed over still has its whole old configuration.
    pub fn take_over(&mut self) -> std::result::Result<(), StartError> {
        match &mut self.kernel {
            Some(kernel) => kernel.take_over(),
            None => Ok(()),
        }
    }

    /// Takes the interfaces that have vanished and come back. Call this when [`Self::links`] has news.
    pub fn recover_ports(&mut self) {
        let Some(kernel) = &mut self.kernel else { return };
        for (index, port) in self.ports.iter().enumerate() {
            kernel.recover(PortId::from_index(index), port, &self.slow_path);
        }

        if !self.live.matches_devices(&self.ports) {
            self.publish_compiled(self.live.clone());
        }
        self.update_address_filters();
    }

    /// The way to and from the CE. Another thread can use a clone while this one compiles.
    pub fn packet_path(&self) -> &PacketPath {
        &self.packets
    }

    /// Does [`PacketPath::route`].
    pub fn route(&mut self, class: Class, packet: &[u8]) -> Option<Punted> {
        self.packets.route(class, packet)
    }

    /// Does [`PacketPath::encapsulate`].
    pub fn encapsulate(
        &self,
        class: Class,
        index: u32,
        priority: u8,
        packet: &[u8],
    ) -> Option<Punted> {
        self.packets.encapsulate(class, index, priority, packet)
    }

    /// Does [`PacketPath::transmit`].
    pub fn transmit(&self, port: u32, frame: Bytes) {
        self.packets.transmit(port, frame);
    }

    /// A descriptor that is readable when [`Self::punts`] may have frames.
    pub fn punts_ready(&self) -> BorrowedFd<'_> {
        self.packets.punts_ready()
    }

    /// Up to `most` frames for the CE.
    pub fn punts(&self, most: usize) -> Vec<Punted> {
        self.timed_punts(most).into_iter().map(|(_, punted)| punted).collect()
    }

    /// Up to `most` frames for the CE, each with the time at which it came out of its socket.
    pub fn timed_punts(&self, most: usize) -> Vec<(Instant, Punted)> {
        self.packets.timed_punts(most)
    }
}

/// How much of a lookup memory of `size` bytes a change may fill. `growth` compares the number of
/// rows after the change with the number before.
///
/// Even deleting rows takes room for a moment, so other changes must stop short of the end.
fn usable_bytes(size: u32, growth: Ordering) -> u32 {
    let reserve = match growth {
        Ordering::Greater => size / 16,
        Ordering::Equal => size / 32,
        Ordering::Less => 0,
    };
    size - reserve
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_deletion_may_fill_the_lookup_memory() {
        assert_eq!(usable_bytes(3200, Ordering::Greater), 3000);
        assert_eq!(usable_bytes(3200, Ordering::Equal), 3100);
        assert_eq!(usable_bytes(3200, Ordering::Less), 3200);
    }
}
