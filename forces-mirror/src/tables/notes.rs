//! Says what is left to Linux and why, and where the FE differs from Linux.

use std::collections::BTreeMap;

use forces_image::{DifferenceKind, DifferencePolicy, Image};
use forces_proto::lfb::{ExtHost, HostDifference};
use ipnet::IpNet;

use super::{Tables, is_left};
use crate::family::Family;
use crate::linux::{Outcome, Unsupported};
use crate::note::{Note, Topic};

/// How many devices a note names.
const NAMED_DEVICES: usize = 8;

/// The routes that are left to Linux for one reason.
struct Routes {
    count: usize,
    /// The least example, so that the note does not change by chance.
    example: IpNet,
}

/// Counts, in the DifferenceTable of a fallback, that the FE has had no room for anything else.
pub fn count_fallback(image: &mut Image, policy: &DifferencePolicy) {
    let kind = DifferenceKind::TableFull;
    let mut row = HostDifference::none(kind.name());
    if policy.acknowledged.contains(&kind) {
        row.acknowledged = 1;
    } else {
        row.open = 1;
    }
    image.set_row(ExtHost::DifferenceTable, kind as u32, &row);
}

/// A list of devices that stays short.
fn list(names: &[&str]) -> String {
    let listed = names[..names.len().min(NAMED_DEVICES)].join(", ");
    match names.len().saturating_sub(NAMED_DEVICES) {
        0 => listed,
        others => format!("{listed} and {others} more"),
    }
}

impl Tables {
    /// The notes for the operator. This also writes the differences into the rows, for the FE's metrics.
    pub fn take_notes(&mut self) -> Vec<Note> {
        let mut notes = self.hook_notes();
        notes.extend(self.own_differences());
        notes.extend(self.overflow_notes());
        notes.extend(self.route_notes());
        notes.extend(self.forwarding_notes());
        notes.extend(self.device_notes());
        notes.extend(self.reverse_path_notes());

        let mut rows = DifferenceKind::ALL.map(|kind| HostDifference::none(kind.name()));
        for note in &mut notes {
            let Topic::Difference { kind, is_acknowledged } = &mut note.topic else { continue };
            *is_acknowledged = self.policy.acknowledged.contains(kind);
            let row = &mut rows[*kind as usize];
            if *is_acknowledged {
                row.acknowledged += 1;
            } else {
                row.open += 1;
            }
        }
        for (index, row) in (0..).zip(&rows) {
            self.host_rows.set_row(ExtHost::DifferenceTable, index, row);
        }
        notes
    }

    fn hook_notes(&self) -> Vec<Note> {
        let mut notes = Vec::new();
        for hook in &self.hooks {
            notes.push(if is_left(hook, &self.policy) {
                Note::forwarding(format!("left to Linux, for {}", hook.summary), &hook.detail)
            } else {
                hook.difference()
            });
        }
        notes
    }

    fn own_differences(&self) -> Vec<Note> {
        let mut notes = Vec::new();
        if let Some(error) = &self.failure {
            notes.push(Note::difference(DifferenceKind::Unknown, "cannot follow Linux", error));
        }
        if self.capacities.is_none() {
            notes.push(Note::difference(
                DifferenceKind::OldFe,
                "the FE is of an earlier release, which ignores rp_filter and gives routing protocols no priority",
                "upgrade it",
            ));
        }
        notes
    }

    fn overflow_notes(&self) -> Vec<Note> {
        let mut problems = Vec::new();
        for family in Family::ALL {
            let waiting = self.prefixes[family].waiting();
            let count = waiting.len();
            let Some(example) = waiting.min() else { continue };
            let key = match (self.memory.rows[family], family) {
                (Some(_), _) => "memory_mib",
                (None, Family::Ipv4) => "ipv4_prefixes",
                (None, Family::Ipv6) => "ipv6_prefixes",
            };
            problems.push((format!("{family} routes"), count, *example, key));
        }

        let mut without_room = Vec::new();
        for (shared, routes) in self.fib.targets() {
            if self.resolutions.get(&shared.id).is_some_and(|resolution| resolution.lacks_room) {
                without_room.push((shared.example, routes));
            }
        }
        if let Some((example, _)) = without_room.iter().min() {
            let count = without_room.iter().map(|(_, routes)| routes).sum();
            let key =
                if self.hops.has_free_hop() { "ecmp_groups or next_hops" } else { "next_hops" };
            problems.push(("routes' next hops or groups".into(), count, *example, key));
        }
        if let Some(example) = self.hosts_without_room.iter().min() {
            problems.push((
                "neighbours".into(),
                self.hosts_without_room.len(),
                *example,
                "next_hops",
            ));
        }

        let mut notes = Vec::new();
        for (what, count, example, key) in problems {
            notes.push(Note::difference(
                DifferenceKind::TableFull,
                format!("the FE has no room for some {what}, so Linux forwards their packets"),
                format!("{count} such as {example}; raise capacity.{key}"),
            ));
        }
        if self.prefixes.ipv4.has_too_many_own_sources() {
            let summary =
                "the FE forwards packets that claim to be from some of the router's addresses";
            let detail = format!("it knows at most {} IPv4 addresses", ExtHost::MAX_OWN_SOURCES);
            notes.push(Note::difference(DifferenceKind::TableFull, summary, detail));
        }
        if self.port_rows().stations().len() > ExtHost::MAX_STATIONS as usize {
            let summary = "the FE drops the frames for some MAC addresses that Linux listens to";
            let detail = format!("it knows at most {}", ExtHost::MAX_STATIONS);
            notes.push(Note::difference(DifferenceKind::TableFull, summary, detail));
        }
        notes
    }

