//! The same IPv4 rules for the FE and for nftables.
//!
//! Each field of a rule accepts the ring's traffic about half of the time, so that no one field dismisses
//! them all. Only the last rule matches it whole.

use std::io::Write;
use std::net::Ipv4Addr;

use anyhow::Result;
use fastrand::Rng;
use forces_ce::Router;
use forces_proto::lfb::{PortRange, Rule, RuleAction, RuleFamily};
use forces_proto::model::Bounded;
use forces_testbed::{End, Namespace, packet};
use ipnet::IpNet;

const UDP: u16 = 17;
const TCP: u16 = 6;

// A bit for each field of a rule, in a set of the fields that accept the ring's traffic.
const SOURCE: u8 = 1;
const DESTINATION: u8 = 2;
const PROTOCOL: u8 = 4;
const PORT: u8 = 8;
const ALL_FIELDS: u8 = SOURCE | DESTINATION | PROTOCOL | PORT;

/// A rule, in terms that the FE and nftables share.
struct Filter {
    source: IpNet,
    destination: IpNet,
    protocol: u16,
    ports: PortRange,
    permit: bool,
}

impl Filter {
    /// A rule of which the `accepting` fields accept the ring's traffic. Only one that matches the
    /// traffic in all fields permits.
    fn random(rng: &mut Rng, accepting: u8) -> Self {
        let first = if accepting & PORT != 0 {
            rng.u16(..=packet::PORT)
        } else {
            rng.u16(packet::PORT + 1..60_000)
        };
        let source = prefix(rng, End::host(1).v4(), accepting & SOURCE != 0);
        let destination = prefix(rng, End::host(2).v4(), accepting & DESTINATION != 0);
        let last = first.max(packet::PORT) + rng.u16(..1000);
        Self {
            source,
            destination,
            protocol: if accepting & PROTOCOL != 0 { UDP } else { TCP },
            ports: PortRange { first, last },
            permit: accepting == ALL_FIELDS,
        }
    }

    fn for_nftables(&self) -> String {
        let Self { source, destination, ports: PortRange { first, last }, .. } = self;
        let protocol = if self.protocol == UDP { "udp" } else { "tcp" };
        let ports = if first == last { first.to_string() } else { format!("{first}-{last}") };
        let verdict = if self.permit { "accept" } else { "drop" };
        format!(
            "ip saddr {source} ip daddr {destination} {protocol} dport {ports} counter {verdict}\n"
        )
    }
}

/// A random prefix that covers `address`, or one below 127.0.0.0, where the testbed has no address.
fn prefix(rng: &mut Rng, address: Ipv4Addr, covers: bool) -> IpNet {
    let address = if covers { address } else { Ipv4Addr::from_bits(rng.u32(1 << 24..127 << 24)) };
    IpNet::new_assert(address.into(), rng.u8(16..=32)).trunc()
}

fn generate(count: usize) -> impl Iterator<Item = Filter> {
    let mut rng = Rng::with_seed(1);
    (1..=count).map(move |number| {
        let accepting = if number == count { ALL_FIELDS } else { rng.u8(..ALL_FIELDS) };
        Filter::random(&mut rng, accepting)
    })
}

/// Every rule names `port`, unless that is 0. The rule that matches has `meter`.
pub fn add(router: &mut Router, count: usize, port: u32, meter: u32) -> Result<()> {
    for Filter { source, destination, protocol, ports, permit } in generate(count) {
        let rule = Rule {
            port,
            family: RuleFamily::IPv4,
            source: Rule::address(source.addr()),
            source_length: source.prefix_len(),
            destination: Rule::address(destination.addr()),
            destination_length: destination.prefix_len(),
            protocol: Bounded::new(protocol)?,
            destination_ports: ports,
            meter: if permit { meter } else { 0 },
            action: if permit { RuleAction::Permit } else { RuleAction::Drop },
            ..Rule::default()
        };
        router.add_rule(rule, None)?;
    }
    Ok(())
}

/// One chain on the forward hook, with a counter for each rule as the FE has.
pub fn add_to_nftables(namespace: &Namespace, count: usize) -> Result<()> {
    if count == 0 {
        return Ok(());
    }
    let mut text = String::from(
        "table ip bench {\nchain forward {\ntype filter hook forward priority 0; policy drop;\n",
    );
    for filter in generate(count) {
        text += &filter.for_nftables();
    }
    text += "}\n}\n";

    let mut file = tempfile::NamedTempFile::new_in("/tmp")?;
    file.write_all(text.as_bytes())?;
    namespace.run("nft", &format!("-f {}", file.path().display()))?;
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_last_rule_matches_the_rings_traffic() {
        for (index, filter) in generate(1000).enumerate() {
            let matches = filter.source.contains(&End::host(1).addresses()[0])
                && filter.destination.contains(&End::host(2).addresses()[0])
                && filter.protocol == UDP
                && (filter.ports.first..=filter.ports.last).contains(&packet::PORT);
            assert_eq!(matches, index == 999);
            assert_eq!(filter.permit, matches);
        }
    }
}
