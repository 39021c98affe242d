//! One whole configuration of the data path.

use std::rc::Rc;

use fe_abi::Reason;
use fe_abi::tags::{CUSTOMER, Tags};
use forces_proto::lfb::{
    Capacities, Dispatch, Encap, EtherDispatch, ExtHost, Group, HostClass, HostInterface, Ipv4Hop,
    Ipv4Prefix, Ipv6Hop, Ipv6Prefix, Meter, OuterVlan, Peer, PortStatus, RedirectClass,
    RedirectLimit, ReversePathCheck, Rule, Station, VlanInput,
};
use forces_proto::model::Table;
use forces_proto::{Code, Error};

use crate::capacity::Capacity;
use crate::compile::CompiledConfig;
use crate::ids::PortId;
use crate::interfaces::InterfaceId;
use crate::port::Port;
use crate::port_config::PortConfig;
use crate::routes::Routes;
use crate::rows::Rows;
use crate::watch::WatchedHops;

// The sizes of the tables that `Capacity` does not set.
const VLAN_ROWS: u32 = 16_384;
const ETHER_DISPATCH_ROWS: u32 = 65_536;
const DISPATCH_ROWS: u32 = 16_384;

/// Every table and setting that packets see. A clone is cheap and independent.
#[derive(Clone)]
pub struct Config {
    /// Whether the FE forwards at all.
    pub enabled: bool,
    /// The settings of each port, in order.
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
    /// Ext-Host's InterfaceTable.
    pub host_interfaces: Rows<HostInterface>,
    /// Ext-Host's StationTable.
    pub stations: Rows<Station>,
    /// Ext-Host's OwnSourceTable.
    pub own_sources: Routes<Ipv4Prefix>,
    /// Ext-Host's PeerTable.
    pub peers: Rows<Peer>,
    /// Ext-Host's LimitTable.
    pub host_limits: Rows<RedirectLimit>,
    /// Ext-Host's WatchTable.
    pub(crate) watched: WatchedHops,
    /// The result of the last prepare, whose unchanged blocks the next prepare reuses.
    pub(crate) compiled: Option<Rc<CompiledConfig>>,
}

impl Config {
    /// The RFCs' defaults: the ports are down and the tables are empty, but for a dispatch row for
    /// each port and a limit for each class of redirect.
    pub(crate) fn new(ports: &[Port], capacity: &Capacity) -> Self {
        let port_count = ports.len() as u32;
        let ports = ports.iter().map(|port| PortConfig::new(port.mac, port.mtu)).collect();
        Self {
            enabled: false,
            ports: Rc::new(ports),
            vlan_input: Rows::new(VLAN_ROWS, port_count),
            outer_vlans: Rows::new(VLAN_ROWS, port_count),
            reverse_path: Rows::new(VLAN_ROWS, port_count),
            ether_dispatch: Rows::new(ETHER_DISPATCH_ROWS, port_count),
            ipv4_routes: Routes::new(capacity.ipv4_prefixes),
            ipv6_routes: Routes::new(capacity.ipv6_prefixes),
            ipv4_hops: Rows::new(capacity.next_hops, port_count),
            ipv6_hops: Rows::new(capacity.next_hops, port_count),
            encap: Rows::new(capacity.next_hops * 2, port_count),
            dispatch: default_dispatch(port_count),
            rules: Rows::new(capacity.rules, port_count),
            meters: Rows::new(capacity.meters, port_count),
            groups: Rows::new(capacity.ecmp_groups, port_count),
            hash_seed: 0,
            redirect_limits: default_redirect_limits(port_count),
            host_interfaces: Rows::new(VLAN_ROWS, port_count),
            stations: Rows::new(ExtHost::MAX_STATIONS, port_count),
            own_sources: Routes::new(ExtHost::MAX_OWN_SOURCES),
            peers: Rows::new(ExtHost::MAX_PEERS, port_count),
            host_limits: default_host_limits(port_count),
            watched: WatchedHops::new(capacity.next_hops, port_count),
            compiled: None,
        }
    }

    /// Ext-Host's WatchTable.
    pub fn watched_hops(&self) -> &Table<bool> {
        self.watched.rows.rows()
    }

    /// Sets or removes a row of Ext-Host's WatchTable. A new row's next hop counts as unused when the
    /// row takes effect.
    ///
    /// # Errors
    /// If no next hop can have this selector.
    pub fn put_watched_hop(&mut self, selector: u32, row: Option<bool>) -> Result<(), Error> {
        self.watched.put(selector, row)
    }

