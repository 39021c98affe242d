//! Internet-sized tables, checked against an independent longest-prefix match.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use fe_abi::Reason;
use fe_control::Capacity;
use forces_ce::Batch;
use forces_proto::lfb::{IPv4UcastLPM, IPv6UcastLPM};
use forces_testbed::Rig;
use forces_testbed::tables::Family;
use ipnet::IpNet;
use prefix_trie::joint::JointPrefixMap;

use crate::probe::{Fate, Probe};
use crate::{Rows, open_rig};

/// Enough that a wrong prefix all but surely has a different next hop.
const HOPS: u32 = 60_000;

/// The rows that the FE should have, and the other crate's view of them.
#[derive(Clone, Default)]
struct Model {
    rows: Vec<Option<IpNet>>,
    lpm: JointPrefixMap<IpNet, u32>,
}

impl Model {
    fn set(&mut self, batch: &mut Batch, index: usize, prefix: IpNet, rng: &mut fastrand::Rng) {
        self.remove(batch, index);
        if !self.lpm.contains_key(&prefix) {
            let selector = rng.u32(..HOPS);
            self.rows.resize(self.rows.len().max(index + 1), None);
            self.rows[index] = Some(prefix);
            self.lpm.insert(prefix, selector);
            batch.route(index as u32, prefix, selector);
        }
    }

    fn remove(&mut self, batch: &mut Batch, index: usize) {
        if let Some(prefix) = self.rows.get_mut(index).and_then(Option::take) {
            self.lpm.remove(&prefix);
            batch.unroute(index as u32, prefix);
        }
    }

    /// Checks the first and last address of each prefix, and the two next to them.
    fn check(&self, probe: &Probe, prefixes: &[IpNet]) -> usize {
        let mut addresses: Vec<_> = prefixes.iter().flat_map(edges).collect();
        addresses.sort_unstable();
        addresses.dedup();
        for &address in &addresses {
            let fate = probe.to(address);
            match self.lpm.get_lpm(&address.into()) {
                _ if !is_routable(address) => assert_eq!(fate.mark(), None, "{address}"),
                Some((prefix, selector)) => {
                    assert_eq!(fate.mark(), Some(*selector), "{address} in {prefix}")
                }
                None => assert_eq!(fate, Fate::Punted(Reason::NoRoute), "{address}"),
            }
        }
        addresses.len()
    }
}

fn edges(prefix: &IpNet) -> [IpAddr; 4] {
    match prefix {
        IpNet::V4(net) => {
            let (first, last) = (net.network().to_bits(), net.broadcast().to_bits());
            [first.wrapping_sub(1), first, last, last.wrapping_add(1)]
                .map(|bits| Ipv4Addr::from_bits(bits).into())
        }
        IpNet::V6(net) => {
            let (first, last) = (net.network().to_bits(), net.broadcast().to_bits());
            [first.wrapping_sub(1), first, last, last.wrapping_add(1)]
                .map(|bits| Ipv6Addr::from_bits(bits).into())
        }
    }
}

/// The validators stop the others before any lookup.
fn is_routable(address: IpAddr) -> bool {
    !(address.is_loopback() || address.is_multicast() || address.is_unspecified())
        && match address {
            IpAddr::V4(v4) => (1..240).contains(&v4.octets()[0]) && !v4.is_link_local(),
            IpAddr::V6(v6) => !v6.is_unicast_link_local(),
        }
}

/// Loads `prefixes` and their next hops in one transaction.
fn load(prefixes: &[IpNet], rng: &mut fastrand::Rng) -> (Rig, Model) {
    let (rig, mut model, batch) =
        (open_rig(Capacity::default()), Model::default(), &mut Batch::new());
    (0..HOPS).for_each(|index| _ = batch.path(index));
    prefixes.iter().enumerate().for_each(|(index, prefix)| model.set(batch, index, *prefix, rng));
    rig.fe.commit(batch).unwrap();
    (rig, model)
}

