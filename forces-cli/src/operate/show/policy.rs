//! Rules and meters, in the words of ROUTER.toml.

use anyhow::Result;
use forces_proto::lfb::*;
use serde_json::{Map, Value as Json, json};

use super::Element;
use super::routes::Hops;
use crate::config::words;
use crate::output::Table;

fn present<const N: usize>(fields: [(&str, Option<Json>); N]) -> Map<String, Json> {
    fields.into_iter().filter_map(|(name, value)| Some((name.into(), value?))).collect()
}

pub fn rules(fe: &Element) -> Result<Table> {
    let (hops, counts) = (Hops::read(fe)?, fe.get(ExtClassifier::RuleStats)?);
    let mut rules: Vec<_> = fe.get(ExtClassifier::RuleTable)?.into_iter().collect();
    rules.sort_by_key(|(_, rule)| rule.priority);
    let mut table = Table::new("rule packets bytes effect match", fe.json);
    for (index, rule) in rules {
        let prefix = |address: std::net::Ipv6Addr, length| {
            (length > 0).then(|| json!(format!("{}/{length}", address.to_canonical())))
        };
        let ports = |range @ PortRange { first, last }| {
            (range != PortRange::ANY).then(|| {
                if first == last { json!(first) } else { json!(format!("{first}-{last}")) }
            })
        };
        let dscp = |dscp: OptionalDscp| (dscp != Rule::NO_DSCP).then(|| json!(dscp.get()));
        let flag = |&(name, bit): &(&str, u8)| {
            (rule.tcp_flags_mask & bit != 0)
                .then(|| format!("{}{name}", if rule.tcp_flags & bit == 0 { "!" } else { "" }))
        };
        let protocol =
            words::PROTOCOLS.iter().find(|(_, number)| u16::from(*number) == rule.protocol.get());
        let conditions = present([
            ("interface", (rule.port != 0).then(|| json!(hops.interface(rule.port)))),
            (
                "family",
                (rule.family != RuleFamily::Any)
                    .then(|| json!(format!("{:?}", rule.family).to_lowercase())),
            ),
            ("source", prefix(rule.source, rule.source_length)),
            ("destination", prefix(rule.destination, rule.destination_length)),
            (
                "protocol",
                (rule.protocol != Rule::ANY_PROTOCOL)
                    .then(|| protocol.map_or(json!(rule.protocol.get()), |(name, _)| json!(name))),
            ),
            ("source_ports", ports(rule.source_ports)),
            ("destination_ports", ports(rule.destination_ports)),
            ("dscp", dscp(rule.dscp)),
            (
                "tcp_flags",
                (rule.tcp_flags_mask != 0).then(|| {
                    json!(words::TCP_FLAGS.iter().filter_map(flag).collect::<Vec<_>>().join(","))
                }),
            ),
            ("later_fragment", rule.later_fragment.then_some(json!(true))),
        ]);
        let action = match rule.action {
            RuleAction::NextHop => {
                hops.describe(rule.family != RuleFamily::IPv4, rule.hop_selector)
            }
            other => format!("{other:?}").to_lowercase(),
        };
        let effect = present([
            ("action", Some(json!(action))),
            ("set_dscp", dscp(rule.set_dscp)),
            ("meter", (rule.meter != 0).then(|| json!(rule.meter))),
            ("sample", (rule.sample != 0).then(|| json!(rule.sample))),
        ]);
        let RuleCounts { packets, bytes } = counts.get(&index).copied().unwrap_or_default();
        table.add(json!([index, packets, bytes, effect, conditions]));
    }
    Ok(table)
}

pub fn meters(fe: &Element) -> Result<Table> {
    let (counts, mut table) = (
        fe.get(ExtMeter::MeterStats)?,
        Table::new("meter rate_bps burst peak_bps other_burst green yellow red actions", fe.json),
    );
    for (index, meter) in fe.get(ExtMeter::MeterTable)? {
        let actions = [meter.green, meter.yellow, meter.red].map(
            |ColourAction { action, dscp }| match action {
                MeterAction::Remark => format!("dscp {}", dscp.get()),
                other => format!("{other:?}").to_lowercase(),
            },
        );
        let MeterCounts { green, yellow, red } = counts.get(&index).copied().unwrap_or_default();
        let [rate, peak] =
            [meter.committed_rate, meter.peak_rate].map(|bytes| bytes.saturating_mul(8));
        table.add(json!([
            index,
            rate,
            meter.committed_burst,
            (peak > 0).then_some(peak),
            meter.other_burst,
            green,
            yellow,
            red,
            actions
        ]));
    }
    Ok(table)
}
