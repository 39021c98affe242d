//! Which CE gets a packet, and whose packets the FE takes.

use std::time::Instant;

use fe_dataplane::Punted;
use forces_proto::Code;
use forces_proto::lfb::Steering;
use forces_proto::wire::Redirect;
use forces_tml::Channel;

use super::LinkLoop;
use crate::options::CeIndex;
use crate::{redirect_in, redirect_out};

/// Packets that are handled before the CEs' messages get a turn.
const PACKETS_PER_TURN: usize = 256;

impl LinkLoop {
    /// Queues the packets that the data plane has punted for their CEs.
    pub(super) fn redirect_punts(&mut self) {
        let punts = self.packet_path.timed_punts(PACKETS_PER_TURN);
        for (_, punted) in &punts {
            self.redirect(punted);
        }

        // Packets that were received together share a timestamp, and are recorded in one step.
        let now = Instant::now();
        for batch in punts.chunk_by(|(time, _), (next_time, _)| time == next_time) {
            let (received_at, _) = batch[0];
            self.redirect_latency.record(now - received_at, batch.len() as u32);
        }
    }

    /// Queues a packet for the CEs that the SteeringTable names for the packet's class.
    fn redirect(&mut self, punted: &Punted) {
        let class = punted.redirect_class().map_or(punted.note.queue, |class| class as u32);
        let steering = self.steering.get(&class).copied().unwrap_or_default();
        let recipient = self.recipient(steering);

        if steering.copy {
            for ce in 0..self.sessions.len() {
                if Some(ce) != recipient {
                    self.queue_packet(ce, punted);
                }
            }
        }

        if let Some(ce) = recipient
            && self.queue_packet(ce, punted)
        {
            self.redirects.sent.increment();
        } else {
            self.redirects.unsent.increment();
        }
    }

    /// The CE that `steering` names if that CE is associated, and otherwise the master.
    fn recipient(&mut self, steering: Steering) -> Option<CeIndex> {
        let named = self.options.ces.iter().position(|ce| ce.id.0 == steering.ce);
        match named {
            Some(ce) if self.peers.association(ce).is_some() => Some(ce),
            _ => self.peers.master(),
        }
    }

    /// Adds a packet to a CE's next message. Returns false if the CE is away or not reading.
    fn queue_packet(&mut self, ce: CeIndex, punted: &Punted) -> bool {
        let Some(session) = &mut self.sessions[ce] else { return false };
        let Some(association) = self.peers.association(ce) else { return false };
        if session.is_suspended() {
            return false;
        }

        if session.packets.is_full() {
            association.send_packets(&mut session.packets);
        }
        let written = redirect_out::write(punted, &mut session.packets);

        // A congested link drops the message, and counts that in AllCEs.
        written && !session.link.is_congested(Channel::Low)
    }

    /// Gives a CE's packets to RedirectIn.
    pub(super) fn inject_packets(&mut self, ce: CeIndex, redirects: Vec<Redirect>) {
        let may_inject = self.may_inject(ce);
        for redirect in redirects {
            self.redirects.received.increment();

            let outcome = if may_inject {
                redirect_in::inject(&self.packet_path, redirect)
            } else {
                Err(Code::PERM.because("it is from a backup to which no class is steered"))
            };
            match outcome {
                Ok(None) => {}
                Ok(Some(exception)) => self.redirect(&exception),
                Err(error) => {
                    self.redirects.refused.increment();
                    self.log_dropped(ce, "a packet", &error);
                }
            }
        }
    }

    /// Whether a CE is the master, or a backup to which some class of redirect is steered.
    fn may_inject(&self, ce: CeIndex) -> bool {
        if self.peers.master() == Some(ce) {
            return true;
        }
        let id = self.options.ces[ce].id;
        self.steering.values().any(|steering| steering.ce == id.0)
    }
}