/// Random transactions, of which some are aborted and some rolled back. Returns every prefix touched.
fn churn(rig: &Rig, probe: &Probe, model: &mut Model, rng: &mut fastrand::Rng) -> Vec<IpNet> {
    let mut all = Vec::new();
    for _ in 0..30 {
        let (mut next, batch, mut touched) = (model.clone(), &mut Batch::new(), Vec::new());
        for _ in 0..1 << rng.u32(0..14) {
            let index = rng.usize(..next.rows.len());
            let Some(old) = next.rows[index] else { continue };
            // A prefix around, inside or equal to an old one.
            let near = IpNet::new(edges(&old)[rng.usize(..4)], rng.u8(0..=old.max_prefix_len()))
                .unwrap()
                .trunc();
            match rng.u8(..4) {
                0 => next.remove(batch, index),
                1 => next.set(batch, index, old, rng),
                2 => next.set(batch, index, near, rng),
                _ => next.set(batch, next.rows.len(), near, rng),
            }
            touched.extend([old, near]);
        }
        let prepared = rig.fe.transaction().prepare(&batch.build().unwrap()).unwrap();
        model.check(probe, &touched);
        match rng.u8(..4) {
            0 => prepared.abort().unwrap(),
            1 => {
                let committed = prepared.commit().unwrap();
                next.check(probe, &touched);
                committed.roll_back().unwrap();
            }
            _ => {
                prepared.commit().unwrap().complete().unwrap();
                *model = next;
            }
        }
        model.check(probe, &touched);
        all.extend(touched);
    }
    all
}

fn load_check_and_churn(name: &str, mut prefixes: Vec<IpNet>) {
    let rng = &mut fastrand::Rng::with_seed(2);
    let (rig, mut model) = load(&prefixes, rng);
    let probe = Probe::new(&rig.testbed);
    let first = model.check(&probe, &prefixes);
    let loaded = prefixes.len();
    prefixes.extend(churn(&rig, &probe, &mut model, rng));
    let second = model.check(&probe, &prefixes);
    println!("{name}: {loaded} prefixes; {first} addresses agree, and {second} after the changes");

    let (v4, v6) = (
        rig.fe.get(IPv4UcastLPM::IPv4PrefixTable).unwrap(),
        rig.fe.get(IPv6UcastLPM::IPv6PrefixTable).unwrap(),
    );
    let v4 = v4
        .iter()
        .map(|(index, row)| (*index, row.address.into(), row.length.get(), row.hop_selector));
    let v6 = v6
        .iter()
        .map(|(index, row)| (*index, row.address.into(), row.length.get(), row.hop_selector));
    let mut count = 0;
    for (index, address, length, selector) in v4.chain(v6) {
        let prefix = IpNet::new(address, length).unwrap();
        assert_eq!(
            (model.rows[index as usize], model.lpm.get(&prefix)),
            (Some(prefix), Some(&selector))
        );
        count += 1;
    }
    assert_eq!(count, model.lpm.len(), "a dump has every row");
}

#[test]
#[ignore = "needs root, reference routes"]
fn the_internet_tables_agree_with_another_lpm() {
    let (v4, v6) = Family::V4
        .real()
        .unwrap()
        .zip(Family::V6.real().unwrap())
        .expect("the reference routes are absent");
    assert_eq!((v4.len(), v6.len()), (901_899, 160_147));
    load_check_and_churn("real", [v4, v6].concat());
}

#[test]
#[ignore = "needs root"]
fn generated_tables_in_random_order_agree_with_another_lpm() {
    let mut prefixes = [Family::V4.generate(60_000, 1), Family::V6.generate(30_000, 1)].concat();
    fastrand::Rng::with_seed(1).shuffle(&mut prefixes);
    load_check_and_churn("generated", prefixes);
}

#[test]
#[ignore = "needs root"]
fn the_default_capacity_holds_two_million_and_half_a_million_prefixes() {
    let rng = &mut fastrand::Rng::with_seed(3);
    let prefixes = [Family::V4.generate(1 << 21, 2), Family::V6.generate(1 << 19, 2)].concat();
    let (rig, model) = load(&prefixes, rng);
    let sample: Vec<_> = prefixes.into_iter().step_by(100).collect();
    assert!(model.check(&Probe::new(&rig.testbed), &sample) > 90_000);
}
