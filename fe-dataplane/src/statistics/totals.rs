//! The statistics that follow from the counters of packets' fates.

use fe_abi::{Class, Counters, Reason, Stage};
use forces_proto::lfb::{MacInStats, MacOutStats, PortCounts};

/// The counters of packets' fates at one moment.
pub struct Totals {
    /// By ingress port; 0 is RedirectIn. There is one more than in `sent`.
    ingress: Vec<Counters>,
    /// By egress port, less one.
    sent: Vec<SentCounts>,
}

/// The frames that user space has sent to one port, or failed to.
#[derive(Clone, Copy)]
pub(super) struct SentCounts {
    pub transmitted: u64,
    pub dropped: u64,
}

impl Totals {
    pub(super) fn new(ingress: Vec<Counters>, sent: Vec<SentCounts>) -> Self {
        Self { ingress, sent }
    }

    /// The counters of the ports, without RedirectIn.
    fn ports(&self) -> &[Counters] {
        &self.ingress[1..]
    }

    /// Sums a counter over RedirectIn and the ports.
    fn sum(&self, counter: impl Fn(&Counters) -> u64) -> u64 {
        self.ingress.iter().map(counter).sum()
    }

    /// Packets of a class that were stopped for the reason with this number.
    fn stopped_for(&self, class: Class, reason: u8) -> u64 {
        self.sum(|port| port.stopped[class as usize][usize::from(reason)])
    }

    /// Packets of a class that were stopped for any of `reasons`.
    pub fn stopped(&self, class: Class, reasons: &[crate::Reason]) -> u64 {
        reasons.iter().map(|reason| self.stopped_for(class, *reason as u8)).sum()
    }

    /// Packets of all classes that were stopped for a reason.
    pub(super) fn stopped_in_all(&self, reason: Reason) -> u64 {
        let classes = [Class::V4, Class::V6, Class::Other];
        classes.into_iter().map(|class| self.stopped_for(class, reason as u8)).sum()
    }

    /// Packets of a family for which the LPM found a prefix.
    pub fn routed(&self, class: Class) -> u64 {
        let mut past_lpm = 0;
        for &reason in Reason::ALL {
            if reason.stage() > Stage::Lpm {
                past_lpm += self.stopped_for(class, reason as u8);
            }
        }
        if class == Class::Other {
            // Only IP packets have counters of being forwarded and steered.
            return past_lpm;
        }

        past_lpm += self.sum(|port| port.forwarded[class as usize].iter().sum());
        // A packet that a rule has steered gets past the LPM without meeting it.
        let steered = self.sum(|port| port.steered[class as usize]);
        past_lpm.saturating_sub(steered)
    }

    /// Frames from ports that reached the validator of an IP family by their interface's shortcut.
    /// The XDP program does not count those by EtherType.
    pub(super) fn took_shortcut(&self, class: Class) -> u64 {
        let mut frames = 0;
        for port in self.ports() {
            let forwarded: u64 = port.forwarded[class as usize].iter().sum();
            let stopped: u64 = port.stopped[class as usize].iter().sum();
            frames += (forwarded + stopped).saturating_sub(port.looked_up[class as usize]);
        }
        frames
    }

    /// Forwarded frames that the kernel then dropped.
    pub(super) fn lost(&self) -> u64 {
        self.ingress[0].lost.iter().sum()
    }

    /// Packets for the CE that could not be handed to a socket.
    pub(super) fn unpunted(&self) -> u64 {
        self.sum(|port| port.unpunted)
    }

    /// Frames that user space failed to send.
    pub(super) fn not_sent(&self) -> u64 {
        self.sent.iter().map(|sent| sent.dropped).sum()
    }

    /// The unusual frames of a port that exists.
    pub fn port(&self, port: u32) -> PortCounts {
        let counters = &self.ingress[port as usize];
        let mut counts = PortCounts::default();
        counts.trimmed = counters.trimmed;
        counts.unknown_vlan = counters.unknown_vlan;
        counts
    }

