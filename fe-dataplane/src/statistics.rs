//! LFB statistics, summed from the per-CPU counters.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use bytemuck::Zeroable;
use fe_abi::{Class, Counters, Reason};
use forces_proto::lfb::{MacInStats, MacOutStats};
use forces_proto::{Code, Result};

use crate::program::CounterMap;
use crate::slow_path::Shared;

/// A reader of the counters, which commits do not touch.
pub struct Statistics {
    pub(crate) map: CounterMap,
    pub(crate) slow_path: Arc<Shared>,
}

/// The counters at one moment.
pub struct Totals {
    /// By ingress port; 0 is RedirectIn.
    ingress: Vec<Counters>,
    /// Frames that user space sent and dropped, by port less one.
    sent: Vec<(u64, u64)>,
    overflowed: u64,
}

impl Statistics {
    /// Reads every counter.
    ///
    /// # Errors
    /// `E_INTERNAL_ERROR` if the kernel refuses.
    pub fn read(&self) -> Result<Totals> {
        let port = |port| {
            let cpus = self
                .map
                .get(&port, 0)
                .map_err(|error| Code::INTERNAL_ERROR.because(error.to_string()))?;
            let mut total = Counters::zeroed();
            let sums: &mut [u64] = bytemuck::cast_slice_mut(std::slice::from_mut(&mut total));
            cpus.iter()
                .for_each(|cpu| sums.iter_mut().zip(cpu).for_each(|(sum, count)| *sum += count));
            Ok(total)
        };
        let sent = self.slow_path.sent.iter();
        Ok(Totals {
            ingress: (0..self.map.len()).map(port).collect::<Result<_>>()?,
            sent: sent
                .map(|sent| {
                    (sent.transmitted.load(Ordering::Relaxed), sent.dropped.load(Ordering::Relaxed))
                })
                .collect(),
            overflowed: self.slow_path.overflowed.load(Ordering::Relaxed),
        })
    }
}

impl Totals {
    /// Packets of a class that were stopped for any of `reasons`.
    pub fn stopped(&self, class: Class, reasons: &[Reason]) -> u64 {
        let port = |port: &Counters| {
            reasons.iter().map(|reason| port.stopped[class as usize][*reason as usize]).sum::<u64>()
        };
        self.ingress.iter().map(port).sum()
    }

    /// Packets of a family for which the LPM found a prefix.
    pub fn routed(&self, class: Class) -> u64 {
        use Reason as R;
        let later = |reason: &&R| {
            (R::Discard as u8..=R::EgressGone as u8).contains(&(**reason as u8))
                || **reason as u8 > R::NoRoute as u8
        };
        let forwarded = self
            .ingress
            .iter()
            .filter_map(|port| port.forwarded.get(class as usize))
            .flatten()
            .sum::<u64>();
        forwarded + self.stopped(class, &R::ALL.iter().filter(later).copied().collect::<Vec<_>>())
    }

    /// EtherMACIn's counters for a port that exists.
    pub fn mac_in(&self, port: u32) -> MacInStats {
        let counters = &self.ingress[port as usize];
        let early = |reason: Reason| counters.stopped[Class::Other as usize][reason as usize];
        let all: u64 =
            counters.forwarded.iter().flatten().chain(counters.stopped.iter().flatten()).sum();
        MacInStats {
            received: all - early(Reason::FeDisabled) - early(Reason::PhyDown),
            dropped: early(Reason::MacInDown) + early(Reason::NotLocal) + early(Reason::Runt),
        }
    }

    /// EtherMACOut's counters for a port that exists.
    pub fn mac_out(&self, port: u32) -> MacOutStats {
        let slot = port as usize - 1;
        let (transmitted, dropped) = self.sent[slot];
        // What RedirectIn routes is counted again when user space sends it.
        let forwarded: u64 = self.ingress[1..]
            .iter()
            .flat_map(|from| from.forwarded.iter().map(|class| class[slot]))
            .sum();
        MacOutStats {
            transmitted: transmitted + forwarded,
            dropped: dropped + self.ingress.iter().map(|from| from.refused[slot]).sum::<u64>(),
        }
    }

    /// Packets for the CE that found no socket, or a full queue to the control thread.
    pub fn lost_on_slow_path(&self) -> u64 {
        self.overflowed + self.ingress.iter().map(|port| port.unpunted).sum::<u64>()
    }
}
