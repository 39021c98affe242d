use std::collections::BTreeMap;
use std::net::Ipv4Addr;

use forces_proto::lfb::IPv4UcastLPM;
use ipnet::Ipv4Net;

use super::*;

type Routes = BTreeMap<IpNet, u32>;

fn rows(table: &PrefixTable) -> Routes {
    let mut routes = Routes::new();
    for row in table.all.rows(IPv4UcastLPM::IPv4PrefixTable) {
        let prefix = Ipv4Net::new(row.address, row.length.get()).unwrap();
        assert_eq!(routes.insert(prefix.into(), row.hop_selector), None, "{prefix} has two rows");
    }
    routes
}

fn look_up(routes: &Routes, address: Ipv4Addr) -> Option<u32> {
    let mut covering = std::iter::successors(Some(IpNet::V4(address.into())), IpNet::supernet);
    covering.find_map(|prefix| routes.get(&prefix).copied())
}

fn set(table: &mut PrefixTable, prefix: &str, hop: Option<u32>) {
    table.set(prefix.parse().unwrap(), hop.map(|hop| HopIndex(hop).into()));
    table.settle();
}

#[test]
fn no_address_is_ever_sent_the_wrong_way_and_all_comes_back() {
    for seed in 0..60 {
        let mut rng = fastrand::Rng::with_seed(seed);
        let mut table = PrefixTable::new();
        let mut limit = rng.usize(1..150);
        table.set_limit(limit);
        let mut wanted = Routes::new();
        for step in 0..400 {
            let address = Ipv4Addr::new(10, 0, rng.u8(..4), rng.u8(..));
            let length = if rng.u8(..40) == 0 { 0 } else { rng.u8(21..=32) };
            let prefix = IpNet::V4(Ipv4Net::new(address, length).unwrap().trunc());
            let hop =
                [None, Some(HopIndex::LOCAL.0), Some(10 + step), Some(10 + step)][rng.usize(..4)];
            match hop {
                Some(hop) => wanted.insert(prefix, hop),
                None => wanted.remove(&prefix),
            };
            table.set(prefix, hop.map(|hop| HopIndex(hop).into()));
            if rng.bool() {
                continue;
            }
            table.settle();
            match rng.u8(..20) {
                0 => table.refill(),
                1 => {
                    limit = rng.usize(1..150);
                    table.set_limit(limit);
                }
                _ => {}
            }

            let given = rows(&table);
            assert!(given.len() <= limit, "seed {seed}");
            if wanted.len() <= limit {
                assert_eq!(given, wanted, "seed {seed}");
            }
            for _ in 0..20 {
                let address = Ipv4Addr::new(10, 0, rng.u8(..5), rng.u8(..));
                let hop = look_up(&given, address);
                let is_right = hop == look_up(&wanted, address) || hop == Some(LEFT_TO_LINUX.0);
                assert!(is_right, "seed {seed}, step {step}: {address} goes to {hop:?}");
            }
        }
    }
}

#[test]
fn one_prefix_too_many_costs_only_a_few_others_their_rows() {
    let mut table = PrefixTable::new();
    table.set_limit(1000);
    set(&mut table, "0.0.0.0/0", Some(10));
    for number in 0..1000 {
        set(&mut table, &format!("10.{}.{}.0/24", number / 256, number % 256), Some(11));
    }
    set(&mut table, "192.0.2.1/32", Some(HopIndex::LOCAL.0));

    let given = rows(&table);
    assert_eq!(look_up(&given, [8, 8, 8, 8].into()), Some(10));
    assert_eq!(look_up(&given, [192, 0, 2, 1].into()), Some(HopIndex::LOCAL.0));
    assert_eq!(look_up(&given, [10, 3, 231, 1].into()), Some(LEFT_TO_LINUX.0));
    assert_eq!(given.values().filter(|hop| **hop == 11).count(), 983);
}
