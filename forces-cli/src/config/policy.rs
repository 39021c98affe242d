//! ROUTER.toml's meters, rules and redirect limits.

use std::collections::BTreeMap;

use anyhow::Result;
use forces_ce::Router;
use forces_proto::lfb::{self, PortRange, RedirectClass, RedirectLimit, RuleAction, RuleFamily};

use serde::Deserialize;
use toml::Spanned;

use super::document::{Document, Word};
use super::shared::{self, Names};
use super::words;

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a [[meter]] table")]
pub struct Meter {
    pub name: Spanned<String>,
    rate: Option<Word>,
    burst: Option<Word>,
    excess_burst: Option<Word>,
    peak_rate: Option<Word>,
    peak_burst: Option<Word>,
    #[serde(default, alias = "color_aware")]
    colour_aware: bool,
    green: Option<Word>,
    yellow: Option<Word>,
    red: Option<Word>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a [[rule]] table")]
pub struct Rule {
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

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table with a rate and a burst")]
pub struct Limit {
    rate: Option<u32>,
    burst: Option<u32>,
    ce: Option<Spanned<u32>>,
    #[serde(default)]
    copy: bool,
}

impl Meter {
    pub fn add(&self, document: &Document<'_>, router: &mut Router) -> Result<u32> {
        let fail = |message: &str| document.error(&self.name, message);
        let size = |item| document.word(item, words::bytes);
        let rate = |item| document.word(item, words::rate);
        let Some((committed_rate, burst)) = rate(&self.rate)?.zip(size(&self.burst)?) else {
            return Err(fail("a meter needs a rate and a burst"));
        };
        let mut meter = lfb::Meter::policer(committed_rate, burst);
        (meter.peak_rate, meter.other_burst) =
            match (rate(&self.peak_rate)?, size(&self.peak_burst)?, size(&self.excess_burst)?) {
                (None, None, excess) => (0, excess.unwrap_or(0)),
                (Some(0), ..) => return Err(fail("the peak rate is zero")),
                (Some(rate), Some(burst), None) => (rate, burst),
                _ => return Err(fail("give peak_rate with peak_burst, or excess_burst alone")),
            };
        meter.colour_aware = self.colour_aware;
        let colours = [
            (&self.green, &mut meter.green),
            (&self.yellow, &mut meter.yellow),
            (&self.red, &mut meter.red),
        ];
        for (item, action) in colours {
            *action = document.word(item, words::colour_action)?.unwrap_or(*action);
        }
        router.add_meter(meter).map_err(|error| fail(&error.to_string()))
    }
}

pub fn add_rule(
    document: &Document<'_>,
    item: &Spanned<Rule>,
    ports: &Names<u32>,
    meters: &Names<u32>,
    router: &mut Router,
) -> Result<()> {
    let text = item.get_ref();
    let (tcp_flags, tcp_flags_mask) =
        document.word(&text.tcp_flags, words::tcp_flags)?.unwrap_or_default();
    let actions = [
        ("permit", RuleAction::Permit),
        ("drop", RuleAction::Drop),
        ("redirect", RuleAction::Redirect),
    ];
    let action = document.word(&text.action, |word| words::choice(word, &actions))?;
    let mut rule = lfb::Rule {
        port: port(document, ports, &text.interface)?,
        protocol: document
            .word(&text.protocol, words::protocol)?
            .unwrap_or(lfb::Rule::ANY_PROTOCOL),
        source_ports: document.word(&text.source_ports, words::ports)?.unwrap_or(PortRange::ANY),
        destination_ports: document
            .word(&text.destination_ports, words::ports)?
            .unwrap_or(PortRange::ANY),
        dscp: document.word(&text.dscp, words::dscp)?.unwrap_or(lfb::Rule::NO_DSCP),
        tcp_flags,
        tcp_flags_mask,
        later_fragment: text.later_fragment,
        action: action.unwrap_or(RuleAction::Permit),
        meter: meters.find(document, &text.meter)?.unwrap_or(0),
        set_dscp: document.word(&text.set_dscp, words::dscp)?.unwrap_or(lfb::Rule::NO_DSCP),
        sample: text.sample,
        ..lfb::Rule::default()
    };
    let families = [("ipv4", RuleFamily::IPv4), ("ipv6", RuleFamily::IPv6)];
    let mut family = document.word(&text.family, |word| words::choice(word, &families))?;
    for (word, address, length) in [
        (&text.source, &mut rule.source, &mut rule.source_length),
        (&text.destination, &mut rule.destination, &mut rule.destination_length),
    ] {
        let Some(prefix) = document.word(word, shared::host_or_prefix)? else { continue };
        let own = if prefix.addr().is_ipv4() { RuleFamily::IPv4 } else { RuleFamily::IPv6 };
        if *family.get_or_insert(own) != own {
            return Err(document.error(item, "the rule mixes IPv4 and IPv6; write one for each"));
        }
        (*address, *length) = (lfb::Rule::address(prefix.addr()), prefix.prefix_len());
    }
    rule.family = family.unwrap_or(RuleFamily::Any);

    let via = document.word(&text.via, shared::address)?;
    if via.is_some() && rule.action != RuleAction::Permit {
        return Err(document.error(item, "a rule with via cannot also drop or redirect"));
    }
    // A forgotten `action = "drop"` must not open the filter.
    if action.is_none()
        && via.is_none()
        && rule.meter == 0
        && text.set_dscp.is_none()
        && rule.sample == 0
    {
        return Err(document
            .error(item, "the rule does nothing; add action, via, meter, set_dscp or sample"));
    }
    router.add_rule(rule, via).map_err(|error| document.error(item, error))
}

pub fn set_limits(
    document: &Document<'_>,
    limits: &BTreeMap<Spanned<String>, Limit>,
    router: &mut Router,
) -> Result<()> {
    let classes = RedirectClass::ALL.map(|class| (key(class), class));
    for (name, limit) in limits {
        let class = document
            .parse(name, |name| words::choice(&name.replace("neighbor", "neighbour"), &classes))?;
        if limit.ce.is_some() || limit.copy {
            let ce =
                limit.ce.as_ref().map(|ce| super::transport::ce_id(document, ce)).transpose()?;
            router.steer(class, lfb::Steering { ce: ce.unwrap_or_default().0, copy: limit.copy });
        }
        let RedirectLimit { rate, burst } = class.default_limit();
        let limit =
            RedirectLimit { rate: limit.rate.unwrap_or(rate), burst: limit.burst.unwrap_or(burst) };
        router.set_limit(class, limit).map_err(|error| document.error(name, error))?;
    }
    Ok(())
}

fn key(class: RedirectClass) -> String {
    match class {
        RedirectClass::NoRoute => "no_route".into(),
        RedirectClass::TooBig => "too_big".into(),
        one_word => format!("{one_word:?}").to_lowercase(),
    }
}

/// The number of the port that a rule names, or 0.
fn port(
    document: &Document<'_>,
    ports: &Names<u32>,
    name: &Option<Spanned<String>>,
) -> Result<u32> {
    let Some(name) = name else { return Ok(0) };
    ports.get(document, name).map_err(|unknown| {
        let is_vlan_of = |port: &str| name.get_ref().starts_with(&format!("{port}."));
        if ports.0.iter().any(|(port, _)| is_vlan_of(port)) {
            document.error(name, "a rule names a port, and applies to all of its VLANs")
        } else {
            unknown
        }
    })
}
