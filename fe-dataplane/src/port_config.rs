//! The settings of one port.

use forces_proto::lfb::PortStatus;
use forces_proto::model::{Mac, Table};

/// The settings of one port's EtherPHYCop, EtherMACIn and EtherMACOut.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PortConfig {
    /// EtherPHYCop's AdminStatus.
    pub phy_status: PortStatus,
    /// The AdminStatus that EtherMACIn and EtherMACOut share.
    pub mac_status: PortStatus,
    /// LocalMACAddresses.
    pub local_macs: Table<Mac>,
    /// PromiscuousMode.
    pub promiscuous: bool,
    /// EtherMACOut's MTU.
    pub mtu: u32,
}

impl PortConfig {
    /// The defaults of a port whose interface has this address and MTU. The port is down.
    pub(crate) fn new(mac: Mac, mtu: u32) -> Self {
        Self {
            phy_status: PortStatus::Down,
            mac_status: PortStatus::Down,
            local_macs: Table::unit(0, mac),
            promiscuous: false,
            mtu,
        }
    }

    /// Whether EtherMACIn accepts frames that a NIC with the address `own` would filter out.
    pub(crate) fn needs_promiscuous_nic(&self, own: Mac) -> bool {
        self.promiscuous || self.local_macs.values().any(|mac| *mac != own)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_second_address_or_promiscuous_mode_opens_the_nics_filter() {
        let own = Mac([2, 0, 0, 0, 0, 1]);
        let mut config = PortConfig::new(own, 1500);
        assert!(!config.needs_promiscuous_nic(own));
        assert!(PortConfig { promiscuous: true, ..config.clone() }.needs_promiscuous_nic(own));

        config.local_macs.insert(1, Mac([2, 0, 0, 0, 0, 2]));
        assert!(config.needs_promiscuous_nic(own));
    }
}
