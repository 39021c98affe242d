//! End-to-end tests: the real XDP program, real sockets and real namespaces.

#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic, reason = "helpers of tests")]

mod association;
mod atomicity;
mod capacity;
mod components;
mod events;
mod full_table;
mod interoperability;
mod malformed;
mod pipeline;
mod probe;
mod raw;
mod sctp;
mod slow_path;
mod transactions;

use std::net::IpAddr;
use std::time::Duration;

use fe_control::Capacity;
use forces_ce::Batch;
use forces_proto::lfb::{
    Encap, EtherEncap, IPv4NextHop, IPv4UcastLPM, IPv6NextHop, IPv6UcastLPM, Ipv4Hop, Ipv4Prefix,
    Ipv6Hop, Ipv6Prefix, hop_output,
};
use forces_proto::model::Mac;
use forces_testbed::{End, Rig, Testbed};
use ipnet::IpNet;

/// For what must arrive. No test measures time.
const PATIENCE: Duration = Duration::from_secs(20);

fn small() -> Capacity {
    let mut capacity = Capacity::default();
    (capacity.ipv4_prefixes, capacity.ipv6_prefixes, capacity.next_hops) = (20_000, 1000, 1000);
    capacity
}

/// Two silent hosts, and an FE with open ports and no route.
fn open_rig(capacity: Capacity) -> Rig {
    let rig = Rig::new(Testbed::silent(&[0, 1]).unwrap(), capacity).unwrap();
    forces_ce::Router::new(2).program(&rig.fe).unwrap();
    rig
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

/// Shorthands for rows.
trait Rows {
    fn route(&mut self, index: u32, prefix: IpNet, selector: u32) -> &mut Self;
    fn unroute(&mut self, index: u32, prefix: IpNet) -> &mut Self;
    /// A next hop in both families.
    fn hop(&mut self, index: u32, encap_index: u32, mtu: u32, output: u32) -> &mut Self;
    /// A row that leads to host 2, from [`mark`]`(number)`.
    fn encap(&mut self, index: u32, number: u32) -> &mut Self;

    /// A next hop and its own encapsulation row, marked with their index.
    fn path(&mut self, index: u32) -> &mut Self {
        self.hop(index, index, 1500, hop_output::FORWARD).encap(index, index)
    }
}

impl Rows for Batch {
    fn route(&mut self, index: u32, prefix: IpNet, selector: u32) -> &mut Self {
        let length = prefix.prefix_len();
        match prefix.addr() {
            IpAddr::V4(address) => self.set_row(
                IPv4UcastLPM::IPv4PrefixTable,
                index,
                &Ipv4Prefix::new(address, length, selector).unwrap(),
            ),
            IpAddr::V6(address) => self.set_row(
                IPv6UcastLPM::IPv6PrefixTable,
                index,
                &Ipv6Prefix::new(address, length, selector).unwrap(),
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
