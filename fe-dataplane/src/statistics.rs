//! LFB statistics, summed from the per-CPU counters.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use aya::maps::{Array, MapData, MapError, PerCpuArray, PerCpuHashMap};
use bytemuck::Zeroable;
use fe_abi::meter::{Bucket, Loan};
use fe_abi::{Class, Counters, Queue, Reason};
use forces_proto::lfb::{
    MacInStats, MacOutStats, MeterCounts, QueueDepth, RedirectCounts, RuleCounts,
};
use forces_proto::{Code, Error, Result};
use nix::time::{ClockId, clock_gettime};

use crate::slow_path::Shared;

/// How long after its last excess packet a class counts as flooded, in nanoseconds.
const FLOOD_MEMORY: u64 = 1_000_000_000;

/// The maps that hold counters.
pub struct CounterMaps {
    pub ports: PerCpuArray<MapData, [u64; size_of::<Counters>() / 8]>,
    pub rules: PerCpuArray<MapData, [u64; 2]>,
    pub ether_types: PerCpuHashMap<MapData, u32, u64>,
    /// A lock, then a [`Bucket`].
    pub buckets: Array<MapData, [u64; 1 + size_of::<Bucket>() / 8]>,
    pub loans: PerCpuArray<MapData, [u64; size_of::<Loan>() / 8]>,
}

/// A reader of the counters, which commits do not touch. Its methods fail with `E_INTERNAL_ERROR`
/// if the kernel refuses.
pub struct Statistics {
    /// `None` in a data plane that meets no packet.
    pub(crate) maps: Option<CounterMaps>,
    pub(crate) slow_path: Arc<Shared>,
}

/// The counters of packets' fates at one moment.
pub struct Totals {
    /// By ingress port; 0 is RedirectIn.
    ingress: Vec<Counters>,
    /// Frames that user space sent and dropped, by port less one.
    sent: Vec<(u64, u64)>,
}

fn failed(error: impl std::fmt::Display) -> Error {
    Code::INTERNAL_ERROR.because(error.to_string())
}

impl Statistics {
    fn ask<T>(
        &self,
        ask: impl FnOnce(&CounterMaps) -> std::result::Result<T, MapError>,
    ) -> Result<Option<T>> {
        crate::faults::step().map_err(failed)?;
        self.maps.as_ref().map(ask).transpose().map_err(failed)
    }

    /// What has become of every packet.
    pub fn read(&self) -> Result<Totals> {
        let port = |port| {
            let mut total = Counters::zeroed();
            let sums: &mut [u64] = bytemuck::cast_slice_mut(std::slice::from_mut(&mut total));
            for cpu in
                self.ask(|maps| maps.ports.get(&port, 0))?.iter().flat_map(|cpus| cpus.iter())
            {
                sums.iter_mut().zip(cpu).for_each(|(sum, count)| *sum += count);
            }
            Ok(total)
        };
        let sent = self.slow_path.sent.iter();
        Ok(Totals {
            ingress: (0..=sent.len() as u32).map(port).collect::<Result<_>>()?,
            sent: sent
                .map(|sent| {
                    (sent.transmitted.load(Ordering::Relaxed), sent.dropped.load(Ordering::Relaxed))
                })
                .collect(),
        })
    }

    /// What has matched any rule that has had this index.
    pub fn rule(&self, index: u32) -> Result<RuleCounts> {
        let Some(cpus) = self.ask(|maps| maps.rules.get(&index, 0))? else {
            return Ok(RuleCounts::default());
        };
        Ok(RuleCounts {
            packets: cpus.iter().map(|cpu| cpu[0]).sum(),
            bytes: cpus.iter().map(|cpu| cpu[1]).sum(),
        })
    }

    fn bucket(&self, index: u32) -> Result<Bucket> {
        let [_lock, bucket @ ..] =
            self.ask(|maps| maps.buckets.get(&index, 0))?.unwrap_or_default();
        Ok(bytemuck::cast(bucket))
    }

    /// What any meter that has had this index has coloured.
    pub fn meter(&self, index: u32) -> Result<MeterCounts> {
        let index = Queue::COUNT + index;
        let [green, yellow, red] = self.bucket(index)?.packets;
        let loans = self.ask(|maps| maps.loans.get(&index, 0))?;
        let loans = loans.iter().flat_map(|cpus| cpus.iter());
        let on_loan: u64 = loans.map(|loan| bytemuck::cast::<_, Loan>(*loan).packets).sum();
        Ok(MeterCounts { green: green + on_loan, yellow, red })
    }

