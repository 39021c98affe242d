//! Says what is left to Linux, and why.

use std::collections::BTreeMap;

use ipnet::IpNet;

use super::Tables;
use crate::family::Family;
use crate::linux::{Outcome, Unsupported};
use crate::note::Note;

/// The routes that are left to Linux for one reason.
struct Routes {
    count: usize,
    /// The least example, so that the note does not change by chance.
    example: IpNet,
}

impl Tables {
    pub fn notes(&self) -> Vec<Note> {
        let mut notes = self.route_notes();
        notes.extend(self.device_notes());
        notes.extend(self.reverse_path_notes());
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
            notes.push(Note::forwarding(summary, format!("{count} such as {example}")));
        }
        notes
    }

    fn device_notes(&self) -> Vec<Note> {
        let mut notes = Vec::new();
        let mut enslaved: Vec<_> = self.devices.enslaved().map(|device| &device.name).collect();
        enslaved.sort();
        for name in enslaved {
            notes.push(Note::forwarding(
                "left to Linux, since it is in a bridge, bond or VRF",
                name,
            ));
            notes.push(Note::reverse_path("uRPF checks nothing in a bridge, bond or VRF", name));
        }

        for (index, device) in &self.devices.routed {
            let Some(interface) = self.devices.interface(device.link.physical_port()) else {
                continue;
            };
            let most = device.link.mtu_within(interface.mtu);
            if device.mtu > most {
                let name = &self.devices.all[index].name;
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
