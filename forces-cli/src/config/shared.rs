//! The parts that FE.toml and ROUTER.toml have in common.

use std::net::IpAddr;

use anyhow::Result;
use fe_control::Capacity;
use ipnet::IpNet;
use serde::Deserialize;
use toml::Spanned;

use super::document::Document;
use super::text::quoted;

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a [capacity] table")]
pub struct CapacityTable {
    ipv4_prefixes: Option<u32>,
    ipv6_prefixes: Option<u32>,
    next_hops: Option<u32>,
    rules: Option<u32>,
    meters: Option<u32>,
    ecmp_groups: Option<u32>,
    memory_mib: Option<u32>,
}

impl CapacityTable {
    pub fn resolve(&self, document: &Document<'_>) -> Result<Capacity> {
        let mut capacity = Capacity::default();
        capacity.ipv4_prefixes = self.ipv4_prefixes.unwrap_or(capacity.ipv4_prefixes);
        capacity.ipv6_prefixes = self.ipv6_prefixes.unwrap_or(capacity.ipv6_prefixes);
        capacity.next_hops = self.next_hops.unwrap_or(capacity.next_hops);
        capacity.rules = self.rules.unwrap_or(capacity.rules);
        capacity.meters = self.meters.unwrap_or(capacity.meters);
        capacity.ecmp_groups = self.ecmp_groups.unwrap_or(capacity.ecmp_groups);
        capacity.memory_mib = self.memory_mib;
        capacity.arena_bytes().map_err(|error| document.general_error(error))?;
        Ok(capacity)
    }
}

/// The ports' interfaces: at least one, and each once.
pub fn interfaces<'a>(
    document: &Document<'_>,
    items: impl Iterator<Item = &'a Spanned<String>>,
) -> Result<Vec<String>> {
    let mut names = Vec::new();
    for item in items {
        let name = item.get_ref().trim().to_owned();
        if !(1..=15).contains(&name.len())
            || name.contains(|c: char| c.is_whitespace() || c.is_control() || "/:".contains(c))
        {
            return Err(document.error(
                item,
                format!("{} is no interface name; `ip link` lists them", quoted(&name)),
            ));
        }
        if names.contains(&name) {
            return Err(document.error(
                item,
                format!("{name} is given for two ports; give each its own interface"),
            ));
        }
        if names.len() == fe_control::MAX_PORTS {
            return Err(document.error(item, format!("an FE has at most {} ports", names.len())));
        }
        names.push(name);
    }
    if names.is_empty() {
        return Err(document
            .general_error("there is no port; add a [[port]] table with interface = \"...\""));
    }
    Ok(names)
}

pub fn address(text: &str) -> Result<IpAddr, String> {
    text.parse().map_err(|_| {
        format!("{} is not an IP address; write one like 192.0.2.1 or 2001:db8::1", quoted(text))
    })
}

/// Unlike ipnet's own parser this refuses leading zeros, which other programs read as octal.
pub fn prefix(text: &str) -> Result<IpNet, String> {
    let parse = |(address, length): (&str, &str)| {
        IpNet::new(address.parse().ok()?, length.parse().ok()?).ok()
    };
    text.split_once('/').and_then(parse).ok_or_else(|| {
        format!("{} is not an address with a prefix length; write one like 192.0.2.0/24 or 2001:db8::/32", quoted(text))
    })
}

/// What one kind of name stands for.
pub struct Names<T>(pub Vec<(String, T)>);

impl<T: Copy> Names<T> {
    pub fn define(
        &mut self,
        document: &Document<'_>,
        item: &Spanned<String>,
        value: T,
    ) -> Result<()> {
        let name = item.get_ref().trim();
        if self.0.iter().any(|(known, _)| known == name) {
            return Err(
                document.error(item, format!("{} is defined twice; rename one", quoted(name)))
            );
        }
        self.0.push((name.into(), value));
        Ok(())
    }

    pub fn get(&self, document: &Document<'_>, item: &Spanned<String>) -> Result<T> {
        document.parse(item, |name| super::words::choice(name, &self.0))
    }

    pub fn find(
        &self,
        document: &Document<'_>,
        item: &Option<Spanned<String>>,
    ) -> Result<Option<T>> {
        item.as_ref().map(|item| self.get(document, item)).transpose()
    }
}

pub fn host_or_prefix(text: &str) -> Result<IpNet, String> {
    address(text).map(IpNet::from).or_else(|_| prefix(text))
}
