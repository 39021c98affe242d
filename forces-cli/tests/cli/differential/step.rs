//! What a trial does to both routers.

use std::fmt;

use super::addresses::{Family, GATEWAYS, HOST, REMOTE_SUBNETS, ROUTER, device, mac};

/// In a command: the namespace that a macvlan can be moved to.
pub const GUEST_NAMESPACE: &str = "$GUEST";
/// In a command: the file of an XDP program.
pub const XDP_OBJECT: &str = "$OBJECT";

#[derive(Clone, Debug)]
pub enum Step {
    /// A command in the router's namespace.
    Router(String),
    /// A command in the namespace at the other end of the links.
    Host(String),
    /// A command in the namespace that a macvlan can be moved to.
    Guest(String),
    /// Commands of `ip` in the router's namespace, any of which Linux may refuse.
    Batch(Vec<String>),
    /// A name under `/proc/sys/net`, and a value.
    Sysctl(String, String),
    /// A frame from the host on a link.
    Send(u8, Vec<u8>),
    /// Waits until a link's device has the same carrier in both routers, so that both accept the same
    /// commands.
    AwaitCarrier(u8),
}

impl Step {
    pub fn ip(arguments: impl fmt::Display) -> Self {
        Self::Router(format!("ip {arguments}"))
    }

    pub fn sysctl(name: impl fmt::Display, value: impl fmt::Display) -> Self {
        Self::Sysctl(name.to_string(), value.to_string())
    }

    /// Gives a device the router's addresses on a subnet, and its permanent neighbours there.
    pub fn connect(device: &str, subnet: u8) -> Self {
        Self::Batch(connection(device, subnet))
    }

    /// Gives a link the addresses, neighbours and routes that it has at the start.
    pub fn restore(link: u8) -> Self {
        let device = device(link);
        let mut lines = connection(&device, link);
        for family in Family::ALL {
            let path = format!("via {} dev {device}", family.address(link, HOST));
            let remote = family.on_subnet(REMOTE_SUBNETS + link, 0);
            lines.push(format!("route replace {remote} {path}"));
            lines.push(format!("route replace {} {path} metric 5{link}", family.far_prefix()));
        }
        Self::Batch(lines)
    }
}

fn connection(device: &str, subnet: u8) -> Vec<String> {
    let mut lines = Vec::new();
    for family in Family::ALL {
        lines.push(format!("address replace {} dev {device}", family.on_subnet(subnet, ROUTER)));
        for station in GATEWAYS {
            let address = family.address(subnet, station);
            let mac = mac(subnet, station);
            lines.push(format!("neighbour replace {address} lladdr {mac} dev {device}"));
        }
    }
    lines
}

impl fmt::Display for Step {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Router(command) => write!(out, "{command}"),
            Self::Host(command) => write!(out, "on the host: {command}"),
            Self::Guest(command) => write!(out, "in the guest: {command}"),
            Self::Batch(lines) => write!(out, "ip {}, and {} more", lines[0], lines.len() - 1),
            Self::Sysctl(name, value) => write!(out, "sysctl net/{name}={value}"),
            Self::Send(link, frame) => write!(out, "send on link {link}: {}", hex(frame)),
            Self::AwaitCarrier(link) => write!(out, "wait for the carrier of link {link}"),
        }
    }
}

pub fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}
