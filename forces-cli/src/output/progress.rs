//! Signs of progress on standard error. They are shown only on a terminal, and vanish when dropped.

use std::io::{self, IsTerminal};
use std::time::Duration;

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

const REDRAW_INTERVAL: Duration = Duration::from_millis(100);

/// A bar for work of `length` steps.
pub fn progress_bar(message: &'static str, length: u64) -> ProgressBar {
    start(ProgressBar::new(length), message, "{msg} {wide_bar} {percent}%")
}

/// A spinner for work of unknown length.
pub fn spinner(message: &'static str) -> ProgressBar {
    start(ProgressBar::no_length(), message, "{msg} {spinner}")
}

fn start(bar: ProgressBar, message: &'static str, template: &str) -> ProgressBar {
    if !io::stderr().is_terminal() {
        return ProgressBar::hidden();
    }

    let style =
        ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar());
    let bar = bar.with_style(style).with_message(message);
    bar.enable_steady_tick(REDRAW_INTERVAL);
    bar.with_finish(ProgressFinish::AndClear)
}
