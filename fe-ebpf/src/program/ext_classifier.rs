//! Ext-Classifier: the first rule that matches.

use fe_abi::Reason;
use fe_abi::classifier::{Kind, Rule};
use fe_abi::meter::KEEP;

use super::ip::Ip;
use super::packet::{Packet, Step, stop};
use super::rule_search::Search;
use super::{counters, flow, link_traffic, redirect_out};

/// Counts, samples, drops or marks the packet by its rule.
#[inline(always)]
pub fn classify<H: Ip>(packet: Packet<'_>, header: H) -> Step<Option<&'static Rule>> {
    let Some(mut search) = Search::start(packet, H::FAMILY, Kind::Ordinary as u32) else {
        return Ok(None);
    };
    flow::parse(packet, header);
    if flow::is_hidden(packet.meta) {
        return stop(Reason::Unclassifiable);
    }
    if packet.has_exception() || link_traffic::may_be_discovery(header) {
        core::hint::cold_path();
        let kind = link_traffic::kind_of_packet(packet.ctx, packet.meta);
        packet.meta.kind.set(kind as u8);
        let Some(fewer) = Search::start(packet, H::FAMILY, kind) else { return Ok(None) };
        search = fewer;
    }
    let Some(rule) = search.finish(packet, header) else { return Ok(None) };

    packet.meta.rule.set(rule.index);
    if packet.is_real() {
        let packets = counters::count_rule(rule.index, packet.meta.length.get());
        if rule.sample != 0 && packets.is_multiple_of(rule.sample.into()) {
            core::hint::cold_path();
            redirect_out::send_sample(packet.ctx, packet.meta);
        }
    }
    if rule.stop == Reason::RuleDrop as u8 {
        return stop(Reason::RuleDrop);
    }
    if rule.dscp != KEEP {
        header.set_dscp(rule.dscp);
    }
    Ok(Some(rule))
}

/// Applies what is left of a rule after its meter, and returns the hop selector that it chooses, if
/// any. A packet that is for the CE already stays so.
#[inline(always)]
pub fn divert(packet: Packet<'_>, rule: &Rule) -> Option<u32> {
    if rule.diverts == 0 || packet.has_exception() {
        return None;
    }
    core::hint::cold_path();
    if rule.stop != 0 {
        packet.raise(Reason::RuleRedirect);
        return None;
    }
    packet.count(|counters| counters.steered[packet.family()] += 1);
    Some(rule.selector)
}
