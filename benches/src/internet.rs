//! Full tables, spread over gateways on link 2, for an FE and for Linux. No frame goes to them.

use std::net::IpAddr;

use anyhow::Result;
use forces_ce::Batch;
use forces_netlink::{Path, Request, Socket};
use forces_proto::lfb::*;
use forces_testbed::{End, Testbed};
use ipnet::IpNet;

use crate::family::{self, Family};

pub const GATEWAYS: u32 = 16;
/// Rows below these are left to the testbed's own plan.
pub const FIRST_ROW: u32 = 100;
const FIRST_HOP: u32 = 100;
pub const RTPROT_STATIC: u8 = 4;
/// The port to which every route leads.
const PORT: u32 = 2;
const MTU: u32 = 1500;

/// The real table if it is there, and otherwise one like it; without what the testbed uses itself.
/// The word says which of the two the table is.
pub fn table(family: Family) -> Result<(&'static str, Vec<IpNet>)> {
    let (origin, mut table) = match family.real()? {
        Some(table) => ("real", table),
        None => ("generated", family.generate(family.real_size(), 1)),
    };
    let own: [IpNet; 3] =
        ["198.18.0.0/15".parse()?, "2001:2::/48".parse()?, "127.0.0.0/8".parse()?];
    table.retain(|prefix| !own.iter().any(|own| own.contains(prefix)));
    Ok((origin, table))
}

/// The number of the gateway for a table's row. A multiplicative hash spreads the rows evenly.
pub fn gateway_of(row: usize) -> u32 {
    (row as u32).wrapping_mul(0x9e37_79b1) / (u32::MAX / GATEWAYS + 1)
}

/// The address of a gateway. Gateway 0 is host 2.
pub fn gateway(number: u32, family: Family) -> IpAddr {
    let station = 2 + number as u8;
    match family {
        Family::V4 => [198, 18, 2, station].into(),
        Family::V6 => [0x2001, 2, 0, 2, 0, 0, 0, station.into()].into(),
    }
}

/// Adds the route for a table's row, through the gateway with this number.
pub fn route(batch: &mut Batch, row: usize, prefix: IpNet, gateway: u32) -> Result<()> {
    let index = FIRST_ROW + row as u32;
    let length = prefix.prefix_len();
    let hop = FIRST_HOP + gateway;
    match prefix.addr() {
        IpAddr::V4(address) => batch.set_row(
            IPv4UcastLPM::IPv4PrefixTable,
            index,
            &Ipv4Prefix::new(address, length, hop)?,
        ),
        IpAddr::V6(address) => batch.set_row(
            IPv6UcastLPM::IPv6PrefixTable,
            index,
            &Ipv6Prefix::new(address, length, hop)?,
        ),
    };
    Ok(())
}

/// The gateways and the routes of each table, for an FE.
pub fn batch(tables: &[&[IpNet]]) -> Result<Batch> {
    let mut batch = Batch::new();
    for index in FIRST_HOP..FIRST_HOP + GATEWAYS {
        add_next_hop(&mut batch, index);
    }
    for table in tables {
        for (row, prefix) in table.iter().enumerate() {
            route(&mut batch, row, *prefix, gateway_of(row))?;
        }
    }
    Ok(batch)
}

/// Adds a next hop for each family, and their encapsulation, all at `index`. They lead to host 2.
fn add_next_hop(batch: &mut Batch, index: u32) {
    let host = End::host(2);
    let output = hop_output::FORWARD;
    let v4 = Ipv4Hop { l3_port: PORT, mtu: MTU, address: host.v4(), encap_index: index, output };
    let v6 = Ipv6Hop { l3_port: PORT, mtu: MTU, address: host.v6(), encap_index: index, output };
    let encap = Encap {
        destination: host.mac(),
        source: End::router(2).mac(),
        l2_port: PORT,
        ..Encap::default()
    };
    batch.set_row(IPv4NextHop::IPv4NextHopTable, index, &v4);
    batch.set_row(IPv6NextHop::IPv6NextHopTable, index, &v6);
    batch.set_row(EtherEncap::EncapTable, index, &encap);
}

/// Gives the gateways and the routes of each table to Linux, in the router's namespace.
pub fn give_to_linux(testbed: &Testbed, tables: &[&[IpNet]]) -> Result<()> {
    testbed.route_in_linux()?;
    let device = testbed.router.ifindex("p2")?;
    let mut socket = testbed.router.with(|| Ok(Socket::open()?))?;

    for number in 0..GATEWAYS {
        for family in family::BOTH {
            let address = gateway(number, family);
            socket.change(&Request::add_neighbour(device, address, End::host(2).mac().0))?;
        }
    }

    for table in tables {
        for (row, prefix) in table.iter().enumerate() {
            let address = gateway(gateway_of(row), family::of(prefix.addr()));
            let paths = [Path::new(device, Some(address))];
            socket.change(&Request::add_route(*prefix, RTPROT_STATIC, &paths))?;
        }
    }
    Ok(())
}
