//! `forces watch`.

mod entry;
mod pcap;

use std::fs::File;
use std::io::{self, Write};
use std::ops::ControlFlow;
use std::path::Path;
use std::time::SystemTime;

use anyhow::{Context, Result};
use forces_daemon::Notice;
use forces_proto::model::Library;

use super::remote::RemoteCe;
use crate::arguments::{WatchArguments, WatchKind};
use crate::output::{Format, inline};
use crate::values::to_hex;
use entry::Entry;

/// Prints events and redirected packets, or writes the packets to a capture file.
pub fn run(ce: &RemoteCe, arguments: &WatchArguments, format: Format) -> Result<()> {
    let mut watcher = Watcher::new(arguments, format)?;

    let mut result = Ok(());
    ce.client.watch(ce.named_fe, |notice| {
        result = watcher.handle(notice);
        if result.is_ok() && watcher.remaining > 0 {
            ControlFlow::Continue(())
        } else {
            ControlFlow::Break(())
        }
    })?;
    result
}

/// Writes what the CE reports.
struct Watcher {
    library: Library,
    out: Box<dyn Write>,
    format: Format,
    /// Whether `out` is a capture file. Then `only` lets nothing but packets through.
    is_pcap: bool,
    only: Option<WatchKind>,
    /// How many more entries are to be written.
    remaining: u64,
    has_begun: bool,
}

impl Watcher {
    fn new(arguments: &WatchArguments, format: Format) -> Result<Self> {
        let mut out = open_output(arguments.pcap.as_deref())?;
        let is_pcap = arguments.pcap.is_some();
        if is_pcap {
            pcap::write_header(&mut out)?;
        }

        Ok(Self {
            library: Library::builtin(),
            out,
            format,
            is_pcap,
            only: if is_pcap { Some(WatchKind::Packets) } else { arguments.only },
            remaining: arguments.count.unwrap_or(u64::MAX),
            has_begun: false,
        })
    }

    fn handle(&mut self, notice: Notice) -> Result<()> {
        // The first notice shows that the CE has begun to report, which a script may wait for.
        if !self.has_begun {
            self.has_begun = true;
            eprintln!("watching");
        }
        if let Notice::Missed(count) = notice {
            eprintln!("missed {count}, which came too fast");
        }

        for entry in entry::from_notice(&self.library, notice)? {
            let is_wanted = self.only.is_none_or(|only| only == entry.kind());
            if is_wanted && self.remaining > 0 {
                self.write(entry, SystemTime::now())?;
                self.remaining -= 1;
            }
        }
        Ok(self.out.flush()?)
    }

    fn write(&mut self, Entry { mut fields, frame }: Entry, now: SystemTime) -> Result<()> {
        if self.is_pcap
            && let Some(frame) = &frame
        {
            let time = now.duration_since(SystemTime::UNIX_EPOCH)?;
            return Ok(pcap::write_record(&mut self.out, time, frame)?);
        }

        match self.format {
            Format::Text => {
                let time = humantime::format_rfc3339_millis(now);
                writeln!(self.out, "{time} {}", inline(&fields))?;
            }
            Format::Json => {
                fields["time"] = humantime::format_rfc3339_micros(now).to_string().into();
                if let Some(frame) = &frame {
                    fields["frame"] = to_hex(frame).into();
                }
                writeln!(self.out, "{fields}")?;
            }
        }
        Ok(())
    }
}

/// The file of `--pcap`, or standard output if that is `-` or not given.
fn open_output(pcap: Option<&Path>) -> Result<Box<dyn Write>> {
    match pcap {
        Some(path) if path != "-" => {
            let file =
                File::create(path).with_context(|| format!("cannot write {}", path.display()))?;
            Ok(Box::new(file))
        }
        _ => Ok(Box::new(io::stdout())),
    }
}
