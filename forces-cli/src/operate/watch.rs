//! `forces watch`.

use std::fs::File;
use std::io::Write;
use std::ops::ControlFlow;
use std::path::PathBuf;
use std::time::SystemTime;

use anyhow::{Context, Result};
use clap::{Args, ValueEnum};
use etherparse::{LaxNetSlice, LaxSlicedPacket};
use forces_daemon::Notice;
use forces_mirror::whole_frame;
use forces_proto::model::Library;
use forces_proto::wire::{Message, MessageType};
use serde_json::{Value as Json, json};

use crate::arguments::Target;
use crate::output::inline;

/// Version 2.4, with microseconds, for Ethernet frames of up to 256 KiB.
const PCAP_HEADER: [u32; 6] = [0xa1b2_c3d4, 0x0004_0002, 0, 0, 0x40000, 1];

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Only {
    Events,
    Packets,
}

#[derive(Args)]
pub struct Options {
    /// Leave the other kind out.
    only: Option<Only>,
    /// Write the packets to this pcap file, and print nothing; - for standard output.
    #[arg(long, value_name = "FILE")]
    pcap: Option<PathBuf>,
    /// Stop after this many.
    #[arg(long, value_parser = clap::value_parser!(u64).range(1..))]
    count: Option<u64>,
}

fn summary(frame: &[u8]) -> String {
    let packet = LaxSlicedPacket::from_ethernet(frame).ok();
    let protocol = |number: etherparse::IpNumber| {
        number.keyword_str().map_or_else(|| number.0.to_string(), Into::into)
    };
    match packet.and_then(|packet| packet.net) {
        Some(LaxNetSlice::Ipv4(ip)) => format!(
            "{} > {} {}",
            ip.header().source_addr(),
            ip.header().destination_addr(),
            protocol(ip.payload().ip_number)
        ),
        Some(LaxNetSlice::Ipv6(ip)) => format!(
            "{} > {} {}",
            ip.header().source_addr(),
            ip.header().destination_addr(),
            protocol(ip.payload().ip_number)
        ),
        Some(_) => "ARP".into(),
        None => "not IP".into(),
    }
}

/// An object for each thing that has happened, with its frame if it is a packet.
fn items(library: &Library, notice: Notice) -> Result<Vec<(Json, Option<Vec<u8>>)>> {
    let message = match notice {
        Notice::Message(frame) => Message::decode(&frame.into())?,
        Notice::Role(fe) => {
            return Ok(vec![(
                json!({ "fe": fe.id, "state": super::show::role(fe.role), "cause": fe.cause }),
                None,
            )]);
        }
        Notice::Missed(count) => {
            eprintln!("missed {count}, which came too fast");
            return Ok(Vec::new());
        }
        Notice::Nothing => return Ok(Vec::new()),
    };
    let (fe, mut body) = (message.header.source.0, json!({}));
    crate::decode::describe::body(library, &message.body, &mut body);
    if message.header.kind == MessageType::EVENT {
        let reports = body["operations"].as_array().into_iter().flatten();
        return Ok(reports
            .map(|report| {
                (json!({ "fe": fe, "event": report["path"], "value": report["value"] }), None)
            })
            .collect());
    }
    let packet = |(at, frame): (usize, Vec<u8>)| {
        (
            json!({ "fe": fe, "packet": summary(&frame), "bytes": frame.len(), "metadata": body["redirects"][at]["metadata"] }),
            Some(frame),
        )
    };
    Ok(message.body.redirects.iter().map(whole_frame).enumerate().map(packet).collect())
}

pub fn run(options: &Options, target: &Target) -> Result<()> {
    let mut out: Box<dyn Write> = match options.pcap.as_ref().filter(|path| *path != "-") {
        Some(path) => Box::new(
            File::create(path).with_context(|| format!("cannot write {}", path.display()))?,
        ),
        None => Box::new(std::io::stdout()),
    };
    let only = options.pcap.as_ref().map(|_| Only::Packets).or(options.only);
    if options.pcap.is_some() {
        out.write_all(PCAP_HEADER.map(u32::to_le_bytes).as_flattened())?;
    }
    let (library, mut left, mut begun, mut result) =
        (Library::builtin(), options.count.unwrap_or(u64::MAX), false, Ok(()));
    let mut take = |notice| {
        if !std::mem::replace(&mut begun, true) {
            eprintln!("watching");
        }
        let wanted = |(_, frame): &(_, Option<_>)| {
            only.is_none_or(|only| (only == Only::Packets) == frame.is_some())
        };
        for (mut item, frame) in items(&library, notice)?
            .into_iter()
            .filter(wanted)
            .take(left.try_into().unwrap_or(usize::MAX))
        {
            let now = SystemTime::now();
            match frame {
                Some(frame) if options.pcap.is_some() => {
                    let (time, length) =
                        (now.duration_since(SystemTime::UNIX_EPOCH)?, frame.len() as u32);
                    out.write_all(
                        &[
                            [time.as_secs() as u32, time.subsec_micros(), length, length]
                                .map(u32::to_le_bytes)
                                .as_flattened(),
                            &frame,
                        ]
                        .concat(),
                    )?;
                }
                frame if target.json => {
                    item["time"] = humantime::format_rfc3339_micros(now).to_string().into();
                    frame.inspect(|frame| item["frame"] = crate::values::hex(frame));
                    writeln!(out, "{item}")?;
                }
                _ => writeln!(out, "{} {}", humantime::format_rfc3339_millis(now), inline(&item))?,
            }
            left -= 1;
        }
        out.flush()?;
        anyhow::Ok(left > 0)
    };
    target.client().watch(target.fe, |notice| match take(notice) {
        Ok(true) => ControlFlow::Continue(()),
        end => {
            result = end.map(drop);
            ControlFlow::Break(())
        }
    })?;
    result
}
