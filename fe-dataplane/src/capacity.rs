//! The sizes of the tables, and the lookup memory that follows from them.

use fe_abi::classifier::MAX_RULES;
use fe_abi::{Adjacency, MAX_ARENA, ecmp, trie};

use crate::error::StartError;

const MIB: u32 = 1 << 20;
const MAX_MEMORY_MIB: u32 = MAX_ARENA / MIB;
const MAX_ECMP_GROUPS: u32 = 1 << 16;

// What the default size of the lookup memory allows for everything else, and for each row.
const BASE_BYTES: u64 = 2 * MIB as u64;
const BYTES_PER_IPV4_PREFIX: u64 = 22;
const BYTES_PER_IPV6_PREFIX: u64 = 96;
const BYTES_PER_RULE: u64 = 1024;
const BYTES_PER_ECMP_GROUP: u64 = 2 * ecmp::BUCKETS as u64;
const BYTES_PER_NEXT_HOP: u64 = 2 * size_of::<Adjacency>() as u64;

/// The sizes of the tables, fixed at start-up.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Capacity {
    /// Rows of IPv4PrefixTable.
    pub ipv4_prefixes: u32,
    /// Rows of IPv6PrefixTable.
    pub ipv6_prefixes: u32,
    /// Rows of each next-hop table; EncapTable has twice as many.
    pub next_hops: u32,
    /// Rows of RuleTable, at most 16,384.
    pub rules: u32,
    /// Rows of MeterTable.
    pub meters: u32,
    /// Rows of GroupTable.
    pub ecmp_groups: u32,
    /// The lookup memory, a power of two. By default it follows from the other fields.
    pub memory_mib: Option<u32>,
}

impl Default for Capacity {
    fn default() -> Self {
        Self {
            ipv4_prefixes: 1 << 21,
            ipv6_prefixes: 1 << 19,
            next_hops: 1 << 16,
            rules: MAX_RULES,
            meters: 4096,
            ecmp_groups: 1024,
            memory_mib: None,
        }
    }
}

impl Capacity {
    /// The size of the lookup memory. By default it has room for full tables that are spread like
    /// the Internet's, and for changing much of them at once.
    ///
    /// # Errors
    /// If a field is out of range.
    pub fn arena_bytes(&self) -> Result<u32, StartError> {
        check_range("next_hops", self.next_hops, trie::MAX_SELECTOR)?;
        check_range("rules", self.rules, MAX_RULES)?;
        check_range("meters", self.meters, MAX_RULES)?;
        check_range("ecmp_groups", self.ecmp_groups, MAX_ECMP_GROUPS)?;

        let Some(mib) = self.memory_mib else { return Ok(self.default_arena_bytes()) };
        if !mib.is_power_of_two() || mib > MAX_MEMORY_MIB {
            return Err(StartError(format!(
                "capacity.memory_mib must be a power of two up to {MAX_MEMORY_MIB}"
            )));
        }
        Ok(mib * MIB)
    }

    fn default_arena_bytes(&self) -> u32 {
        let bytes = BASE_BYTES
            + u64::from(self.ipv4_prefixes) * BYTES_PER_IPV4_PREFIX
            + u64::from(self.ipv6_prefixes) * BYTES_PER_IPV6_PREFIX
            + u64::from(self.rules) * BYTES_PER_RULE
            + u64::from(self.ecmp_groups) * BYTES_PER_ECMP_GROUP
            + u64::from(self.next_hops) * BYTES_PER_NEXT_HOP;
        bytes.next_power_of_two().min(MAX_ARENA.into()) as u32
    }
}

fn check_range(key: &str, value: u32, most: u32) -> Result<(), StartError> {
    if !(1..=most).contains(&value) {
        return Err(StartError(format!("capacity.{key} must be from 1 to {most}")));
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn arena_mib(change: impl FnOnce(&mut Capacity)) -> Result<u32, String> {
        let mut capacity = Capacity::default();
        change(&mut capacity);
        capacity.arena_bytes().map(|bytes| bytes / MIB).map_err(|error| error.to_string())
    }

    #[test]
    fn the_lookup_memory_follows_the_tables_up_to_the_verifiers_limit() {
        assert_eq!(arena_mib(|_| {}), Ok(128));
        assert_eq!(arena_mib(|capacity| capacity.ipv4_prefixes *= 2), Ok(256));
        assert_eq!(arena_mib(|capacity| capacity.ipv6_prefixes = u32::MAX), Ok(512));
    }

    #[test]
    fn a_given_size_must_be_a_power_of_two_within_the_limit() {
        assert_eq!(arena_mib(|capacity| capacity.memory_mib = Some(512)), Ok(512));
        for mib in [0, 3, 1024] {
            assert_eq!(
                arena_mib(|capacity| capacity.memory_mib = Some(mib)).unwrap_err(),
                "capacity.memory_mib must be a power of two up to 512"
            );
        }
    }

    #[test]
    fn a_field_that_is_out_of_range_is_named() {
        assert_eq!(
            arena_mib(|capacity| capacity.meters = 0).unwrap_err(),
            "capacity.meters must be from 1 to 16384"
        );
    }
}
