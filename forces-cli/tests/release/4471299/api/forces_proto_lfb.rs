//! The items of `forces_proto::lfb`.

use std::fmt::Debug;
use std::hash::Hash;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use forces_proto::Result;
use forces_proto::lfb::{
    AdjacencyLimit, BasicMetadataDispatch, CeHeartbeatPolicy, CeRow, CeStatistics, CeStatus,
    ColourAction, Discipline, Dispatch, DropCount, Duplex, Encap, EtherClassifier, EtherDispatch,
    EtherEncap, EtherMACIn, EtherMACOut, EtherPHYCop, EtherTypeStats, ExtClassifier, ExtDrops,
    ExtEcmp, ExtElement, ExtMeter, ExtRedirectControl, FEObject, FEPO, FailoverPolicy,
    FeHeartbeatPolicy, FeNeighbor, FeState, GenericScheduler, Group, HaCapability, HaMode,
    IPv4NextHop, IPv4UcastLPM, IPv4Validator, IPv6NextHop, IPv6UcastLPM, IPv6Validator, Interface,
    Ipv4Hop, Ipv4LpmStats, Ipv4Prefix, Ipv4ValidatorStats, Ipv6Hop, Ipv6LpmStats, Ipv6Prefix,
    Ipv6ValidatorStats, LanSpeed, LfbLink, LfbSelector, MacInStats, MacOutStats, Member, Meter,
    MeterAction, MeterCounts, OptionalDscp, OwnAddress, PortGroupLimit, PortRange, PortStatus,
    QueueDepth, RedirectClass, RedirectCounts, RedirectIn, RedirectLimit, RedirectOut,
    RestartPolicy, ResultForm, Rule, RuleAction, RuleCounts, RuleFamily, Steering, SupportedLfb,
    VlanId, VlanInput,
};
use forces_proto::model::{Bounded, Class, Codec, Component, Event, Mac, Metadatum, Table, Text};

fn exception() {
    implements!(
        forces_proto::lfb::metadata::Exception; Clone, Codec, Copy, Debug, Eq, Hash, PartialEq,
        Send, Sync
    );
    all_variants!(
        forces_proto::lfb::metadata::Exception; AnyUnrecognizedExceptionCase, ClassifyNoMatching,
        MediaEncapInfoIndexInvalid, EncapTableLookupFailed, BadTTL, IPv4HeaderLengthMismatch,
        RouterAlertOptions, IPv6HopLimitZero, IPv6NextHeaderHBH, SrcAddressException,
        DstAddressException, LPMLookupFailed, HopSelectorInvalid, NextHopLookupFailed,
        FragRequired, MetadataNoMatching
    );
    numbers!(
        forces_proto::lfb::metadata::Exception; AnyUnrecognizedExceptionCase = 0,
        ClassifyNoMatching = 1, MediaEncapInfoIndexInvalid = 2, EncapTableLookupFailed = 3,
        BadTTL = 4, IPv4HeaderLengthMismatch = 5, RouterAlertOptions = 6, IPv6HopLimitZero = 7,
        IPv6NextHeaderHBH = 8, SrcAddressException = 9, DstAddressException = 10,
        LPMLookupFailed = 11, HopSelectorInvalid = 12, NextHopLookupFailed = 13, FragRequired = 14,
        MetadataNoMatching = 15
    );
}

fn basic_metadata_dispatch() {
    implements!(BasicMetadataDispatch; Debug, Send, Sync);
    let _: u32 = BasicMetadataDispatch::ID;
    let _: Component<u32> = BasicMetadataDispatch::MetadataID;
    let _: Component<Table<Dispatch>> = BasicMetadataDispatch::MetadataDispatchTable;
    let _: fn() -> Class = BasicMetadataDispatch::class;
}

fn dispatch() {
    implements!(Dispatch; Clone, Codec, Copy, Debug, Default, Eq, PartialEq, Send, Sync);
    all_fields!(Dispatch; value: u32, output: u32);
}

fn ether_classifier() {
    implements!(EtherClassifier; Debug, Send, Sync);
    let _: u32 = EtherClassifier::ID;
    let _: Component<Table<EtherDispatch>> = EtherClassifier::EtherDispatchTable;
    let _: Component<Table<VlanInput>> = EtherClassifier::VlanInputTable;
    let _: Component<Table<EtherTypeStats>> = EtherClassifier::EtherClassifyStats;
    let _: fn() -> Class = EtherClassifier::class;
    let _: u32 = EtherClassifier::TO_IPV4;
    let _: u32 = EtherClassifier::TO_IPV6;
    let _: u32 = EtherClassifier::TO_CE;
}

