//! Reads an interface's settings by `SIOCETHTOOL`. Names are those of `linux/ethtool.h`.

use std::io;

use bytemuck::{Pod, Zeroable};

use super::{IfReqData, Netdev};

const ETHTOOL_GSET: u32 = 0x01;
const ETHTOOL_GDRVINFO: u32 = 0x03;
const ETHTOOL_GPAUSEPARAM: u32 = 0x12;
const ETHTOOL_GFEATURES: u32 = 0x3a;
const ETHTOOL_GCHANNELS: u32 = 0x3c;

const SPEED_UNKNOWN: u32 = u32::MAX;
const DUPLEX_HALF: u8 = 0;
const DUPLEX_FULL: u8 = 1;

/// Room for the whole struct of any command above. The largest, `ethtool_drvinfo`, has 49 words.
const BUFFER_WORDS: usize = 64;

/// The start of `struct ethtool_cmd`.
#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
struct EthtoolCmd {
    cmd: u32,
    supported: u32,
    advertising: u32,
    speed: u16,
    duplex: u8,
    port: u8,
    phy_address: u8,
    transceiver: u8,
    autoneg: u8,
    mdio_support: u8,
    maxtxpkt: u32,
    maxrxpkt: u32,
    speed_hi: u16,
    eth_tp_mdix: u8,
    eth_tp_mdix_ctrl: u8,
}

/// The start of `struct ethtool_drvinfo`.
#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
struct EthtoolDrvinfo {
    cmd: u32,
    driver: [u8; 32],
}

/// `struct ethtool_pauseparam`.
#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
struct EthtoolPauseparam {
    cmd: u32,
    autoneg: u32,
    rx_pause: u32,
    tx_pause: u32,
}

/// `struct ethtool_gfeatures`, with its first block.
#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
struct EthtoolGfeatures {
    cmd: u32,
    size: u32,
    available: u32,
    requested: u32,
    active: u32,
    never_changed: u32,
}

/// `struct ethtool_channels`.
#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
struct EthtoolChannels {
    cmd: u32,
    max_rx: u32,
    max_tx: u32,
    max_other: u32,
    max_combined: u32,
    rx_count: u32,
    tx_count: u32,
    other_count: u32,
    combined_count: u32,
}

/// The first 32 offloads of an interface. The constants are the kernel's `NETIF_F_*` bits.
#[derive(Clone, Copy, Default)]
pub struct Features {
    pub active: u32,
    pub changeable: u32,
}

impl Features {
    pub const IP_CSUM: u32 = 1 << 1;
    pub const HW_CSUM: u32 = 1 << 3;
    pub const IPV6_CSUM: u32 = 1 << 4;
    pub const HW_VLAN_CTAG_TX: u32 = 1 << 7;
    pub const HW_VLAN_CTAG_RX: u32 = 1 << 8;
    pub const HW_VLAN_CTAG_FILTER: u32 = 1 << 9;
    pub const GRO: u32 = 1 << 14;
    pub const LRO: u32 = 1 << 15;
    /// Every offload of transmit checksums.
    pub const CSUM_MASK: u32 = Self::IP_CSUM | Self::HW_CSUM | Self::IPV6_CSUM;

    /// Whether any of these offloads is on.
    pub fn is_active(self, mask: u32) -> bool {
        self.active & mask != 0
    }

    /// Whether any of these offloads can be turned on and off.
    pub fn is_changeable(self, mask: u32) -> bool {
        self.changeable & mask != 0
    }
}

/// What a link has negotiated, as far as its driver knows.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct LinkSettings {
    /// The speed in Mbit/s.
    pub speed: Option<u32>,
    pub full_duplex: Option<bool>,
}

/// How a link uses pause frames.
#[derive(Clone, Copy, Default)]
pub struct Pause {
    pub sends: bool,
    pub obeys: bool,
}

