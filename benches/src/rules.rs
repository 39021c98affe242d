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

struct Filter {
    prefixes: [IpNet; 2],
    protocol: u16,
    ports: PortRange,
    permit: bool,
}

fn prefix(rng: &mut Rng, address: Ipv4Addr, covers: bool) -> IpNet {
    let address = if covers { address } else { Ipv4Addr::from_bits(rng.u32(1 << 24..127 << 24)) };
    IpNet::new_assert(address.into(), rng.u8(16..=32)).trunc()
}

fn generate(count: usize) -> impl Iterator<Item = Filter> {
    let mut rng = Rng::with_seed(1);
    (0..count).map(move |index| {
        let permit = index + 1 == count;
        let accepts = if permit { 15 } else { rng.u8(..15) };
        let [source, destination, protocol, port] = [1, 2, 4, 8].map(|bit| accepts & bit != 0);
        let first = if port { rng.u16(..=packet::PORT) } else { rng.u16(packet::PORT + 1..60_000) };
        Filter {
            prefixes: [(1, source), (2, destination)]
                .map(|(host, covers)| prefix(&mut rng, End::host(host).v4(), covers)),
            protocol: if protocol { UDP } else { TCP },
            ports: PortRange { first, last: first.max(packet::PORT) + rng.u16(..1000) },
            permit,
        }
    })
}

/// Every rule names `port`, unless that is 0. The rule that matches has `meter`.
pub fn add(router: &mut Router, count: usize, port: u32, meter: u32) -> Result<()> {
    for Filter { prefixes: [source, destination], protocol, ports, permit } in generate(count) {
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
    for Filter {
        prefixes: [source, destination],
        protocol,
        ports: PortRange { first, last },
        permit,
    } in generate(count)
    {
        let protocol = if protocol == UDP { "udp" } else { "tcp" };
        let ports = if first == last { first.to_string() } else { format!("{first}-{last}") };
        let verdict = if permit { "accept" } else { "drop" };
        text += &format!(
            "ip saddr {source} ip daddr {destination} {protocol} dport {ports} counter {verdict}\n"
        );
    }
    let mut file = tempfile::NamedTempFile::new_in("/tmp")?;
    file.write_all((text + "}\n}\n").as_bytes())?;
    namespace.run("nft", &format!("-f {}", file.path().display())).map(drop)
}
