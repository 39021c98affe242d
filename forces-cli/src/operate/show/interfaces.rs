//! Logical interfaces, with their settings and their traffic.

use anyhow::Result;
use forces_proto::lfb::{ExtElement, ExtInterface, ExtRpf, InterfaceCounts, OuterVlan};
use serde_json::json;

use super::Element;
use crate::output::Table;

/// Gives each interface its name, and puts them in the order of their ports and tags.
pub fn named(
    fe: &Element,
    rows: forces_proto::model::Table<InterfaceCounts>,
) -> Result<Vec<(String, InterfaceCounts)>> {
    let ports = fe.get(ExtElement::Interfaces)?;
    let mut rows: Vec<_> = rows.values().copied().collect();
    rows.sort_by_key(|row| match row.outer_vlan.get() {
        0 => (row.port, row.vlan.get(), 0),
        outer => (row.port, outer, row.vlan.get()),
    });
    let name =
        |row: &InterfaceCounts| row.name(ports.get(&row.port).map_or("?", |port| &port.name.0));
    Ok(rows.into_iter().map(|row| (name(&row), row)).collect())
}

pub fn table(fe: &Element) -> Result<Table> {
    let checks = fe.get(ExtRpf::CheckTable)?;
    let columns = "interface logical_port tags urpf received received_bytes sent sent_bytes";
    let mut table = Table::new(columns, fe.json);
    for (name, row) in named(fe, fe.get(ExtInterface::InterfaceStats)?)? {
        let outer = match row.outer_tpid {
            0 => None,
            OuterVlan::SERVICE => Some("802.1ad"),
            _ => Some("802.1q"),
        };
        let tags: Vec<_> =
            outer.into_iter().chain((row.vlan.get() != 0).then_some("802.1q")).collect();
        let urpf = checks.get(&row.logical_port).map_or("off".into(), |check| {
            let [ipv4, ipv6] =
                [check.ipv4, check.ipv6].map(|mode| format!("{mode:?}").to_lowercase());
            if ipv4 == ipv6 { ipv4 } else { format!("ipv4 {ipv4}, ipv6 {ipv6}") }
        });
        table.add(json!([
            name,
            row.logical_port,
            tags,
            urpf,
            row.in_packets,
            row.in_bytes,
            row.out_packets,
            row.out_bytes
        ]));
    }
    Ok(table)
}
