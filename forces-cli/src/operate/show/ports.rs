//! `forces show ports` and `forces show interfaces`.

use anyhow::Result;
use forces_proto::lfb::{
    EtherMACIn, EtherMACOut, EtherPHYCop, ExtElement, ExtInterface, ExtRpf, PortStatus,
    ReversePathCheck,
};
use serde_json::json;

use crate::operate::interfaces::{self, LogicalInterface};
use crate::operate::remote::RemoteFe;
use crate::output::{Format, Table, lowercase_name};

const PORT_COLUMNS: [&str; 10] = [
    "port",
    "interface",
    "mac",
    "mtu",
    "state",
    "received",
    "sent",
    "dropped",
    "trimmed",
    "unknown_vlan",
];
const INTERFACE_COLUMNS: [&str; 8] = [
    "interface",
    "logical_port",
    "tags",
    "urpf",
    "received",
    "received_bytes",
    "sent",
    "sent_bytes",
];

/// The physical ports, with their state and their traffic.
pub fn physical(fe: &RemoteFe<'_>, format: Format) -> Result<Table> {
    let unusual_frames = fe.get_or_default(ExtInterface::PortStats)?;

    let mut table = Table::new(&PORT_COLUMNS, format);
    for (port, interface) in fe.get(ExtElement::Interfaces)? {
        let state = port_state(fe, port)?;
        let mac = fe.mac_of(port)?;
        let input = fe.get(EtherMACIn::MACInStats.of(port))?;
        let output = fe.get(EtherMACOut::MACOutStats.of(port))?;
        let mtu = fe.get(EtherMACOut::MTU.of(port))?;
        let unusual = unusual_frames.get(&port);

        table.add([
            json!(port),
            json!(interface.name.0),
            json!(mac.map(|mac| mac.to_string())),
            json!(mtu),
            json!(state),
            json!(input.received),
            json!(output.transmitted),
            json!(input.dropped.saturating_add(output.dropped)),
            json!(unusual.map(|counts| counts.trimmed)),
            json!(unusual.map(|counts| counts.unknown_vlan)),
        ]);
    }
    Ok(table)
}

fn port_state(fe: &RemoteFe<'_>, port: u32) -> Result<&'static str> {
    let phy_status = fe.get(EtherPHYCop::AdminStatus.of(port))?;
    let mac_status = fe.get(EtherMACIn::AdminStatus.of(port))?;
    let has_carrier = fe.get(EtherPHYCop::CarrierStatus.of(port))?;

    if phy_status != PortStatus::Up || mac_status != PortStatus::Up {
        Ok("disabled")
    } else if has_carrier {
        Ok("up")
    } else {
        Ok("no-carrier")
    }
}

/// The logical interfaces, with their settings and their traffic.
pub fn logical(fe: &RemoteFe<'_>, format: Format) -> Result<Table> {
    let checks = fe.get(ExtRpf::CheckTable)?;
    let all_counts = fe.get(ExtInterface::InterfaceStats)?;
    let ports = fe.get(ExtElement::Interfaces)?;

    let mut table = Table::new(&INTERFACE_COLUMNS, format);
    for LogicalInterface { name, id, counts } in interfaces::list(&ports, &all_counts) {
        let tags: Vec<_> = id.tags.iter().map(|tag| tag.protocol()).collect();
        let urpf = describe_urpf(checks.get(&counts.logical_port));

        table.add([
            json!(name),
            json!(counts.logical_port),
            json!(tags),
            json!(urpf),
            json!(counts.in_packets),
            json!(counts.in_bytes),
            json!(counts.out_packets),
            json!(counts.out_bytes),
        ]);
    }
    Ok(table)
}

/// An interface's uRPF mode, or the mode of each family if they differ.
fn describe_urpf(check: Option<&ReversePathCheck>) -> String {
    let Some(check) = check else { return "off".into() };
    let ipv4 = lowercase_name(check.ipv4);
    let ipv6 = lowercase_name(check.ipv6);
    if ipv4 == ipv6 { ipv4 } else { format!("ipv4 {ipv4}, ipv6 {ipv6}") }
}

#[cfg(test)]
mod tests {
    use forces_proto::lfb::ReversePathMode;

    use super::*;

    #[test]
    fn urpf_names_the_families_only_if_they_differ() {
        assert_eq!(describe_urpf(None), "off");

        let mut check = ReversePathCheck::new(ReversePathMode::Strict);
        assert_eq!(describe_urpf(Some(&check)), "strict");

        check.ipv6 = ReversePathMode::Loose;
        assert_eq!(describe_urpf(Some(&check)), "ipv4 strict, ipv6 loose");
    }
}
