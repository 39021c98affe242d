//! The time to load a full IPv4 table: over ForCES on TCP, and into Linux with `ip -batch`.

use std::io::{BufWriter, Write};
use std::net::Ipv4Addr;
use std::time::Instant;

use anyhow::{Result, ensure};
use forces_ce::Batch;
use forces_proto::lfb::{
    Encap, EtherEncap, IPv4NextHop, IPv4UcastLPM, Ipv4Hop, Ipv4Prefix, hop_output,
};
use forces_testbed::tables::Family;
use forces_testbed::{End, Rig, Testbed};
use ipnet::{IpNet, Ipv4Net};

use crate::spread;

const GATEWAYS: u8 = 16;

/// Prefixes, each with the number of its gateway.
type Routes = [(Ipv4Net, u8)];

fn gateway(number: u8) -> Ipv4Addr {
    Ipv4Addr::from_bits(End::host(1).v4().to_bits() + u32::from(number))
}

pub fn run(repeats: u32) -> Result<()> {
    let (origin, table) = match Family::V4.real()? {
        Some(table) => ("real", table),
        None => ("generated", Family::V4.generate(Family::V4.real_size(), 1)),
    };
    let mut rng = fastrand::Rng::with_seed(1);
    let own = End::router(1).subnets()[0].trunc();
    let route = |prefix| match prefix {
        IpNet::V4(v4) if prefix != own => Some((v4, rng.u8(..GATEWAYS))),
        _ => None,
    };
    let routes: Vec<_> = table.into_iter().filter_map(route).collect();
    let rounds = (0..repeats)
        .map(|_| Ok([linux(&routes)?, forces(&routes)?]))
        .collect::<Result<Vec<_>>>()?;

    println!("\nLoading {} {origin} IPv4 prefixes", routes.len());
    println!("{:<18}{:>8}{:>14}{:>16}", "", "seconds", "range", "this / forces");
    for (index, name) in ["ip -batch", "forces"].into_iter().enumerate() {
        let [least, seconds, most] = spread(rounds.iter().map(|round| round[index]));
        let [_, ratio, _] = spread(rounds.iter().map(|round| round[index] / round[1]));
        println!("{name:<18}{seconds:>8.2}{:>14}{ratio:>16.1}", format!("{least:.2}-{most:.2}"));
    }
    Ok(())
}

/// From before the CE encodes its first row until it has the COMMIT-RESPONSE.
fn forces(routes: &Routes) -> Result<f64> {
    let rig = Rig::new(Testbed::silent(&[0])?, Default::default())?;
    let start = Instant::now();
    let batch = &mut Batch::new();
    for number in 0..GATEWAYS {
        let index = number.into();
        let hop = Ipv4Hop {
            l3_port: 1,
            mtu: 1500,
            address: gateway(number),
            encap_index: index,
            output: hop_output::FORWARD,
        };
        batch.set_row(IPv4NextHop::IPv4NextHopTable, index, &hop);
        batch.set_row(EtherEncap::EncapTable, index, &Encap { l2_port: 1, ..Encap::default() });
    }
    for (index, (prefix, number)) in (0..).zip(routes) {
        batch.set_row(
            IPv4UcastLPM::IPv4PrefixTable,
            index,
            &Ipv4Prefix::new(prefix.addr(), prefix.prefix_len(), (*number).into())?,
        );
    }
    rig.fe.commit(batch)?;
    let seconds = start.elapsed().as_secs_f64();
    ensure!(
        rig.fe.get(IPv4UcastLPM::IPv4PrefixTable)?.len() == routes.len(),
        "the FE lacks routes"
    );
    Ok(seconds)
}

/// The run of `ip`, from a file that is already written. It stops at the first route that fails.
fn linux(routes: &Routes) -> Result<f64> {
    let testbed = Testbed::silent(&[0])?;
    testbed.route_in_linux()?;
    let file = tempfile::NamedTempFile::new_in("/tmp")?;
    let mut commands = BufWriter::new(file.as_file());
    routes.iter().try_for_each(|(prefix, number)| {
        writeln!(commands, "route add {prefix} via {}", gateway(*number))
    })?;
    commands.flush()?;
    let start = Instant::now();
    testbed.router.ip(&format!("-batch {}", file.path().display()))?;
    let seconds = start.elapsed().as_secs_f64();
    // This frees the table now, and not in the background of the next measurement.
    testbed.router.ip("link delete p1")?;
    Ok(seconds)
}
