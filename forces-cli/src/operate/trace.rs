//! `forces trace`.

mod frame;

use std::ops::RangeInclusive;

use anyhow::{Error, Result, ensure};
use forces_proto::lfb::{ExtElement, ExtInterface};
use serde_json::json;

use super::interfaces::{self, TaggedPort};
use super::remote::{RemoteCe, RemoteFe};
use crate::arguments::TraceArguments;
use crate::config::words;
use crate::output::{Format, Table};
use crate::values;

/// From a bare Ethernet header to the largest `--size` with that header and two tags.
const FRAME_SIZES: RangeInclusive<usize> = 14..=16_022;

/// Prints what each LFB of the FE would do to the packet.
pub fn run(ce: &RemoteCe, packet: &TraceArguments, format: Format) -> Result<()> {
    let fe = ce.fe()?;
    let TaggedPort { port, tags } = find_ingress(&fe, &packet.port)?;

    let frame = match &packet.hex {
        Some(hex) => {
            ensure!(tags.is_empty(), "--hex has the frame's tags; name its port");
            values::from_hex(hex).map_err(Error::msg)?
        }
        None => {
            let router = fe.mac_of(port)?.unwrap_or_default();
            frame::build(packet, router, tags)?
        }
    };
    ensure!(FRAME_SIZES.contains(&frame.len()), "a frame has from 14 to 16,022 bytes");

    let mut table = Table::new(&["lfb", "action"], format);
    for step in fe.client.trace(fe.id, port, frame)? {
        table.add([json!(step.lfb.0), json!(step.action.0)]);
    }
    Ok(table.print()?)
}

/// The interface that `name` stands for: a port's name, a VLAN's name, or a port's number.
fn find_ingress(fe: &RemoteFe<'_>, name: &str) -> Result<TaggedPort> {
    let ports = fe.get(ExtElement::Interfaces)?;
    let counts = fe.get_or_default(ExtInterface::InterfaceStats)?;

    let mut choices = Vec::new();
    for (&port, interface) in &ports {
        choices.push((interface.name.0.clone(), TaggedPort::untagged(port)));
    }
    for interface in interfaces::list(&ports, &counts) {
        let is_listed = choices.iter().any(|(known, _)| *known == interface.name);
        if !is_listed {
            choices.push((interface.name, interface.id));
        }
    }

    let advice = match words::choice(name, &choices) {
        Ok(ingress) => return Ok(ingress),
        Err(advice) => advice,
    };
    match name.parse() {
        Ok(port) if ports.contains_key(&port) => Ok(TaggedPort::untagged(port)),
        _ => Err(Error::msg(advice)),
    }
}
