//! Every LFB's statistics. The data path's counters only grow; a reset moves a baseline, which is
//! part of the state and so of the transaction.

use std::rc::Rc;

use fe_dataplane::{Class, Reason, Totals};
use forces_proto::Result;
use forces_proto::lfb::{
    EtherMACIn, EtherMACOut, IPv4UcastLPM, IPv4Validator, IPv6UcastLPM, IPv6Validator,
    Ipv4LpmStats, Ipv4ValidatorStats, Ipv6LpmStats, Ipv6ValidatorStats, RedirectIn, RedirectOut,
};
use forces_proto::model::{Codec, Component};

use super::Bindings;
use crate::state::State;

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
}

fn lookups(totals: &Totals, class: Class) -> (u64, u64) {
    (totals.routed(class), totals.stopped(class, &[Reason::NoRoute]))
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
    let key = move |instance| (component.of(instance).lfb, component.id);
    bindings.value(
        component,
        move |state, instance| {
            let baseline = state.baselines.get(&key(instance)).map_or(&[][..], Vec::as_slice);
            let words = less(&words(&total(state, instance)?)?, baseline);
            T::from_bytes(&words.into_iter().flat_map(u64::to_be_bytes).collect::<Vec<_>>())
        },
        move |state, instance, value| {
            let baseline = less(&words(&total(state, instance)?)?, &words(&value)?);
            Rc::make_mut(&mut state.baselines).insert(key(instance), baseline);
            Ok(())
        },
    );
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
