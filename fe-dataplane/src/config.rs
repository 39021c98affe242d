//! One whole configuration of the data path.

use std::rc::Rc;

use fe_abi::classifier::MAX_RULES;
use fe_abi::tags::{CUSTOMER, Tags};
use fe_abi::{Adjacency, MAX_ARENA, Queue, Reason, ecmp, trie};
use forces_proto::lfb::{
    Dispatch, Encap, EtherDispatch, Group, Ipv4Hop, Ipv4Prefix, Ipv6Hop, Ipv6Prefix, Meter,
    OuterVlan, PortStatus, RedirectClass, RedirectLimit, ReversePathCheck, Rule, VlanInput,
};
use forces_proto::model::{Mac, Table};
use forces_proto::{Code, Error};

use crate::compile::Compiled;
use crate::interfaces::InterfaceId;
use crate::{Port, Routes, Rows, StartError};

const VLAN_ROWS: u32 = 16_384;
const ETHER_DISPATCH_ROWS: u32 = 65_536;
const DISPATCH_ROWS: u32 = 16_384;

/// The sizes of the tables, fixed at start-up.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Capacity {
    /// Rows of IPv4PrefixTable.
    pub ipv4_prefixes: u32,
    /// Rows of IPv6PrefixTable.
    pub ipv6_prefixes: u32,
    /// Rows of each next-hop table; EncapTable has twice as many.
    pub next_hops: u32,
    /// Rows of RuleTable, at most 16,384.
    pub rules: u32,
    /// Rows of MeterTable.
    pub meters: u32,
    /// Rows of GroupTable.
    pub ecmp_groups: u32,
    /// The lookup memory, a power of two. By default it follows from the others.
    pub memory_mib: Option<u32>,
}

impl Default for Capacity {
    fn default() -> Self {
        Self {
            ipv4_prefixes: 1 << 21,
            ipv6_prefixes: 1 << 19,
            next_hops: 1 << 16,
            rules: MAX_RULES,
            meters: 4096,
            ecmp_groups: 1024,
            memory_mib: None,
        }
    }
}

impl Capacity {
    /// The size of the lookup memory. By default it has room for full tables that are spread like
    /// the Internet's, and for changing much of them at once.
    ///
    /// # Errors
    /// If a field is out of range.
    pub fn arena_bytes(&self) -> Result<u32, StartError> {
        let limits = [
            ("next_hops", self.next_hops, trie::MAX_SELECTOR),
            ("rules", self.rules, MAX_RULES),
            ("meters", self.meters, MAX_RULES),
            ("ecmp_groups", self.ecmp_groups, 1 << 16),
        ];
        if let Some((key, _, most)) =
            limits.iter().find(|(_, value, most)| !(1..=*most).contains(value))
        {
            return Err(StartError(format!("capacity.{key} must be from 1 to {most}")));
        }
        match self.memory_mib {
            Some(mib) if mib.is_power_of_two() && mib <= MAX_ARENA >> 20 => Ok(mib << 20),
            Some(_) => Err(StartError(format!(
                "capacity.memory_mib must be a power of two up to {}",
                MAX_ARENA >> 20
            ))),
            None => {
                let bytes = (2 << 20)
                    + u64::from(self.ipv4_prefixes) * 22
                    + u64::from(self.ipv6_prefixes) * 96
                    + u64::from(self.rules) * 1024
                    + u64::from(self.ecmp_groups) * 2 * ecmp::BUCKETS as u64
                    + u64::from(self.next_hops) * 2 * size_of::<Adjacency>() as u64;
                Ok(bytes.next_power_of_two().min(MAX_ARENA.into()) as u32)
            }
        }
    }
}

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

/// Every table and setting that packets see. A clone is cheap and independent.
#[derive(Clone)]
pub struct Config {
    /// Whether the FE forwards at all.
    pub enabled: bool,
    pub(crate) ports: Rc<Vec<PortConfig>>,
    /// EtherClassifier's VlanInputTable.
    pub vlan_input: Rows<VlanInput>,
    /// Ext-Interface's OuterVlanTable.
    pub outer_vlans: Rows<OuterVlan>,
    /// Ext-RPF's CheckTable.
    pub reverse_path: Rows<ReversePathCheck>,
    /// EtherClassifier's EtherDispatchTable.
    pub ether_dispatch: Rows<EtherDispatch>,
    /// IPv4PrefixTable.
    pub ipv4_routes: Routes<Ipv4Prefix>,
    /// IPv6PrefixTable.
    pub ipv6_routes: Routes<Ipv6Prefix>,
    /// IPv4NextHopTable.
    pub ipv4_hops: Rows<Ipv4Hop>,
    /// IPv6NextHopTable.
    pub ipv6_hops: Rows<Ipv6Hop>,
    /// EncapTable.
    pub encap: Rows<Encap>,
    /// MetadataDispatchTable.
    pub dispatch: Rows<Dispatch>,
    /// RuleTable.
    pub rules: Rows<Rule>,
    /// MeterTable.
    pub meters: Rows<Meter>,
    /// GroupTable.
    pub groups: Rows<Group>,
    /// Ext-ECMP's HashSeed.
    pub hash_seed: u32,
    /// LimitTable.
    pub redirect_limits: Rows<RedirectLimit>,
    /// The result of the last prepare.
    pub(crate) compiled: Option<Rc<Compiled>>,
}

