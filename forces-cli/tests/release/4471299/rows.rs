//! The FULLDATA of every struct of the model, with a space after each field.

use forces_proto::lfb::*;
use forces_proto::model::Mac;

use crate::bytes::{assert_bytes, bounded, table};

#[test]
fn dispatch() {
    let row = Dispatch { value: 1, output: 2 };
    assert_bytes(&row, "00000001 00000002");
}

#[test]
fn ether_dispatch() {
    let row = EtherDispatch { logical_port: 1, ether_type: 2, reserved: 3, output: 4 };
    assert_bytes(&row, "00000001 0002 0003 00000004");
}

#[test]
fn ether_type_stats() {
    let row = EtherTypeStats { ether_type: 1, reserved: 2, packets: 3 };
    assert_bytes(&row, "0001 0002 0000000000000003");
}

#[test]
fn vlan_input() {
    let row = VlanInput { port: 1, vlan: bounded(2), reserved: 3, logical_port: 4 };
    assert_bytes(&row, "00000001 0002 0003 00000004");
}

#[test]
fn encap() {
    let row = Encap {
        destination: Mac([2, 0, 0, 0, 0, 1]),
        source: Mac([2, 0, 0, 0, 0, 2]),
        vlan: bounded(3),
        reserved: 4,
        l2_port: 5,
    };
    assert_bytes(&row, "020000000001 020000000002 0003 0004 00000005");
}

#[test]
fn mac_in_stats() {
    let row = MacInStats { received: 1, dropped: 2 };
    assert_bytes(&row, "0000000000000001 0000000000000002");
}

#[test]
fn mac_out_stats() {
    let row = MacOutStats { transmitted: 1, dropped: 2 };
    assert_bytes(&row, "0000000000000001 0000000000000002");
}

#[test]
fn rule() {
    let row = Rule {
        priority: 1,
        family: RuleFamily::IPv6,
        port: 3,
        source: [0x2001, 2, 0, 0, 0, 0, 0, 4].into(),
        source_length: 5,
        destination: [0x2001, 2, 0, 0, 0, 0, 0, 6].into(),
        destination_length: 7,
        protocol: bounded(8),
        source_ports: PortRange { first: 9, last: 10 },
        destination_ports: PortRange { first: 11, last: 12 },
        dscp: bounded(13),
        tcp_flags: 14,
        tcp_flags_mask: 15,
        later_fragment: true,
        action: RuleAction::Drop,
        hop_selector: 18,
        meter: 19,
        set_dscp: bounded(20),
        sample: 21,
    };
    assert_bytes(
        &row,
        "00000001 06 00000003 20010002000000000000000000000004 05 \
         20010002000000000000000000000006 07 0008 0009000a 000b000c 0d 0e 0f 01 01 00000012 \
         00000013 14 00000015",
    );
}

#[test]
fn port_range() {
    let row = PortRange { first: 1, last: 2 };
    assert_bytes(&row, "0001 0002");
}

#[test]
fn rule_counts() {
    let row = RuleCounts { packets: 1, bytes: 2 };
    assert_bytes(&row, "0000000000000001 0000000000000002");
}

#[test]
fn drop_count() {
    let row = DropCount { reason: "t1".into(), packets: 2 };
    assert_bytes(&row, "0112000674310000 0000000000000002");
}

#[test]
fn group() {
    let row = Group { members: table(1, Member { hop_selector: 2, weight: 3 }) };
    assert_bytes(&row, "01120010000000010000000200000003");
}

#[test]
fn member() {
    let row = Member { hop_selector: 1, weight: 2 };
    assert_bytes(&row, "00000001 00000002");
}

#[test]
fn own_address() {
    let row =
        OwnAddress { port: 1, vlan: bounded(2), address: [0x2001, 2, 0, 0, 0, 0, 0, 3].into() };
    assert_bytes(&row, "00000001 0002 20010002000000000000000000000003");
}

#[test]
fn interface() {
    let row = Interface { name: "t1".into(), mac: Mac([2, 0, 0, 0, 0, 2]), mtu: 3, queues: 4 };
    assert_bytes(&row, "0112000674310000 020000000002 00000003 00000004");
}

#[test]
fn meter() {
    let row = Meter {
        colour_aware: true,
        committed_rate: 2,
        committed_burst: 3,
        peak_rate: 4,
        other_burst: 5,
        green: ColourAction { action: MeterAction::Pass, dscp: bounded(7) },
        yellow: ColourAction { action: MeterAction::Drop, dscp: bounded(9) },
        red: ColourAction { action: MeterAction::Remark, dscp: bounded(11) },
    };
    assert_bytes(&row, "01 0000000000000002 00000003 0000000000000004 00000005 0007 0209 010b");
}

#[test]
fn colour_action() {
    let row = ColourAction { action: MeterAction::Remark, dscp: bounded(2) };
    assert_bytes(&row, "01 02");
}

#[test]
fn meter_counts() {
    let row = MeterCounts { green: 1, yellow: 2, red: 3 };
    assert_bytes(&row, "0000000000000001 0000000000000002 0000000000000003");
}

#[test]
fn redirect_limit() {
    let row = RedirectLimit { rate: 1, burst: 2 };
    assert_bytes(&row, "00000001 00000002");
}

#[test]
fn steering() {
    let row = Steering { ce: 1, copy: true };
    assert_bytes(&row, "00000001 01");
}

#[test]
fn redirect_counts() {
    let row = RedirectCounts { passed: 1, limited: 2, overflowed: 3 };
    assert_bytes(&row, "0000000000000001 0000000000000002 0000000000000003");
}

