//! The time to load a full IPv4 table: over ForCES on TCP, and into Linux with `ip -batch`.

use std::io::{BufWriter, Write};
use std::time::Instant;

use anyhow::{Result, ensure};
use forces_proto::lfb::IPv4UcastLPM;
use forces_testbed::tables::Family;
use forces_testbed::{Rig, Testbed};
use ipnet::IpNet;

use crate::internet;
use crate::report::{Report, median, spread};

pub fn run(repeats: u32, report: &mut Report) -> Result<()> {
    let (origin, table) = internet::table(Family::V4)?;
    let rounds =
        (0..repeats).map(|_| Ok([forces(&table)?, linux(&table)?])).collect::<Result<Vec<_>>>()?;
    report.table(
        format!("Loading {} {origin} IPv4 prefixes", table.len()),
        "seconds,least,most,this / forces",
    );
    for (index, name) in ["forces", "ip -batch"].into_iter().enumerate() {
        let [least, seconds, most] = spread(rounds.iter().map(|round| round[index]));
        report.row(
            name,
            &[seconds, least, most, median(rounds.iter().map(|round| round[index] / round[0]))],
        );
    }
    Ok(())
}

/// From before the CE encodes its first row until it has the COMMIT-RESPONSE.
fn forces(table: &[IpNet]) -> Result<f64> {
    let rig = Rig::new(Testbed::silent(&[0, 0])?, Default::default())?;
    let start = Instant::now();
    rig.fe.commit(&mut internet::batch(&[table])?)?;
    let seconds = start.elapsed().as_secs_f64();
    ensure!(rig.fe.get(IPv4UcastLPM::IPv4PrefixTable)?.len() == table.len(), "the FE lacks routes");
    Ok(seconds)
}

/// The run of `ip`, from a file that is already written. It stops at the first route that fails.
fn linux(table: &[IpNet]) -> Result<f64> {
    let testbed = Testbed::silent(&[0, 0])?;
    testbed.route_in_linux()?;
    let file = tempfile::NamedTempFile::new_in("/tmp")?;
    let mut commands = BufWriter::new(file.as_file());
    for (row, prefix) in table.iter().enumerate() {
        writeln!(
            commands,
            "route add {prefix} via {}",
            internet::gateway(internet::gateway_of(row), false)
        )?;
    }
    commands.flush()?;
    let start = Instant::now();
    testbed.router.ip(&format!("-batch {}", file.path().display()))?;
    let seconds = start.elapsed().as_secs_f64();
    // This frees the table now, and not in the background of the next measurement.
    testbed.router.ip("link delete p2")?;
    Ok(seconds)
}