fn ether_dispatch() {
    implements!(EtherDispatch; Clone, Codec, Copy, Debug, Default, Eq, PartialEq, Send, Sync);
    all_fields!(EtherDispatch; logical_port: u32, ether_type: u16, reserved: u16, output: u32);
}

fn ether_type_stats() {
    implements!(EtherTypeStats; Clone, Codec, Copy, Debug, Default, Eq, PartialEq, Send, Sync);
    all_fields!(EtherTypeStats; ether_type: u16, reserved: u16, packets: u64);
}

fn vlan_input() {
    implements!(VlanInput; Clone, Codec, Copy, Debug, Default, Eq, PartialEq, Send, Sync);
    all_fields!(VlanInput; port: u32, vlan: VlanId, reserved: u16, logical_port: u32);
}

fn ether_encap() {
    implements!(EtherEncap; Debug, Send, Sync);
    let _: u32 = EtherEncap::ID;
    let _: Component<Table<Encap>> = EtherEncap::EncapTable;
    let _: fn() -> Class = EtherEncap::class;
}

fn encap() {
    implements!(Encap; Clone, Codec, Copy, Debug, Default, Eq, PartialEq, Send, Sync);
    all_fields!(Encap; destination: Mac, source: Mac, vlan: VlanId, reserved: u16, l2_port: u32);
}

fn ether_macin() {
    implements!(EtherMACIn; Debug, Send, Sync);
    let _: u32 = EtherMACIn::ID;
    let _: Component<PortStatus> = EtherMACIn::AdminStatus;
    let _: Component<Table<Mac>> = EtherMACIn::LocalMACAddresses;
    let _: Component<bool> = EtherMACIn::L2BridgingPathEnable;
    let _: Component<bool> = EtherMACIn::PromiscuousMode;
    let _: Component<bool> = EtherMACIn::TxFlowControl;
    let _: Component<bool> = EtherMACIn::RxFlowControl;
    let _: Component<MacInStats> = EtherMACIn::MACInStats;
    let _: fn() -> Class = EtherMACIn::class;
}

fn mac_in_stats() {
    implements!(MacInStats; Clone, Codec, Copy, Debug, Default, Eq, PartialEq, Send, Sync);
    all_fields!(MacInStats; received: u64, dropped: u64);
}

fn ether_macout() {
    implements!(EtherMACOut; Debug, Send, Sync);
    let _: u32 = EtherMACOut::ID;
    let _: Component<PortStatus> = EtherMACOut::AdminStatus;
    let _: Component<u32> = EtherMACOut::MTU;
    let _: Component<bool> = EtherMACOut::TxFlowControl;
    let _: Component<bool> = EtherMACOut::RxFlowControl;
    let _: Component<MacOutStats> = EtherMACOut::MACOutStats;
    let _: fn() -> Class = EtherMACOut::class;
}

fn mac_out_stats() {
    implements!(MacOutStats; Clone, Codec, Copy, Debug, Default, Eq, PartialEq, Send, Sync);
    all_fields!(MacOutStats; transmitted: u64, dropped: u64);
}

fn ether_phycop() {
    implements!(EtherPHYCop; Debug, Send, Sync);
    let _: u32 = EtherPHYCop::ID;
    let _: Component<u32> = EtherPHYCop::PHYPortID;
    let _: Component<PortStatus> = EtherPHYCop::AdminStatus;
    let _: Component<PortStatus> = EtherPHYCop::OperStatus;
    let _: Component<LanSpeed> = EtherPHYCop::AdminLinkSpeed;
    let _: Component<LanSpeed> = EtherPHYCop::OperLinkSpeed;
    let _: Component<Duplex> = EtherPHYCop::AdminDuplexMode;
    let _: Component<Duplex> = EtherPHYCop::OperDuplexMode;
    let _: Component<bool> = EtherPHYCop::CarrierStatus;
    let _: Component<Table<LanSpeed>> = EtherPHYCop::SupportedLinkSpeed;
    let _: Component<Table<Duplex>> = EtherPHYCop::SupportedDuplexMode;
    let _: Event<PortStatus> = EtherPHYCop::PHYPortStatusChanged;
    let _: Event<LanSpeed> = EtherPHYCop::LinkSpeedChanged;
    let _: Event<Duplex> = EtherPHYCop::DuplexModeChanged;
    let _: fn() -> Class = EtherPHYCop::class;
}

