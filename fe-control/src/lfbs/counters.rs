//! Every LFB's statistics. The data path's counters only grow; a reset moves a baseline, which is
//! part of the state and so of the transaction.

use std::ops::RangeInclusive;

use fe_dataplane::{Class, QUEUE_BYTES, Reason, Totals};
use forces_proto::lfb::*;
use forces_proto::model::{Codec, Component, Table, Text};
use forces_proto::{Code, Lfb, Result};

use super::{Bindings, table};
use crate::state::State;

/// What the CE has subtracted from each counter, by LFB, component and row.
pub type Baselines = imbl::OrdMap<(Lfb, u32, u32), Vec<u64>>;

const BAD_HEADER: &[Reason] = &[
    Reason::ShortHeader,
    Reason::WrongVersion,
    Reason::BadHeaderLength,
    Reason::MartianSource,
    Reason::MartianDestination,
];

pub fn bind(bindings: &mut Bindings) {
    data_path(bindings, EtherMACIn::MACInStats, Totals::mac_in);
    data_path(bindings, EtherMACOut::MACOutStats, Totals::mac_out);
    data_path(bindings, IPv4Validator::IPv4ValidatorStats, |totals, _| Ipv4ValidatorStats {
        bad_header: totals.stopped(Class::V4, BAD_HEADER),
        bad_total_length: totals.stopped(Class::V4, &[Reason::BadTotalLength]),
        bad_ttl: totals.stopped(Class::V4, &[Reason::Expired]),
        bad_checksum: totals.stopped(Class::V4, &[Reason::BadChecksum]),
    });
    data_path(bindings, IPv6Validator::IPv6ValidatorStats, |totals, _| Ipv6ValidatorStats {
        bad_header: totals.stopped(Class::V6, BAD_HEADER),
        bad_total_length: totals.stopped(Class::V6, &[Reason::BadTotalLength]),
        bad_hop_limit: totals.stopped(Class::V6, &[Reason::Expired]),
    });
    data_path(bindings, IPv4UcastLPM::IPv4UcastLPMStats, |totals, _| {
        let (forwarded, no_route) = lookups(totals, Class::V4);
        Ipv4LpmStats { received: forwarded + no_route, forwarded, no_route }
    });
    data_path(bindings, IPv6UcastLPM::IPv6UcastLPMStats, |totals, _| {
        let (forwarded, no_route) = lookups(totals, Class::V6);
        Ipv6LpmStats { received: forwarded + no_route, forwarded, no_route }
    });
    counter(bindings, RedirectIn::NumPacketsReceived, |state, _| {
        Ok(state.facts.redirects_in.get())
    });
    counter(bindings, RedirectOut::NumPacketsSent, |state, _| Ok(state.facts.redirects_out.get()));

    RULES.bind(bindings, |state, range| indices(state.config.rules.rows(), range));
    METERS.bind(bindings, |state, range| indices(state.config.meters.rows(), range));
    REDIRECTS.bind(bindings, |state, range| indices(state.config.redirect_limits.rows(), range));
    ether_types(bindings);
    interfaces(bindings);

    bindings.fixed(ExtRedirectControl::FloodedClasses, |state, _| state.facts.statistics.flooded());
    bindings.fixed(GenericScheduler::SchedulingDiscipline, |_, _| Ok(Discipline::RoundRobin));
    bindings
        .fixed(GenericScheduler::QueueStats, |state, _| Ok(table(state.facts.statistics.queues())));
    bindings.fixed(GenericScheduler::QueueLenLimit, |_, _| Ok(QUEUE_BYTES));
    bindings.fixed(ExtDrops::DropTable, |state, _| {
        Ok(state
            .facts
            .drops()?
            .into_iter()
            .map(|(number, name, packets)| (number, DropCount { reason: Text(name), packets }))
            .collect())
    });
}

fn lookups(totals: &Totals, class: Class) -> (u64, u64) {
    (totals.routed(class), totals.stopped(class, &[Reason::NoRoute]))
}

fn indices<T: Clone>(table: &Table<T>, range: RangeInclusive<u32>) -> Result<Vec<u32>> {
    Ok(table.range(range).map(|(index, _)| *index).collect())
}

fn data_path<T: Codec>(
    bindings: &mut Bindings,
    component: Component<T>,
    sum: fn(&Totals, u32) -> T,
) {
    counter(bindings, component, move |state, instance| {
        Ok(sum(&state.facts.statistics.read()?, instance))
    });
}

