//! Every LFB's statistics. [`crate::baselines`] explains how a CE resets them.

#[cfg(test)]
mod tests;

use std::ops::RangeInclusive;

use fe_dataplane::{Class, Reason, Totals};
use forces_proto::lfb::{
    EtherClassifier, EtherMACIn, EtherMACOut, EtherTypeStats, ExtClassifier, ExtDrops, ExtHost,
    ExtInterface, ExtMeter, ExtRedirectControl, IPv4UcastLPM, IPv4Validator, IPv6UcastLPM,
    IPv6Validator, InterfaceCounts, Ipv4LpmStats, Ipv4ValidatorStats, Ipv6LpmStats,
    Ipv6ValidatorStats, MeterCounts, PortCounts, RedirectCounts, RedirectIn, RedirectOut,
    RuleCounts,
};
use forces_proto::model::{Codec, Component, Table};
use forces_proto::{Code, Result};

use super::Bindings;
use crate::baselines::CounterKey;
use crate::state::State;

/// The reasons that a validator counts as a bad header.
const BAD_HEADER: &[Reason] = &[
    Reason::ShortHeader,
    Reason::WrongVersion,
    Reason::BadHeaderLength,
    Reason::MartianSource,
    Reason::MartianDestination,
];

/// The counters of each rule.
pub const RULES: CounterTable<RuleCounts> = CounterTable {
    component: ExtClassifier::RuleStats,
    indices: |state, range| Ok(indices_in(state.config.rules.rows(), range)),
    total: |state, index| state.facts.statistics.rule(index),
};

/// The counters of each meter.
pub const METERS: CounterTable<MeterCounts> = CounterTable {
    component: ExtMeter::MeterStats,
    indices: |state, range| Ok(indices_in(state.config.meters.rows(), range)),
    total: |state, index| state.facts.statistics.meter(index),
};

/// The counters of each class of redirect.
const REDIRECT_CLASSES: CounterTable<RedirectCounts> = CounterTable {
    component: ExtRedirectControl::ClassStats,
    indices: |state, range| Ok(indices_in(state.config.redirect_limits.rows(), range)),
    total: |state, class| state.facts.statistics.redirects(class),
};

/// The counters of each of Ext-Host's classes of redirect.
const HOST_CLASSES: CounterTable<RedirectCounts> = CounterTable {
    component: ExtHost::ClassStats,
    indices: |state, range| Ok(indices_in(state.config.host_limits.rows(), range)),
    total: |state, class| state.facts.statistics.redirects(class),
};

pub fn bind(bindings: &mut Bindings) {
    bind_sums(bindings, EtherMACIn::MACInStats, Totals::mac_in);
    bind_sums(bindings, EtherMACOut::MACOutStats, Totals::mac_out);
    bind_sums(bindings, IPv4Validator::IPv4ValidatorStats, |totals, _| ipv4_validator(totals));
    bind_sums(bindings, IPv6Validator::IPv6ValidatorStats, |totals, _| ipv6_validator(totals));
    bind_sums(bindings, IPv4UcastLPM::IPv4UcastLPMStats, |totals, _| ipv4_lpm(totals));
    bind_sums(bindings, IPv6UcastLPM::IPv6UcastLPMStats, |totals, _| ipv6_lpm(totals));

    bind_counters(bindings, RedirectIn::NumPacketsReceived, |state, _| {
        Ok(state.facts.redirects.received.get())
    });
    bind_counters(bindings, RedirectOut::NumPacketsSent, |state, _| {
        Ok(state.facts.redirects.sent.get())
    });

    RULES.bind(bindings);
    METERS.bind(bindings);
    REDIRECT_CLASSES.bind(bindings);
    HOST_CLASSES.bind(bindings);

    bindings.counters(
        EtherClassifier::EtherClassifyStats,
        counted_ether_types,
        read_ether_type,
        reset_ether_type,
    );
    bindings.counters(
        ExtInterface::InterfaceStats,
        |state, range| Ok(indices_in(state.config.vlan_input.rows(), range)),
        read_interface,
        |_, _| Err(Code::READ_ONLY.because("an interface's counters only grow")),
    );
    bindings.fixed(ExtInterface::PortStats, |state, _| read_ports(state));
    bindings.fixed(ExtDrops::DropTable, |state, _| state.facts.drops());
}

/// Binds a component whose counters are sums of the data path's counters. `sum` gets the LFB's
/// instance ID.
fn bind_sums<T: Codec>(
    bindings: &mut Bindings,
    component: Component<T>,
    sum: fn(&Totals, u32) -> T,
) {
    bind_counters(bindings, component, move |state, instance| {
        let totals = state.facts.statistics.read()?;
        Ok(sum(&totals, instance))
    });
}