impl Config {
    /// The RFCs' defaults: ports down and tables empty, but for a dispatch row for each port.
    pub(crate) fn new(ports: &[Port], capacity: &Capacity) -> Self {
        let count = ports.len() as u32;
        let port = |port: &Port| PortConfig {
            phy_status: PortStatus::Down,
            mac_status: PortStatus::Down,
            local_macs: Table::unit(0, port.mac),
            promiscuous: false,
            mtu: port.mtu,
        };
        let mut dispatch = Rows::new(DISPATCH_ROWS, count);
        let filled =
            (1..=count).try_for_each(|n| dispatch.put(n, Some(Dispatch { value: n, output: n })));
        let mut redirect_limits = Rows::new(Queue::COUNT, count);
        let limited = RedirectClass::ALL
            .iter()
            .try_for_each(|class| redirect_limits.put(*class as u32, Some(class.default_limit())));
        debug_assert!(filled.and(limited).is_ok());
        Self {
            enabled: false,
            ports: Rc::new(ports.iter().map(port).collect()),
            vlan_input: Rows::new(VLAN_ROWS, count),
            outer_vlans: Rows::new(VLAN_ROWS, count),
            reverse_path: Rows::new(VLAN_ROWS, count),
            ether_dispatch: Rows::new(ETHER_DISPATCH_ROWS, count),
            ipv4_routes: Routes::new(capacity.ipv4_prefixes),
            ipv6_routes: Routes::new(capacity.ipv6_prefixes),
            ipv4_hops: Rows::new(capacity.next_hops, count),
            ipv6_hops: Rows::new(capacity.next_hops, count),
            encap: Rows::new(capacity.next_hops * 2, count),
            dispatch,
            rules: Rows::new(capacity.rules, count),
            meters: Rows::new(capacity.meters, count),
            groups: Rows::new(capacity.ecmp_groups, count),
            hash_seed: 0,
            redirect_limits,
            compiled: None,
        }
    }

    /// The settings of a port that exists. Ports count from 1.
    pub fn port(&self, port: u32) -> &PortConfig {
        &self.ports[port as usize - 1]
    }

    /// The same, to change them.
    pub fn port_mut(&mut self, port: u32) -> &mut PortConfig {
        &mut Rc::make_mut(&mut self.ports)[port as usize - 1]
    }

    /// Whether any port passes frames.
    pub fn is_open(&self) -> bool {
        (1..=self.ports.len() as u32).any(|port| self.closed(port).is_none())
    }

    /// Why a port that exists passes no frames, if it does not.
    pub(crate) fn closed(&self, port: u32) -> Option<Reason> {
        let port = self.port(port);
        let checks = [
            (self.enabled, Reason::FeDisabled),
            (port.phy_status == PortStatus::Up, Reason::PhyDown),
            (port.mac_status == PortStatus::Up, Reason::MacInDown),
        ];
        checks.into_iter().find_map(|(open, reason)| (!open).then_some(reason))
    }

    /// The port and the tags for a VLAN on a port, which may be that of an outer VLAN.
    fn resolve(&self, port: u32, vlan: u16) -> (u32, Tags) {
        match self.outer_vlans.rows().get(&port) {
            Some(outer) => {
                (outer.port, Tags::NONE.push(outer.tpid, outer.vlan.get()).push(CUSTOMER, vlan))
            }
            None => (port, Tags::NONE.push(CUSTOMER, vlan)),
        }
    }

    /// The interface that a row of VlanInputTable describes.
    pub(crate) fn ingress_interface(&self, row: &VlanInput) -> Result<InterfaceId, Error> {
        let (port, tags) = self.resolve(row.port, row.vlan.get());
        if port as usize > self.ports.len() {
            return Err(Code::VALUE_OUT_OF_RANGE.because(format!("there is no port {port}")));
        }
        Ok(InterfaceId { port: port as u8, tags })
    }

    /// EtherEncap and BasicMetadataDispatch: the header and the interface for an encapsulation index.
    pub(crate) fn egress(&self, index: u32) -> Result<(&Encap, InterfaceId), Reason> {
        let missing =
            if index < self.encap.capacity { Reason::NoEncap } else { Reason::EncapIndexInvalid };
        let encap = self.encap.rows().get(&index).ok_or(missing)?;
        let (l2_port, tags) = self.resolve(encap.l2_port, encap.vlan.get());
        let port = *self.dispatch.entries.get(&u64::from(l2_port)).ok_or(Reason::NoDispatch)?;
        Ok((encap, InterfaceId { port: port as u8, tags }))
    }

    /// The L2PortID that an encapsulation index yields, or 0.
    pub(crate) fn l2_port(&self, index: u32) -> u32 {
        self.encap.rows().get(&index).map_or(0, |encap| self.resolve(encap.l2_port, 0).0)
    }

    /// How many rows there are of the kinds that take lookup memory.
    pub(crate) fn weight(&self) -> usize {
        self.ipv4_routes.rows().len()
            + self.ipv6_routes.rows().len()
            + self.ipv4_hops.rows().len()
            + self.ipv6_hops.rows().len()
            + self.rules.rows().len()
            + self.groups.rows().len()
            + self.vlan_input.rows().len()
            + self.ether_dispatch.rows().len()
            + self.ports.iter().map(|port| port.local_macs.len()).sum::<usize>()
    }
}
