//! Packets to and from the CE. RedirectIn has three places at which a packet can enter the pipeline.

use std::os::fd::BorrowedFd;
use std::sync::Arc;
use std::time::Instant;

use bytes::Bytes;
use fe_abi::tags::{CUSTOMER, MAX_TAGS, PRIORITY_SHIFT, TAG_SIZE, Tags, UNTAGGED_HEADER};
use fe_abi::{Class, Punt, Queue, Reason};
use forces_proto::lfb::Encap;
use parking_lot::Mutex;

use crate::compile::CompiledConfig;
use crate::egress::Egress;
use crate::family::Family;
use crate::ids::PortId;
use crate::interfaces::InterfaceId;
use crate::program::Injector;
use crate::punted::Punted;
use crate::slow_path::{SlowPath, SlowPathState};

/// The `reason` in the note of a packet that has passed the pipeline and is ready to be sent.
const READY_TO_SEND: u8 = 0;

/// Carries packets between a [`Dataplane`](crate::Dataplane) and the CE, on any thread.
///
/// A packet meets the configuration that was last published. No method waits for a prepare.
#[derive(Clone)]
pub struct PacketPath {
    slow_path: Arc<SlowPathState>,
    /// `None` for a data plane in memory.
    injector: Option<Arc<Injector>>,
    /// Locked only for one packet, or to swap the value.
    egress: Arc<Mutex<Egress>>,
}

impl PacketPath {
    pub(crate) fn new(
        slow_path: &SlowPath,
        injector: Option<Injector>,
        live: &CompiledConfig,
    ) -> Self {
        Self {
            slow_path: slow_path.shared.clone(),
            injector: injector.map(Arc::new),
            egress: Arc::new(Mutex::new(Egress::of(live))),
        }
    }

    /// Makes packets meet this configuration.
    pub(crate) fn publish(&self, live: &CompiledConfig) {
        let mut egress = Egress::of(live);
        // The old tables may be large, so they are dropped after the lock is released.
        std::mem::swap(&mut *self.egress.lock(), &mut egress);
    }

    /// Whether the FE forwards at all.
    pub fn is_enabled(&self) -> bool {
        self.egress.lock().is_enabled
    }

    /// How many ports there are.
    pub fn port_count(&self) -> u32 {
        self.slow_path.sent.len() as u32
    }

    /// A descriptor that is readable when [`Self::timed_punts`] may have frames.
    pub fn punts_ready(&self) -> BorrowedFd<'_> {
        self.slow_path.ready()
    }

    /// Up to `most` frames for the CE, each with the time at which it came out of its socket.
    pub fn timed_punts(&self, most: usize) -> Vec<(Instant, Punted)> {
        self.slow_path.receive(most)
    }

    /// Gives an IP packet to the validator of `class`. Returns the packet if it is for the CE
    /// after all.
    pub fn route(&self, class: Class, packet: &[u8]) -> Option<Punted> {
        let injector = self.injector.as_ref()?;
        let output = injector.run(&unaddressed_frame(Family::of(class), packet))?;
        let punted = Punted::parse(&output)?;
        if punted.note.reason != READY_TO_SEND {
            return Some(punted);
        }

        let egress = punted.note.port;
        self.transmit(egress.into(), punted.frame);
        None
    }

    /// Gives an IP packet to EtherEncap, with the encapsulation index `index`. Returns the packet
    /// if EtherEncap or BasicMetadataDispatch has no row for it.
    pub fn encapsulate(
        &self,
        class: Class,
        index: u32,
        priority: u8,
        packet: &[u8],
    ) -> Option<Punted> {
        let egress = self.egress.lock();
        let tables = egress.tables();
        let (encap, interface) = match tables.lookup(index) {
            Ok(found) => found,
            Err(reason) => {
                return Some(encap_exception(reason, class, index, tables.l2_port(index), packet));
            }
        };

        let frame = addressed_frame(encap, interface.tags, priority, Family::of(class), packet);
        self.transmit_by(&egress, interface.port.into(), frame.into());
        None
    }

    /// Gives a whole frame to the EtherMACOut of a port that exists.
    pub fn transmit(&self, port: u32, frame: Bytes) {
        self.transmit_by(&self.egress.lock(), port, frame);
    }

    fn transmit_by(&self, egress: &Egress, port: u32, frame: Bytes) {
        let port_id = PortId::new(port);
        let length = frame.len();
        let (tags, header_length) = match Tags::of_frame(&frame) {
            Some((tags, header_length)) => (Some(tags), header_length),
            None => (None, UNTAGGED_HEADER),
        };

        let settings = &egress.ports[port_id.index()];
        let longest = header_length + settings.mtu as usize;
        let fits = (header_length..=longest).contains(&length);
        if !fits || !settings.is_open {
            self.slow_path.count_dropped(port_id);
            return;
        }

        let is_queued = self.slow_path.send(port_id, frame);
        if is_queued
            && let Some(tags) = tags
            && let Some(interface) = egress.interfaces.get(&InterfaceId { port: port as u8, tags })
        {
            interface.slot.count_sent(length);
        }
    }
}

