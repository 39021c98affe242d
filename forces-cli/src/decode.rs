//! `forces decode`: the ForCES messages of a capture.

pub mod describe;

use std::fs::File;
use std::io::{self, BufRead, BufReader, BufWriter, Read, Write};
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result};
use forces_capture::Item;
use forces_proto::model::Library;
use serde_json::Value as Json;

use crate::config::text;

/// The exit status when some traffic could not be decoded.
const INCOMPLETE: u8 = 3;
const LIBRARY_LIMIT_MIB: u64 = 16;

pub fn run(path: &Path, json: bool, libraries: &[PathBuf]) -> Result<ExitCode> {
    let texts = libraries
        .iter()
        .map(|path| Ok((path.display().to_string(), text::read(path, LIBRARY_LIMIT_MIB)?)))
        .collect::<Result<Vec<_>>>()?;
    let mut library = Library::builtin();
    library
        .load(&texts.iter().map(|(name, text)| (&**name, text.trim_start())).collect::<Vec<_>>())?;

    let (mut out, mut written) = (BufWriter::new(io::stdout().lock()), Ok(()));
    let (mut messages, mut faults) = (0_u64, 0_u64);
    let context = || format!("cannot read {}", path.display());
    let read = forces_capture::read(open(path).with_context(context)?, |item| {
        match item {
            Item::Message(captured) => {
                let message = describe::message(&library, &captured);
                messages += 1;
                faults += u64::from(message.get("error").is_some());
                written = if json { writeln!(out, "{message}") } else { print(&mut out, &message) };
            }
            Item::Gap(packet, why) => {
                faults += 1;
                eprintln!("warning: packet {packet}: {why}");
            }
        }
        if written.is_ok() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
    });
    match written.and_then(|()| out.flush()) {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => return Ok(ExitCode::SUCCESS),
        other => other.context("cannot write the output")?,
    }
    read.with_context(context)?;
    if messages == 0 {
        eprintln!("warning: no ForCES message on SCTP or TCP ports 6704 to 6706");
    }
    Ok(if faults == 0 { ExitCode::SUCCESS } else { INCOMPLETE.into() })
}

/// The file, or standard input for `-`, unzipped if it is gzipped.
fn open(path: &Path) -> io::Result<Box<dyn Read>> {
    let input: Box<dyn Read> =
        if path == "-" { Box::new(io::stdin()) } else { Box::new(File::open(path)?) };
    let mut input = BufReader::new(input);
    Ok(if input.fill_buf()?.starts_with(&[0x1f, 0x8b]) {
        Box::new(flate2::read::MultiGzDecoder::new(input))
    } else {
        Box::new(input)
    })
}

/// The form for people, made from the form for scripts.
fn print(out: &mut impl Write, message: &Json) -> io::Result<()> {
    let field = |name: &str| plain(&message[name]);
    writeln!(
        out,
        "#{} {} {} > {} {}",
        field("packet"),
        field("time"),
        field("source"),
        field("destination"),
        field("transport")
    )?;
    let Json::Object(members) = message else { return Ok(()) };
    let header = [
        "from",
        "to",
        "correlator",
        "priority",
        "ack",
        "mode",
        "phase",
        "ppid",
        "result",
        "reason",
        "error",
    ];
    let header: Vec<_> = header
        .iter()
        .filter(|name| members.contains_key(**name))
        .map(|name| format!("{name} {}", field(name)))
        .collect();
    writeln!(out, "  {}: {}", message.get("type").map_or("?".into(), plain), header.join(", "))?;
    let list = |name: &str| message[name].as_array().into_iter().flatten();
    for operation in list("operations") {
        let details =
            operation.as_object().into_iter().flatten().skip(2).map(
                |(name, value)| match &**name {
                    "value" => format!(" = {}", plain(value)),
                    _ => format!(" {name} {}", plain(value)),
                },
            );
        writeln!(
            out,
            "    {} {}{}",
            plain(&operation["operation"]),
            plain(&operation["path"]),
            details.collect::<String>()
        )?;
    }
    list("redirects").chain(list("other")).try_for_each(|item| writeln!(out, "    {}", plain(item)))
}

fn plain(value: &Json) -> String {
    let clean = |text: &str| text.replace(char::is_control, "\u{fffd}");
    match value {
        Json::String(text) if text.is_empty() => "\"\"".into(),
        Json::String(text) => clean(text),
        Json::Object(members) => format!(
            "{{{}}}",
            members
                .iter()
                .map(|(name, value)| format!("{}: {}", clean(name), plain(value)))
                .collect::<Vec<_>>()
                .join(", ")
        ),
        other => other.to_string(),
    }
}
