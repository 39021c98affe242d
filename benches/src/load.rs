//! The time to load a full IPv4 table: over ForCES on TCP, and into Linux with `ip -batch`.

use std::io::{BufWriter, Write};
use std::time::Instant;

use anyhow::{Result, ensure};
use forces_proto::lfb::IPv4UcastLPM;
use forces_testbed::{Rig, Testbed};
use ipnet::IpNet;

use crate::family::Family;
use crate::internet;
use crate::report::Report;
use crate::statistics::{median, spread};

pub fn run(repeats: u32, report: &mut Report) -> Result<()> {
    let (origin, table) = internet::table(Family::V4)?;
    let mut into_forces = Vec::new();
    let mut into_linux = Vec::new();
    for _ in 0..repeats {
        into_forces.push(forces(&table)?);
        into_linux.push(linux(&table)?);
    }

    report.table(
        format!("Loading {} {origin} IPv4 prefixes", table.len()),
        "seconds,least,most,this / forces",
    );
    for (name, samples) in [("forces", &into_forces), ("ip -batch", &into_linux)] {
        let seconds = spread(samples.iter().copied());
        let ratio = median(samples.iter().zip(&into_forces).map(|(this, forces)| this / forces));
        report.row(name, &[seconds.median, seconds.low, seconds.high, ratio]);
    }
    Ok(())
}

/// The seconds from before the CE encodes its first row until it has the COMMIT-RESPONSE.
fn forces(table: &[IpNet]) -> Result<f64> {
    let rig = Rig::new(Testbed::silent(&[0, 0])?, Default::default())?;
    let start = Instant::now();
    rig.fe.commit(&mut internet::batch(&[table])?)?;
    let seconds = start.elapsed().as_secs_f64();
    ensure!(rig.fe.get(IPv4UcastLPM::IPv4PrefixTable)?.len() == table.len(), "the FE lacks routes");
    Ok(seconds)
}

/// The seconds that `ip` takes, from a file that is already written. It stops at the first route that fails.
fn linux(table: &[IpNet]) -> Result<f64> {
    let testbed = Testbed::silent(&[0, 0])?;
    testbed.route_in_linux()?;

    let file = tempfile::NamedTempFile::new_in("/tmp")?;
    let mut commands = BufWriter::new(file.as_file());
    for (row, prefix) in table.iter().enumerate() {
        let gateway = internet::gateway(internet::gateway_of(row), Family::V4);
        writeln!(commands, "route add {prefix} via {gateway}")?;
    }
    commands.flush()?;

    let start = Instant::now();
    testbed.router.ip(&format!("-batch {}", file.path().display()))?;
    let seconds = start.elapsed().as_secs_f64();

    // This frees the table now, and not in the background of the next measurement.
    testbed.router.ip("link delete p2")?;
    Ok(seconds)
}
