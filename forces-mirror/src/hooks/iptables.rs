//! The built-in chains of iptables-legacy and ip6tables-legacy. Linux announces no change to them.

use std::io;
use std::os::fd::{AsFd, OwnedFd};

use forces_image::DifferenceKind;
use nix::sys::socket::{AddressFamily, SockFlag, SockType, socket};

use super::source::{Opened, Source, absent_if, read_proc_net};
use super::{Hook, NamedDevices, Reach, TRANSIT_HOOKS, sys};
use crate::family::Family;

// netfilter_ipv4/ip_tables.h. IPv6 has the same numbers and headers.
const IPT_SO_GET_INFO: i32 = 64;
const IPT_SO_GET_ENTRIES: i32 = 65;
const XT_TABLE_MAXNAMELEN: usize = 32;
/// Where the fields of `struct ipt_getinfo` are, and its length.
const VALID_HOOKS: usize = 32;
const HOOK_ENTRY: usize = 36;
const UNDERFLOW: usize = 56;
const SIZE: usize = 80;
const INFO_LENGTH: usize = 84;
/// Where the rules start in `struct ipt_get_entries`, after the table's name and size.
const ENTRY_TABLE: usize = (XT_TABLE_MAXNAMELEN + 4).next_multiple_of(align_of::<u64>());
/// Where `target_offset` is in `struct ipt_entry` and in `struct ip6t_entry`.
const IPV4_TARGET_OFFSET: usize = 88;
const IPV6_TARGET_OFFSET: usize = 140;
/// Where `verdict` is in `struct xt_standard_target`, and how it says ACCEPT.
const VERDICT: usize = 32;
const ACCEPT: i32 = -libc::NF_ACCEPT - 1;

/// How often a table is read before its changes meanwhile count as an error.
const ATTEMPTS: usize = 8;

struct Iptables {
    family: Family,
    socket: OwnedFd,
}

/// Where a built-in chain is among the bytes of its table's rules.
#[derive(Debug, PartialEq)]
struct Chain {
    name: &'static str,
    first_rule: usize,
    /// The rule that ends the chain and holds its policy.
    policy: usize,
}

pub fn open(family: Family) -> Opened {
    let domain = if family.is_ipv6() { AddressFamily::Inet6 } else { AddressFamily::Inet };
    // iptables asks by a raw socket, which takes CAP_NET_RAW. Any socket will do.
    let socket = socket(domain, SockType::Datagram, SockFlag::SOCK_CLOEXEC, None)
        .map_err(io::Error::from)
        .map_err(absent_if(&[libc::EAFNOSUPPORT]))?;
    Ok(Box::new(Iptables { family, socket }))
}

impl Source for Iptables {
    fn read(&mut self, _: &NamedDevices<'_>) -> io::Result<Vec<Hook>> {
        let (command, list) = match self.family {
            Family::Ipv4 => ("iptables-legacy", "ip_tables_names"),
            Family::Ipv6 => ("ip6tables-legacy", "ip6_tables_names"),
        };
        let mut hooks = Vec::new();
        // A question about any other table would load its module and create it.
        for table in read_proc_net(list)?.lines() {
            for chain in self.chains_in_use(table)? {
                let summary = format!("{command} chain {table} {}", chain.to_uppercase());
                let hook = Hook::new(DifferenceKind::Netfilter, Reach::Everywhere, summary);
                hooks.push(hook.only_for(self.family));
            }
        }
        Ok(hooks)
    }
}