/// A packet that could not be encapsulated, with a note for its way back to the CE.
fn encap_exception(
    reason: Reason,
    class: Class,
    index: u32,
    l2_port: u32,
    packet: &[u8],
) -> Punted {
    let note = Punt {
        reason: reason as u8,
        class: class as u8,
        network_offset: UNTAGGED_HEADER as u8,
        queue: Queue::Other as u32,
        rule: Punt::NONE,
        hop_selector: Punt::NONE,
        encap_index: index,
        l2_port,
        ..Punt::default()
    };
    Punted { note, frame: unaddressed_frame(Family::of(class), packet).into() }
}

/// An IP packet in an Ethernet header whose two addresses are zero.
fn unaddressed_frame(family: Family, packet: &[u8]) -> Vec<u8> {
    addressed_frame(&Encap::default(), Tags::NONE, 0, family, packet)
}

/// An IP packet in an Ethernet header with the addresses of `encap`, and with `priority` in each tag.
fn addressed_frame(
    encap: &Encap,
    tags: Tags,
    priority: u8,
    family: Family,
    packet: &[u8],
) -> Vec<u8> {
    let mut frame = Vec::with_capacity(UNTAGGED_HEADER + MAX_TAGS * TAG_SIZE + packet.len());
    frame.extend(encap.destination.0);
    frame.extend(encap.source.0);

    for (tpid, vlan) in tags.iter() {
        push_tag(&mut frame, tpid, vlan, priority);
    }
    // A priority needs a tag even where the VLAN is 0.
    if tags == Tags::NONE && priority != 0 {
        push_tag(&mut frame, CUSTOMER, 0, priority);
    }

    frame.extend(family.ether_type().to_be_bytes());
    frame.extend(packet);
    frame
}

fn push_tag(frame: &mut Vec<u8>, tpid: u16, vlan: u16, priority: u8) {
    let control = u16::from(priority) << PRIORITY_SHIFT | vlan;
    frame.extend(tpid.to_be_bytes());
    frame.extend(control.to_be_bytes());
}

#[cfg(test)]
mod tests {
    use fe_abi::tags::SERVICE;
    use forces_proto::model::Mac;

    use super::*;

    /// What follows the addresses in the frame of a one-byte IPv4 packet.
    fn after_addresses(tags: Tags, priority: u8) -> Vec<u8> {
        let encap = Encap { destination: Mac([1; 6]), source: Mac([2; 6]), ..Encap::default() };
        let frame = addressed_frame(&encap, tags, priority, Family::V4, &[0x45]);
        assert_eq!(frame[..12], [[1; 6], [2; 6]].concat());
        frame[12..].to_vec()
    }

    #[test]
    fn an_untagged_interface_gets_a_tag_only_for_a_priority() {
        assert_eq!(after_addresses(Tags::NONE, 0), [0x08, 0x00, 0x45]);
        assert_eq!(after_addresses(Tags::NONE, 6), [0x81, 0x00, 0xc0, 0x00, 0x08, 0x00, 0x45]);
    }

    #[test]
    fn both_tags_carry_the_priority() {
        let tags = Tags::NONE.push(SERVICE, 0x123).push(CUSTOMER, 7);
        assert_eq!(
            after_addresses(tags, 1),
            [0x88, 0xa8, 0x21, 0x23, 0x81, 0x00, 0x20, 0x07, 0x08, 0x00, 0x45]
        );
    }

    #[test]
    fn an_unaddressed_frame_has_only_its_ether_type() {
        let expected = [&[0; 12][..], &[0x86, 0xdd, 0x60]].concat();
        assert_eq!(unaddressed_frame(Family::V6, &[0x60]), expected);
    }
}
