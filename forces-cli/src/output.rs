//! Tables for people, and the same as JSON for scripts.

use std::io::{self, BufWriter, IsTerminal, Write};
use std::time::Duration;

use indicatif::{ProgressBar, ProgressStyle};
use serde_json::Value as Json;

/// Text that may be a peer's, made unable to steer a terminal.
pub fn printable(text: &str) -> String {
    text.replace(char::is_control, "\u{fffd}")
}

/// A value on one line, with fields as `set` takes them.
pub fn inline(value: &Json) -> String {
    match value {
        Json::Null => "-".into(),
        Json::String(text) => printable(text),
        Json::Array(items) => items.iter().map(inline).collect::<Vec<_>>().join(", "),
        Json::Object(fields) => {
            let field = |(name, value): (&String, &Json)| match value {
                Json::Object(_) => format!("{name}={{{}}}", inline(value)),
                _ => format!("{name}={}", inline(value)),
            };
            fields.iter().map(field).collect::<Vec<_>>().join(" ")
        }
        other => other.to_string(),
    }
}

/// Shown only on a terminal. Without a length it only spins.
pub fn progress(message: &'static str, length: Option<u64>) -> ProgressBar {
    if !io::stderr().is_terminal() {
        return ProgressBar::hidden();
    }
    let template = if length.is_some() { "{msg} {wide_bar} {percent}%" } else { "{msg} {spinner}" };
    let style =
        ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar());
    let bar = length
        .map_or_else(ProgressBar::no_length, ProgressBar::new)
        .with_style(style)
        .with_message(message);
    bar.enable_steady_tick(Duration::from_millis(100));
    bar.with_finish(indicatif::ProgressFinish::AndClear)
}

/// Rows are kept as text, since there may be millions.
pub struct Table {
    columns: Vec<String>,
    json: bool,
    /// Objects, or cells between tabs.
    rows: Vec<String>,
    /// Each column's width, and whether it has anything but numbers.
    layout: Vec<(usize, bool)>,
}

impl Table {
    /// `columns` are between spaces.
    pub fn new(columns: &str, json: bool) -> Self {
        let columns: Vec<String> = columns.split(' ').map(Into::into).collect();
        Self {
            layout: columns.iter().map(|name| (name.len(), false)).collect(),
            columns,
            json,
            rows: Vec::new(),
        }
    }

    /// `row` is an array.
    pub fn add(&mut self, row: Json) {
        let Json::Array(cells) = row else { return };
        if self.json {
            return self
                .rows
                .push(Json::Object(self.columns.iter().cloned().zip(cells).collect()).to_string());
        }
        let cell = |(cell, (width, words)): (&Json, &mut (usize, bool))| {
            let text = inline(cell);
            (*width, *words) =
                (text.chars().count().max(*width), *words || !(cell.is_number() || cell.is_null()));
            text
        };
        self.rows.push(cells.iter().zip(&mut self.layout).map(cell).collect::<Vec<_>>().join("\t"));
    }

    /// JSON is one array, on one line.
    pub fn print(&self) -> io::Result<()> {
        let mut out = BufWriter::new(io::stdout().lock());
        if self.json {
            writeln!(out, "[{}]", self.rows.join(","))?;
            return out.flush();
        }
        for row in [&self.columns.join("\t")].into_iter().chain(&self.rows) {
            let pad = |(text, &(width, words)): (&str, _)| {
                if words { format!("{text:<width$}  ") } else { format!("{text:>width$}  ") }
            };
            writeln!(
                out,
                "{}",
                row.split('\t').zip(&self.layout).map(pad).collect::<String>().trim_end()
            )?;
        }
        out.flush()
    }
}
