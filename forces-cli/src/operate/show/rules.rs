//! `forces show rules`, in the words of ROUTER.toml.

use std::net::Ipv6Addr;

use anyhow::Result;
use forces_proto::lfb::{ExtClassifier, PortRange, Rule, RuleAction, RuleFamily};
use serde_json::{Value as Json, json};

use super::hops::{Family, NextHops};
use crate::config::words::{PROTOCOLS, TCP_FLAGS};
use crate::operate::remote::RemoteFe;
use crate::output::{Format, Table, lowercase_name};

/// The rules in the order of their priority, with what each has matched.
pub fn table(fe: &RemoteFe<'_>, format: Format) -> Result<Table> {
    let hops = NextHops::read(fe)?;
    let all_counts = fe.get(ExtClassifier::RuleStats)?;
    let mut rules: Vec<_> = fe.get(ExtClassifier::RuleTable)?.into_iter().collect();
    rules.sort_by_key(|(_, rule)| rule.priority);

    let mut table = Table::new(&["rule", "packets", "bytes", "effect", "match"], format);
    for (index, rule) in rules {
        let counts = all_counts.get(&index).copied().unwrap_or_default();
        table.add([
            json!(index),
            json!(counts.packets),
            json!(counts.bytes),
            effect(&rule, &hops),
            conditions(&rule, &hops),
        ]);
    }
    Ok(table)
}

/// An object with the rule's action, and whatever else the rule does to a packet.
fn effect(rule: &Rule, hops: &NextHops) -> Json {
    let action = match rule.action {
        RuleAction::NextHop => {
            let family = if rule.family == RuleFamily::IPv4 { Family::Ipv4 } else { Family::Ipv6 };
            hops.describe(family, rule.hop_selector)
        }
        other => lowercase_name(other),
    };

    let mut effect = json!({ "action": action });
    if rule.set_dscp != Rule::NO_DSCP {
        effect["set_dscp"] = json!(rule.set_dscp.get());
    }
    if rule.meter != 0 {
        effect["meter"] = json!(rule.meter);
    }
    if rule.sample != 0 {
        effect["sample"] = json!(rule.sample);
    }
    effect
}

/// An object with the rule's conditions, without those that any packet meets.
fn conditions(rule: &Rule, hops: &NextHops) -> Json {
    let mut conditions = json!({});
    if rule.port != 0 {
        conditions["interface"] = json!(hops.port_name(rule.port));
    }
    if rule.family != RuleFamily::Any {
        conditions["family"] = json!(lowercase_name(rule.family));
    }
    if rule.source_length > 0 {
        conditions["source"] = prefix(rule.source, rule.source_length);
    }
    if rule.destination_length > 0 {
        conditions["destination"] = prefix(rule.destination, rule.destination_length);
    }
    if rule.protocol != Rule::ANY_PROTOCOL {
        conditions["protocol"] = protocol(rule.protocol.get());
    }
    if rule.source_ports != PortRange::ANY {
        conditions["source_ports"] = ports(rule.source_ports);
    }
    if rule.destination_ports != PortRange::ANY {
        conditions["destination_ports"] = ports(rule.destination_ports);
    }
    if rule.dscp != Rule::NO_DSCP {
        conditions["dscp"] = json!(rule.dscp.get());
    }
    if rule.tcp_flags_mask != 0 {
        conditions["tcp_flags"] = tcp_flags(rule);
    }
    if rule.later_fragment {
        conditions["later_fragment"] = json!(true);
    }
    conditions
}

/// A rule holds an IPv4 address as an IPv4-mapped IPv6 address.
fn prefix(address: Ipv6Addr, length: u8) -> Json {
    json!(format!("{}/{length}", address.to_canonical()))
}

fn protocol(number: u16) -> Json {
    match PROTOCOLS.iter().find(|(_, known)| u16::from(*known) == number) {
        Some((name, _)) => json!(name),
        None => json!(number),
    }
}

fn ports(PortRange { first, last }: PortRange) -> Json {
    if first == last { json!(first) } else { json!(format!("{first}-{last}")) }
}

fn tcp_flags(rule: &Rule) -> Json {
    let mut words = Vec::new();
    for (name, bit) in TCP_FLAGS {
        if rule.tcp_flags_mask & bit != 0 {
            let negation = if rule.tcp_flags & bit == 0 { "!" } else { "" };
            words.push(format!("{negation}{name}"));
        }
    }
    json!(words.join(","))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::words;
    use crate::output::inline;

    #[test]
    fn what_a_rule_leaves_open_is_not_shown() {
        let rule = Rule { action: RuleAction::Drop, ..Rule::default() };
        assert_eq!(conditions(&rule, &NextHops::default()), json!({}));
        assert_eq!(effect(&rule, &NextHops::default()), json!({ "action": "drop" }));
    }

    #[test]
    fn a_rule_reads_like_its_table_in_the_file() {
        let rule = Rule {
            port: 2,
            family: RuleFamily::IPv4,
            source: Rule::address("192.0.2.0".parse::<std::net::IpAddr>().unwrap()),
            source_length: 24,
            protocol: words::protocol("tcp").unwrap(),
            source_ports: PortRange { first: 1024, last: 2047 },
            destination_ports: PortRange { first: 22, last: 22 },
            tcp_flags: 0x02,
            tcp_flags_mask: 0x12,
            action: RuleAction::Permit,
            set_dscp: words::dscp("ef").unwrap(),
            meter: 3,
            ..Rule::default()
        };
        assert_eq!(
            inline(&conditions(&rule, &NextHops::default())),
            "interface=2 family=ipv4 source=192.0.2.0/24 protocol=tcp source_ports=1024-2047 \
             destination_ports=22 tcp_flags=syn,!ack"
        );
        assert_eq!(
            inline(&effect(&rule, &NextHops::default())),
            "action=permit set_dscp=46 meter=3"
        );
    }
}
