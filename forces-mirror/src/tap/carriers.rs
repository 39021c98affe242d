//! Gives the TAP devices the carriers of their ports.

use std::collections::HashMap;
use std::io;

use forces_image::Link;
use forces_netlink::{Request, Socket};

use super::set::of_port;
use crate::linux::IfIndex;

pub struct Carriers {
    socket: Socket,
    devices: HashMap<IfIndex, Link>,
    /// From port 1. Until the FE has told, inherited devices keep the carriers that they have.
    ports: Option<Vec<bool>>,
}

impl Carriers {
    /// For devices in the calling thread's namespace.
    pub fn new() -> io::Result<Self> {
        Ok(Self { socket: Socket::open()?, devices: HashMap::new(), ports: None })
    }

    pub fn set_devices(&mut self, devices: HashMap<IfIndex, Link>) {
        self.devices = devices;
        self.write();
    }

    pub fn set_ports(&mut self, ports: Vec<bool>) {
        if self.ports.as_ref() != Some(&ports) {
            self.ports = Some(ports);
            self.write();
        }
    }

    /// Takes every carrier away, unless the FE has told of its ports meanwhile.
    pub fn drop_if_unknown(&mut self) {
        if self.ports.is_none() {
            self.set_ports(Vec::new());
        }
    }

    fn write(&mut self) {
        let Some(ports) = &self.ports else { return };
        for (index, link) in &self.devices {
            let has_carrier = of_port(ports, *link) == Some(&true);
            // These fail only for a device that is about to be made again.
            let _ = self.socket.change(&Request::set_carrier(index.0, has_carrier));
            // Linux's link watch acts on a lost carrier up to a second later, and not at all if the
            // carrier is back by then. Asking for the device makes it act now: see `rtnl_getlink`.
            let _ = self.socket.change(&Request::link_with_index(index.0));
        }
    }
}
