//! `forces doctor`.

use std::path::Path;
use std::process::ExitCode;

use anyhow::Result;
use fe_control::{Options, Severity};
use forces_proto::Id;

use crate::config;
use crate::output::printable;

fn options(file: Option<&Path>) -> Result<Options> {
    let mut options = Options::new(Id::UNASSIGNED, Vec::new(), Vec::new());
    match file {
        Some(file) if config::has_table(file, "ce")? => return Ok(config::fe::load(file)?.0),
        Some(file) => {
            let setup = config::router::load(file, None)?;
            (options.interfaces, options.capacity, options.attachment) =
                (setup.interfaces, setup.capacity, setup.host.attachment);
        }
        None => {}
    }
    Ok(options)
}

pub fn run(file: Option<&Path>) -> Result<ExitCode> {
    let Options { interfaces, capacity, attachment, ces, .. } = options(file)?;
    let routes = ces
        .iter()
        .flat_map(|ce| ce.dialer.addresses())
        .filter_map(|ce| fe_control::diagnose_route(&interfaces, *ce));
    let findings = fe_control::diagnose(&interfaces, &attachment).into_iter().chain(routes);
    let mut lines: Vec<_> = findings.map(|finding| (finding.severity, finding.text)).collect();
    lines.extend(
        ces.iter().filter_map(|ce| Some((Severity::Fault, ce.dialer.check().err()?.to_string()))),
    );
    lines.push(match fe_control::rehearse(&capacity) {
        Ok(()) => (Severity::Note, "the kernel accepts the XDP program and its maps".into()),
        Err(error) => (Severity::Fault, error.to_string()),
    });
    for (severity, text) in &lines {
        println!("{:<8}{}", format!("{severity:?}").to_lowercase(), printable(text));
    }
    let count = |wanted| lines.iter().filter(|(severity, _)| *severity == wanted).count();
    println!("faults: {}, warnings: {}", count(Severity::Fault), count(Severity::Warning));
    Ok(if count(Severity::Fault) == 0 { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}
