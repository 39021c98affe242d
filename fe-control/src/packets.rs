//! Which CE gets a packet, and whose packets the FE takes.

use fe_dataplane::Punted;
use forces_proto::Code;
use forces_proto::fe::Store;
use forces_proto::wire::Redirect;
use forces_tml::Channel;

use crate::control::Control;
use crate::{redirect_in, redirect_out};

/// Packets that are handled before the CEs' messages get a turn.
const TURN: usize = 256;

impl Control {
    pub fn redirect_punts(&mut self) {
        let punts = self.engine.dataplane.timed_punts(TURN);
        punts.iter().for_each(|(_, punted)| self.redirect(punted));
        let now = std::time::Instant::now();
        punts
            .chunk_by(|one, next| one.0 == next.0)
            .for_each(|batch| self.metrics.redirects(now - batch[0].0, batch.len() as u32));
    }

    fn redirect(&mut self, punted: &Punted) {
        let steering =
            self.engine.committed().steering.get(&punted.note.queue).copied().unwrap_or_default();
        let chosen = self.options.ces.iter().position(|ce| ce.id.0 == steering.ce);
        let target =
            chosen.filter(|ce| self.peers.association(*ce).is_some()).or(self.peers.master());

        for ce in (0..self.sessions.len()).filter(|ce| steering.copy && Some(*ce) != target) {
            self.send_packet(ce, punted);
        }
        let sent = target.is_some_and(|ce| self.send_packet(ce, punted));
        let facts = self.engine.facts();
        if sent { &facts.redirects_out } else { &facts.redirects_unsent }.update(|count| count + 1);
    }

    /// Returns false if the CE is away or not reading.
    fn send_packet(&mut self, ce: usize, punted: &Punted) -> bool {
        let Some((session, association)) =
            self.sessions[ce].as_mut().zip(self.peers.association(ce))
        else {
            return false;
        };
        if session.packets.is_full() {
            association.send_packets(&mut session.packets);
        }
        // A congested link drops the message, and counts that in AllCEs.
        redirect_out::write(punted, &mut session.packets)
            && !session.link.is_congested(Channel::Low)
    }

    pub fn inject(&mut self, ce: usize, redirects: Vec<Redirect>) {
        let id = self.options.ces[ce].id.0;
        let entitled = self.peers.master() == Some(ce)
            || self.engine.committed().steering.values().any(|row| row.ce == id);
        for redirect in redirects {
            self.engine.facts().redirects_in.update(|count| count + 1);
            let outcome = match entitled {
                true => redirect_in::inject(&mut self.engine.dataplane, redirect),
                false => {
                    Err(Code::PERM.because("it is from a backup to which no class is steered"))
                }
            };
            match outcome {
                Ok(returned) => returned.iter().for_each(|punted| self.redirect(punted)),
                Err(error) => {
                    self.engine.facts().injections_refused.update(|count| count + 1);
                    self.complain(ce, "a packet", &error);
                }
            }
        }
    }
}