fn port_status() {
    implements!(PortStatus; Clone, Codec, Copy, Debug, Eq, Hash, PartialEq, Send, Sync);
    all_variants!(PortStatus; Disabled, Up, Down);
    numbers!(PortStatus; Disabled = 0, Up = 1, Down = 2);
}

fn lan_speed() {
    implements!(LanSpeed; Clone, Codec, Copy, Debug, Eq, Hash, PartialEq, Send, Sync);
    all_variants!(LanSpeed; None, M10, M100, G1, G10, G40, G100, G400, T1, Other, Auto);
    numbers!(
        LanSpeed; None = 0, M10 = 1, M100 = 2, G1 = 3, G10 = 4, G40 = 5, G100 = 6, G400 = 7,
        T1 = 8, Other = 9, Auto = 10
    );
}

fn duplex() {
    implements!(Duplex; Clone, Codec, Copy, Debug, Eq, Hash, PartialEq, Send, Sync);
    all_variants!(Duplex; Auto, HalfDuplex, FullDuplex);
    numbers!(Duplex; Auto = 1, HalfDuplex = 2, FullDuplex = 3);
}

fn ext_classifier() {
    implements!(ExtClassifier; Debug, Send, Sync);
    let _: u32 = ExtClassifier::ID;
    let _: Component<Table<Rule>> = ExtClassifier::RuleTable;
    let _: Component<Table<RuleCounts>> = ExtClassifier::RuleStats;
    let _: fn() -> Class = ExtClassifier::class;
}

fn rule() {
    implements!(Rule; Clone, Codec, Copy, Debug, Default, Eq, PartialEq, Send, Sync);
    all_fields!(
        Rule; priority: u32, family: RuleFamily, port: u32, source: Ipv6Addr, source_length: u8,
        destination: Ipv6Addr, destination_length: u8, protocol: Bounded<u16, 256>,
        source_ports: PortRange, destination_ports: PortRange, dscp: OptionalDscp, tcp_flags: u8,
        tcp_flags_mask: u8, later_fragment: bool, action: RuleAction, hop_selector: u32,
        meter: u32, set_dscp: OptionalDscp, sample: u32
    );
    let _: fn(&Rule) -> [(u128, u8); 2] = Rule::prefixes;
    let _: fn(&Rule) -> Result = Rule::check;
    let _: OptionalDscp = Rule::NO_DSCP;
    let _: Bounded<u16, 256> = Rule::ANY_PROTOCOL;
    let _: fn(IpAddr) -> Ipv6Addr = Rule::address;
}

fn port_range() {
    implements!(PortRange; Clone, Codec, Copy, Debug, Eq, PartialEq, Send, Sync);
    all_fields!(PortRange; first: u16, last: u16);
    let _: PortRange = PortRange::ANY;
}

fn rule_counts() {
    implements!(RuleCounts; Clone, Codec, Copy, Debug, Default, Eq, PartialEq, Send, Sync);
    all_fields!(RuleCounts; packets: u64, bytes: u64);
}

fn rule_family() {
    implements!(RuleFamily; Clone, Codec, Copy, Debug, Eq, Hash, PartialEq, Send, Sync);
    all_variants!(RuleFamily; Any, IPv4, IPv6);
    numbers!(RuleFamily; Any = 0, IPv4 = 4, IPv6 = 6);
}

fn rule_action() {
    implements!(RuleAction; Clone, Codec, Copy, Debug, Eq, Hash, PartialEq, Send, Sync);
    all_variants!(RuleAction; Permit, Drop, NextHop, Redirect);
    numbers!(RuleAction; Permit = 0, Drop = 1, NextHop = 2, Redirect = 3);
}

fn ext_drops() {
    implements!(ExtDrops; Debug, Send, Sync);
    let _: u32 = ExtDrops::ID;
    let _: Component<Table<DropCount>> = ExtDrops::DropTable;
    let _: fn() -> Class = ExtDrops::class;
}

fn drop_count() {
    implements!(DropCount; Clone, Codec, Debug, Eq, PartialEq, Send, Sync);
    all_fields!(DropCount; reason: Text, packets: u64);
}

