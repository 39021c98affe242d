//! The filters of tc, and the qdiscs that shape.

use std::collections::{BTreeMap, BTreeSet};
use std::io;

use forces_image::DifferenceKind;
use forces_netlink::{Direction, Socket, Watch};

use super::source::{Opened, Source, absent_if};
use super::{Hook, NamedDevices, Reach, side};
use crate::linux::IfIndex;

struct Tc {
    socket: Socket,
    /// Linux does not mark a dump of qdiscs as interrupted, but this hears of whatever interrupts one.
    watch: Watch,
}

pub fn open() -> Opened {
    Ok(Box::new(Tc { socket: Socket::open()?, watch: Watch::tc()? }))
}

impl Source for Tc {
    fn has_changed(&mut self) -> io::Result<bool> {
        self.watch.has_changed()
    }

    fn read(&mut self, devices: &NamedDevices<'_>) -> io::Result<Vec<Hook>> {
        let names: BTreeMap<_, _> = devices.iter().copied().collect();
        // Each queue or class of a device may have the same.
        let mut found = BTreeSet::new();
        for qdisc in self.socket.qdiscs().map_err(absent_if(&[libc::EOPNOTSUPP]))? {
            let device = IfIndex(qdisc.device);
            let Some(name) = names.get(&device) else { continue };
            if qdisc.may_shape {
                let summary = format!("the {} qdisc of {}", qdisc.kind, name.escape_debug());
                found.insert((device, Direction::Egress, summary));
                // Its filters add nothing to that.
                continue;
            }
            for direction in [Direction::Ingress, Direction::Egress] {
                if self.socket.has_filter(&qdisc, direction)? {
                    let summary = format!("tc filters at {}", side(name, direction));
                    found.insert((device, direction, summary));
                }
            }
        }

        let mut hooks = Vec::new();
        for (device, direction, summary) in found {
            hooks.push(Hook::new(DifferenceKind::Tc, Reach::of(device, direction), summary));
        }
        Ok(hooks)
    }
}