    /// Ext-Host's Capacities.
    pub fn capacities(&self) -> Capacities {
        let mut capacities = Capacities::default();
        capacities.ipv4_prefixes = self.ipv4_routes.capacity;
        capacities.ipv6_prefixes = self.ipv6_routes.capacity;
        capacities.next_hops = self.ipv4_hops.capacity;
        capacities.groups = self.groups.capacity;
        capacities
    }

    /// The settings of a port that exists. Ports count from 1.
    pub fn port(&self, port: u32) -> &PortConfig {
        &self.ports[PortId::new(port).index()]
    }

    /// The settings of a port that exists, to change them. Ports count from 1.
    pub fn port_mut(&mut self, port: u32) -> &mut PortConfig {
        &mut Rc::make_mut(&mut self.ports)[PortId::new(port).index()]
    }

    /// Whether any port passes frames.
    pub fn is_open(&self) -> bool {
        (1..=self.ports.len() as u32).any(|port| self.closed(port).is_none())
    }

    /// Why a port that exists passes no frames, or `None` if it passes them.
    pub(crate) fn closed(&self, port: u32) -> Option<Reason> {
        let port = self.port(port);
        if !self.enabled {
            Some(Reason::FeDisabled)
        } else if port.phy_status != PortStatus::Up {
            Some(Reason::PhyDown)
        } else if port.mac_status != PortStatus::Up {
            Some(Reason::MacInDown)
        } else {
            None
        }
    }

    fn encap_tables(&self) -> EncapTables<'_> {
        EncapTables { encap: &self.encap, outer_vlans: &self.outer_vlans, dispatch: &self.dispatch }
    }

    /// The interface that a row of VlanInputTable describes.
    pub(crate) fn ingress_interface(&self, row: &VlanInput) -> Result<InterfaceId, Error> {
        let (port, outer_tag) = self.encap_tables().resolve_outer_vlan(row.port);
        if port as usize > self.ports.len() {
            return Err(Code::VALUE_OUT_OF_RANGE.because(format!("there is no port {port}")));
        }
        Ok(InterfaceId { port: port as u8, tags: outer_tag.push(CUSTOMER, row.vlan.get()) })
    }

    /// The row of EncapTable and the egress interface for an encapsulation index, or its exception.
    pub(crate) fn egress(&self, index: u32) -> Result<(&Encap, InterfaceId), Reason> {
        self.encap_tables().lookup(index)
    }

    /// The L2PortID that an encapsulation index yields, or 0 if the index has no row.
    pub(crate) fn l2_port(&self, index: u32) -> u32 {
        self.encap_tables().l2_port(index)
    }

    /// How many rows there are of the kinds that take lookup memory.
    pub(crate) fn row_count(&self) -> usize {
        let local_macs: usize = self.ports.iter().map(|port| port.local_macs.len()).sum();
        self.ipv4_routes.rows().len()
            + self.ipv6_routes.rows().len()
            + self.ipv4_hops.rows().len()
            + self.ipv6_hops.rows().len()
            + self.rules.rows().len()
            + self.groups.rows().len()
            + self.vlan_input.rows().len()
            + self.ether_dispatch.rows().len()
            + self.stations.rows().len()
            + self.own_sources.rows().len()
            + self.peers.rows().len()
            + local_macs
    }
}

/// The tables that lead from an encapsulation index to an interface.
#[derive(Clone, Copy)]
pub(crate) struct EncapTables<'a> {
    pub encap: &'a Rows<Encap>,
    pub outer_vlans: &'a Rows<OuterVlan>,
    pub dispatch: &'a Rows<Dispatch>,
}

impl<'a> EncapTables<'a> {
    /// Follows a port ID in a row through OuterVlanTable.
    ///
    /// If the ID is the index of an outer VLAN, this returns the port that the outer VLAN is on,
    /// and its tag. Any other ID is returned as it is, with no tag.
    fn resolve_outer_vlan(self, port: u32) -> (u32, Tags) {
        match self.outer_vlans.rows().get(&port) {
            Some(outer) => (outer.port, Tags::NONE.push(outer.tpid, outer.vlan.get())),
            None => (port, Tags::NONE),
        }
    }

    /// Does the lookups of EtherEncap and BasicMetadataDispatch for an encapsulation index.
    /// Returns the row of EncapTable and the egress interface, or the exception that they raise.
    pub fn lookup(self, index: u32) -> Result<(&'a Encap, InterfaceId), Reason> {
        let Some(encap) = self.encap.rows().get(&index) else {
            let is_valid = index < self.encap.capacity;
            return Err(if is_valid { Reason::NoEncap } else { Reason::EncapIndexInvalid });
        };

        let (l2_port, outer_tag) = self.resolve_outer_vlan(encap.l2_port);
        let port = *self.dispatch.entries.get(&u128::from(l2_port)).ok_or(Reason::NoDispatch)?;
        let tags = outer_tag.push(CUSTOMER, encap.vlan.get());
        Ok((encap, InterfaceId { port: port as u8, tags }))
    }