fn ext_ecmp() {
    implements!(ExtEcmp; Debug, Send, Sync);
    let _: u32 = ExtEcmp::ID;
    let _: Component<Table<Group>> = ExtEcmp::GroupTable;
    let _: Component<u32> = ExtEcmp::HashSeed;
    let _: fn() -> Class = ExtEcmp::class;
}

fn group() {
    implements!(Group; Clone, Codec, Debug, Default, Eq, PartialEq, Send, Sync);
    all_fields!(Group; members: Table<Member>);
    let _: fn(&Group) -> Result = Group::check;
}

fn member() {
    implements!(Member; Clone, Codec, Copy, Debug, Eq, PartialEq, Send, Sync);
    all_fields!(Member; hop_selector: u32, weight: u32);
}

fn ext_element() {
    implements!(ExtElement; Debug, Send, Sync);
    let _: u32 = ExtElement::ID;
    let _: Component<u64> = ExtElement::Revision;
    let _: Component<Table<OwnAddress>> = ExtElement::OwnAddresses;
    let _: Component<Table<Interface>> = ExtElement::Interfaces;
    let _: fn() -> Class = ExtElement::class;
}

fn own_address() {
    implements!(OwnAddress; Clone, Codec, Copy, Debug, Eq, PartialEq, Send, Sync);
    all_fields!(OwnAddress; port: u32, vlan: VlanId, address: Ipv6Addr);
}

fn interface() {
    implements!(Interface; Clone, Codec, Debug, Eq, PartialEq, Send, Sync);
    all_fields!(Interface; name: Text, mac: Mac, mtu: u32, queues: u32);
}

fn ext_meter() {
    implements!(ExtMeter; Debug, Send, Sync);
    let _: u32 = ExtMeter::ID;
    let _: Component<Table<Meter>> = ExtMeter::MeterTable;
    let _: Component<Table<MeterCounts>> = ExtMeter::MeterStats;
    let _: fn() -> Class = ExtMeter::class;
}

fn meter() {
    implements!(Meter; Clone, Codec, Copy, Debug, Eq, PartialEq, Send, Sync);
    all_fields!(
        Meter; colour_aware: bool, committed_rate: u64, committed_burst: u32, peak_rate: u64,
        other_burst: u32, green: ColourAction, yellow: ColourAction, red: ColourAction
    );
    let _: fn(&Meter) -> Result = Meter::check;
    let _: fn(u64, u32) -> Meter = Meter::policer;
}

fn colour_action() {
    implements!(
        ColourAction; Clone, Codec, Copy, Debug, Eq, From<MeterAction>, PartialEq, Send, Sync
    );
    all_fields!(ColourAction; action: MeterAction, dscp: Bounded<u8, 63>);
}

fn meter_counts() {
    implements!(MeterCounts; Clone, Codec, Copy, Debug, Default, Eq, PartialEq, Send, Sync);
    all_fields!(MeterCounts; green: u64, yellow: u64, red: u64);
}

fn meter_action() {
    implements!(MeterAction; Clone, Codec, Copy, Debug, Eq, Hash, PartialEq, Send, Sync);
    implements!(ColourAction; From<MeterAction>);
    all_variants!(MeterAction; Pass, Remark, Drop);
    numbers!(MeterAction; Pass = 0, Remark = 1, Drop = 2);
}

fn ext_redirect_control() {
    implements!(ExtRedirectControl; Debug, Send, Sync);
    let _: u32 = ExtRedirectControl::ID;
    let _: Component<Table<RedirectLimit>> = ExtRedirectControl::LimitTable;
    let _: Component<Table<RedirectCounts>> = ExtRedirectControl::ClassStats;
    let _: Component<u32> = ExtRedirectControl::FloodedClasses;
    let _: Component<Table<Steering>> = ExtRedirectControl::SteeringTable;
    let _: Event<u32> = ExtRedirectControl::FloodChanged;
    let _: fn() -> Class = ExtRedirectControl::class;
}

fn redirect_limit() {
    implements!(RedirectLimit; Clone, Codec, Copy, Debug, Eq, PartialEq, Send, Sync);
    all_fields!(RedirectLimit; rate: u32, burst: u32);
    let _: fn(&RedirectLimit) -> Result = RedirectLimit::check;
}

fn steering() {
    implements!(Steering; Clone, Codec, Copy, Debug, Default, Eq, PartialEq, Send, Sync);
    all_fields!(Steering; ce: u32, copy: bool);
}

