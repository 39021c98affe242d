//! The kinds of change: one for each row of the tables in docs/mirror.md.

mod devices;
mod hooks;
mod neighbours;
mod routes;
mod sysctls;

use super::change::Change;

/// The one kind of difference that can arise without a change, since Linux learns it from packets.
pub const ROUTE_EXCEPTION: &str = "route-exception";

/// How the manual says that the FE deals with a kind.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Way {
    Xdp,
    Linux,
    /// As this kind of difference.
    Reported(&'static str),
}

pub struct Kind {
    /// The first cell of the row.
    pub row: &'static str,
    pub way: Way,
    pub draw: fn(&mut Change),
}

impl Kind {
    const fn new(row: &'static str, way: Way, draw: fn(&mut Change)) -> Self {
        Self { row, way, draw }
    }

    /// Whether a kernel may be built without what the kind needs.
    pub fn is_optional(&self) -> bool {
        ["VLAN device", "Legacy iptables", "Encapsulation"].contains(&self.row)
    }
}

pub fn all() -> impl Iterator<Item = &'static Kind> {
    [devices::KINDS, sysctls::KINDS, routes::KINDS, neighbours::KINDS, hooks::KINDS]
        .into_iter()
        .flatten()
}

/// Whether kinds that each stay in XDP may together send plain packets to Linux. A strict `rp_filter`
/// does, if it must judge a macvlan's route, or one with a gateway that has failed.
pub fn may_leave_together(rows: &[&str]) -> bool {
    rows.contains(&"`rp_filter`")
        && (rows.contains(&"macvlan") || rows.contains(&"`fib_multipath_use_neigh`"))
}