    /// EtherMACIn's counters for a port that exists.
    pub fn mac_in(&self, port: u32) -> MacInStats {
        let counters = &self.ingress[port as usize];
        let forwarded: u64 = counters.forwarded.as_flattened().iter().sum();
        let stopped: u64 = counters.stopped.as_flattened().iter().sum();
        MacInStats {
            received: forwarded + stopped - stopped_without_class(counters, Stage::Phy),
            dropped: stopped_without_class(counters, Stage::MacIn),
        }
    }

    /// EtherMACOut's counters for a port that exists.
    pub fn mac_out(&self, port: u32) -> MacOutStats {
        let slot = port as usize - 1;
        let sent = self.sent[slot];
        let lost = self.ingress[0].lost[slot];
        let refused = self.sum(|ingress| ingress.refused[slot]);

        // RedirectIn is left out, since what it routes is counted again when user space sends it.
        let mut forwarded: u64 = 0;
        for ingress in self.ports() {
            for by_egress in &ingress.forwarded {
                forwarded += by_egress[slot];
            }
        }
        MacOutStats {
            transmitted: sent.transmitted + forwarded.saturating_sub(lost),
            dropped: sent.dropped + lost + refused,
        }
    }
}

/// The frames of one port that a stage stopped before they were sent to a validator.
fn stopped_without_class(counters: &Counters, stage: Stage) -> u64 {
    let by_reason = &counters.stopped[Class::Other as usize];
    let reasons = Reason::ALL.iter().filter(|reason| reason.stage() == stage);
    reasons.map(|reason| by_reason[*reason as usize]).sum()
}

#[cfg(test)]
mod tests {
    use bytemuck::Zeroable;

    use super::*;

    const V4: usize = Class::V4 as usize;
    const V6: usize = Class::V6 as usize;
    const OTHER: usize = Class::Other as usize;

    /// The totals of an FE with two ports, before its first packet.
    fn blank() -> Totals {
        Totals::new(vec![Counters::zeroed(); 3], vec![SentCounts { transmitted: 0, dropped: 0 }; 2])
    }

    #[test]
    fn mac_in_receives_all_that_the_phy_passes() {
        let mut totals = blank();
        let port = &mut totals.ingress[1];
        port.stopped[OTHER][Reason::PhyDown as usize] = 1;
        port.stopped[OTHER][Reason::NotLocal as usize] = 10;
        port.stopped[OTHER][Reason::Runt as usize] = 20;
        port.stopped[V4][Reason::NoRoute as usize] = 100;
        port.forwarded[V6][1] = 1000;

        assert_eq!(totals.mac_in(1), MacInStats { received: 1130, dropped: 30 });
        assert_eq!(totals.mac_in(2), MacInStats { received: 0, dropped: 0 });
    }

    #[test]
    fn mac_out_counts_a_packet_from_the_ce_once_and_a_lost_frame_as_dropped() {
        let mut totals = blank();
        totals.ingress[0].forwarded[V4][1] = 7;
        totals.sent[1] = SentCounts { transmitted: 5, dropped: 2 };
        totals.ingress[1].forwarded[V4][1] = 1000;
        totals.ingress[0].lost[1] = 100;
        totals.ingress[1].refused[1] = 10;

        assert_eq!(totals.mac_out(2), MacOutStats { transmitted: 905, dropped: 112 });
    }

    #[test]
    fn a_packet_is_routed_if_it_gets_past_the_lpm_without_a_rules_help() {
        let mut totals = blank();
        let port = &mut totals.ingress[2];
        port.forwarded[V4][0] = 1000;
        port.stopped[V4][Reason::Discard as usize] = 100;
        port.stopped[V4][Reason::NoRoute as usize] = 10;
        port.steered[V4] = 1;

        assert_eq!(totals.routed(Class::V4), 1099);
        assert_eq!(totals.routed(Class::V6), 0);
        assert_eq!(totals.routed(Class::Other), 0);
    }
}
