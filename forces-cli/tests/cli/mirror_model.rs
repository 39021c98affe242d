//! After any changes to Linux, the FE chooses what Linux chooses. No packet is sent.

use std::collections::BTreeSet;
use std::net::IpAddr;

use anyhow::{Result, ensure};
use fastrand::Rng;
use forces_testbed::{End, eventually};
use ipnet::IpNet;
use serde_json::Value as Json;

use crate::lab::{Lab, fe_file};

const PREFIXES: [[&str; 4]; 2] = [
    ["198.19.0.0/16", "198.19.0.0/20", "198.19.1.0/24", "198.19.1.1/32"],
    ["2001:db8::/32", "2001:db8::/40", "2001:db8:1::/48", "2001:db8:1::1/128"],
];
/// One in each prefix and in no longer one.
const ADDRESSES: [&str; 8] = [
    "198.19.99.1",
    "198.19.2.1",
    "198.19.1.2",
    "198.19.1.1",
    "2001:db8:9900::1",
    "2001:db8:2::1",
    "2001:db8:1::2",
    "2001:db8:1::1",
];

fn gateway(rng: &mut Rng, v6: bool) -> String {
    let port = rng.u8(1..=2);
    match rng.u8(2..5) {
        host if v6 => format!("2001:2:0:{port}::{host} dev fe2p{port}"),
        host => format!("198.18.{port}.{host} dev fe2p{port}"),
    }
}

/// Linux refuses many of these, which is as good.
fn change(rng: &mut Rng) -> String {
    let (v6, port) = (rng.bool(), rng.u8(1..=2));
    let route = format!("{} metric {}", PREFIXES[usize::from(v6)][rng.usize(..4)], rng.u8(1..=2));
    let verb = ["add", "replace", "replace", "append", "prepend", "delete"][rng.usize(..6)];
    let object = |rng: &mut Rng| rng.u8(1..=3) + if v6 { 10 } else { 0 };
    let restore = End::router(port)
        .subnets()
        .map(|subnet| format!("address replace {subnet} dev fe2p{port}"))
        .join("\n");
    match rng.u8(..40) {
        0..12 => format!("route {verb} {route} via {}", gateway(rng, v6)),
        12..17 => format!(
            "route {verb} {route} nexthop via {} weight {} nexthop via {}",
            gateway(rng, v6),
            rng.u8(1..4),
            gateway(rng, v6)
        ),
        17..19 => format!("route {verb} {route} via inet6 {}", gateway(rng, true)),
        19..21 => format!("route {verb} {} {route}", ["blackhole", "unreachable"][rng.usize(..2)]),
        21..25 => format!("route delete {route}"),
        25..29 => format!("route {verb} {route} nhid {}", object(rng) + rng.u8(..2)),
        29..33 => format!("nexthop replace id {} via {}", object(rng), gateway(rng, v6)),
        33..35 => format!(
            "nexthop replace id {} group {},2/{}",
            if v6 { 14 } else { 4 },
            object(rng),
            object(rng)
        ),
        35 => format!("nexthop delete id {}", object(rng)),
        36 => format!("address delete {} dev fe2p{port}", End::router(port).subnets()[0]),
        37 => format!("link set fe2p{port} down\nlink set fe2p{port} up\n{restore}"),
        _ => restore,
    }
}

/// The gateways of the route that Linux would use, or what it would do instead.
fn linux(lab: &Lab, address: &str) -> Result<BTreeSet<String>> {
    let route: Json = match lab.testbed.router.ip(&format!("-j route get fibmatch {address}")) {
        Ok(found) => serde_json::from_str::<Json>(&found)?[0].take(),
        Err(error) => {
            return Ok([if error.to_string().contains("Invalid argument") {
                "discard"
            } else {
                "to the CE"
            }
            .into()]
            .into());
        }
    };
    let objects: Json = serde_json::from_str(&lab.testbed.router.ip("-j nexthop")?)?;
    let object = |id: &Json| objects.as_array()?.iter().find(|object| object["id"] == *id).cloned();
    let paths = match object(&route["nhid"]) {
        Some(one) => one["group"].as_array().map_or(vec![one.clone()], |members| {
            members.iter().filter_map(|member| object(&member["id"])).collect()
        }),
        None => route["nexthops"].as_array().cloned().unwrap_or(vec![route]),
    };
    let living = paths.iter().filter(|path| !path["flags"].to_string().contains("dead"));
    Ok(living
        .filter_map(|path| path["gateway"].as_str().or(path["via"]["host"].as_str()))
        .map(Into::into)
        .collect())
}