#[test]
fn lfb_selector() {
    let row = LfbSelector { class: 1, instance: 2 };
    assert_bytes(&row, "00000001 00000002");
}

#[test]
fn lfb_link() {
    let row = LfbLink {
        from: LfbSelector { class: 1, instance: 2 },
        output: "t3".into(),
        output_index: 4,
        to: LfbSelector { class: 5, instance: 6 },
        input: "t7".into(),
        input_index: 8,
    };
    assert_bytes(
        &row,
        "0000000100000002 0112000674330000 00000004 0000000500000006 0112000674370000 \
         00000008",
    );
}

#[test]
fn supported_lfb() {
    let row = SupportedLfb {
        name: "t1".into(),
        class: 2,
        version: "t3".into(),
        instances: 4,
        groups: table(5, PortGroupLimit { name: "t6".into(), least: 7, most: 8 }),
        after: table(9, AdjacencyLimit { class: 10, ports: table(11, "t12".into()) }),
        before: table(13, AdjacencyLimit { class: 14, ports: table(15, "t16".into()) }),
        parents: table(17, 18),
    };
    assert_bytes(
        &row,
        "0112000674310000 00000002 0112000674330000 00000004 \
         011200180000000501120006743600000000000700000008 \
         0112001c000000090000000a011200100000000b0112000774313200 \
         0112001c0000000d0000000e011200100000000f0112000774313600 0112000c0000001100000012",
    );
}

#[test]
fn port_group_limit() {
    let row = PortGroupLimit { name: "t1".into(), least: 2, most: 3 };
    assert_bytes(&row, "0112000674310000 00000002 00000003");
}

#[test]
fn adjacency_limit() {
    let row = AdjacencyLimit { class: 1, ports: table(2, "t3".into()) };
    assert_bytes(&row, "00000001 01120010000000020112000674330000");
}

#[test]
fn fe_neighbor() {
    let row = FeNeighbor { id: 1, near: "t2".into(), far: "t3".into() };
    assert_bytes(&row, "00000001 0112000674320000 0112000674330000");
}

#[test]
fn ce_row() {
    let row = CeRow {
        id: 1,
        statistics: CeStatistics {
            received: 2,
            received_errors: 3,
            received_bytes: 4,
            received_error_bytes: 5,
            sent: 6,
            send_errors: 7,
            sent_bytes: 8,
            send_error_bytes: 9,
        },
        status: CeStatus::LostConnection,
    };
    assert_bytes(
        &row,
        "00000001 \
         00000000000000020000000000000003000000000000000400000000000000050000000000000006 \
         000000000000000700000000000000080000000000000009 04",
    );
}

#[test]
fn ce_statistics() {
    let row = CeStatistics {
        received: 1,
        received_errors: 2,
        received_bytes: 3,
        received_error_bytes: 4,
        sent: 5,
        send_errors: 6,
        sent_bytes: 7,
        send_error_bytes: 8,
    };
    assert_bytes(
        &row,
        "0000000000000001 0000000000000002 0000000000000003 0000000000000004 0000000000000005 \
         0000000000000006 0000000000000007 0000000000000008",
    );
}

#[test]
fn queue_depth() {
    let row = QueueDepth { queue: 1, packets: 2, bytes: 3 };
    assert_bytes(&row, "00000001 00000002 00000003");
}

#[test]
fn ipv4_hop() {
    let row =
        Ipv4Hop { l3_port: 1, mtu: 2, address: [198, 18, 0, 3].into(), encap_index: 4, output: 5 };
    assert_bytes(&row, "00000001 00000002 c6120003 00000004 00000005");
}

#[test]
fn ipv6_hop() {
    let row = Ipv6Hop {
        l3_port: 1,
        mtu: 2,
        address: [0x2001, 2, 0, 0, 0, 0, 0, 3].into(),
        encap_index: 4,
        output: 5,
    };
    assert_bytes(&row, "00000001 00000002 20010002000000000000000000000003 00000004 00000005");
}

#[test]
fn ipv4_prefix() {
    let row = Ipv4Prefix {
        address: [198, 18, 0, 1].into(),
        length: bounded(2),
        ecmp: true,
        default_route: false,
        reserved: 5,
        hop_selector: 6,
    };
    assert_bytes(&row, "c6120001 02 01 00 05 00000006");
}

#[test]
fn ipv4_lpm_stats() {
    let row = Ipv4LpmStats { received: 1, forwarded: 2, no_route: 3 };
    assert_bytes(&row, "0000000000000001 0000000000000002 0000000000000003");
}

#[test]
fn ipv6_prefix() {
    let row = Ipv6Prefix {
        address: [0x2001, 2, 0, 0, 0, 0, 0, 1].into(),
        length: bounded(2),
        ecmp: true,
        default_route: false,
        reserved: 5,
        hop_selector: 6,
    };
    assert_bytes(&row, "20010002000000000000000000000001 02 01 00 05 00000006");
}

#[test]
fn ipv6_lpm_stats() {
    let row = Ipv6LpmStats { received: 1, forwarded: 2, no_route: 3 };
    assert_bytes(&row, "0000000000000001 0000000000000002 0000000000000003");
}

#[test]
fn ipv4_validator_stats() {
    let row =
        Ipv4ValidatorStats { bad_header: 1, bad_total_length: 2, bad_ttl: 3, bad_checksum: 4 };
    assert_bytes(&row, "0000000000000001 0000000000000002 0000000000000003 0000000000000004");
}

#[test]
fn ipv6_validator_stats() {
    let row = Ipv6ValidatorStats { bad_header: 1, bad_total_length: 2, bad_hop_limit: 3 };
    assert_bytes(&row, "0000000000000001 0000000000000002 0000000000000003");
}
