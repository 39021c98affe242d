//! The rows that describe the ports and their interfaces.

use forces_image::{Image, rows};
use forces_proto::lfb::{
    EtherClassifier, EtherMACIn, EtherMACOut, EtherPHYCop, ExtInterface, PortStatus,
};
use forces_proto::model::Mac;

use crate::linux::Devices;

/// The state, MTU and MAC addresses of each port, and an interface for each routed device.
pub fn port_rows(devices: &Devices) -> Image {
    let mut image = Image::default();
    for (port, interface) in (1..).zip(&devices.ports) {
        let Some(tap) = devices.tap(port) else { continue };
        let status = if tap.up { PortStatus::Up } else { PortStatus::Down };
        image.set(EtherPHYCop::AdminStatus.of(port), &PortStatus::Up);
        image.set(EtherMACIn::AdminStatus.of(port), &status);
        image.set(EtherMACOut::MTU.of(port), &tap.mtu.min(interface.mtu));

        let mut macs = vec![Mac(tap.mac)];
        for device in devices.routed.values() {
            if device.link.physical_port() == port && !macs.contains(&device.mac) {
                macs.push(device.mac);
            }
        }
        for (index, mac) in (0..).zip(&macs) {
            image.set_row(EtherMACIn::LocalMACAddresses.of(port), index, mac);
        }
    }

    // The frames of any other link reach Linux unclassified.
    image.clear(EtherClassifier::VlanInputTable);
    image.clear(ExtInterface::OuterVlanTable);
    for (index, device) in (1..).zip(devices.routed.values()) {
        rows::write_link(&mut image, index, device.link);
    }
    image
}