fn redirect_counts() {
    implements!(RedirectCounts; Clone, Codec, Copy, Debug, Default, Eq, PartialEq, Send, Sync);
    all_fields!(RedirectCounts; passed: u64, limited: u64, overflowed: u64);
}

fn redirect_class() {
    implements!(RedirectClass; Clone, Codec, Copy, Debug, Eq, Hash, PartialEq, Send, Sync);
    all_variants!(
        RedirectClass; Neighbour, Local, Control, Multicast, Unclassified, Expired, NoRoute,
        Unresolved, TooBig, Other, Rule, Sample
    );
    numbers!(
        RedirectClass; Neighbour = 0, Local = 1, Control = 2, Multicast = 3, Unclassified = 4,
        Expired = 5, NoRoute = 6, Unresolved = 7, TooBig = 8, Other = 9, Rule = 10, Sample = 11
    );
    let _: [RedirectClass; 12] = RedirectClass::ALL;
    let _: fn(RedirectClass) -> RedirectLimit = RedirectClass::default_limit;
}

fn feobject() {
    implements!(FEObject; Debug, Send, Sync);
    let _: u32 = FEObject::ID;
    let _: Component<Table<LfbLink>> = FEObject::LFBTopology;
    let _: Component<Table<LfbSelector>> = FEObject::LFBSelectors;
    let _: Component<Text<40>> = FEObject::FEName;
    let _: Component<u32> = FEObject::FEID;
    let _: Component<Text<40>> = FEObject::FEVendor;
    let _: Component<Text<40>> = FEObject::FEModel;
    let _: Component<FeState> = FEObject::FEState;
    let _: Component<Table<FeNeighbor>> = FEObject::FENeighbors;
    let _: Component<bool> = FEObject::ModifiableLFBTopology;
    let _: Component<Table<SupportedLfb>> = FEObject::SupportedLFBs;
    let _: fn() -> Class = FEObject::class;
}

fn lfb_selector() {
    implements!(LfbSelector; Clone, Codec, Copy, Debug, Eq, PartialEq, Send, Sync);
    all_fields!(LfbSelector; class: u32, instance: u32);
}

fn lfb_link() {
    implements!(LfbLink; Clone, Codec, Debug, Eq, PartialEq, Send, Sync);
    all_fields!(
        LfbLink; from: LfbSelector, output: Text, output_index: u32, to: LfbSelector, input: Text,
        input_index: u32
    );
}

fn supported_lfb() {
    implements!(SupportedLfb; Clone, Codec, Debug, Eq, PartialEq, Send, Sync);
    all_fields!(
        SupportedLfb; name: Text, class: u32, version: Text, instances: u32,
        groups: Table<PortGroupLimit>, after: Table<AdjacencyLimit>, before: Table<AdjacencyLimit>,
        parents: Table<u32>
    );
}

fn port_group_limit() {
    implements!(PortGroupLimit; Clone, Codec, Debug, Eq, PartialEq, Send, Sync);
    all_fields!(PortGroupLimit; name: Text, least: u32, most: u32);
}

fn adjacency_limit() {
    implements!(AdjacencyLimit; Clone, Codec, Debug, Eq, PartialEq, Send, Sync);
    all_fields!(AdjacencyLimit; class: u32, ports: Table<Text>);
}

fn fe_neighbor() {
    implements!(FeNeighbor; Clone, Codec, Debug, Eq, PartialEq, Send, Sync);
    all_fields!(FeNeighbor; id: u32, near: Text, far: Text);
}

fn fe_state() {
    implements!(FeState; Clone, Codec, Copy, Debug, Eq, Hash, PartialEq, Send, Sync);
    all_variants!(FeState; AdminDisable, OperDisable, OperEnable);
    numbers!(FeState; AdminDisable = 0, OperDisable = 1, OperEnable = 2);
}