/// Binds a component that is nothing but 64-bit counters. `read_total` gets the LFB's instance ID,
/// and returns the counts since start-up.
fn bind_counters<T: Codec>(
    bindings: &mut Bindings,
    component: Component<T>,
    read_total: impl Fn(&State, u32) -> Result<T> + Copy + 'static,
) {
    bindings.value(
        component,
        move |state, instance| {
            let total = read_total(state, instance)?;
            state.baselines.read(CounterKey::whole(component.of(instance)), &total)
        },
        move |state, instance, value| {
            let total = read_total(state, instance)?;
            state.baselines.set(CounterKey::whole(component.of(instance)), &total, &value)
        },
    );
}

/// A table whose rows are nothing but 64-bit counters.
pub struct CounterTable<T> {
    component: Component<Table<T>>,
    /// The indices of the rows that exist within a range.
    indices: fn(&State, RangeInclusive<u32>) -> Result<Vec<u32>>,
    /// The counts at an index since start-up, whichever rows have had that index.
    total: fn(&State, u32) -> Result<T>,
}

impl<T: Codec> CounterTable<T> {
    fn bind(&'static self, bindings: &mut Bindings) {
        bindings.counters(
            self.component,
            self.indices,
            |state, index| self.read(state, index),
            |state, index| self.reset(state, index),
        );
    }

    fn read(&self, state: &State, index: u32) -> Result<T> {
        let total = (self.total)(state, index)?;
        state.baselines.read(CounterKey::row(self.component, index), &total)
    }

    /// Makes one row count on from zero.
    pub fn reset(&self, state: &mut State, index: u32) -> Result {
        let total = (self.total)(state, index)?;
        state.baselines.reset(CounterKey::row(self.component, index), &total)
    }
}

fn indices_in<T: Clone>(table: &Table<T>, range: RangeInclusive<u32>) -> Vec<u32> {
    table.range(range).map(|(index, _)| *index).collect()
}

fn ipv4_validator(totals: &Totals) -> Ipv4ValidatorStats {
    Ipv4ValidatorStats {
        bad_header: totals.stopped(Class::V4, BAD_HEADER),
        bad_total_length: totals.stopped(Class::V4, &[Reason::BadTotalLength]),
        bad_ttl: totals.stopped(Class::V4, &[Reason::Expired]),
        bad_checksum: totals.stopped(Class::V4, &[Reason::BadChecksum]),
    }
}

fn ipv6_validator(totals: &Totals) -> Ipv6ValidatorStats {
    Ipv6ValidatorStats {
        bad_header: totals.stopped(Class::V6, BAD_HEADER),
        bad_total_length: totals.stopped(Class::V6, &[Reason::BadTotalLength]),
        bad_hop_limit: totals.stopped(Class::V6, &[Reason::Expired]),
    }
}

fn ipv4_lpm(totals: &Totals) -> Ipv4LpmStats {
    let forwarded = totals.routed(Class::V4);
    let no_route = totals.stopped(Class::V4, &[Reason::NoRoute]);
    Ipv4LpmStats { received: forwarded + no_route, forwarded, no_route }
}

fn ipv6_lpm(totals: &Totals) -> Ipv6LpmStats {
    let forwarded = totals.routed(Class::V6);
    let no_route = totals.stopped(Class::V6, &[Reason::NoRoute]);
    Ipv6LpmStats { received: forwarded + no_route, forwarded, no_route }
}

/// The indices of EtherClassifyStats within `range`. A row's index is its EtherType.
fn counted_ether_types(state: &State, range: RangeInclusive<u32>) -> Result<Vec<u32>> {
    let totals = state.facts.statistics.ether_types()?;
    Ok(totals.range(range).map(|(ether_type, _)| *ether_type).collect())
}

fn ether_type_total(state: &State, ether_type: u32) -> Result<u64> {
    let totals = state.facts.statistics.ether_types()?;
    Ok(totals.get(&ether_type).copied().unwrap_or(0))
}

/// A row of EtherClassifyStats. That table is no [`CounterTable`], since a row holds its EtherType.
fn read_ether_type(state: &State, ether_type: u32) -> Result<EtherTypeStats> {
    let key = CounterKey::row(EtherClassifier::EtherClassifyStats, ether_type);
    let total = ether_type_total(state, ether_type)?;
    let packets = state.baselines.read(key, &total)?;
    Ok(EtherTypeStats { ether_type: ether_type as u16, reserved: 0, packets })
}

fn reset_ether_type(state: &mut State, ether_type: u32) -> Result {
    let key = CounterKey::row(EtherClassifier::EtherClassifyStats, ether_type);
    let total = ether_type_total(state, ether_type)?;
    state.baselines.reset(key, &total)
}

/// A row of InterfaceStats, which has the indices of VlanInputTable.
fn read_interface(state: &State, index: u32) -> Result<InterfaceCounts> {
    let Some(row) = state.config.vlan_input.rows().get(&index) else {
        return Err(Code::NOT_FOUND.because("there is no such interface"));
    };
    state.facts.statistics.interface(&state.config, row)
}

/// PortStats, by port number.
fn read_ports(state: &State) -> Result<Table<PortCounts>> {
    let totals = state.facts.statistics.read()?;
    Ok(state.facts.ports().map(|(number, _)| (number, totals.port(number))).collect())
}
