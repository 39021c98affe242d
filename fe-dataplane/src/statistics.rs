//! LFB statistics, summed from the per-CPU counters.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use aya::maps::{Array, MapData, MapError, PerCpuArray, PerCpuHashMap};
use fe_abi::counters::port_offset;
use fe_abi::limit::Limit;
use fe_abi::meter::{Bucket, Loan};
use fe_abi::{Class, Counters, Queue, Reason, Stage};
use forces_proto::lfb::{
    InterfaceCounts, MacInStats, MacOutStats, MeterCounts, PortCounts, QueueDepth, RedirectCounts,
    RuleCounts, VlanId, VlanInput,
};
use forces_proto::{Code, Error, Result};
use nix::time::{ClockId, clock_gettime};

use crate::Config;
use crate::interfaces::Slots;
use crate::slow_path::Shared;

/// How long after its last excess packet a class counts as flooded, in nanoseconds.
const FLOOD_MEMORY: u64 = 1_000_000_000;

/// The maps that hold counters.
pub struct CounterMaps {
    pub rules: PerCpuArray<MapData, [u64; 2]>,
    pub ether_types: PerCpuHashMap<MapData, u32, u64>,
    /// A lock, then a [`Bucket`].
    pub buckets: Array<MapData, [u64; 1 + size_of::<Bucket>() / 8]>,
    pub loans: Loans,
    /// A lock, then a [`Limit`].
    pub limits: Array<MapData, [u64; 1 + size_of::<Limit>() / 8]>,
    pub limit_loans: Loans,
}

type Loans = PerCpuArray<MapData, [u64; size_of::<Loan>() / 8]>;

/// A reader of the counters, which commits do not touch. Its methods fail with `E_INTERNAL_ERROR`
/// if the kernel refuses.
pub struct Statistics {
    /// `None` in a data plane that meets no packet.
    pub(crate) maps: Option<CounterMaps>,
    pub(crate) slots: Arc<Slots>,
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
        crate::faults::step().map_err(failed)?;
        let port = |port| self.slots.counters.sum(port_offset(port));
        let sent = self.slow_path.sent.iter();
        Ok(Totals {
            ingress: (0..=sent.len() as u8).map(port).collect(),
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

    /// What has passed the interface that a row of `config`'s VlanInputTable describes.
    pub fn interface(&self, config: &Config, row: &VlanInput) -> Result<InterfaceCounts> {
        let interface = config.ingress_interface(row)?;
        let traffic = self.slots.traffic(interface);
        let (outer_tpid, outer_vlan) = interface.tags.outer().unwrap_or_default();
        let mut counts = InterfaceCounts::default();
        counts.logical_port = row.logical_port;
        counts.port = interface.port.into();
        counts.outer_tpid = outer_tpid;
        counts.outer_vlan = VlanId::new(outer_vlan)?;
        counts.vlan = VlanId::new(interface.tags.vlan())?;
        counts.in_packets = traffic.in_packets;
        counts.in_bytes = traffic.in_bytes;
        counts.out_packets = traffic.out_packets;
        counts.out_bytes = traffic.out_bytes;
        Ok(counts)
    }

    /// Adds what each CPU has coloured with one loan to `packets`.
    fn add_loans(
        &self,
        packets: &mut [u64; 3],
        loans: fn(&CounterMaps) -> &Loans,
        index: u32,
    ) -> Result {
        let cpus = self.ask(|maps| loans(maps).get(&index, 0))?;
        for loan in cpus.iter().flat_map(|cpus| cpus.iter()) {
            let loan: Loan = bytemuck::cast(*loan);
            for (sum, count) in packets.iter_mut().zip(loan.packets) {
                *sum += count;
            }
        }
        Ok(())
    }

    /// What any meter that has had this index has coloured.
    pub fn meter(&self, index: u32) -> Result<MeterCounts> {
        let [_lock, bucket @ ..] =
            self.ask(|maps| maps.buckets.get(&index, 0))?.unwrap_or_default();
        let mut packets = bytemuck::cast::<_, Bucket>(bucket).packets;
        self.add_loans(&mut packets, |maps| &maps.loans, index)?;
        let [green, yellow, red] = packets;
        Ok(MeterCounts { green, yellow, red })
    }

    /// The tokens of a class of redirect.
    fn limit(&self, class: u32) -> Result<Bucket> {
        Ok(match self.ask(|maps| maps.limits.get(&class, 0))? {
            Some([_lock, limit @ ..]) => bytemuck::cast::<_, Limit>(limit).bucket,
            None => Bucket::default(),
        })
    }

    /// What has become of a class of redirect.
    pub fn redirects(&self, class: u32) -> Result<RedirectCounts> {
        let mut packets = self.limit(class)?.packets;
        for port in 0..=self.slow_path.sent.len() as u32 {
            self.add_loans(&mut packets, |maps| &maps.limit_loans, port * Queue::COUNT + class)?;
        }
        let [passed, _, limited] = packets;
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
            .map(|class| Ok(u32::from(flooded(self.limit(class)?.last_red)) << class))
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
        let in_xdp = Reason::ALL.iter().filter(|reason| reason.is_drop()).map(|reason| {
            let classes = [Class::V4, Class::V6, Class::Other];
            let packets = classes.iter().map(|class| totals.count(*class, *reason as u8)).sum();
            (*reason as u32, format!("{reason:?}"), packets)
        });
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
    /// Packets of a class that were stopped for the reason with this number.
    fn count(&self, class: Class, reason: u8) -> u64 {
        self.ingress.iter().map(|port| port.stopped[class as usize][usize::from(reason)]).sum()
    }

    /// Packets of a class that were stopped for any of `reasons`.
    pub fn stopped(&self, class: Class, reasons: &[crate::Reason]) -> u64 {
        reasons.iter().map(|reason| self.count(class, *reason as u8)).sum()
    }

    /// Packets of a family for which the LPM found a prefix.
    pub fn routed(&self, class: Class) -> u64 {
        let later = Reason::ALL.iter().filter(|reason| reason.stage() > Stage::Lpm);
        let stopped: u64 = later.map(|reason| self.count(class, *reason as u8)).sum();
        let forwarded = self
            .ingress
            .iter()
            .filter_map(|port| port.forwarded.get(class as usize))
            .flatten()
            .sum::<u64>();
        let steered = self.ingress.iter().filter_map(|port| port.steered.get(class as usize)).sum();
        (forwarded + stopped).saturating_sub(steered)
    }

    /// The unusual frames of a port that exists.
    pub fn port(&self, port: u32) -> PortCounts {
        let mut counts = PortCounts::default();
        counts.trimmed = self.ingress[port as usize].trimmed;
        counts.unknown_vlan = self.ingress[port as usize].unknown_vlan;
        counts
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
