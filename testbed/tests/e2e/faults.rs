//! Each system call and each allocation of a commit fails in turn.

use std::net::Ipv4Addr;

use fe_control::CeAddress;
use forces_ce::{Batch, Error, Fe, Router};
use forces_proto::ce::Request;
use forces_proto::lfb::*;
use forces_proto::wire::{Body, MessageType};
use forces_testbed::{CE_ID, Rig, RunningFe, Testbed};
use forces_tml::Dialer;

use crate::probe::Probe;
use crate::{PATIENCE, Rows, ip, net, small};

/// Has the FE fail after this many steps, or not at all. Returns whether the last fault never came.
fn arm(fe: &Fe, steps: Option<u32>) -> bool {
    let body = Body {
        other: steps
            .map(|steps| (0x8000, steps.to_be_bytes().to_vec().into()))
            .into_iter()
            .collect(),
        ..Body::default()
    };
    fe.exchange(Request::new(MessageType(0x80), body).unwrap()).unwrap()[0].header.kind
        == MessageType(0x81)
}

/// Changes every kind of table, so that each probe gets the mark `version`.
fn configuration(version: u32) -> Batch {
    let (mut batch, base) = (Batch::new(), version * 100);
    let member = |offset| Member { hop_selector: base + offset, weight: 1 };
    (0..3).for_each(|offset| _ = batch.hop(base + offset, base, 1500, hop_output::FORWARD));
    let rule = Rule {
        family: RuleFamily::IPv4,
        destination: Rule::address(ip("10.3.0.0")),
        destination_length: 16,
        action: RuleAction::NextHop,
        hop_selector: base,
        meter: version,
        ..Rule::default()
    };
    batch
        .encap(base, version)
        .route(10, net("10.1.2.0/25"), base)
        .route(10, net("2001:db8:1:2::/64"), base)
        .route_to_group(11, net("10.2.0.0/16"), version)
        .set_row(
            ExtEcmp::GroupTable,
            version,
            &Group { members: [(0_u32, member(1)), (1, member(2))].into_iter().collect() },
        )
        .set_row(ExtMeter::MeterTable, version, &Meter::policer(1 << 30, 1 << 30))
        .clear(ExtClassifier::RuleTable)
        .set_row(ExtClassifier::RuleTable, version, &rule)
        .set_row(ExtRedirectControl::LimitTable, 0, &RedirectLimit { rate: version, burst: 1 })
        .set(EtherMACIn::PromiscuousMode.of(2), &(version == 2));
    batch
}

#[test]
#[ignore = "needs root"]
fn a_failure_at_any_step_of_a_commit_leaves_the_old_configuration_whole() {
    let testbed = Testbed::silent(&[0, 1]).unwrap();
    let (mut ce, address) = (
        Rig::listen(&testbed).unwrap(),
        CeAddress { id: CE_ID, dialer: Dialer::tcp(Ipv4Addr::LOCALHOST.into()) },
    );
    let listen = |fe: &mut fe_control::Fe| {
        fe.on_vendor_message(|message| {
            let steps = message
                .body
                .other
                .first()
                .map(|(_, value)| u32::from_be_bytes(value[..].try_into().unwrap()));
            Some((
                MessageType(if fe_dataplane::faults::fail_after(steps) { 0x81 } else { 0x82 }),
                Body::default(),
            ))
        });
    };
    let _running = RunningFe::start_with(&testbed, small(), address, listen).unwrap();
    let (fe, probe) = (ce.accept(Some, PATIENCE).unwrap(), Probe::new(&testbed));
    Router::new(2).program(&fe).unwrap();
    let assert_whole = |version: u32, steps| {
        let marks = ["10.1.2.3", "2001:db8:1:2::3", "10.2.0.1", "10.3.0.1"]
            .map(|address| probe.mark(ip(address)));
        let rules: Vec<_> = fe.get(ExtClassifier::RuleTable).unwrap().keys().copied().collect();
        let limit = fe.get_row(ExtRedirectControl::LimitTable, 0).unwrap().rate;
        assert_eq!(
            (marks, rules, limit),
            ([Some(version); 4], vec![version], version),
            "a fault after {steps} steps"
        );
    };
    for commit in [Fe::commit, Fe::apply] {
        let mut refused = 0;
        for steps in 0.. {
            let mut old = configuration(1);
            fe.commit(old.clear(ExtMeter::MeterTable).set_row(
                ExtMeter::MeterTable,
                1,
                &Meter::policer(1 << 30, 1 << 30),
            ))
            .unwrap();
            arm(&fe, Some(steps));
            let result = commit(&fe, &mut configuration(2));
            let spared = arm(&fe, None);
            match result {
                // What failed came after the store, and is tried again.
                Ok(()) => assert_whole(2, steps),
                Err(Error::Refused(_)) if !spared => {
                    assert_whole(1, steps);
                    refused += 1;
                }
                Err(other) => panic!("{other}"),
            }
            if spared {
                println!("{steps} steps, of which {refused} refuse the change");
                assert!(refused >= 20);
                break;
            }
        }
    }
}
