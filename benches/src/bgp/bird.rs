//! The two BIRDs, which have a BGP session for each family over link 2.

use std::fmt::Write;
use std::process::Command;

use anyhow::{Context, Result};
use forces_testbed::{End, Process, eventually};
use ipnet::IpNet;

use crate::family::{self, Family};
use crate::internet;
use crate::site::Site;

/// One route in this many comes and goes, and as many others change their gateway.
const CHURNING: usize = 10;

#[derive(Clone, Copy, PartialEq)]
pub enum Bird {
    /// Runs beside the CE, and gives Linux the routes that it learns. Its sessions start disabled.
    Router = 1,
    /// Runs on host 2, and announces the tables.
    Peer = 2,
}

/// One of the peer's static protocols, for each family.
struct StaticProtocol {
    name: &'static str,
    preference: u32,
    starts_disabled: bool,
    /// Added to the number of a route's usual gateway.
    gateway_shift: u32,
    has_row: fn(usize) -> bool,
}

/// `steady` has every route but those that `coming` has, and `better` outranks some of `steady`.
const STATIC_PROTOCOLS: [StaticProtocol; 3] = [
    StaticProtocol {
        name: "steady",
        preference: 100,
        starts_disabled: false,
        gateway_shift: 0,
        has_row: |row| !row.is_multiple_of(CHURNING),
    },
    StaticProtocol {
        name: "coming",
        preference: 100,
        starts_disabled: false,
        gateway_shift: 0,
        has_row: |row| row.is_multiple_of(CHURNING),
    },
    StaticProtocol {
        name: "better",
        preference: 200,
        starts_disabled: true,
        gateway_shift: 1,
        has_row: |row| row % CHURNING == 1,
    },
];

impl Bird {
    /// Starts this BIRD with `protocols` beside its sessions. Returns once it answers commands.
    pub fn start(self, site: &Site, protocols: &str) -> Result<Process> {
        let name = self.name();
        let file = site.write(&name, self.configuration(protocols)?)?;
        let namespace = match self {
            Self::Router => &site.testbed.router,
            Self::Peer => site.testbed.host(2),
        };

        let mut command = Command::new("/usr/sbin/bird");
        command.args(["-f", "-c", &file, "-s", &format!("{name}.ctl")]);
        let process = site.spawn(namespace, &name, &mut command)?;
        eventually(|| self.command(site, "show status")).with_context(|| process.log())?;
        Ok(process)
    }

    /// Gives this BIRD a command through birdc.
    pub fn command(self, site: &Site, command: &str) -> Result<()> {
        let socket = site.folder.path().join(format!("{}.ctl", self.name()));
        site.testbed
            .router
            .run("/usr/sbin/birdc", &format!("-s {} {command}", socket.display()))?;
        Ok(())
    }

    fn configuration(self, protocols: &str) -> Result<String> {
        let is_router = self == Self::Router;
        let other = if is_router { Self::Peer } else { Self::Router };

        let mut text = String::new();
        writeln!(text, "router id {};", self.end().v4())?;
        writeln!(text, "log stderr {{ error, fatal }}; protocol device {{ }}\n{protocols}")?;
        for family in family::BOTH {
            let version = version(family);
            if is_router {
                writeln!(
                    text,
                    "protocol kernel {{ scan time 3600; ipv{version} {{ export all; }}; }}"
                )?;
            }
            writeln!(text, "protocol bgp bgp{version} {{")?;
            writeln!(text, "local {}; neighbor {};", self.speaker(family), other.speaker(family))?;
            writeln!(text, "connect delay time 1; disabled {};", yes_or_no(is_router))?;
            writeln!(text, "ipv{version} {{ import all; export all; }}; }}")?;
        }
        Ok(text)
    }

    fn name(self) -> String {
        format!("bird{}", self as u8)
    }

    fn end(self) -> End {
        match self {
            Self::Router => End::router(2),
            Self::Peer => End::host(2),
        }
    }

    /// This BIRD's address and AS number, as a session names them.
    fn speaker(self, family: Family) -> String {
        format!("{} as 6450{}", family::address(family, self.end()), self as u8)
    }
}

/// The peer's static protocols for an IPv4 and an IPv6 table.
pub fn announcements(tables: &[Vec<IpNet>; 2]) -> Result<String> {
    let mut text = String::new();
    for (table, family) in tables.iter().zip(family::BOTH) {
        for protocol in &STATIC_PROTOCOLS {
            protocol.write(&mut text, table, family)?;
        }
    }
    Ok(text)
}

impl StaticProtocol {
    fn write(&self, text: &mut String, table: &[IpNet], family: Family) -> Result<()> {
        let version = version(family);
        writeln!(text, "protocol static {}{version} {{", self.name)?;
        writeln!(text, "disabled {};", yes_or_no(self.starts_disabled))?;
        writeln!(text, "ipv{version} {{ preference {}; }};", self.preference)?;

        for (row, prefix) in table.iter().enumerate() {
            if (self.has_row)(row) {
                let number = (internet::gateway_of(row) + self.gateway_shift) % internet::GATEWAYS;
                writeln!(text, "route {prefix} via {};", internet::gateway(number, family))?;
            }
        }
        Ok(writeln!(text, "}}")?)
    }
}

fn version(family: Family) -> u8 {
    match family {
        Family::V4 => 4,
        Family::V6 => 6,
    }
}

fn yes_or_no(value: bool) -> &'static str {
    if value { "yes" } else { "no" }
}