    /// The L2PortID that an encapsulation index yields, or 0 if the index has no row.
    pub fn l2_port(self, index: u32) -> u32 {
        let Some(encap) = self.encap.rows().get(&index) else { return 0 };
        let (l2_port, _outer_tag) = self.resolve_outer_vlan(encap.l2_port);
        l2_port
    }
}

/// A MetadataDispatchTable that sends each L2PortID to the port with that number.
fn default_dispatch(port_count: u32) -> Rows<Dispatch> {
    let mut rows = Rows::new(DISPATCH_ROWS, port_count);
    for port in 1..=port_count {
        let result = rows.put(port, Some(Dispatch { value: port, output: port }));
        debug_assert!(result.is_ok());
    }
    rows
}

/// A LimitTable with the default limit of each class of redirect.
fn default_redirect_limits(port_count: u32) -> Rows<RedirectLimit> {
    let mut rows = Rows::new(RedirectClass::ALL.len() as u32, port_count);
    for class in RedirectClass::ALL {
        let result = rows.put(class as u32, Some(class.default_limit()));
        debug_assert!(result.is_ok());
    }
    rows
}

/// Ext-Host's LimitTable, with the default limit of each of its classes.
fn default_host_limits(port_count: u32) -> Rows<RedirectLimit> {
    let first = RedirectClass::ALL.len() as u32;
    let mut rows = Rows::new(HostClass::ALL.len() as u32, port_count).starting_at(first);
    for &class in HostClass::ALL {
        let result = rows.put(class as u32, Some(class.default_limit()));
        debug_assert!(result.is_ok());
    }
    rows
}

#[cfg(test)]
mod tests {
    use fe_abi::tags::SERVICE;
    use forces_proto::lfb::VlanId;

    use super::*;

    fn two_ports() -> Config {
        Config::new(&[Port::in_memory("p1", 1), Port::in_memory("p2", 2)], &Capacity::default())
    }

    fn vlan(id: u16) -> VlanId {
        VlanId::new(id).unwrap()
    }

    #[test]
    fn a_port_is_closed_by_the_first_thing_that_is_down() {
        let mut config = two_ports();
        assert_eq!(config.closed(2), Some(Reason::FeDisabled));
        config.enabled = true;
        assert_eq!(config.closed(2), Some(Reason::PhyDown));
        config.port_mut(2).phy_status = PortStatus::Up;
        assert_eq!(config.closed(2), Some(Reason::MacInDown));
        assert!(!config.is_open());

        config.port_mut(2).mac_status = PortStatus::Up;
        assert_eq!(config.closed(2), None);
        assert!(config.is_open());
    }

    #[test]
    fn each_missing_row_on_the_way_out_has_its_own_exception() {
        let mut config = two_ports();
        config.encap.put(1, Some(Encap { l2_port: 9, ..Encap::default() })).unwrap();

        assert_eq!(config.egress(0), Err(Reason::NoEncap));
        assert_eq!(config.egress(config.encap.capacity), Err(Reason::EncapIndexInvalid));
        assert_eq!(config.egress(1), Err(Reason::NoDispatch));
        assert_eq!(config.l2_port(0), 0);
        assert_eq!(config.l2_port(1), 9);
    }

    #[test]
    fn an_outer_vlan_stands_for_its_port_and_its_tag_in_both_directions() {
        let mut config = two_ports();
        let input = VlanInput { port: 100, vlan: vlan(7), ..VlanInput::default() };
        assert_eq!(config.ingress_interface(&input).unwrap_err().cause, "there is no port 100");

        config.outer_vlans.put(100, Some(OuterVlan::new(2, SERVICE, vlan(30)))).unwrap();
        let encap = Encap { l2_port: 100, vlan: vlan(7), ..Encap::default() };
        config.encap.put(0, Some(encap)).unwrap();

        let interface =
            InterfaceId { port: 2, tags: Tags::NONE.push(SERVICE, 30).push(CUSTOMER, 7) };
        assert_eq!(config.ingress_interface(&input).unwrap(), interface);
        assert_eq!(config.egress(0), Ok((&encap, interface)));
        assert_eq!(config.l2_port(0), 2);
    }
}
