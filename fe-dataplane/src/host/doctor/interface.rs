//! Checks what every port needs of its interface, whatever the driver.

use forces_netlink::Link;

use super::kernel::KernelVersion;
use super::report::{Report, Severity};
use crate::ids::IfIndex;
use crate::port;
use crate::sys::netdev::{Features, Netdev};

/// The first kernel in which a packet may take several AF_XDP frames.
const MULTI_BUFFER_AF_XDP: KernelVersion = KernelVersion { major: 6, minor: 6 };

/// What the doctor knows of an interface that is to be a port.
pub struct InterfaceFacts {
    pub name: String,
    pub driver: String,
    /// Whether the interface has a link kind, such as `veth` or `bridge`.
    pub is_virtual: bool,
    pub is_ethernet: bool,
    pub has_xdp_program: bool,
    pub mtu: u32,
    /// The number of receive queues.
    pub queues: u32,
    pub features: Features,
}

impl InterfaceFacts {
    /// Returns `None` if the interface cannot be inspected.
    pub fn read(link: &Link) -> Option<Self> {
        let device = Netdev::inspect(&link.name, IfIndex::new(link.index)).ok()?;
        Some(Self {
            name: link.name.clone(),
            driver: device.driver(),
            is_virtual: !link.kind.is_empty(),
            is_ethernet: matches!(device.mac(), Ok(Some(_))),
            has_xdp_program: link.xdp.is_some(),
            mtu: link.mtu,
            queues: device.queues().ok()?,
            features: device.features(),
        })
    }

    /// A physical interface with nothing wrong.
    #[cfg(test)]
    pub fn example() -> Self {
        Self {
            name: "eth0".into(),
            driver: "ice".into(),
            is_virtual: false,
            is_ethernet: true,
            has_xdp_program: false,
            mtu: 1500,
            queues: 4,
            features: Features::default(),
        }
    }
}

pub fn check(report: &mut Report, interface: &InterfaceFacts, kernel: KernelVersion) {
    let InterfaceFacts { name, driver, mtu, queues, .. } = interface;
    report.note(format!("{name}: driver {driver}, MTU {mtu}, receive queues: {queues}"));

    if !interface.is_ethernet {
        report.fault(port::not_ethernet(name).to_string());
    }
    if let Err(error) = port::check_mtu(name, *mtu) {
        report.fault(error.to_string());
    }
    if interface.has_xdp_program {
        report.note(format!(
            "{name} has an XDP program; unless an FE left it pinned, stop its owner first"
        ));
    }
    if port::needs_multi_buffer(*mtu) {
        let severity =
            if kernel < MULTI_BUFFER_AF_XDP { Severity::Warning } else { Severity::Note };
        let text = format!(
            "{name} has a jumbo MTU, which needs Linux 6.6 and a driver with multi-buffer XDP; \
             without them run `ip link set {name} mtu 1500`"
        );
        report.add(severity, text);
    }
}

#[cfg(test)]
mod tests {
    use super::super::report::lines_of;
    use super::*;

    fn findings(interface: &InterfaceFacts, minor: u32) -> Vec<String> {
        lines_of(|report| check(report, interface, KernelVersion { major: 6, minor }))
    }

    #[test]
    fn a_sound_interface_is_only_described() {
        assert_eq!(
            findings(&InterfaceFacts::example(), 1),
            ["Note: eth0: driver ice, MTU 1500, receive queues: 4"]
        );
    }

    #[test]
    fn a_jumbo_mtu_is_a_warning_only_before_linux_6_6() {
        let jumbo = InterfaceFacts { mtu: 9000, ..InterfaceFacts::example() };
        assert!(findings(&jumbo, 5)[1].starts_with("Warning: eth0 has a jumbo MTU"));
        assert!(findings(&jumbo, 6)[1].starts_with("Note: eth0 has a jumbo MTU"));
    }

    #[test]
    fn an_interface_like_the_loopback_has_two_faults() {
        let loopback =
            InterfaceFacts { is_ethernet: false, mtu: 65_536, ..InterfaceFacts::example() };
        assert_eq!(
            findings(&loopback, 6)[1..3],
            [
                "Fault: eth0 is not an Ethernet interface; name one that is",
                "Fault: eth0 has MTU 65536, and the limit is 16000; run `ip link set eth0 mtu 9000`",
            ]
        );
    }
}
