//! LFB statistics, summed from the per-CPU counters.

mod totals;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use aya::maps::{Array, MapData, MapError, PerCpuArray, PerCpuHashMap};
use fe_abi::counters::port_offset;
use fe_abi::limit::Limit;
use fe_abi::meter::{Bucket, Loan};
use fe_abi::{Class, ETH_P_IP, ETH_P_IPV6, Queue, Reason};
use forces_proto::lfb::{
    InterfaceCounts, MeterCounts, QueueDepth, RedirectCounts, RuleCounts, VlanId, VlanInput,
};
use forces_proto::{Code, Error, Result};
use nix::time::{ClockId, clock_gettime};

use crate::Config;
use crate::interfaces::CounterSlots;
use crate::slow_path::SlowPathState;
use crate::watch::UseFlags;
use totals::SentCounts;
pub use totals::Totals;

/// How long after its last excess packet a class counts as flooded.
const FLOOD_MEMORY: Duration = Duration::from_secs(1);

/// The maps that hold counters.
pub struct CounterMaps {
    /// Packets and bytes, by rule.
    pub rules: PerCpuArray<MapData, [u64; 2]>,
    /// Frames by EtherType, but for those that took their interface's shortcut to a validator.
    pub ether_types: PerCpuHashMap<MapData, u32, u64>,
    /// By meter: a lock, then a [`Bucket`].
    pub buckets: Array<MapData, [u64; 1 + size_of::<Bucket>() / 8]>,
    /// By meter.
    pub loans: Loans,
    /// By class of redirect: a lock, then a [`Limit`].
    pub limits: Array<MapData, [u64; 1 + size_of::<Limit>() / 8]>,
    /// By port and class of redirect.
    pub limit_loans: Loans,
}

/// A map of each CPU's [`Loan`]s.
type Loans = PerCpuArray<MapData, [u64; size_of::<Loan>() / 8]>;

/// A reader of the counters, which commits do not touch. Its methods fail with `E_INTERNAL_ERROR`
/// if the kernel refuses.
pub struct Statistics {
    /// `None` in a data plane that meets no packet.
    pub(crate) maps: Option<CounterMaps>,
    pub(crate) slots: Arc<CounterSlots>,
    pub(crate) used_hops: UseFlags,
    pub(crate) slow_path: Arc<SlowPathState>,
}

/// The packets that a token bucket has coloured, by [`Colour`](fe_abi::meter::Colour).
type ColourCounts = [u64; 3];

fn internal_error(error: impl std::fmt::Display) -> Error {
    Code::INTERNAL_ERROR.because(error.to_string())
}

impl Statistics {
    /// Reads from the kernel's maps. `None` in a data plane that has no maps.
    fn read_map<T>(
        &self,
        read: impl FnOnce(&CounterMaps) -> std::result::Result<T, MapError>,
    ) -> Result<Option<T>> {
        crate::faults::step().map_err(internal_error)?;
        match &self.maps {
            Some(maps) => read(maps).map(Some).map_err(internal_error),
            None => Ok(None),
        }
    }

    fn port_count(&self) -> u8 {
        self.slow_path.sent.len() as u8
    }

    /// What has become of every packet.
    pub fn read(&self) -> Result<Totals> {
        crate::faults::step().map_err(internal_error)?;
        let ports = 0..=self.port_count();
        let ingress = ports.map(|port| self.slots.counters.sum(port_offset(port)));
        let sent = self.slow_path.sent.iter().map(|sent| SentCounts {
            transmitted: sent.transmitted.load(Ordering::Relaxed),
            dropped: sent.dropped.load(Ordering::Relaxed),
        });
        Ok(Totals::new(ingress.collect(), sent.collect()))
    }