impl EthtoolCmd {
    fn link_settings(&self) -> LinkSettings {
        let speed = match u32::from(self.speed_hi) << 16 | u32::from(self.speed) {
            0 | SPEED_UNKNOWN => None,
            speed => Some(speed),
        };
        let full_duplex = match self.duplex {
            DUPLEX_HALF => Some(false),
            DUPLEX_FULL => Some(true),
            _ => None,
        };
        LinkSettings { speed, full_duplex }
    }
}

impl Netdev {
    /// Runs one of the commands above, and returns the start of its answer.
    fn ethtool<T: Pod>(&self, command: u32) -> io::Result<T> {
        let mut words = [0_u32; BUFFER_WORDS];
        words[0] = command;
        // Only ETHTOOL_GFEATURES reads the second word, which says how many blocks fit.
        words[1] = 1;

        let address = (&raw mut words).expose_provenance() as u64;
        // SAFETY: `words` outlives the call and is larger than the struct of any command in use.
        unsafe { self.ioctl(libc::SIOCETHTOOL, IfReqData::new(address))? };
        Ok(bytemuck::pod_read_unaligned(&bytemuck::bytes_of(&words)[..size_of::<T>()]))
    }

    /// The name of the driver; empty if it is unknown.
    pub fn driver(&self) -> String {
        let Ok(info) = self.ethtool::<EthtoolDrvinfo>(ETHTOOL_GDRVINFO) else {
            return String::new();
        };
        let name = info.driver.split(|byte| *byte == 0).next().unwrap_or_default();
        String::from_utf8_lossy(name).into()
    }

    /// The interface's offloads; none if they are unknown.
    pub fn features(&self) -> Features {
        match self.ethtool::<EthtoolGfeatures>(ETHTOOL_GFEATURES) {
            Ok(block) => Features { active: block.active, changeable: block.available },
            Err(_) => Features::default(),
        }
    }

    /// The number of receive queues. A driver that does not tell is taken to have one.
    pub fn queues(&self) -> io::Result<u32> {
        match self.ethtool::<EthtoolChannels>(ETHTOOL_GCHANNELS) {
            Ok(channels) => Ok((channels.rx_count + channels.combined_count).max(1)),
            Err(error) if error.raw_os_error() == Some(libc::EOPNOTSUPP) => Ok(1),
            Err(error) => Err(error),
        }
    }

    pub fn link_settings(&self) -> LinkSettings {
        match self.ethtool::<EthtoolCmd>(ETHTOOL_GSET) {
            Ok(answer) => answer.link_settings(),
            Err(_) => LinkSettings::default(),
        }
    }

    pub fn pause(&self) -> Pause {
        match self.ethtool::<EthtoolPauseparam>(ETHTOOL_GPAUSEPARAM) {
            Ok(answer) => Pause { sends: answer.tx_pause != 0, obeys: answer.rx_pause != 0 },
            Err(_) => Pause::default(),
        }
    }
}

#[cfg(test)]
mod tests {
    use std::mem::offset_of;

    use super::*;

    fn settings(speed_hi: u16, speed: u16, duplex: u8) -> LinkSettings {
        EthtoolCmd { speed_hi, speed, duplex, ..EthtoolCmd::zeroed() }.link_settings()
    }

    #[test]
    fn the_fields_in_use_are_where_the_kernel_has_them() {
        assert_eq!(offset_of!(EthtoolCmd, speed), 12);
        assert_eq!(offset_of!(EthtoolCmd, duplex), 14);
        assert_eq!(offset_of!(EthtoolCmd, speed_hi), 28);
        assert_eq!(offset_of!(EthtoolGfeatures, active), 16);
        assert_eq!(offset_of!(EthtoolChannels, rx_count), 20);
        assert_eq!(offset_of!(EthtoolChannels, combined_count), 32);
    }

    #[test]
    fn a_speed_has_two_halves_and_may_be_unknown() {
        let fast = LinkSettings { speed: Some(100_000), full_duplex: Some(true) };
        assert_eq!(settings(1, 34_464, DUPLEX_FULL), fast);
        assert_eq!(settings(0xffff, 0xffff, 0xff), LinkSettings::default());
        assert_eq!(settings(0, 0, DUPLEX_HALF).speed, None);
    }
}