    /// The devices from which Linux forwards nothing, or whose sources only Linux can check.
    fn forwarding_notes(&self) -> Vec<Note> {
        let mut notes = Vec::new();
        let mut routed = Vec::new();
        for (index, on_port) in
            self.devices.on_ports.iter().filter(|(_, device)| !device.is_bridged)
        {
            routed.push((*index, on_port, &self.devices.all[index]));
        }

        for (family, sysctl) in
            [(Family::Ipv4, "net.ipv4.ip_forward"), (Family::Ipv6, "net.ipv6.conf.all.forwarding")]
        {
            let mut names = Vec::new();
            for (_, _, device) in &routed {
                // Whoever disables IPv6 on a device wants none.
                let has_family = !family.is_ipv6() || device.ipv6.is_some();
                if has_family && !self.devices.forwards(device, family) {
                    names.push(device.link.name.as_str());
                }
            }
            if !names.is_empty() {
                let summary =
                    format!("{family} is not forwarded, since forwarding is off in Linux");
                notes.push(Note::forwarding(
                    summary,
                    format!("from {}; see `sysctl {sysctl}`", list(&names)),
                ));
            }
        }

        let rows = self.port_rows();
        routed.retain(|(index, on_port, _)| rows.cannot_check_sources(*index, on_port));
        let names: Vec<_> = routed.iter().map(|(_, _, device)| device.link.name.as_str()).collect();
        if !names.is_empty() {
            let summary =
                "left to Linux, since a strict rp_filter must tell a macvlan from its parent";
            notes.push(Note::forwarding(summary, format!("IPv4 from {}", list(&names))));
        }
        notes
    }

    fn route_notes(&self) -> Vec<Note> {
        let mut by_reason = BTreeMap::new();
        for (shared, count) in self.fib.targets() {
            let reason = match self.resolutions.get(&shared.id).map(|resolved| &resolved.outcome) {
                Some(Outcome::Elsewhere) => Unsupported::NoPort,
                Some(Outcome::Unsupported(reason)) => *reason,
                _ => continue,
            };
            let routes =
                by_reason.entry(reason).or_insert(Routes { count: 0, example: shared.example });
            routes.count += count;
            routes.example = routes.example.min(shared.example);
        }

        let mut notes = Vec::new();
        for (reason, Routes { count, example }) in by_reason {
            let summary = format!("left to Linux, since {reason}");
            let detail = format!("{count} such as {example}");
            notes.push(match reason {
                Unsupported::UnknownAttribute(_) => {
                    Note::difference(DifferenceKind::Unknown, summary, detail)
                }
                _ => Note::forwarding(summary, detail),
            });
        }
        notes
    }

    fn device_notes(&self) -> Vec<Note> {
        let mut notes = Vec::new();
        let bridged = self.devices.on_ports.iter().filter(|(_, device)| device.is_bridged);
        let mut enslaved: Vec<_> =
            bridged.map(|(index, _)| &self.devices.all[index].link.name).collect();
        enslaved.sort();
        for name in enslaved {
            notes.push(Note::forwarding(
                "left to Linux, since it is in a bridge, bond or VRF",
                name,
            ));
            notes.push(Note::reverse_path("uRPF checks nothing in a bridge, bond or VRF", name));
        }

        for (index, device) in self.devices.on_ports.iter().filter(|(_, device)| !device.is_bridged)
        {
            let Some(interface) = self.devices.interface(device.link.physical_port()) else {
                continue;
            };
            let most = device.link.mtu_within(interface.mtu);
            if device.mtu.ipv4 > most {
                let name = &self.devices.all[index].link.name;
                notes.push(Note::forwarding(
                    "a full packet with two tags may be too long for its port",
                    format!("run `ip link set {name} mtu {most}`, or raise the MTU of the port's interface"),
                ));
            }
        }
        notes
    }

    fn reverse_path_notes(&self) -> Vec<Note> {
        let has_other_tables = self.has_other_tables();
        let mut unchecked = None;
        for (shared, _) in self.fib.targets() {
            let outcome = self.resolutions.get(&shared.id).map(|resolved| &resolved.outcome);
            if matches!(outcome, Some(Outcome::Unsupported(_)))
                && !has_other_tables[shared.target.family]
            {
                unchecked = unchecked.max(Some(shared.example));
            }
        }

        let mut notes = Vec::new();
        if let Some(example) = unchecked {
            let summary = "uRPF passes any source whose route is left to Linux";
            notes.push(Note::reverse_path(summary, format!("such as {example}")));
        }
        for family in Family::ALL {
            if has_other_tables[family] {
                let summary = format!(
                    "uRPF is off for all of {family}, since Linux routes by other tables than main"
                );
                notes.push(Note::reverse_path(summary, ""));
            }
        }
        notes
    }
}
