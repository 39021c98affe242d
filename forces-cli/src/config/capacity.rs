//! The `[capacity]` table of FE.toml and ROUTER.toml.

use anyhow::Result;
use fe_control::Capacity;
use serde::Deserialize;

use super::document::Document;

/// The `[capacity]` table.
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
    /// Fills in the defaults, and checks that an FE can have this capacity.
    pub fn resolve(&self, document: &Document<'_>) -> Result<Capacity> {
        let mut capacity = Capacity::default();
        capacity.ipv4_prefixes = self.ipv4_prefixes.unwrap_or(capacity.ipv4_prefixes);
        capacity.ipv6_prefixes = self.ipv6_prefixes.unwrap_or(capacity.ipv6_prefixes);
        capacity.next_hops = self.next_hops.unwrap_or(capacity.next_hops);
        capacity.rules = self.rules.unwrap_or(capacity.rules);
        capacity.meters = self.meters.unwrap_or(capacity.meters);
        capacity.ecmp_groups = self.ecmp_groups.unwrap_or(capacity.ecmp_groups);
        capacity.memory_mib = self.memory_mib;

        if let Err(error) = capacity.arena_bytes() {
            return Err(document.general_error(error));
        }
        Ok(capacity)
    }
}

/// Fails if the router needs more rows than the capacity with this `key` gives it.
pub fn check_room(document: &Document<'_>, key: &str, needed: usize, room: u32) -> Result<()> {
    if needed > room as usize {
        let message = format!("capacity.{key} is {room}, and the router needs {needed}; raise it");
        return Err(document.general_error(message));
    }
    Ok(())
}
