//! `forces doctor`.

mod differences;

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::Result;
use fe_control::{Finding, Options, Severity};
use forces_proto::Id;

use self::differences::PlannedMirror;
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
    fn note(text: String) -> Self {
        Self { severity: Severity::Note, text }
    }

    fn fault(error: impl ToString) -> Self {
        Self { severity: Severity::Fault, text: error.to_string() }
    }
}

impl From<Finding> for Line {
    fn from(finding: Finding) -> Self {
        Self { severity: finding.severity, text: finding.text }
    }
}

/// What a file gives the doctor to look at.
struct Subject {
    fe: Options,
    socket: Option<PathBuf>,
    mirror: Option<PlannedMirror>,
}

/// Prints the report. The command fails if there is a fault. A socket in the file overrides `socket`.
pub fn run(file: Option<&Path>, socket: PathBuf) -> Result<ExitCode> {
    let subject = load(file)?;
    let mut lines = examine(&subject.fe);
    lines.extend(differences::examine(subject.socket.unwrap_or(socket), subject.mirror.as_ref()));
    for line in &lines {
        println!("{:<8}{}", lowercase_name(line.severity), printable(&line.text));
    }

    let faults = count(&lines, Severity::Fault);
    let warnings = count(&lines, Severity::Warning);
    println!("faults: {faults}, warnings: {warnings}");
    Ok(if faults == 0 { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

/// What an FE.toml or a ROUTER.toml describes. Without a file, an FE with no port and no CE.
fn load(file: Option<&Path>) -> Result<Subject> {
    let fe = Options::new(Id::UNASSIGNED, Vec::new(), Vec::new());
    let mut subject = Subject { fe, socket: None, mirror: None };
    let Some(file) = file else { return Ok(subject) };
    if has_table(file, "ce")? {
        subject.fe = FeConfig::load(file)?.options;
        return Ok(subject);
    }

    let config = RouterConfig::load(file, None)?;
    subject.fe.interfaces = config.interfaces;
    subject.fe.capacity = config.capacity;
    subject.fe.attachment = config.host.attachment;
    subject.socket = config.socket.path;
    let mirror = PlannedMirror { namespace: config.namespace, policy: config.differences };
    subject.mirror = config.mirrored.then_some(mirror);
    Ok(subject)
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
        Ok(()) => lines.push(Line::note("the kernel accepts the XDP program and its maps".into())),
        Err(error) => lines.push(Line::fault(error)),
    }
    lines
}

fn count(lines: &[Line], severity: Severity) -> usize {
    lines.iter().filter(|line| line.severity == severity).count()
}