fn fepo() {
    implements!(FEPO; Debug, Send, Sync);
    let _: u32 = FEPO::ID;
    let _: Component<u8> = FEPO::CurrentRunningVersion;
    let _: Component<u32> = FEPO::FEID;
    let _: Component<Table<u32>> = FEPO::MulticastFEIDs;
    let _: Component<CeHeartbeatPolicy> = FEPO::CEHBPolicy;
    let _: Component<u32> = FEPO::CEHDI;
    let _: Component<FeHeartbeatPolicy> = FEPO::FEHBPolicy;
    let _: Component<u32> = FEPO::FEHI;
    let _: Component<u32> = FEPO::CEID;
    let _: Component<Table<u32>> = FEPO::BackupCEs;
    let _: Component<FailoverPolicy> = FEPO::CEFailoverPolicy;
    let _: Component<u32> = FEPO::CEFTI;
    let _: Component<RestartPolicy> = FEPO::FERestartPolicy;
    let _: Component<u32> = FEPO::LastCEID;
    let _: Component<HaMode> = FEPO::HAMode;
    let _: Component<Table<CeRow>> = FEPO::AllCEs;
    let _: Component<ResultForm> = FEPO::EResultAdmin;
    let _: Component<Table<u8>> = FEPO::SupportableVersions;
    let _: Component<Table<HaCapability>> = FEPO::HACapabilities;
    let _: Component<Table<ResultForm>> = FEPO::EResultCapab;
    let _: Event<u32> = FEPO::PrimaryCEDown;
    let _: Event<u32> = FEPO::PrimaryCEChanged;
    let _: fn() -> Class = FEPO::class;
}

fn ce_row() {
    implements!(CeRow; Clone, Codec, Copy, Debug, Eq, PartialEq, Send, Sync);
    all_fields!(CeRow; id: u32, statistics: CeStatistics, status: CeStatus);
}

fn ce_statistics() {
    implements!(CeStatistics; Clone, Codec, Copy, Debug, Default, Eq, PartialEq, Send, Sync);
    all_fields!(
        CeStatistics; received: u64, received_errors: u64, received_bytes: u64,
        received_error_bytes: u64, sent: u64, send_errors: u64, sent_bytes: u64,
        send_error_bytes: u64
    );
}

fn ce_heartbeat_policy() {
    implements!(CeHeartbeatPolicy; Clone, Codec, Copy, Debug, Eq, Hash, PartialEq, Send, Sync);
    all_variants!(CeHeartbeatPolicy; Sends, Silent);
    numbers!(CeHeartbeatPolicy; Sends = 0, Silent = 1);
}

fn fe_heartbeat_policy() {
    implements!(FeHeartbeatPolicy; Clone, Codec, Copy, Debug, Eq, Hash, PartialEq, Send, Sync);
    all_variants!(FeHeartbeatPolicy; Answers, Sends);
    numbers!(FeHeartbeatPolicy; Answers = 0, Sends = 1);
}

fn failover_policy() {
    implements!(FailoverPolicy; Clone, Codec, Copy, Debug, Eq, Hash, PartialEq, Send, Sync);
    all_variants!(FailoverPolicy; Stop, Continue);
    numbers!(FailoverPolicy; Stop = 0, Continue = 1);
}

fn restart_policy() {
    implements!(RestartPolicy; Clone, Codec, Copy, Debug, Eq, Hash, PartialEq, Send, Sync);
    all_variants!(RestartPolicy; FromScratch);
    numbers!(RestartPolicy; FromScratch = 0);
}

fn ha_mode() {
    implements!(HaMode; Clone, Codec, Copy, Debug, Eq, Hash, PartialEq, Send, Sync);
    all_variants!(HaMode; NoHA, ColdStandby, HotStandby);
    numbers!(HaMode; NoHA = 0, ColdStandby = 1, HotStandby = 2);
}

fn ha_capability() {
    implements!(HaCapability; Clone, Codec, Copy, Debug, Eq, Hash, PartialEq, Send, Sync);
    all_variants!(HaCapability; GracefulRestart, HA);
    numbers!(HaCapability; GracefulRestart = 0, HA = 1);
}

fn ce_status() {
    implements!(CeStatus; Clone, Codec, Copy, Debug, Eq, Hash, PartialEq, Send, Sync);
    all_variants!(
        CeStatus; Disconnected, Connected, Associated, IsMaster, LostConnection, Unreachable
    );
    numbers!(
        CeStatus; Disconnected = 0, Connected = 1, Associated = 2, IsMaster = 3,
        LostConnection = 4, Unreachable = 5
    );
}

fn result_form() {
    implements!(ResultForm; Clone, Codec, Copy, Debug, Eq, Hash, PartialEq, Send, Sync);
    all_variants!(ResultForm; Plain, Extended);
    numbers!(ResultForm; Plain = 1, Extended = 2);
}