impl Iptables {
    /// The chains on the way of transit that have a rule, or a policy other than ACCEPT.
    fn chains_in_use(&self, table: &str) -> io::Result<Vec<&'static str>> {
        for _ in 0..ATTEMPTS {
            match self.read_table(table) {
                Err(error) if error.raw_os_error() == Some(libc::EAGAIN) => {}
                result => return result,
            }
        }
        Err(io::Error::other(format!("table {table} keeps changing")))
    }

    /// Fails with EAGAIN if the table changes its size meanwhile.
    fn read_table(&self, table: &str) -> io::Result<Vec<&'static str>> {
        let malformed = || io::Error::other(format!("table {table} has an unknown form"));
        let info = self.ask(IPT_SO_GET_INFO, table, &[], INFO_LENGTH)?;
        let chains = transit_chains(&info).ok_or_else(malformed)?;

        // Linux gives a policy only with the whole table, which is not needed if each chain has rules.
        let mut answer = Vec::new();
        if chains.iter().any(Chain::is_empty) {
            let size = number(&info, SIZE).ok_or_else(malformed)?;
            let length = ENTRY_TABLE + size as usize;
            answer = self.ask(IPT_SO_GET_ENTRIES, table, &size.to_ne_bytes(), length)?;
        }
        let rules = answer.get(ENTRY_TABLE..).unwrap_or_default();

        let mut names = Vec::new();
        for chain in chains {
            if !chain.is_empty() || !chain.accepts(rules, self.family).ok_or_else(malformed)? {
                names.push(chain.name);
            }
        }
        Ok(names)
    }

    /// Sends a table's name and what follows it, and gets an answer of this length.
    fn ask(&self, option: i32, table: &str, rest: &[u8], length: usize) -> io::Result<Vec<u8>> {
        let mut buffer = table.as_bytes().to_vec();
        buffer.resize(XT_TABLE_MAXNAMELEN, 0);
        buffer.extend(rest);
        buffer.resize(length, 0);
        let level = if self.family.is_ipv6() { libc::IPPROTO_IPV6 } else { libc::IPPROTO_IP };
        sys::ask_socket(self.socket.as_fd(), level, option, &mut buffer)?;
        Ok(buffer)
    }
}

impl Chain {
    fn is_empty(&self) -> bool {
        self.first_rule == self.policy
    }

    /// Whether the policy is ACCEPT.
    fn accepts(&self, rules: &[u8], family: Family) -> Option<bool> {
        let rule = rules.get(self.policy..)?;
        let field = if family.is_ipv6() { IPV6_TARGET_OFFSET } else { IPV4_TARGET_OFFSET };
        let target = u16::from_ne_bytes(*rule.get(field..)?.first_chunk()?);
        Some(number(rule, usize::from(target) + VERDICT)? as i32 == ACCEPT)
    }
}

fn number(bytes: &[u8], offset: usize) -> Option<u32> {
    Some(u32::from_ne_bytes(*bytes.get(offset..)?.first_chunk()?))
}

/// The chains that a `struct ipt_getinfo` has on the way of transit.
fn transit_chains(info: &[u8]) -> Option<Vec<Chain>> {
    let mut chains = Vec::new();
    for (hook, name) in TRANSIT_HOOKS {
        if number(info, VALID_HOOKS)? & 1 << hook != 0 {
            let element = hook as usize * size_of::<u32>();
            chains.push(Chain {
                name,
                first_rule: number(info, HOOK_ENTRY + element)? as usize,
                policy: number(info, UNDERFLOW + element)? as usize,
            });
        }
    }
    Some(chains)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_filter_table_has_one_chain_for_transit() {
        let mut info = vec![0; XT_TABLE_MAXNAMELEN];
        for word in [0b1110_u32, 0, 0, 152, 456, 0, 0, 0, 304, 456, 0, 5, 784] {
            info.extend(word.to_ne_bytes());
        }
        let forward = Chain { name: "forward", first_rule: 152, policy: 304 };
        assert_eq!(transit_chains(&info).unwrap(), [forward]);
    }

    #[test]
    fn a_policy_is_found_behind_its_rules_header() {
        let chain = Chain { name: "forward", first_rule: 8, policy: 8 };
        for (verdict, accepts) in [(ACCEPT, true), (-libc::NF_DROP - 1, false)] {
            let mut rules = [0; 160];
            rules[96..98].copy_from_slice(&112_u16.to_ne_bytes());
            rules[152..156].copy_from_slice(&verdict.to_ne_bytes());
            assert_eq!(chain.accepts(&rules, Family::Ipv4), Some(accepts));
        }
    }

    #[test]
    fn no_bytes_panic() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..20_000 {
            let bytes: Vec<_> = (0..rng.usize(..400))
                .map(|_| if rng.u8(..4) == 0 { rng.u8(..) } else { 0 })
                .collect();
            for chain in transit_chains(&bytes).unwrap_or_default() {
                chain.accepts(&bytes, Family::ALL[rng.usize(..2)]);
            }
        }
    }
}
