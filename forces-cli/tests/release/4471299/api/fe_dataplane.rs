//! The items of `fe_dataplane`.

use std::collections::BTreeMap;
use std::fmt::{Debug, Display};
use std::net::IpAddr;
use std::os::fd::{AsFd, BorrowedFd};
use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::time::Instant;

use bytes::Bytes;
use fe_dataplane::{
    Attachment, Capacity, Class, Config, Dataplane, Finding, LinkState, Links, Port, PortConfig,
    Punt, Punted, Reason, Routes, Rows, Severity, StartError, Statistics, Totals,
};
use forces_proto::lfb::{
    Dispatch, Encap, EtherDispatch, Group, Ipv4Hop, Ipv4Prefix, Ipv6Hop, Ipv6Prefix, MacInStats,
    MacOutStats, Meter, MeterCounts, PortStatus, QueueDepth, RedirectCounts, RedirectLimit, Rule,
    RuleCounts, VlanInput,
};
use forces_proto::model::{Mac, Table};
use forces_proto::wire::TraceStep;
use forces_proto::{Error, Result};

fn capacity() {
    implements!(Capacity; Clone, Copy, Debug, Default, Eq, PartialEq, Send, Sync);
    some_fields!(
        Capacity; ipv4_prefixes: u32, ipv6_prefixes: u32, next_hops: u32, rules: u32, meters: u32,
        ecmp_groups: u32, memory_mib: Option<u32>
    );
    let _: fn(&Capacity) -> std::result::Result<u32, StartError> = Capacity::arena_bytes;
}

fn config() {
    implements!(Config; Clone);
    some_fields!(
        Config; enabled: bool, vlan_input: Rows<VlanInput>, ether_dispatch: Rows<EtherDispatch>,
        ipv4_routes: Routes<Ipv4Prefix>, ipv6_routes: Routes<Ipv6Prefix>, ipv4_hops: Rows<Ipv4Hop>,
        ipv6_hops: Rows<Ipv6Hop>, encap: Rows<Encap>, dispatch: Rows<Dispatch>, rules: Rows<Rule>,
        meters: Rows<Meter>, groups: Rows<Group>, hash_seed: u32,
        redirect_limits: Rows<RedirectLimit>
    );
    let _: fn(&Config, u32) -> &PortConfig = Config::port;
    let _: fn(&mut Config, u32) -> &mut PortConfig = Config::port_mut;
    let _: fn(&Config) -> bool = Config::is_open;
}

fn port_config() {
    implements!(PortConfig; Clone, Debug, Eq, PartialEq, Send, Sync);
    all_fields!(
        PortConfig; phy_status: PortStatus, mac_status: PortStatus, local_macs: Table<Mac>,
        promiscuous: bool, mtu: u32
    );
}

fn dataplane() {
    let _: fn(&[String], &Capacity) -> std::result::Result<(Dataplane, Config), StartError> =
        Dataplane::start;
    let _: fn(
        &[String],
        &Capacity,
        &Attachment,
    ) -> std::result::Result<(Dataplane, Config), StartError> = Dataplane::start_with;
    let _: fn(&[String], &Capacity) -> std::result::Result<(Dataplane, Config), StartError> =
        Dataplane::in_memory;
    let _: fn(&Dataplane) -> &Rc<[Port]> = Dataplane::ports;
    let _: fn(&Dataplane) -> &Links = Dataplane::links;
    let _: fn(&Dataplane) -> &Rc<Statistics> = Dataplane::statistics;
    let _: fn(&Dataplane) -> &Config = Dataplane::committed;
    let _: fn(&Dataplane) -> (u32, u32) = Dataplane::memory;
    let _: fn(&Dataplane, &mut Config) -> Result = Dataplane::prepare;
    let _: fn(&mut Dataplane, &Config) = Dataplane::publish;
    let _: fn(&mut Dataplane) -> std::result::Result<(), StartError> = Dataplane::take_over;
    let _: fn(&mut Dataplane) = Dataplane::recover_ports;
    let _: fn(&Dataplane) -> BorrowedFd<'_> = Dataplane::punts_ready;
    let _: fn(&Dataplane, usize) -> Vec<Punted> = Dataplane::punts;
    let _: fn(&Dataplane, usize) -> Vec<(Instant, Punted)> = Dataplane::timed_punts;
    let _: fn(&mut Dataplane, Class, &[u8]) -> Option<Punted> = Dataplane::route;
    let _: fn(&Dataplane, Class, u32, u8, &[u8]) -> Option<Punted> = Dataplane::encapsulate;
    let _: fn(&Dataplane, u32, Bytes) = Dataplane::transmit;
    let _: fn(&mut Dataplane, u32, &[u8]) -> Vec<TraceStep> = Dataplane::trace;
}

