//! `forces show routes`.

use anyhow::Result;
use forces_proto::lfb::{ExtEcmp, Group, IPv4UcastLPM, IPv6UcastLPM};
use forces_proto::model::Table as Rows;
use ipnet::IpNet;
use serde_json::Value as Json;

use super::hops::{Family, NextHops};
use crate::operate::remote::RemoteFe;
use crate::output::{Format, Table};

/// A row of either prefix table. Routes are sorted by these fields.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Route {
    prefix: IpNet,
    /// The row's index in its table.
    index: u32,
    /// Whether `selector` is the index of an ECMP group, rather than of a next hop.
    is_ecmp: bool,
    selector: u32,
}

/// All routes in the order of their prefixes, or only the route that `wanted` takes.
pub fn table(fe: &RemoteFe<'_>, wanted: Option<IpNet>, format: Format) -> Result<Table> {
    let mut routes = read_routes(fe, wanted.map(family_of))?;
    routes.sort_unstable();
    if let Some(wanted) = wanted {
        routes = match longest_match(&routes, wanted) {
            Some(route) => vec![route],
            None => Vec::new(),
        };
    }
    let hops = NextHops::read(fe)?;
    let groups = fe.get(ExtEcmp::GroupTable)?;

    let mut table = Table::new(&["prefix", "row", "next"], format);
    for route in routes {
        let next = describe_next_hops(&route, &hops, &groups);
        table.add([Json::from(route.prefix.to_string()), route.index.into(), next.into()]);
    }
    Ok(table)
}

/// Reads the routes of the family `only`, or else those of both families.
fn read_routes(fe: &RemoteFe<'_>, only: Option<Family>) -> Result<Vec<Route>> {
    let mut routes = Vec::new();
    if only != Some(Family::Ipv6) {
        for (index, row) in fe.get(IPv4UcastLPM::IPv4PrefixTable)? {
            let prefix = IpNet::new(row.address.into(), row.length.get())?;
            routes.push(Route { prefix, index, is_ecmp: row.ecmp, selector: row.hop_selector });
        }
    }
    if only != Some(Family::Ipv4) {
        for (index, row) in fe.get(IPv6UcastLPM::IPv6PrefixTable)? {
            let prefix = IpNet::new(row.address.into(), row.length.get())?;
            routes.push(Route { prefix, index, is_ecmp: row.ecmp, selector: row.hop_selector });
        }
    }
    Ok(routes)
}

fn family_of(prefix: IpNet) -> Family {
    match prefix {
        IpNet::V4(_) => Family::Ipv4,
        IpNet::V6(_) => Family::Ipv6,
    }
}

/// The route with the longest prefix that covers all of `wanted`.
fn longest_match(sorted: &[Route], wanted: IpNet) -> Option<Route> {
    // Prefixes sort by address and then by length, so each comes after those that cover it.
    sorted.iter().rfind(|route| route.prefix.contains(&wanted)).copied()
}

/// The route's next hop, or each member of its group, in words.
fn describe_next_hops(route: &Route, hops: &NextHops, groups: &Rows<Group>) -> Vec<String> {
    let family = family_of(route.prefix);
    if !route.is_ecmp {
        return vec![hops.describe(family, route.selector)];
    }
    let Some(group) = groups.get(&route.selector) else { return vec!["to the CE".into()] };

    let mut members = Vec::new();
    for member in group.members.values() {
        let hop = hops.describe(family, member.hop_selector);
        members.push(format!("{hop} weight {}", member.weight));
    }
    members
}

#[cfg(test)]
mod tests {
    use super::*;

    fn route(prefix: &str) -> Route {
        Route { prefix: prefix.parse().unwrap(), index: 0, is_ecmp: false, selector: 0 }
    }

    #[test]
    fn an_address_takes_the_longest_prefix_that_covers_it() {
        let mut routes = ["10.1.0.0/16", "10.0.0.0/24", "0.0.0.0/0", "10.0.0.0/8"].map(route);
        routes.sort_unstable();

        let cases = [
            ("10.0.0.1/32", Some("10.0.0.0/24")),
            ("10.0.0.0/16", Some("10.0.0.0/8")),
            ("10.2.0.1/32", Some("10.0.0.0/8")),
            ("11.0.0.1/32", Some("0.0.0.0/0")),
            ("::1/128", None),
        ];
        for (wanted, expected) in cases {
            let found = longest_match(&routes, wanted.parse().unwrap());
            assert_eq!(found.map(|route| route.prefix.to_string()).as_deref(), expected);
        }
    }
}