fn generic_scheduler() {
    implements!(GenericScheduler; Debug, Send, Sync);
    let _: u32 = GenericScheduler::ID;
    let _: Component<Discipline> = GenericScheduler::SchedulingDiscipline;
    let _: Component<Table<QueueDepth>> = GenericScheduler::QueueStats;
    let _: Component<u32> = GenericScheduler::QueueLenLimit;
    let _: fn() -> Class = GenericScheduler::class;
}

fn queue_depth() {
    implements!(QueueDepth; Clone, Codec, Copy, Debug, Default, Eq, PartialEq, Send, Sync);
    all_fields!(QueueDepth; queue: u32, packets: u32, bytes: u32);
}

fn discipline() {
    implements!(Discipline; Clone, Codec, Copy, Debug, Eq, Hash, PartialEq, Send, Sync);
    all_variants!(Discipline; RoundRobin);
    numbers!(Discipline; RoundRobin = 1);
}

fn ipv4_next_hop() {
    implements!(IPv4NextHop; Debug, Send, Sync);
    let _: u32 = IPv4NextHop::ID;
    let _: Component<Table<Ipv4Hop>> = IPv4NextHop::IPv4NextHopTable;
    let _: fn() -> Class = IPv4NextHop::class;
}

fn ipv4_hop() {
    implements!(Ipv4Hop; Clone, Codec, Copy, Debug, Eq, PartialEq, Send, Sync);
    all_fields!(Ipv4Hop; l3_port: u32, mtu: u32, address: Ipv4Addr, encap_index: u32, output: u32);
}

fn ipv6_next_hop() {
    implements!(IPv6NextHop; Debug, Send, Sync);
    let _: u32 = IPv6NextHop::ID;
    let _: Component<Table<Ipv6Hop>> = IPv6NextHop::IPv6NextHopTable;
    let _: fn() -> Class = IPv6NextHop::class;
}

fn ipv6_hop() {
    implements!(Ipv6Hop; Clone, Codec, Copy, Debug, Eq, PartialEq, Send, Sync);
    all_fields!(Ipv6Hop; l3_port: u32, mtu: u32, address: Ipv6Addr, encap_index: u32, output: u32);
}

fn redirect_in() {
    implements!(RedirectIn; Debug, Send, Sync);
    let _: u32 = RedirectIn::ID;
    let _: Component<u64> = RedirectIn::NumPacketsReceived;
    let _: fn() -> Class = RedirectIn::class;
    let _: u32 = RedirectIn::TO_IPV4;
    let _: u32 = RedirectIn::TO_IPV6;
    let _: u32 = RedirectIn::TO_ENCAP;
}

const fn redirect_in_to_port(port: u32) -> u32 {
    RedirectIn::to_port(port)
}

fn redirect_out() {
    implements!(RedirectOut; Debug, Send, Sync);
    let _: u32 = RedirectOut::ID;
    let _: Component<u64> = RedirectOut::NumPacketsSent;
    let _: fn() -> Class = RedirectOut::class;
}

fn ipv4_ucast_lpm() {
    implements!(IPv4UcastLPM; Debug, Send, Sync);
    let _: u32 = IPv4UcastLPM::ID;
    let _: Component<Table<Ipv4Prefix>> = IPv4UcastLPM::IPv4PrefixTable;
    let _: Component<Ipv4LpmStats> = IPv4UcastLPM::IPv4UcastLPMStats;
    let _: fn() -> Class = IPv4UcastLPM::class;
}

fn ipv4_prefix() {
    implements!(Ipv4Prefix; Clone, Codec, Copy, Debug, Eq, PartialEq, Send, Sync);
    all_fields!(
        Ipv4Prefix; address: Ipv4Addr, length: Bounded<u8, 32>, ecmp: bool, default_route: bool,
        reserved: u8, hop_selector: u32
    );
    let _: fn(Ipv4Addr, u8, u32) -> Result<Ipv4Prefix> = Ipv4Prefix::new;
}

fn ipv4_lpm_stats() {
    implements!(Ipv4LpmStats; Clone, Codec, Copy, Debug, Default, Eq, PartialEq, Send, Sync);
    all_fields!(Ipv4LpmStats; received: u64, forwarded: u64, no_route: u64);
}

fn ipv6_ucast_lpm() {
    implements!(IPv6UcastLPM; Debug, Send, Sync);
    let _: u32 = IPv6UcastLPM::ID;
    let _: Component<Table<Ipv6Prefix>> = IPv6UcastLPM::IPv6PrefixTable;
    let _: Component<Ipv6LpmStats> = IPv6UcastLPM::IPv6UcastLPMStats;
    let _: fn() -> Class = IPv6UcastLPM::class;
}

