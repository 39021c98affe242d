//! `forces show fes`.

use std::io::{self, Write};

use anyhow::Result;
use forces_daemon::FeStatus;
use serde_json::{Value as Json, json};

use crate::operate::remote::RemoteCe;
use crate::output::{Format, Table, lowercase_name, printable};

/// Prints how each FE is. JSON has an FE's notes and differences in its row, and people get them after
/// the table.
pub fn print(ce: &RemoteCe, format: Format) -> Result<()> {
    let statuses = ce.statuses()?;

    let mut columns = vec!["fe", "state", "address", "mirror", "revision"];
    if format == Format::Json {
        columns.extend(["notes", "differences"]);
    }
    let mut table = Table::new(&columns, format);
    for fe in &statuses {
        let mut cells = vec![
            json!(fe.id),
            json!(lowercase_name(fe.role)),
            json!(fe.peer),
            json!(fe.mirrored),
            json!(fe.revision),
        ];
        if format == Format::Json {
            cells.push(json!(notes(fe)));
            cells.push(differences_as_json(fe));
        }
        table.add(cells);
    }
    table.print()?;

    if format == Format::Text {
        for fe in &statuses {
            for line in lines(fe) {
                writeln!(io::stdout(), "FE {}: {}", fe.id, printable(&line))?;
            }
        }
    }
    Ok(())
}

/// An FE's differences from Linux, as JSON lists them.
pub fn differences_as_json(fe: &FeStatus) -> Json {
    let mut all = Vec::new();
    for difference in &fe.differences {
        all.push(json!({
            "kind": difference.kind.name(),
            "acknowledged": difference.is_acknowledged,
            "summary": difference.summary,
            "detail": difference.detail,
        }));
    }
    all.into()
}

/// The differences and then the notes, for people.
fn lines(fe: &FeStatus) -> Vec<String> {
    let mut lines = Vec::new();
    for difference in &fe.differences {
        let state = if difference.is_acknowledged { "acknowledged" } else { "difference" };
        lines.push(format!("{state} ({}): {difference}", difference.kind));
    }
    for note in notes(fe) {
        // The cause of a fallback is the detail of its difference too.
        if fe.differences.iter().all(|difference| difference.detail != note) {
            lines.push(note);
        }
    }
    lines
}

/// Why the FE is away or has failed, and then the CE's other notes on it.
fn notes(fe: &FeStatus) -> Vec<String> {
    let mut notes = fe.notes.clone();
    if let Some(cause) = &fe.cause {
        notes.insert(0, cause.clone());
    }
    notes
}
