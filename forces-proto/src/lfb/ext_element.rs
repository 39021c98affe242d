//! Ext-Element.

use std::net::Ipv6Addr;

use super::VlanId;
use super::setting::{Managed, Owner, Setting};
use crate::model::{Mac, Table, Text};

crate::lfb_class! {
    /// What a CE needs in order to take an FE over. No packet passes it.
    ExtElement as "Ext-Element" = 100_006, "1.0" {
        /// The CE's number for the configuration. The FE only keeps it.
        1 ReadWrite Revision: u64 = 0,
        /// The addresses for which the CE answers ARP and ND. The FE only keeps them.
        2 ReadWrite OwnAddresses: Table<OwnAddress>,
        /// The interface behind each port, by PHYPortID.
        3 ReadOnly Interfaces: Table<Interface>,
    }
}

impl Managed for ExtElement {
    fn settings() -> Vec<Setting> {
        vec![
            Setting::value(Self::Revision, Owner::Ce, 0),
            Setting::table(Self::OwnAddresses, Owner::Routing),
        ]
    }
}

crate::lfb_struct! {
    /// One of the router's addresses.
    #[derive(Copy)]
    OwnAddress = "OwnAddressType" {
        /// The PHYPortID.
        1 "Port" port: u32,
        /// The VLAN; 0 for untagged.
        2 "VlanID" vlan: VlanId,
        /// The address. An IPv4 one is written ::ffff:a.b.c.d.
        3 "Address" address: Ipv6Addr,
    }

    /// An interface, as the FE found it.
    Interface = "InterfaceType" {
        /// Its name on the FE's host.
        1 "Name" name: Text,
        /// Its own address.
        2 "MAC" mac: Mac,
        /// Its MTU, which is the most that EtherMACOut takes.
        3 "MTU" mtu: u32,
        /// Its receive queues.
        4 "Queues" queues: u32,
    }
}