fn ipv6_prefix() {
    implements!(Ipv6Prefix; Clone, Codec, Copy, Debug, Eq, PartialEq, Send, Sync);
    all_fields!(
        Ipv6Prefix; address: Ipv6Addr, length: Bounded<u8, 128>, ecmp: bool, default_route: bool,
        reserved: u8, hop_selector: u32
    );
    let _: fn(Ipv6Addr, u8, u32) -> Result<Ipv6Prefix> = Ipv6Prefix::new;
}

fn ipv6_lpm_stats() {
    implements!(Ipv6LpmStats; Clone, Codec, Copy, Debug, Default, Eq, PartialEq, Send, Sync);
    all_fields!(Ipv6LpmStats; received: u64, forwarded: u64, no_route: u64);
}

fn ipv4_validator() {
    implements!(IPv4Validator; Debug, Send, Sync);
    let _: u32 = IPv4Validator::ID;
    let _: Component<Ipv4ValidatorStats> = IPv4Validator::IPv4ValidatorStats;
    let _: fn() -> Class = IPv4Validator::class;
}

fn ipv6_validator() {
    implements!(IPv6Validator; Debug, Send, Sync);
    let _: u32 = IPv6Validator::ID;
    let _: Component<Ipv6ValidatorStats> = IPv6Validator::IPv6ValidatorStats;
    let _: fn() -> Class = IPv6Validator::class;
}

fn ipv4_validator_stats() {
    implements!(Ipv4ValidatorStats; Clone, Codec, Copy, Debug, Default, Eq, PartialEq, Send, Sync);
    all_fields!(
        Ipv4ValidatorStats; bad_header: u64, bad_total_length: u64, bad_ttl: u64, bad_checksum: u64
    );
}

fn ipv6_validator_stats() {
    implements!(Ipv6ValidatorStats; Clone, Codec, Copy, Debug, Default, Eq, PartialEq, Send, Sync);
    all_fields!(Ipv6ValidatorStats; bad_header: u64, bad_total_length: u64, bad_hop_limit: u64);
}

fn free_items() {
    let _: Metadatum<u32> = forces_proto::lfb::metadata::PHYPortID;
    let _: Metadatum<Mac> = forces_proto::lfb::metadata::SrcMAC;
    let _: Metadatum<Mac> = forces_proto::lfb::metadata::DstMAC;
    let _: Metadatum<u32> = forces_proto::lfb::metadata::LogicalPortID;
    let _: Metadatum<u16> = forces_proto::lfb::metadata::EtherType;
    let _: Metadatum<VlanId> = forces_proto::lfb::metadata::VlanID;
    let _: Metadatum<Bounded<u8, 7>> = forces_proto::lfb::metadata::VlanPriority;
    let _: Metadatum<Ipv4Addr> = forces_proto::lfb::metadata::NextHopIPv4Addr;
    let _: Metadatum<Ipv6Addr> = forces_proto::lfb::metadata::NextHopIPv6Addr;
    let _: Metadatum<u32> = forces_proto::lfb::metadata::HopSelector;
    let _: Metadatum<forces_proto::lfb::metadata::Exception> =
        forces_proto::lfb::metadata::ExceptionID;
    let _: Metadatum<u32> = forces_proto::lfb::metadata::L3PortID;
    let _: Metadatum<u32> = forces_proto::lfb::metadata::RedirectIndex;
    let _: Metadatum<u32> = forces_proto::lfb::metadata::MediaEncapInfoIndex;
    let _: Metadatum<u32> = forces_proto::lfb::metadata::L2PortID;
    let _: Metadatum<RedirectClass> = forces_proto::lfb::metadata::RedirectClass;
    let _: Metadatum<u32> = forces_proto::lfb::metadata::RuleIndex;
    let _: Metadatum<u32> = forces_proto::lfb::metadata::SampledLength;
    let _: fn() -> Vec<Class> = forces_proto::lfb::classes;
    same_type!(forces_proto::lfb::VlanId, Bounded<u16, 4095>);
    same_type!(forces_proto::lfb::OptionalDscp, Bounded<u8, 64>);
    let _: u32 = forces_proto::lfb::hop_output::FORWARD;
    let _: u32 = forces_proto::lfb::hop_output::LOCAL;
    let _: u32 = forces_proto::lfb::hop_output::DISCARD;
}