    /// What has become of a class of redirect.
    pub fn redirects(&self, class: u32) -> Result<RedirectCounts> {
        let [passed, _, limited] = self.bucket(class)?.packets;
        Ok(RedirectCounts {
            passed,
            limited,
            overflowed: self.slow_path.scheduler.overflowed(class),
        })
    }

    /// A bit for each class of redirect that is over its limit.
    pub fn flooded(&self) -> Result<u32> {
        let now = clock_gettime(ClockId::CLOCK_MONOTONIC)
            .map_or(0, |now| std::time::Duration::from(now).as_nanos() as u64);
        let flooded = |last_red: u64| last_red != 0 && now.saturating_sub(last_red) < FLOOD_MEMORY;
        (0..Queue::COUNT)
            .map(|class| Ok(u32::from(flooded(self.bucket(class)?.last_red)) << class))
            .sum()
    }

    /// What waits for the control thread.
    pub fn queues(&self) -> impl Iterator<Item = QueueDepth> {
        self.slow_path.scheduler.depths()
    }

    /// The frames that EtherClassifier has classified, by EtherType.
    pub fn ether_types(&self) -> Result<BTreeMap<u32, u64>> {
        let looked_up = |maps: &CounterMaps| {
            let sums = maps
                .ether_types
                .iter()
                .map(|entry| entry.map(|(kind, cpus)| (kind, cpus.iter().sum())));
            sums.collect()
        };
        let mut counts: BTreeMap<_, u64> = self.ask(looked_up)?.unwrap_or_default();
        let totals = self.read()?;
        for (class, ether_type) in [0x0800, 0x86dd].into_iter().enumerate() {
            let known = |port: &Counters| {
                port.forwarded[class]
                    .iter()
                    .chain(&port.stopped[class])
                    .sum::<u64>()
                    .saturating_sub(port.looked_up[class])
            };
            *counts.entry(ether_type).or_default() +=
                totals.ingress[1..].iter().map(known).sum::<u64>();
        }
        Ok(counts)
    }

    /// Packets dropped, with the number and name of each reason.
    pub fn drops(&self) -> Result<Vec<(u32, String, u64)>> {
        let totals = self.read()?;
        let in_xdp = Reason::ALL.iter().filter(|reason| (**reason as u8) < Reason::FIRST_PUNT).map(
            |reason| {
                let packets = [Class::V4, Class::V6, Class::Other]
                    .iter()
                    .map(|class| totals.stopped(*class, &[*reason]))
                    .sum();
                (*reason as u32, format!("{reason:?}"), packets)
            },
        );
        let classes =
            (0..Queue::COUNT).map(|class| self.redirects(class)).collect::<Result<Vec<_>>>()?;
        let later = [
            ("TransmitFailed", totals.ingress[0].lost.iter().sum()),
            ("RedirectLimited", classes.iter().map(|class| class.limited).sum()),
            ("RedirectSocketFull", totals.ingress.iter().map(|port| port.unpunted).sum()),
            ("RedirectTruncated", self.slow_path.truncated.load(Ordering::Relaxed)),
            ("RedirectQueueFull", classes.iter().map(|class| class.overflowed).sum()),
            ("InjectedNotSent", totals.sent.iter().map(|(_, dropped)| dropped).sum()),
        ];
        Ok(in_xdp
            .chain(
                (100..).zip(later).map(|(number, (name, packets))| (number, name.into(), packets)),
            )
            .collect())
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
        let later = |reason: &R| {
            (R::Discard as u8..=R::EgressGone as u8).contains(&(*reason as u8))
                || *reason as u8 > R::NoRoute as u8
        };
        let forwarded = self
            .ingress
            .iter()
            .filter_map(|port| port.forwarded.get(class as usize))
            .flatten()
            .sum::<u64>();
        let steered = self.ingress.iter().filter_map(|port| port.steered.get(class as usize)).sum();
        (forwarded + self.stopped(class, &R::ALL.iter().copied().filter(later).collect::<Vec<_>>()))
            .saturating_sub(steered)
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
        let ((transmitted, dropped), lost) = (self.sent[slot], self.ingress[0].lost[slot]);
        // What RedirectIn routes is counted again when user space sends it.
        let forwarded: u64 = self.ingress[1..]
            .iter()
            .flat_map(|from| from.forwarded.iter().map(|class| class[slot]))
            .sum();
        MacOutStats {
            transmitted: transmitted + forwarded.saturating_sub(lost),
            dropped: dropped
                + lost
                + self.ingress.iter().map(|from| from.refused[slot]).sum::<u64>(),
        }
    }
}