/// Binds a component that is nothing but 64-bit counters.
fn counter<T: Codec>(
    bindings: &mut Bindings,
    component: Component<T>,
    total: impl Fn(&State, u32) -> Result<T> + Copy + 'static,
) {
    let key = move |instance| (component.of(instance).lfb, component.id, 0);
    bindings.value(
        component,
        move |state, instance| since_reset(state, key(instance), &total(state, instance)?),
        move |state, instance, value| {
            let baseline = less(&words(&total(state, instance)?)?, &words(&value)?);
            state.baselines.insert(key(instance), baseline);
            Ok(())
        },
    );
}

/// A table whose rows are nothing but 64-bit counters.
pub struct CounterTable<T>(Component<Table<T>>, fn(&State, u32) -> Result<T>);

pub const RULES: CounterTable<RuleCounts> =
    CounterTable(ExtClassifier::RuleStats, |state, index| state.facts.statistics.rule(index));
pub const METERS: CounterTable<MeterCounts> =
    CounterTable(ExtMeter::MeterStats, |state, index| state.facts.statistics.meter(index));
const REDIRECTS: CounterTable<RedirectCounts> =
    CounterTable(ExtRedirectControl::ClassStats, |state, class| {
        state.facts.statistics.redirects(class)
    });

impl<T: Codec> CounterTable<T> {
    fn bind(
        self,
        bindings: &mut Bindings,
        indices: fn(&State, RangeInclusive<u32>) -> Result<Vec<u32>>,
    ) {
        let Self(component, total) = self;
        let read = move |state: &State, index| {
            since_reset(state, (component.lfb, component.id, index), &total(state, index)?)
        };
        bindings.counters(component, indices, read, move |state, index| self.reset(state, index));
    }

    pub fn reset(&self, state: &mut State, index: u32) -> Result {
        let Self(component, total) = self;
        let baseline = words(&total(state, index)?)?;
        state.baselines.insert((component.lfb, component.id, index), baseline);
        Ok(())
    }
}

fn interfaces(bindings: &mut Bindings) {
    bindings.counters(
        ExtInterface::InterfaceStats,
        |state, range| indices(state.config.vlan_input.rows(), range),
        |state, index| {
            let row = state.config.vlan_input.rows().get(&index);
            let row = row.ok_or_else(|| Code::NOT_FOUND.because("there is no such interface"))?;
            state.facts.statistics.interface(&state.config, row)
        },
        |_, _| Err(Code::READ_ONLY.because("an interface's counters only grow")),
    );
    bindings.fixed(ExtInterface::PortStats, |state, _| {
        let totals = state.facts.statistics.read()?;
        Ok((1..=state.facts.ports.len() as u32).map(|port| (port, totals.port(port))).collect())
    });
}

/// A row's index is its EtherType.
fn ether_types(bindings: &mut Bindings) {
    let component = EtherClassifier::EtherClassifyStats;
    let key = move |index| (component.lfb, component.id, index);
    let total = |state: &State, index| {
        Ok(state.facts.statistics.ether_types()?.get(&index).copied().unwrap_or(0))
    };
    bindings.counters(
        component,
        |state, range| {
            Ok(state
                .facts
                .statistics
                .ether_types()?
                .range(range)
                .map(|(index, _)| *index)
                .collect())
        },
        move |state, index| {
            Ok(EtherTypeStats {
                ether_type: index as u16,
                reserved: 0,
                packets: since_reset(state, key(index), &total(state, index)?)?,
            })
        },
        move |state, index| {
            total(state, index).map(|total| _ = state.baselines.insert(key(index), vec![total]))
        },
    );
}

fn since_reset<T: Codec>(state: &State, key: (Lfb, u32, u32), total: &T) -> Result<T> {
    let words = less(&words(total)?, state.baselines.get(&key).map_or(&[], Vec::as_slice));
    T::from_bytes(&words.into_iter().flat_map(u64::to_be_bytes).collect::<Vec<_>>())
}

fn words(value: &impl Codec) -> Result<Vec<u64>> {
    Ok(value.to_bytes()?.as_chunks().0.iter().map(|word| u64::from_be_bytes(*word)).collect())
}

fn less(words: &[u64], others: &[u64]) -> Vec<u64> {
    words
        .iter()
        .zip(others.iter().chain(std::iter::repeat(&0)))
        .map(|(word, other)| word.wrapping_sub(*other))
        .collect()
}
