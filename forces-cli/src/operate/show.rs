//! `forces show`.

pub mod interfaces;
mod policy;
mod routes;

use anyhow::{Result, ensure};
use clap::ValueEnum;
use forces_daemon::Role;
use forces_proto::lfb::{
    EtherMACIn, EtherMACOut, EtherPHYCop, ExtDrops, ExtElement, ExtInterface, PortStatus,
};
use ipnet::IpNet;
use serde_json::json;

use super::Element;
use crate::arguments::Target;
use crate::output::{Table, printable};

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Subject {
    Fes,
    Ports,
    Interfaces,
    #[value(alias = "route")]
    Routes,
    #[value(alias = "neighbors")]
    Neighbours,
    Rules,
    Meters,
    Drops,
}

pub fn role(role: Role) -> String {
    format!("{role:?}").to_lowercase()
}

pub fn run(subject: Subject, address: Option<IpNet>, target: &Target) -> Result<()> {
    ensure!(address.is_none() || subject == Subject::Routes, "only `show routes` takes an address");
    let table = match subject {
        Subject::Fes => return fes(target),
        Subject::Ports => ports(&target.element()?),
        Subject::Interfaces => interfaces::table(&target.element()?),
        Subject::Routes => routes::routes(&target.element()?, address),
        Subject::Neighbours => routes::neighbours(&target.element()?),
        Subject::Rules => policy::rules(&target.element()?),
        Subject::Meters => policy::meters(&target.element()?),
        Subject::Drops => drops(&target.element()?),
    };
    Ok(table?.print()?)
}

fn fes(target: &Target) -> Result<()> {
    // People get the notes after the table.
    let columns =
        format!("fe state address mirror revision{}", if target.json { " notes" } else { "" });
    let (mut table, mut lines) = (Table::new(&columns, target.json), Vec::new());
    for fe in target.statuses()? {
        let notes: Vec<_> = fe.cause.into_iter().chain(fe.notes).collect();
        table.add(json!([fe.id, role(fe.role), fe.peer, fe.mirrored, fe.revision, notes]));
        lines.extend(
            notes
                .iter()
                .filter(|_| !target.json)
                .map(|note| format!("FE {}: {}\n", fe.id, printable(note))),
        );
    }
    table.print()?;
    Ok(std::io::Write::write_all(&mut std::io::stdout(), lines.concat().as_bytes())?)
}

fn ports(fe: &Element) -> Result<Table> {
    let columns = "port interface mac mtu state received sent dropped trimmed unknown_vlan";
    let mut table = Table::new(columns, fe.json);
    let unusual = fe.get_if_known(ExtInterface::PortStats)?.unwrap_or_default();
    for (n, interface) in fe.get(ExtElement::Interfaces)? {
        let admin =
            [fe.get(EtherPHYCop::AdminStatus.of(n))?, fe.get(EtherMACIn::AdminStatus.of(n))?];
        let state = match fe.get(EtherPHYCop::CarrierStatus.of(n))? {
            _ if admin != [PortStatus::Up; 2] => "disabled",
            true => "up",
            false => "no-carrier",
        };
        let mac =
            fe.get(EtherMACIn::LocalMACAddresses.of(n))?.values().next().map(ToString::to_string);
        let (input, output) =
            (fe.get(EtherMACIn::MACInStats.of(n))?, fe.get(EtherMACOut::MACOutStats.of(n))?);
        let mtu = fe.get(EtherMACOut::MTU.of(n))?;
        table.add(json!([
            n,
            interface.name.0,
            mac,
            mtu,
            state,
            input.received,
            output.transmitted,
            input.dropped.saturating_add(output.dropped),
            unusual.get(&n).map(|counts| counts.trimmed),
            unusual.get(&n).map(|counts| counts.unknown_vlan),
        ]));
    }
    Ok(table)
}

fn drops(fe: &Element) -> Result<Table> {
    let mut table = Table::new("reason packets", fe.json);
    let rows = fe.get(ExtDrops::DropTable)?;
    rows.values()
        .filter(|row| fe.json || row.packets > 0)
        .for_each(|row| table.add(json!([row.reason.0, row.packets])));
    Ok(table)
}
