//! `forces decode`: the ForCES messages of a capture.

pub mod describe;
mod print;

use std::fs::File;
use std::io::{self, BufRead, BufReader, BufWriter, Read, Write};
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result};
use flate2::read::MultiGzDecoder;
use forces_capture::Item;
use forces_proto::model::Library;

use crate::config::text::{self, GZIP_MAGIC, Mebibytes};
use crate::exit;
use crate::output::Format;

const LIBRARY_LIMIT: Mebibytes = Mebibytes(16);

/// Prints the messages of the capture at `path`, with names from the LFB XML files `libraries` too.
pub fn run(path: &Path, format: Format, libraries: &[PathBuf]) -> Result<ExitCode> {
    let library = load_library(libraries)?;
    let out = BufWriter::new(io::stdout().lock());
    let mut decoder = Decoder { library, format, out, has_messages: false, has_faults: false };

    let input = open(path).with_context(|| format!("cannot read {}", path.display()))?;
    let mut written = Ok(());
    let read = forces_capture::read(input, |item| {
        written = decoder.print(item);
        if written.is_ok() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
    });

    // The messages before a damaged part of the file are flushed before the damage is reported.
    match written.and_then(|()| decoder.out.flush()) {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => return Ok(ExitCode::SUCCESS),
        other => other.context("cannot write the output")?,
    }
    read.with_context(|| format!("cannot read {}", path.display()))?;

    if !decoder.has_messages {
        eprintln!("warning: no ForCES message on SCTP or TCP ports 6704 to 6706");
    }
    Ok(if decoder.has_faults { exit::DECODED_IN_PART.into() } else { ExitCode::SUCCESS })
}

/// Prints the items of a capture, and notes what kinds there were.
struct Decoder<W> {
    library: Library,
    format: Format,
    out: W,
    has_messages: bool,
    /// Whether a message was malformed, or some traffic could not be made into messages.
    has_faults: bool,
}

impl<W: Write> Decoder<W> {
    fn print(&mut self, item: Item) -> io::Result<()> {
        let captured = match item {
            Item::Message(captured) => captured,
            Item::Gap(packet, reason) => {
                self.has_faults = true;
                eprintln!("warning: packet {packet}: {reason}");
                return Ok(());
            }
        };

        let message = describe::message(&self.library, &captured);
        self.has_messages = true;
        if message.get("error").is_some() {
            self.has_faults = true;
        }
        match self.format {
            Format::Json => writeln!(self.out, "{message}"),
            Format::Text => print::message(&mut self.out, &message),
        }
    }
}

/// The built-in classes, with those of the LFB XML files at `paths`.
fn load_library(paths: &[PathBuf]) -> Result<Library> {
    let mut files = Vec::new();
    for path in paths {
        let name = path.display().to_string();
        let xml = text::read(path, LIBRARY_LIMIT)?;
        files.push((name, xml));
    }
    let documents: Vec<_> =
        files.iter().map(|(name, xml)| (name.as_str(), xml.trim_start())).collect();

    let mut library = Library::builtin();
    library.load(&documents)?;
    Ok(library)
}

/// Opens the file, or standard input for `-`, and unzips it if it is gzipped.
fn open(path: &Path) -> io::Result<Box<dyn Read>> {
    let input: Box<dyn Read> =
        if path == "-" { Box::new(io::stdin()) } else { Box::new(File::open(path)?) };

    let mut input = BufReader::new(input);
    if input.fill_buf()?.starts_with(&GZIP_MAGIC) {
        Ok(Box::new(MultiGzDecoder::new(input)))
    } else {
        Ok(Box::new(input))
    }
}