fn finding() {
    implements!(Finding; Clone, Debug, Eq, PartialEq, Send, Sync);
    some_fields!(Finding; severity: Severity, text: String);
}

fn severity() {
    implements!(Severity; Clone, Copy, Debug, Eq, Ord, PartialEq, PartialOrd, Send, Sync);
    all_variants!(Severity; Note, Warning, Fault);
}

fn start_error() {
    implements!(
        StartError; Debug, Display, std::error::Error, From<Error>, From<std::io::Error>, Send,
        Sync
    );
}

fn class() {
    implements!(Class; Clone, Copy, Debug, Eq, PartialEq, Send, Sync);
    all_variants!(Class; V4, V6, Other);
    numbers!(Class; V4 = 0, V6 = 1, Other = 2);
}

fn punt() {
    implements!(Punt; Clone, Copy, Default, Send, Sync);
    all_fields!(
        Punt; reason: u8, port: u8, class: u8, network_offset: u8, queue: u32, length: u32,
        logical_port: u32, rule: u32, hop_selector: u32, l3_port: u32, encap_index: u32,
        l2_port: u32, unused: u32, next_hop: [u64; 2]
    );
    let _: u32 = Punt::NONE;
}

fn reason() {
    implements!(Reason; Clone, Copy, Debug, Eq, PartialEq, Send, Sync);
    numbers!(
        Reason; FeDisabled = 1, PhyDown = 2, MacInDown = 3, NotLocal = 4, Runt = 5,
        ShortHeader = 6, WrongVersion = 7, BadHeaderLength = 8, BadTotalLength = 9,
        BadChecksum = 10, MartianSource = 11, MartianDestination = 12, Discard = 13,
        EgressDown = 14, EgressTooLong = 15, NoHeadroom = 16, EgressGone = 17, Unclassifiable = 18,
        RuleDrop = 19, MeterDrop = 20, ClassifyNoMatching = 32, Classified = 33, Multicast = 34,
        Expired = 35, Options = 36, RuleRedirect = 37, SourceException = 38,
        DestinationException = 39, NoRoute = 40, HopSelectorInvalid = 41, NoNextHop = 42,
        FragRequired = 43, Local = 44, EncapIndexInvalid = 45, NoEncap = 46, NoDispatch = 47,
        NoGroup = 48
    );
    all_variants!(
        Reason; FeDisabled, PhyDown, MacInDown, NotLocal, Runt, ShortHeader, WrongVersion,
        BadHeaderLength, BadTotalLength, BadChecksum, MartianSource, MartianDestination, Discard,
        EgressDown, EgressTooLong, NoHeadroom, EgressGone, Unclassifiable, RuleDrop, MeterDrop,
        ClassifyNoMatching, Classified, Multicast, Expired, Options, RuleRedirect, SourceException,
        DestinationException, NoRoute, HopSelectorInvalid, NoNextHop, FragRequired, Local,
        EncapIndexInvalid, NoEncap, NoDispatch, NoGroup
    );
    let _: &[Reason] = Reason::ALL;
    let _: fn(u8) -> Option<Reason> = Reason::from_u8;
    let _: u8 = Reason::FIRST_PUNT;
    let _: usize = Reason::LIMIT;
}

