//! Full tables, spread over gateways on link 2, for an FE and for Linux. No frame goes to them.

use std::net::IpAddr;

use anyhow::Result;
use forces_ce::Batch;
use forces_netlink::{Path, Request, Socket};
use forces_proto::lfb::*;
use forces_testbed::tables::Family;
use forces_testbed::{End, Testbed};
use ipnet::IpNet;

pub const GATEWAYS: u32 = 16;
/// Rows below these are left to the testbed's own plan.
pub const FIRST_ROW: u32 = 100;
const FIRST_HOP: u32 = 100;

/// The real table if it is there, and otherwise one like it; without what the testbed uses itself.
pub fn table(family: Family) -> Result<(&'static str, Vec<IpNet>)> {
    let (origin, mut table) = family.real()?.map_or_else(
        || ("generated", family.generate(family.real_size(), 1)),
        |table| ("real", table),
    );
    let own: [IpNet; 3] =
        ["198.18.0.0/15".parse()?, "2001:2::/48".parse()?, "127.0.0.0/8".parse()?];
    table.retain(|prefix| !own.iter().any(|own| own.contains(prefix)));
    Ok((origin, table))
}

/// The gateway of a table's row.
pub fn gateway_of(row: usize) -> u32 {
    (row as u32).wrapping_mul(0x9e37_79b1) / (u32::MAX / GATEWAYS + 1)
}

pub fn gateway(number: u32, v6: bool) -> IpAddr {
    let station = 2 + number as u8;
    if v6 {
        [0x2001, 2, 0, 2, 0, 0, 0, station.into()].into()
    } else {
        [198, 18, 2, station].into()
    }
}

pub fn route(batch: &mut Batch, row: usize, prefix: IpNet, gateway: u32) -> Result<()> {
    let (index, length, hop) = (FIRST_ROW + row as u32, prefix.prefix_len(), FIRST_HOP + gateway);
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

/// The gateways, and the routes of each table.
pub fn batch(tables: &[&[IpNet]]) -> Result<Batch> {
    let (mut batch, host) = (Batch::new(), End::host(2));
    for encap_index in FIRST_HOP..FIRST_HOP + GATEWAYS {
        let (l3_port, mtu, output) = (2, 1500, hop_output::FORWARD);
        batch
            .set_row(
                IPv4NextHop::IPv4NextHopTable,
                encap_index,
                &Ipv4Hop { l3_port, mtu, address: host.v4(), encap_index, output },
            )
            .set_row(
                IPv6NextHop::IPv6NextHopTable,
                encap_index,
                &Ipv6Hop { l3_port, mtu, address: host.v6(), encap_index, output },
            )
            .set_row(
                EtherEncap::EncapTable,
                encap_index,
                &Encap {
                    destination: host.mac(),
                    source: End::router(2).mac(),
                    l2_port: 2,
                    ..Encap::default()
                },
            );
    }
    for (row, prefix) in tables.iter().flat_map(|table| table.iter().enumerate()) {
        route(&mut batch, row, *prefix, gateway_of(row))?;
    }
    Ok(batch)
}

/// The same for Linux.
pub fn give_to_linux(testbed: &Testbed, tables: &[&[IpNet]]) -> Result<()> {
    testbed.route_in_linux()?;
    let (device, mut socket) =
        (testbed.router.ifindex("p2")?, testbed.router.with(|| Ok(Socket::open()?))?);
    for address in (0..GATEWAYS).flat_map(|number| [false, true].map(|v6| gateway(number, v6))) {
        socket.change(&Request::add_neighbour(device, address, End::host(2).mac().0))?;
    }
    for (row, prefix) in tables.iter().flat_map(|table| table.iter().enumerate()) {
        socket.change(&Request::add_route(
            *prefix,
            4,
            &[Path::new(device, Some(gateway(gateway_of(row), prefix.addr().is_ipv6())))],
        ))?;
    }
    Ok(())
}
