//! Ext-Classifier: the first rule that matches.

use aya_ebpf::programs::XdpContext;
use fe_abi::classifier::Rule;
use fe_abi::{Punt, Queue, Reason};

use super::arena::Tables;
use super::flow::{self, Ip};
use super::metadata::{Metadata, Step, Stop, stop};
use super::rule_search::Search;
use super::{ext_redirect_control, maps, redirect_out};

/// Counts and samples the packet by its rule. The plain pipeline never gets a packet that has rules
/// to meet.
#[inline(always)]
pub fn classify<H: Ip>(
    ctx: &XdpContext,
    tables: &Tables,
    header: H,
    length: u32,
    meta: &mut Metadata,
) -> Step<Option<&'static Rule>> {
    if meta.is_plain() || tables.version.classifiers[H::CLASS as usize & 1] == 0 {
        return Ok(None);
    }
    let Some(flow) = flow::parse(ctx, header, length, meta.network_offset) else {
        return stop(Reason::Unclassifiable);
    };
    let Some(search) = Search::start(tables, header) else { return Ok(None) };
    let Some(rule) = search.finish(header, flow, meta) else { return Ok(None) };
    (meta.rule, meta.dscp) = (rule.index, rule.dscp);
    if meta.is_real() {
        let packets = maps::count_rule(rule.index, length);
        if rule.sample != 0
            && packets.is_multiple_of(rule.sample.into())
            && ext_redirect_control::admit(tables, Queue::Sample)
        {
            redirect_out::sample(ctx, tables, meta);
        }
    }
    if rule.stop == Reason::RuleDrop as u8 { stop(Reason::RuleDrop) } else { Ok(Some(rule)) }
}

/// Applies what is left of a rule after its meter. Returns whether it has chosen the next hop.
#[inline(always)]
pub fn steer(rule: &Rule, meta: &mut Metadata) -> Step<bool> {
    if rule.stop != 0 {
        return Err(Stop(rule.stop));
    }
    if rule.selector != Punt::NONE {
        meta.hop_selector = rule.selector;
        if meta.is_real() {
            maps::count(meta.port, |counters| counters.steered[meta.family()] += 1);
        }
    }
    Ok(rule.selector != Punt::NONE)
}