fn attachment() {
    implements!(Attachment; Clone, Debug, Default, Eq, PartialEq, Send, Sync);
    some_fields!(Attachment; generic: bool, pins: Option<PathBuf>);
}

fn links() {
    implements!(Links; AsFd, Send, Sync);
    let _: fn(&Links) = Links::acknowledge;
}

fn link_state() {
    implements!(LinkState; Clone, Copy, Debug, Send, Sync);
    all_fields!(LinkState; carrier: bool, speed: Option<u32>, full_duplex: Option<bool>);
}

fn port() {
    implements!(Port; Send);
    some_fields!(Port; name: String, mac: Mac, mtu: u32, queues: u32);
    let _: fn(&Port) -> LinkState = Port::link;
    let _: fn(&Port) -> (bool, bool) = Port::flow_control;
}

fn routes() {
    implements!(Routes<Ipv4Prefix>; Clone);
    let _: fn(&Routes<Ipv4Prefix>) -> &Table<Ipv4Prefix> = <Routes<Ipv4Prefix>>::rows;
    let _: fn(&mut Routes<Ipv4Prefix>, u32, Option<Ipv4Prefix>) -> Result =
        <Routes<Ipv4Prefix>>::put;
}

fn rows() {
    implements!(Rows<Ipv4Hop>; Clone, Send, Sync);
    let _: fn(&Rows<Ipv4Hop>) -> &Table<Ipv4Hop> = <Rows<Ipv4Hop>>::rows;
    let _: fn(&mut Rows<Ipv4Hop>, u32, Option<Ipv4Hop>) -> Result = <Rows<Ipv4Hop>>::put;
}

fn punted() {
    implements!(Punted; Send, Sync);
    all_fields!(Punted; note: Punt, frame: Bytes);
}

fn statistics() {
    implements!(Statistics; Send, Sync);
    let _: fn(&Statistics) -> Result<Totals> = Statistics::read;
    let _: fn(&Statistics, u32) -> Result<RuleCounts> = Statistics::rule;
    let _: fn(&Statistics, u32) -> Result<MeterCounts> = Statistics::meter;
    let _: fn(&Statistics, u32) -> Result<RedirectCounts> = Statistics::redirects;
    let _: fn(&Statistics) -> Result<u32> = Statistics::flooded;
    let _: fn(&Statistics) -> Result<BTreeMap<u32, u64>> = Statistics::ether_types;
    let _: fn(&Statistics) -> Result<Vec<(u32, String, u64)>> = Statistics::drops;
}

fn statistics_queues(this: &Statistics) -> impl Iterator<Item = QueueDepth> {
    Statistics::queues(this)
}

fn totals() {
    implements!(Totals; Send, Sync);
    let _: fn(&Totals, Class, &[Reason]) -> u64 = Totals::stopped;
    let _: fn(&Totals, Class) -> u64 = Totals::routed;
    let _: fn(&Totals, u32) -> MacInStats = Totals::mac_in;
    let _: fn(&Totals, u32) -> MacOutStats = Totals::mac_out;
}

fn free_items() {
    let _: fn(&[String], &Attachment) -> Vec<Finding> = fe_dataplane::diagnose;
    let _: fn(&[String], IpAddr) -> Option<Finding> = fe_dataplane::diagnose_route;
    let _: fn(&Capacity) -> std::result::Result<(), StartError> = fe_dataplane::rehearse;
    let _: usize = fe_dataplane::MAX_PORTS;
    let _: fn(&Path) -> std::result::Result<Vec<String>, StartError> = fe_dataplane::detach;
    let _: fn() -> std::result::Result<(), StartError> = fe_dataplane::shed_privileges;
    let _: u32 = fe_dataplane::QUEUE_BYTES;
    let _: fn() -> std::io::Result<()> = fe_dataplane::prefault_heap;
}
