//! `forces show`.

mod drops;
mod fes;
mod hops;
mod meters;
mod ports;
mod routes;
mod rules;

use anyhow::{Result, ensure};
use ipnet::IpNet;

use super::remote::RemoteCe;
use crate::arguments::Subject;
use crate::output::Format;

pub use fes::differences_as_json;

/// Prints the table of `subject`. With `address`, only the route that the address takes is listed.
pub fn run(ce: &RemoteCe, subject: Subject, address: Option<IpNet>, format: Format) -> Result<()> {
    ensure!(address.is_none() || subject == Subject::Routes, "only `show routes` takes an address");

    let table = match subject {
        Subject::Fes => return fes::print(ce, format),
        Subject::Ports => ports::physical(&ce.fe()?, format)?,
        Subject::Interfaces => ports::logical(&ce.fe()?, format)?,
        Subject::Routes => routes::table(&ce.fe()?, address, format)?,
        Subject::Neighbours => hops::neighbours(&ce.fe()?, format)?,
        Subject::Rules => rules::table(&ce.fe()?, format)?,
        Subject::Meters => meters::table(&ce.fe()?, format)?,
        Subject::Drops => drops::table(&ce.fe()?, format)?,
    };
    Ok(table.print()?)
}