/// Whether the longest IPv6 prefix for an address has two routes of its lowest metric. Linux chooses
/// between those by the port that a packet arrives on, so the mirror leaves them to it.
fn has_equal_routes(lab: &Lab, address: &str) -> Result<bool> {
    if !address.contains(':') {
        return Ok(false);
    }
    let found = lab.testbed.router.ip(&format!("-j -6 route show match {address}"))?;
    let routes: Vec<Json> = serde_json::from_str(&found)?;
    // Linux lists the longest prefix first, and its routes by their metrics.
    Ok(matches!(&routes[..], [first, second, ..]
        if first["dst"] == second["dst"] && first["metric"] == second["metric"]))
}

fn fe(routes: &Json, address: IpAddr) -> BTreeSet<String> {
    let covers = |route: &&Json| {
        route["prefix"].as_str().unwrap().parse::<IpNet>().unwrap().contains(&address)
    };
    let Some(route) = routes.as_array().unwrap().iter().rfind(covers) else {
        return ["to the CE".into()].into();
    };
    let way = |next: &Json| {
        next.as_str().map(|text| {
            text.strip_prefix("via ")
                .map_or(text, |rest| rest.split(' ').next().unwrap())
                .to_owned()
        })
    };
    route["next"].as_array().unwrap().iter().filter_map(way).collect()
}

#[test]
#[ignore = "needs root"]
fn the_fe_chooses_what_linux_chooses() {
    let lab = Lab::new(&[0, 1]);
    // The host holds every gateway's address, since the mirror has them resolved.
    for (port, host) in [(1, 3), (1, 4), (2, 3), (2, 4)] {
        for address in [format!("198.18.{port}.{host}/24"), format!("2001:2:0:{port}::{host}/64")] {
            lab.testbed.host(port).ip(&format!("address add {address} dev h{port}")).unwrap();
        }
    }
    let _both = lab.mirrored(&fe_file(2, &[1, 2], &[1]));
    let (mut rng, mut history, mut seen) = (Rng::with_seed(1), Vec::new(), BTreeSet::new());
    for round in 0..150 {
        // Without it, Linux says less of routes that have objects.
        lab.testbed
            .router
            .sysctl("ipv4/nexthop_compat_mode", if round < 100 { "1" } else { "0" })
            .unwrap();
        history.push((0..8).map(|_| change(&mut rng) + "\n").collect::<String>());
        lab.write("batch", &history[round]);
        let _ = lab.testbed.router.ip(&format!("-force -batch {}", lab.path("batch").display()));
        let agreed = eventually(|| {
            let routes = lab.json("show routes");
            ADDRESSES.iter().try_for_each(|address| {
                let (ours, theirs) = (fe(&routes, address.parse()?), linux(&lab, address)?);
                let is_left =
                    ours == ["to the CE".into()].into() && has_equal_routes(&lab, address)?;
                ensure!(
                    ours == theirs || is_left,
                    "{address}: the FE has {ours:?} and Linux {theirs:?}"
                );
                seen.insert(ours);
                Ok(())
            })
        });
        let tables = || {
            ["-4 route", "-6 route", "nexthop"]
                .map(|what| lab.testbed.router.ip(what).unwrap())
                .concat()
        };
        agreed.unwrap_or_else(|error| {
            panic!(
                "round {round}: {error}\n{}\n{}",
                history[round.saturating_sub(1)..].concat(),
                tables()
            )
        });
    }
    assert!(seen.len() > 30, "{seen:?}");
}
