//! BPF programs on devices and on netfilter's hooks. Linux announces none that a BPF link attaches.

use std::io;

use forces_image::DifferenceKind;
use forces_netlink::{Direction, Item, Netfilter, Request, Socket};

use super::source::{Opened, Source, absent_if};
use super::{Hook, NamedDevices, Reach, TRANSIT_HOOKS, side, sys};
use crate::family::Family;

struct Xdp(Socket);

struct Tcx;

struct NetfilterLinks(Netfilter);

pub fn open_xdp() -> Opened {
    Ok(Box::new(Xdp(Socket::open()?)))
}

pub fn open_tcx() -> Opened {
    Ok(Box::new(Tcx))
}

pub fn open_netfilter() -> Opened {
    let socket = Netfilter::open().map_err(absent_if(&[libc::EPROTONOSUPPORT]))?;
    Ok(Box::new(NetfilterLinks(socket)))
}

/// The answer about a device, or an empty one if the device has just gone.
fn unless_gone<T: Default>(answer: io::Result<T>) -> io::Result<T> {
    match answer {
        Err(error) if error.raw_os_error() == Some(libc::ENODEV) => Ok(T::default()),
        other => other,
    }
}

impl Source for Xdp {
    fn read(&mut self, devices: &NamedDevices<'_>) -> io::Result<Vec<Hook>> {
        let mut hooks = Vec::new();
        for (device, name) in devices {
            let answer = unless_gone(self.0.list(&Request::one_link(device.0)))?;
            if let Some(Item::Link(link)) = answer.first()
                && let Some(id) = link.xdp
            {
                let summary = format!("the XDP program of {}", name.escape_debug());
                let hook = Hook::new(DifferenceKind::Bpf, Reach::Ingress(*device), summary);
                hooks.push(Hook { detail: format!("ID {id}"), ..hook });
            }
        }
        Ok(hooks)
    }
}

impl Source for Tcx {
    fn read(&mut self, devices: &NamedDevices<'_>) -> io::Result<Vec<Hook>> {
        let mut hooks = Vec::new();
        for (device, name) in devices {
            for direction in [Direction::Ingress, Direction::Egress] {
                // Linux has tcx from 6.6 on.
                let count = unless_gone(sys::count_tcx_programs(*device, direction))
                    .map_err(absent_if(&[libc::EINVAL, libc::ENOSYS]))?;
                if count > 0 {
                    let reach = Reach::of(*device, direction);
                    let summary = format!("tcx programs at {}", side(name, direction));
                    hooks.push(Hook::new(DifferenceKind::Bpf, reach, summary));
                }
            }
        }
        Ok(hooks)
    }
}

impl Source for NetfilterLinks {
    fn read(&mut self, _: &NamedDevices<'_>) -> io::Result<Vec<Hook>> {
        let mut hooks = Vec::new();
        for family in Family::ALL {
            for (number, name) in TRANSIT_HOOKS {
                let programs = self.0.bpf_programs(family.is_ipv6(), number);
                if let Some(id) = programs.map_err(absent_if(&[libc::EINVAL]))?.first() {
                    let summary = format!("BPF programs on netfilter's {family} {name} hook");
                    let hook = Hook::new(DifferenceKind::Bpf, Reach::Everywhere, summary);
                    hooks
                        .push(Hook { detail: format!("such as ID {id}"), ..hook.only_for(family) });
                }
            }
        }
        Ok(hooks)
    }
}
