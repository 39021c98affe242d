//! End-to-end tests: the real XDP program, real sockets and real namespaces.

#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic, reason = "helpers of tests")]

mod association;
mod atomicity;
mod budget;
mod busy;
mod capacity;
mod components;
mod dump;
mod ecmp;
mod events;
mod faults;
mod flood;
mod full_table;
mod generators;
mod host;
mod interoperability;
mod links;
mod linux;
mod loans;
mod malformed;
mod meters;
mod pipeline;
mod probe;
mod raw;
mod reference;
mod sctp;
mod slow_path;
mod standby;
mod transactions;

use std::net::IpAddr;
use std::time::Duration;

use fe_control::Capacity;
use forces_ce::{Batch, Router};
use forces_proto::lfb::{
    Encap, EtherEncap, IPv4NextHop, IPv4UcastLPM, IPv6NextHop, IPv6UcastLPM, Ipv4Hop, Ipv4Prefix,
    Ipv6Hop, Ipv6Prefix, RedirectClass, RedirectLimit, hop_output,
};
use forces_proto::model::Mac;
use forces_testbed::{End, Rig, Testbed};
use ipnet::IpNet;
use nix::sched::{CpuSet, sched_getaffinity, sched_setaffinity};
use nix::unistd::Pid;

/// For what must arrive. No test measures time.
const PATIENCE: Duration = Duration::from_secs(20);

fn small() -> Capacity {
    let mut capacity = Capacity::default();
    (capacity.ipv4_prefixes, capacity.ipv6_prefixes, capacity.next_hops) = (20_000, 1000, 1000);
    capacity
}

/// Two silent hosts, and an FE with open ports, no route and no limit on redirects.
fn open_rig(capacity: Capacity) -> Rig {
    let rig = Rig::new(Testbed::silent(&[0, 1]).unwrap(), capacity).unwrap();
    unlimited(Router::new(2)).program(&rig.fe).unwrap();
    rig
}

fn unlimited(mut router: Router) -> Router {
    for class in RedirectClass::ALL {
        router.set_limit(class, RedirectLimit { rate: u32::MAX, burst: u32::MAX }).unwrap();
    }
    router
}

/// Up to two CPUs that this thread may run on.
fn cpus() -> Vec<usize> {
    let allowed = sched_getaffinity(Pid::from_raw(0)).unwrap();
    (0..CpuSet::count()).filter(|cpu| allowed.is_set(*cpu).unwrap()).take(2).collect()
}

fn move_to(cpu: usize) {
    let mut set = CpuSet::new();
    set.set(cpu).unwrap();
    sched_setaffinity(Pid::from_raw(0), &set).unwrap();
}

fn net(text: &str) -> IpNet {
    text.parse().unwrap()
}

fn ip(text: &str) -> IpAddr {
    text.parse().unwrap()
}

/// The source MAC address that shows which encapsulation row a frame got.
fn mark(number: u32) -> Mac {
    let [a, b, c, d] = number.to_be_bytes();
    Mac([6, 0, a, b, c, d])
}

/// How many packets the FE has dropped for a reason.
fn drops(rig: &Rig, reason: &str) -> u64 {
    let table = rig.fe.get(forces_proto::lfb::ExtDrops::DropTable).unwrap();
    table.values().find(|row| row.reason.0 == reason).unwrap().packets
}

/// Shorthands for rows.
trait Rows {
    fn prefix(&mut self, index: u32, prefix: IpNet, selector: u32, ecmp: bool) -> &mut Self;
    fn unroute(&mut self, index: u32, prefix: IpNet) -> &mut Self;
    /// A next hop in both families.
    fn hop(&mut self, index: u32, encap_index: u32, mtu: u32, output: u32) -> &mut Self;
    /// A row that leads to host 2, from [`mark`]`(number)`.
    fn encap(&mut self, index: u32, number: u32) -> &mut Self;

    fn route(&mut self, index: u32, prefix: IpNet, selector: u32) -> &mut Self {
        self.prefix(index, prefix, selector, false)
    }

    fn route_to_group(&mut self, index: u32, prefix: IpNet, group: u32) -> &mut Self {
        self.prefix(index, prefix, group, true)
    }

    /// A next hop and its own encapsulation row, marked with their index.
    fn path(&mut self, index: u32) -> &mut Self {
        self.hop(index, index, 1500, hop_output::FORWARD).encap(index, index)
    }
}

impl Rows for Batch {
    fn prefix(&mut self, index: u32, prefix: IpNet, selector: u32, ecmp: bool) -> &mut Self {
        let length = prefix.prefix_len();
        match prefix.addr() {
            IpAddr::V4(address) => self.set_row(
                IPv4UcastLPM::IPv4PrefixTable,
                index,
                &Ipv4Prefix { ecmp, ..Ipv4Prefix::new(address, length, selector).unwrap() },
            ),
            IpAddr::V6(address) => self.set_row(
                IPv6UcastLPM::IPv6PrefixTable,
                index,
                &Ipv6Prefix { ecmp, ..Ipv6Prefix::new(address, length, selector).unwrap() },
            ),
        }
    }

    fn unroute(&mut self, index: u32, prefix: IpNet) -> &mut Self {
        match prefix {
            IpNet::V4(_) => self.delete_row(IPv4UcastLPM::IPv4PrefixTable, index),
            IpNet::V6(_) => self.delete_row(IPv6UcastLPM::IPv6PrefixTable, index),
        }
    }

    fn hop(&mut self, index: u32, encap_index: u32, mtu: u32, output: u32) -> &mut Self {
        let host = End::host(2);
        self.set_row(
            IPv4NextHop::IPv4NextHopTable,
            index,
            &Ipv4Hop { l3_port: 77, mtu, address: host.v4(), encap_index, output },
        )
        .set_row(
            IPv6NextHop::IPv6NextHopTable,
            index,
            &Ipv6Hop { l3_port: 77, mtu, address: host.v6(), encap_index, output },
        )
    }

    fn encap(&mut self, index: u32, number: u32) -> &mut Self {
        self.set_row(
            EtherEncap::EncapTable,
            index,
            &Encap {
                destination: End::host(2).mac(),
                source: mark(number),
                l2_port: 2,
                ..Encap::default()
            },
        )
    }
}
