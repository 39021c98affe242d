//! ROUTER.toml's rules.

use anyhow::Result;
use forces_ce::Router;
use forces_proto::lfb::{PortRange, Rule, RuleAction, RuleFamily};
use ipnet::IpNet;
use serde::Deserialize;
use toml::Spanned;

use super::document::{Document, Word};
use super::names::Names;
use super::{addresses, words};

/// The port of a rule that applies to every port.
const ANY_PORT: u32 = 0;
/// The meter of a rule that has none.
const NO_METER: u32 = 0;

const ACTIONS: [(&str, RuleAction); 3] = [
    ("permit", RuleAction::Permit),
    ("drop", RuleAction::Drop),
    ("redirect", RuleAction::Redirect),
];
const FAMILIES: [(&str, RuleFamily); 2] = [("ipv4", RuleFamily::IPv4), ("ipv6", RuleFamily::IPv6)];

/// A `[[rule]]` table.
#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a [[rule]] table")]
pub struct RuleTable {
    interface: Option<Spanned<String>>,
    family: Option<Word>,
    source: Option<Word>,
    destination: Option<Word>,
    protocol: Option<Word>,
    #[serde(alias = "source_port")]
    source_ports: Option<Word>,
    #[serde(alias = "destination_port")]
    destination_ports: Option<Word>,
    dscp: Option<Word>,
    tcp_flags: Option<Word>,
    #[serde(default)]
    later_fragment: bool,
    action: Option<Word>,
    via: Option<Word>,
    meter: Option<Spanned<String>>,
    set_dscp: Option<Word>,
    #[serde(default)]
    sample: u32,
}

/// Adds the rule of a `[[rule]]` table to `router`.
pub fn add(
    document: &Document<'_>,
    item: &Spanned<RuleTable>,
    ports: &Names<u32>,
    meters: &Names<u32>,
    router: &mut Router,
) -> Result<()> {
    let table = item.get_ref();
    let mut rule = table.rule_without_addresses(document, ports, meters)?;
    set_addresses(document, item, &mut rule)?;

    let via = document.word(&table.via, addresses::address)?;
    if via.is_some() && rule.action != RuleAction::Permit {
        return Err(document.error(item, "a rule with via cannot also drop or redirect"));
    }
    // A forgotten `action = "drop"` must not open the filter.
    if !table.has_effect() {
        let message = "the rule does nothing; add action, via, meter, set_dscp or sample";
        return Err(document.error(item, message));
    }

    router.add_rule(rule, via).map_err(|error| document.error(item, error))
}

impl RuleTable {
    fn rule_without_addresses(
        &self,
        document: &Document<'_>,
        ports: &Names<u32>,
        meters: &Names<u32>,
    ) -> Result<Rule> {
        let tcp_flags = document.word(&self.tcp_flags, words::tcp_flags)?.unwrap_or_default();
        let action = document.choice(&self.action, &ACTIONS)?;
        let port = self.port(document, ports)?;
        let protocol = document.word(&self.protocol, words::protocol)?;
        let source_ports = document.word(&self.source_ports, words::ports)?;
        let destination_ports = document.word(&self.destination_ports, words::ports)?;
        let dscp = document.word(&self.dscp, words::dscp)?;
        let meter = meters.get_optional(document, &self.meter)?;
        let set_dscp = document.word(&self.set_dscp, words::dscp)?;

        Ok(Rule {
            port,
            protocol: protocol.unwrap_or(Rule::ANY_PROTOCOL),
            source_ports: source_ports.unwrap_or(PortRange::ANY),
            destination_ports: destination_ports.unwrap_or(PortRange::ANY),
            dscp: dscp.unwrap_or(Rule::NO_DSCP),
            tcp_flags: tcp_flags.set,
            tcp_flags_mask: tcp_flags.mask,
            later_fragment: self.later_fragment,
            action: action.unwrap_or(RuleAction::Permit),
            meter: meter.unwrap_or(NO_METER),
            set_dscp: set_dscp.unwrap_or(Rule::NO_DSCP),
            sample: self.sample,
            ..Rule::default()
        })
    }

    /// The number of the port that the rule names, or [`ANY_PORT`].
    fn port(&self, document: &Document<'_>, ports: &Names<u32>) -> Result<u32> {
        let Some(name) = &self.interface else { return Ok(ANY_PORT) };
        let found = ports.get(document, name);

        if found.is_err() && is_vlan_name(name.get_ref(), ports) {
            let message = "a rule names a port, and applies to all of its VLANs";
            return Err(document.error(name, message));
        }
        found
    }

    /// Whether the table says what to do with the packets that it matches.
    fn has_effect(&self) -> bool {
        self.action.is_some()
            || self.via.is_some()
            || self.meter.is_some()
            || self.set_dscp.is_some()
            || self.sample != 0
    }
}

/// Whether `name` has the form of a VLAN on one of `ports`, like `p1.100`.
fn is_vlan_name(name: &str, ports: &Names<u32>) -> bool {
    ports.names().any(|port| name.starts_with(&format!("{port}.")))
}

/// Sets the rule's source and destination, and its family, which those two must agree with.
fn set_addresses(
    document: &Document<'_>,
    item: &Spanned<RuleTable>,
    rule: &mut Rule,
) -> Result<()> {
    let table = item.get_ref();
    rule.family = document.choice(&table.family, &FAMILIES)?.unwrap_or(RuleFamily::Any);

    if let Some(source) = document.word(&table.source, addresses::host_or_prefix)? {
        narrow_family(rule, source).map_err(|message| document.error(item, message))?;
        rule.source = Rule::address(source.addr());
        rule.source_length = source.prefix_len();
    }
    if let Some(destination) = document.word(&table.destination, addresses::host_or_prefix)? {
        narrow_family(rule, destination).map_err(|message| document.error(item, message))?;
        rule.destination = Rule::address(destination.addr());
        rule.destination_length = destination.prefix_len();
    }
    Ok(())
}

/// Limits the rule to the family of `prefix`. Fails if the rule is limited to the other family.
fn narrow_family(rule: &mut Rule, prefix: IpNet) -> Result<(), &'static str> {
    let family = match prefix {
        IpNet::V4(_) => RuleFamily::IPv4,
        IpNet::V6(_) => RuleFamily::IPv6,
    };
    if rule.family != RuleFamily::Any && rule.family != family {
        return Err("the rule mixes IPv4 and IPv6; write one for each");
    }
    rule.family = family;
    Ok(())
}