    /// What has matched any rule that has had this index.
    pub fn rule(&self, index: u32) -> Result<RuleCounts> {
        let mut counts = RuleCounts::default();
        if let Some(cpus) = self.read_map(|maps| maps.rules.get(&index, 0))? {
            for [packets, bytes] in cpus.iter() {
                counts.packets += packets;
                counts.bytes += bytes;
            }
        }
        Ok(counts)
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

    /// Whether a next hop of WatchTable has forwarded a packet since its row took effect.
    pub fn is_hop_used(&self, selector: u32) -> bool {
        self.used_hops.is_set(selector)
    }

    /// Adds the packets that each CPU has coloured with its loan at `index` to `packets`.
    fn add_loans(
        &self,
        packets: &mut ColourCounts,
        loans: fn(&CounterMaps) -> &Loans,
        index: u32,
    ) -> Result {
        let Some(cpus) = self.read_map(|maps| loans(maps).get(&index, 0))? else {
            return Ok(());
        };
        for words in cpus.iter() {
            let loan: Loan = bytemuck::cast(*words);
            for (sum, count) in packets.iter_mut().zip(loan.packets) {
                *sum += count;
            }
        }
        Ok(())
    }

    /// The shared bucket of a meter.
    fn meter_bucket(&self, index: u32) -> Result<Bucket> {
        match self.read_map(|maps| maps.buckets.get(&index, 0))? {
            Some([_lock, bucket @ ..]) => Ok(bytemuck::cast(bucket)),
            None => Ok(Bucket::default()),
        }
    }

    /// What any meter that has had this index has coloured.
    pub fn meter(&self, index: u32) -> Result<MeterCounts> {
        let mut packets = self.meter_bucket(index)?.packets;
        self.add_loans(&mut packets, |maps| &maps.loans, index)?;
        let [green, yellow, red] = packets;
        Ok(MeterCounts { green, yellow, red })
    }

    /// The shared bucket of a class of redirect.
    fn limit_bucket(&self, class: u32) -> Result<Bucket> {
        match self.read_map(|maps| maps.limits.get(&class, 0))? {
            Some([_lock, limit @ ..]) => Ok(bytemuck::cast::<_, Limit>(limit).bucket),
            None => Ok(Bucket::default()),
        }
    }

    /// What has become of a class of redirect.
    pub fn redirects(&self, class: u32) -> Result<RedirectCounts> {
        let mut packets = self.limit_bucket(class)?.packets;
        for port in 0..=u32::from(self.port_count()) {
            self.add_loans(&mut packets, |maps| &maps.limit_loans, port * Queue::COUNT + class)?;
        }

        // A limit has no excess burst, so it makes no packet yellow.
        let [green, _, red] = packets;
        let overflowed = self.slow_path.scheduler.overflowed(class);
        Ok(RedirectCounts { passed: green, limited: red, overflowed })
    }

    /// A bit for each class of redirect that is over its limit.
    pub fn flooded(&self) -> Result<u32> {
        // The XDP program reads the same clock.
        let now = clock_gettime(ClockId::CLOCK_MONOTONIC).map_or(Duration::ZERO, Duration::from);
        let mut classes = 0;
        for class in 0..Queue::COUNT {
            let last_red = Duration::from_nanos(self.limit_bucket(class)?.last_red);
            if !last_red.is_zero() && now.saturating_sub(last_red) < FLOOD_MEMORY {
                classes |= 1 << class;
            }
        }
        Ok(classes)
    }

    /// What waits for the control thread.
    pub fn queues(&self) -> impl Iterator<Item = QueueDepth> {
        self.slow_path.scheduler.depths()
    }

    /// The frames that EtherClassifier has classified, by EtherType.
    pub fn ether_types(&self) -> Result<BTreeMap<u32, u64>> {
        let mut counts = self.read_map(CounterMaps::ether_type_sums)?.unwrap_or_default();
        let totals = self.read()?;
        for (class, ether_type) in [(Class::V4, ETH_P_IP), (Class::V6, ETH_P_IPV6)] {
            *counts.entry(ether_type.into()).or_default() += totals.took_shortcut(class);
        }
        Ok(counts)
    }

    /// Packets dropped, with the number and name of each reason.
    pub fn drops(&self) -> Result<Vec<(u32, String, u64)>> {
        let totals = self.read()?;
        let mut limited = 0;
        let mut overflowed = 0;
        for class in 0..Queue::COUNT {
            let counts = self.redirects(class)?;
            limited += counts.limited;
            overflowed += counts.overflowed;
        }

        let mut rows = Vec::new();
        for &reason in Reason::ALL.iter().filter(|reason| reason.is_drop()) {
            rows.push((reason as u32, format!("{reason:?}"), totals.stopped_in_all(reason)));
        }

        // These drops come after the pipeline's verdict, so no `Reason` stands for them. Their
        // numbers and names are released too.
        let truncated = self.slow_path.truncated.load(Ordering::Relaxed);
        rows.extend([
            (100, "TransmitFailed".into(), totals.lost()),
            (101, "RedirectLimited".into(), limited),
            (102, "RedirectSocketFull".into(), totals.unpunted()),
            (103, "RedirectTruncated".into(), truncated),
            (104, "RedirectQueueFull".into(), overflowed),
            (105, "InjectedNotSent".into(), totals.not_sent()),
        ]);
        Ok(rows)
    }
}

impl CounterMaps {
    /// The counts in [`Self::ether_types`], summed over all CPUs.
    fn ether_type_sums(&self) -> std::result::Result<BTreeMap<u32, u64>, MapError> {
        let mut sums = BTreeMap::new();
        for entry in self.ether_types.iter() {
            let (ether_type, cpus) = entry?;
            sums.insert(ether_type, cpus.iter().sum());
        }
        Ok(sums)
    }
}
