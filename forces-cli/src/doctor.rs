//! `forces doctor`.

use std::path::Path;
use std::process::ExitCode;

use anyhow::Result;
use fe_control::{Finding, Options, Severity};
use forces_proto::Id;

use crate::config::fe::FeConfig;
use crate::config::has_table;
use crate::config::router::RouterConfig;
use crate::output::{lowercase_name, printable};

/// One line of the report. Unlike a [`Finding`], it can be made in this crate.
struct Line {
    severity: Severity,
    text: String,
}

impl Line {
    fn fault(error: impl ToString) -> Self {
        Self { severity: Severity::Fault, text: error.to_string() }
    }
}

impl From<Finding> for Line {
    fn from(finding: Finding) -> Self {
        Self { severity: finding.severity, text: finding.text }
    }
}

/// Prints the report. The command fails if there is a fault.
pub fn run(file: Option<&Path>) -> Result<ExitCode> {
    let lines = examine(&fe_options(file)?);
    for line in &lines {
        println!("{:<8}{}", lowercase_name(line.severity), printable(&line.text));
    }

    let faults = count(&lines, Severity::Fault);
    let warnings = count(&lines, Severity::Warning);
    println!("faults: {faults}, warnings: {warnings}");
    Ok(if faults == 0 { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

/// The FE that an FE.toml or a ROUTER.toml describes. Without a file, an FE with no port and no CE.
fn fe_options(file: Option<&Path>) -> Result<Options> {
    let mut options = Options::new(Id::UNASSIGNED, Vec::new(), Vec::new());
    let Some(file) = file else { return Ok(options) };
    if has_table(file, "ce")? {
        return Ok(FeConfig::load(file)?.options);
    }

    let config = RouterConfig::load(file, None)?;
    options.interfaces = config.interfaces;
    options.capacity = config.capacity;
    options.attachment = config.host.attachment;
    Ok(options)
}

fn examine(options: &Options) -> Vec<Line> {
    let findings = fe_control::diagnose(&options.interfaces, &options.attachment);
    let mut lines: Vec<_> = findings.into_iter().map(Line::from).collect();

    for address in options.ces.iter().flat_map(|ce| ce.dialer.addresses()) {
        if let Some(finding) = fe_control::diagnose_route(&options.interfaces, *address) {
            lines.push(finding.into());
        }
    }
    for ce in &options.ces {
        if let Err(error) = ce.dialer.check() {
            lines.push(Line::fault(error));
        }
    }

    match fe_control::rehearse(&options.capacity) {
        Ok(()) => lines.push(Line {
            severity: Severity::Note,
            text: "the kernel accepts the XDP program and its maps".into(),
        }),
        Err(error) => lines.push(Line::fault(error)),
    }
    lines
}

fn count(lines: &[Line], severity: Severity) -> usize {
    lines.iter().filter(|line| line.severity == severity).count()
}
