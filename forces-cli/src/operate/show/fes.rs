//! `forces show fes`.

use std::io::{self, Write};

use anyhow::Result;
use forces_daemon::FeStatus;
use serde_json::json;

use crate::operate::remote::RemoteCe;
use crate::output::{Format, Table, lowercase_name, printable};

/// Prints how each FE is. JSON has an FE's notes in its row, and people get them after the table.
pub fn print(ce: &RemoteCe, format: Format) -> Result<()> {
    let statuses = ce.statuses()?;

    let mut columns = vec!["fe", "state", "address", "mirror", "revision"];
    if format == Format::Json {
        columns.push("notes");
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
        }
        table.add(cells);
    }
    table.print()?;

    if format == Format::Text {
        for fe in &statuses {
            for note in notes(fe) {
                writeln!(io::stdout(), "FE {}: {}", fe.id, printable(&note))?;
            }
        }
    }
    Ok(())
}

/// Why the FE is away or has failed, and then the CE's other notes on it.
fn notes(fe: &FeStatus) -> Vec<String> {
    let mut notes = fe.notes.clone();
    if let Some(cause) = &fe.cause {
        notes.insert(0, cause.clone());
    }
    notes
}
