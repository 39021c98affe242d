//! The log, which goes to standard error.

use std::io::{self, IsTerminal};

use tracing::Level;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

use crate::arguments::LogForm;

/// Logs this project's crates from `level` up. Other crates log only warnings and errors.
pub fn init(level: Level, form: LogForm) {
    let lines = tracing_subscriber::fmt::layer()
        .with_writer(io::stderr)
        .with_target(false)
        .log_internal_errors(false);
    let lines = match form {
        LogForm::Text => lines.with_ansi(io::stderr().is_terminal()).boxed(),
        LogForm::Json => lines.json().flatten_event(true).boxed(),
    };

    // A more verbose level compares as greater, and a target matches by its prefix.
    let filter = Targets::new()
        .with_default(level.min(Level::WARN))
        .with_targets([("fe_", level), ("forces", level)]);

    tracing_subscriber::registry().with(lines).with(filter).init();
}
